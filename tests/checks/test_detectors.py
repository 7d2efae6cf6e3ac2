"""Each detector alone: steps, stuck values, the vote, torque steps, regulation and encoders."""

import math

import numpy as np
import pytest

from windobs import SensorStatus
from windobs.checks import regulation, stuck, torque_step, tracker
from windobs.checks.encoders import step_encoders
from windobs.checks.noise_class import classify_noise
from windobs.checks.voting import vote
from windobs.common.units import DEG

PERIOD = 0.01
TIME = np.arange(300) * PERIOD
MOVING = (15 + np.sin(TIME)) * DEG


def follow(checks, name, values, period=PERIOD):
    """Track the values, and return the steps that were confirmed."""
    own, steps = checks.sensors[name].tracker, []
    for value in values:
        tracker.track(own, checks.limits, value, period)
        if own.jump:
            steps.append(float(own.jump))
            own.jump = 0.0
    return steps


def noise(std, seed=0, count=300):
    return np.random.default_rng(seed).normal(0, std, count)


@pytest.mark.parametrize("std", [0.0, 0.2 * DEG])
def test_a_step_is_measured_to_within_its_spread(checks, std):
    (step,) = follow(checks, "pitch", MOVING + noise(std) + 4 * DEG * (TIME > 2))
    assert abs(step - 4 * DEG) < tracker.step_spread(checks.sensors.pitch.tracker)
    assert not tracker.is_dead(checks.sensors.pitch.tracker)


def test_a_spike_the_fastest_motion_and_a_burst_of_noise_are_no_steps(checks):
    spike = 30 * DEG * (np.abs(TIME - 1) < 0.015)
    ramp = 15 * DEG * np.clip(TIME - 1.5, 0, 0.5)
    assert follow(checks, "pitch", MOVING + spike + ramp + noise(5 * DEG) * (TIME > 2.3)) == []
    assert checks.sensors.pitch.tracker.noisy


@pytest.mark.parametrize("dead", [0.0, 90 * DEG, 200 * DEG])
def test_a_step_to_zero_or_full_scale_is_a_dead_level_and_the_step_from_it_resumes(checks, dead):
    own = checks.sensors.pitch.tracker
    follow(checks, "pitch", np.where(TIME > 2, dead, MOVING))
    assert tracker.is_dead(own) and not own.resumed
    follow(checks, "pitch", MOVING[:20])
    assert own.resumed and not tracker.is_dead(own)


def test_a_dead_input_may_still_carry_noise(checks):
    follow(checks, "pitch", MOVING * (TIME < 2) + noise(0.2 * DEG))
    assert tracker.is_dead(checks.sensors.pitch.tracker)


def test_a_value_that_the_plc_refreshes_once_a_second_moves_in_stairs(checks):
    assert follow(checks, "pitch", np.repeat([5, 7, 4, 8, 9, 5], 20) * DEG, 0.05) == []


def test_nothing_is_compared_across_a_break_in_time(checks):
    follow(checks, "pitch", MOVING)
    tracker.interrupt(checks.sensors.pitch.tracker)
    assert follow(checks, "pitch", MOVING - 10 * DEG) == []


def test_a_value_that_carried_noise_is_stuck_when_it_stops_and_a_smooth_one_is_not(checks):
    follow(checks, "pitch", np.r_[MOVING + noise(0.2 * DEG), np.full(100, MOVING[-1])])
    follow(checks, "pitch_1", np.r_[MOVING, np.full(100, MOVING[-1])])
    assert stuck.frozen_ratio(checks.sensors.pitch, checks.limits, True) >= 1
    assert stuck.frozen_ratio(checks.sensors.pitch_1, checks.limits, True) == 0


def test_a_constant_speed_is_stuck_once_the_pitch_has_moved(checks):
    sensor = checks.sensors.generator_speed
    follow(checks, "generator_speed", 1 + 0.01 * np.sin(TIME))
    stuck.speed_ratio(sensor, checks.limits, 15 * DEG, 1.0)
    follow(checks, "generator_speed", np.ones(60))
    assert stuck.speed_ratio(sensor, checks.limits, 15 * DEG, 1.0) == 0
    assert stuck.speed_ratio(sensor, checks.limits, 16 * DEG, 1.0) >= 1


def test_a_constant_anemometer_is_stuck_once_the_estimate_has_moved(checks):
    sensor = checks.sensors.anemometer
    follow(checks, "anemometer", np.full(100, 10.0), 0.05)
    ratios = [stuck.anemometer_ratio(sensor, checks.limits, wind) for wind in (10.0, 10.5, 11.5)]
    assert [ratio >= 1 for ratio in ratios] == [False, False, True]


def voted(checks, seconds=1.0, **levels):
    """Let blades vote on these pitches, in degrees. Return the group and those outvoted."""
    for name, level in levels.items():
        sensor = checks.sensors[name]
        sensor.tracker.reading, sensor.level, sensor.tolerance = tracker.OK, level * DEG, DEG
    for _ in range(round(seconds / 0.2)):
        vote(checks.groups.pitches, checks.sensors.all, checks.limits, 0.0, 0.2)
    return checks.groups.pitches, [name for name in levels if checks.sensors[name].tests.outvoted]


def test_a_majority_outvotes(checks):
    group, outvoted = voted(checks, pitch_1=10, pitch_2=10.3, pitch_3=14)
    assert outvoted == ["pitch_3"] and not group.mismatch
    assert checks.sensors.pitch_1.tests.agrees


def test_of_two_that_differ_neither_is_blamed_and_both_come_into_dispute(checks):
    group, outvoted = voted(checks, pitch_1=10, pitch_2=14)
    assert group.mismatch and outvoted == [] and not checks.sensors.pitch_1.tests.disputed
    voted(checks, 3.0, pitch_1=10, pitch_2=14)
    assert checks.sensors.pitch_1.tests.disputed and checks.sensors.pitch_2.tests.disputed


def test_signals_that_have_stepped_together_do_not_vouch_for_one_another(checks):
    for name in ("pitch_1", "pitch_2"):
        checks.sensors[name].bias.count = 1
    voted(checks, pitch_1=10, pitch_2=10)
    assert checks.sensors.pitch_1.tests.agrees and not checks.sensors.pitch_1.tests.vouched


@pytest.mark.parametrize(("true", "sign"), [(True, -1), (False, 1)])
def test_the_speed_confirms_a_true_torque_step_and_refutes_a_false_one(checks, true, sign):
    test, speed, size, ratio = checks.torque_step, checks.sensors.generator_speed.tracker, -0.5, 0
    follow(checks, "generator_speed", np.ones(100))
    torque_step.begin_step(test, 0, 1.0, speed)
    while abs(ratio) < 1 and test.age < 2:
        follow(checks, "generator_speed", [1 - true * size * (test.age + PERIOD) / test.inertia])
        ratio = torque_step.step_ratio(test, checks.limits, size, speed, 3.0, PERIOD)
    assert sign * ratio >= 1 and test.age < 1


@pytest.mark.parametrize(("overspeed", "stuck_pitch"), [(0.0, False), (0.08, True)])
def test_a_constant_pitch_is_stuck_if_the_speed_runs_over_at_full_load(
    checks, overspeed, stuck_pitch
):
    state, limits = checks.regulation, checks.limits
    speed, pitch = checks.sensors.generator_speed.tracker, checks.sensors.pitch.tracker
    for time in np.arange(0, 10, 0.2):
        speed.slow = speed.smooth = 1 + overspeed * time / 10
        regulation.follow_torque(state, limits, 1.0, 0.0, speed, 0.2)
        regulation.follow_pitch(state, limits, 12 * DEG, 0.0, pitch, speed, 0.2)
        ratio = regulation.pitch_ratio(state, limits, 12 * DEG, pitch, speed, 0.2)
    assert (ratio >= 1) == stuck_pitch


def test_a_constant_torque_is_stuck_if_the_speed_falls_under_what_it_needs(checks):
    state, sensor = checks.regulation, checks.sensors.generator_torque
    state.pitch_time = 10.0
    follow(checks, "generator_torque", state.optimal_gain * 0.64 + 0.001 * np.sin(TIME))
    regulation.torque_ratio(state, checks.limits, sensor, 0.8)
    follow(checks, "generator_torque", np.full(100, sensor.tracker.value))
    assert regulation.torque_ratio(state, checks.limits, sensor, 0.79) < 1
    assert regulation.torque_ratio(state, checks.limits, sensor, 0.7) >= 1


def test_encoders_learn_their_zero_and_then_show_the_twist(checks):
    state, rated = checks.encoders, checks.encoders.rated
    for time in TIME:
        twist, expected = rated * (1 + 0.1 * (time > 2)), rated if time < 2 else math.nan
        angles = (1.2 * time + twist + 4.0) % math.tau, 1.2 * time * state.ratio % math.tau
        found = step_encoders(state, *angles, expected, PERIOD)
    assert found == pytest.approx(1.1 * rated)


def test_a_noisier_speed_gets_slower_gains(checks, inputs):
    classes = []
    for seed, std in enumerate((0.0004, 0.003, 0.02)):
        follow(checks, "generator_speed", 1 + noise(std, seed, 1000))
        classify_noise(checks, inputs)
        classes.append(inputs.noise_class)
    assert classes == [0, 1, 2]
    assert checks.sensors.generator_speed.tracker.reading == SensorStatus.OK
