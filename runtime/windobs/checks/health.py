"""From a raw sample to the observer's inputs: track, test, update, weigh evidence, choose, bound.

The drivetrain's signals are tracked in every sample, and the others every READ_S. The rest costs
more, so while nothing happens it is reviewed only every REVIEW_S.
"""

import math
from typing import Any

from windobs.checks import bias, evidence, site, stuck
from windobs.checks.bounds import set_bounds
from windobs.checks.encoders import step_encoders
from windobs.checks.generator_load import DEMAND, ELECTRICAL, TORSION
from windobs.checks.noise_class import classify_noise
from windobs.checks.operation import update_operation
from windobs.checks.partners import check_partners
from windobs.checks.regulation import check_regulation
from windobs.checks.sources import STALE, choose, pass_on
from windobs.checks.status import LONGEST_GAP_S, in_dropout, trusted, update_status
from windobs.checks.torque_step import check_torque_step
from windobs.checks.tracker import ABSENT, MISSING, OK, interrupt, track, trend
from windobs.checks.wiring import check_wiring, reset_wiring
from windobs.common.units import DEG
from windobs.kernel.jit import jit, jit_shared
from windobs.signals import MONITORED

READ_S, REVIEW_S = 0.05, 0.2
TOGETHER_S = 0.25  # Steps within this time may have one cause. A PLC refreshes its inputs in turn.
UNBOUNDED_SHIFT = 0.2  # The least share of the wind that an error of unknown size is taken to be.


@jit
def run_checks(checks: Any, sample: Any, period: float, feedback: Any, inputs: Any) -> float:
    """Judge a sample that comes `period` after the last, and fill `inputs` from it.

    `feedback` is what the later stages made of the samples before. Return the time that this
    sample's review covers, or 0.
    """
    checks.unreviewed += period
    checks.unread += period
    unread = inputs.read_period = checks.unread if checks.unread > 0.9 * READ_S else 0.0
    due = checks.torque_step.age > 0
    if not math.isnan(sample.fault_reset):
        if sample.fault_reset > 0.5 and checks.reset_was_off:
            due = True
            _reset_faults(checks)
        checks.reset_was_off = sample.fault_reset <= 0.5
    if unread:
        checks.unread, frozen = 0.0, checks.sensors.all[checks.speed_source].tracker.frozen
        due |= checks.unreviewed > 0.9 * REVIEW_S or math.isnan(feedback.wind) or frozen > READ_S
        if due:
            _admit(checks, sample)
    torsion = _from_encoders(checks, sample, period) if checks.encoders.in_use else sample.torsion
    for i in range(checks.present_count if unread else checks.fast_count):
        index = checks.present[i]
        sensor = checks.sensors.all[index]
        value = torsion if index == TORSION else sample.all[sensor.slot]
        elapsed = period if i < checks.fast_count else unread
        due |= track(sensor.tracker, checks.limits, value * sensor.scale, elapsed)
    reviewed = checks.unreviewed if due else 0.0
    if due:
        _review(checks, feedback, inputs)
    for i in range(checks.present_count if unread else 0):
        sensor = checks.sensors.all[checks.present[i]]
        healthy = sensor.tracker.latest / sensor.scale if sensor.status == OK else math.nan
        inputs.healthy.all[sensor.slot] = healthy
    pass_on(checks, inputs)
    return reviewed


@jit_shared
def break_in_time(checks: Any) -> None:
    """The next sample may come from any time, so nothing is compared across the break."""
    for i in range(checks.present_count):
        sensor = checks.sensors.all[checks.present[i]]
        interrupt(sensor.tracker)
        sensor.unseen, sensor.awaits_wind = 2 * LONGEST_GAP_S, False
    checks.torque_step.age = 0.0


@jit_shared
def _reset_faults(checks: Any) -> None:
    """The sensors have been mended. One that still fails a test is named again."""
    for i in range(checks.present_count):
        sensor = checks.sensors.all[checks.present[i]]
        bias.clear(sensor.bias)
        sensor.unseen, sensor.awaits_wind, sensor.resumed = 2 * LONGEST_GAP_S, False, True
    reset_wiring(checks.wiring)


@jit
def _admit(checks: Any, sample: Any) -> None:
    """Begin to watch the signals that come for the first time. Absent ones cost nothing more."""
    checks.encoders.in_use |= not math.isnan(sample.rotor_angle * checks.rated_torsion)
    for index in range(len(MONITORED)):
        sensor = checks.sensors.all[index]
        arrives = not math.isnan(sample.all[sensor.slot] * sensor.scale)
        if (arrives or (index == TORSION and checks.encoders.in_use)) and sensor.status == ABSENT:
            place = checks.fast_count if sensor.fast else checks.present_count
            checks.present[checks.present_count] = checks.present[place]
            checks.present[place], sensor.tracker.reading = index, MISSING
            checks.present_count += 1
            checks.fast_count += sensor.fast
            checks.groups.all[sensor.group].present += sensor.grouped


@jit
def _from_encoders(checks: Any, sample: Any, period: float) -> float:
    """Encoders know only changes, so in a disagreement it is they that give way."""
    encoders, torsion, test = checks.encoders, checks.sensors.torsion, checks.torque_step
    if not math.isnan(sample.torsion):
        return sample.torsion
    source, expected = checks.sensors.all[checks.torque_source], math.nan
    if trusted(source) and checks.torque_source != TORSION and test.age + test.ride_through == 0:
        acceleration = trend(checks.sensors.all[checks.speed_source].tracker)
        expected = (checks.torque + checks.generator_inertia * acceleration) * encoders.rated
        failed = torsion.tests.consistency >= 1
        encoders.tracking &= not (failed and torsion.tracker.reading == OK)
    return step_encoders(encoders, sample.rotor_angle, sample.generator_angle, expected, period)


@jit_shared
def _review(checks: Any, feedback: Any, inputs: Any) -> None:
    limits, sensors, period = checks.limits, checks.sensors.all, checks.unreviewed
    _test_each(checks, period)
    check_torque_step(checks, period)
    check_partners(checks, period)
    check_regulation(checks, period)
    site.check_site(checks, feedback, period)

    checks.status_changed = checks.any_suspect = False
    for i in range(checks.present_count):
        sensor = sensors[checks.present[i]]
        before = sensor.status
        if sensor.awaits_wind:
            evidence.weigh_return(sensor, feedback.wind)
        update_status(sensor, limits, feedback.wind, period)
        checks.status_changed |= sensor.status != before
        if sensor.fast and bias.is_suspect(sensor.bias):
            checks.any_suspect = True
            evidence.weigh_resting_point(checks, sensor, period)

    choose(checks)
    classify_noise(checks, inputs)
    checks.reason |= check_wiring(checks, period)
    _pass_on_site(checks, feedback, inputs, period)
    set_bounds(checks, inputs.bounds, period)
    _weigh_anemometer(checks, feedback, inputs, period)
    suspect_speed = inputs.bounds.speed.high > inputs.bounds.speed.low
    inputs.disturbed = checks.broken or checks.since_step < TOGETHER_S or suspect_speed
    test = checks.torque_step
    inputs.ride_through = limits.ride_through_s if test.age > 0 else test.ride_through
    if not checks.broken:
        _note_facts(checks, inputs.ride_through > 0)
        update_operation(checks.operation, limits, checks.facts, period)
    checks.unreviewed = 0.0
    for i in range(checks.present_count):
        sensors[checks.present[i]].tracker.jump = 0.0


@jit
def _test_each(checks: Any, period: float) -> None:
    """Begin a sensor's tests anew, with those that need no other signal."""
    sensors, generating = checks.sensors.all, checks.operation.generating
    checks.since_step += period
    for i in range(checks.fast_count):
        sensor = sensors[checks.present[i]]
        own = sensor.tracker
        if own.jump != 0 and not (own.can_step or own.resumed or in_dropout(sensor)):
            checks.since_step = 0.0
    for i in range(checks.present_count):
        sensor = sensors[checks.present[i]]
        own, tests = sensor.tracker, sensor.tests
        tests.has_partner = tests.outvoted = tests.disputed = tests.agrees = tests.vouched = False
        tests.stuck = stuck.frozen_ratio(sensor, checks.limits, generating) if own.frozen else 0.0
        tests.consistency, tests.step = 0.0, math.nan
        just_stepped = own.jump != 0 or sensor.age < TOGETHER_S
        tests.common_cause = own.can_step and just_stepped and checks.since_step < TOGETHER_S


@jit
def _pass_on_site(checks: Any, feedback: Any, inputs: Any, period: float) -> None:
    sensors = checks.sensors
    fresh = trusted(sensors.anemometer) and not checks.reason & STALE
    inputs.anemometer = max(sensors.anemometer.tracker.latest, 0.0) if fresh else math.nan
    if sensors.air_density.status != ABSENT:
        site.choose_density(checks.site, sensors.air_density, inputs)
    if sensors.yaw_error.status != ABSENT:
        site.weigh_vane(checks, feedback, inputs.anemometer, period)
        inputs.vane_refuted = sensors.yaw_error.bias.unbounded


@jit
def _weigh_anemometer(checks: Any, feedback: Any, inputs: Any, period: float) -> None:
    """A step may have been the end of a fault that began unseen, and a fault may end unseen."""
    if not (checks.any_suspect and checks.operation.generating):
        evidence.restart(checks.comparison)
    elif not math.isnan(inputs.anemometer + feedback.wind) and not checks.broken:
        gap, error = evidence.anemometer_gap(feedback, inputs.anemometer, feedback.wind)
        shift = UNBOUNDED_SHIFT if inputs.bounds.unbounded else feedback.least_bias / feedback.wind
        if evidence.anemometer_refutes(checks.comparison, checks.limits, gap, error, shift, period):
            for i in range(checks.fast_count):
                bias.clear(checks.sensors.all[checks.present[i]].bias)


@jit
def _note_facts(checks: Any, riding_through: bool) -> None:
    facts, sensors, regulation = checks.facts, checks.sensors, checks.regulation
    facts.speed, facts.pitch = checks.speed, checks.pitch
    facts.torque, facts.riding_through = checks.torque - checks.friction, riding_through
    facts.fine_pitch = max(regulation.resting_pitch, regulation.fine_pitch + DEG)
    facts.pitch_confirmed = sensors.all[checks.pitch_source].tests.agrees
    facts.torque_confirmed = False
    for i in range(checks.groups.torques.size):
        index = int(checks.groups.torques.members[i])
        # A PLC may compute power from torque, or the reverse.
        independent = index == DEMAND or index not in ELECTRICAL
        agrees = sensors.all[index].tests.agrees and trusted(sensors.all[index])
        facts.torque_confirmed |= agrees and independent and index != checks.torque_source
    generating, brake = sensors.generating, sensors.brake
    facts.generating_flag = generating.tracker.latest if trusted(generating) else math.nan
    facts.brake_flag = brake.tracker.latest if trusted(brake) else math.nan
