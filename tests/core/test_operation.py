"""Ordinary operation is no fault, and the signals that came with it fail safely."""

import math
from functools import cache

import numpy as np
import pytest

from core.runs import (
    BUNDLE,
    DRIVETRAIN,
    MACHINE,
    changed,
    estimate,
    good,
    only,
    rows_of,
    scored,
    shipped,
    spoiled,
    statuses,
)
from windobs import InputError, Observer, Reason, SensorStatus
from windobs.bundle.thresholds import Thresholds
from windobs.cli import main
from windobs.common.units import DEG
from windobs.signals import BLADES
from windobs_design.turbine import load_turbine
from windobs_files.readers import read_trace, read_truth
from windobs_hil.plant import wind
from windobs_hil.plant.operation import parse_restriction
from windobs_hil.plant.simulation import simulate
from windobs_hil.sensors import add_noise

OK = {SensorStatus.OK}
TRACE, TRUTH = rows_of(shipped("turb18")[0], np.s_[:12_000]), shipped("turb18")[1]
PLAIN = only(TRACE, *DRIVETRAIN)
SETTLED = np.s_[1000:]


@cache
def restricted(spec, speed, damper=0.0):
    turbine = load_turbine("nrel5mw")
    options = {"restrictions": [parse_restriction(spec)], "damper": damper, "demands": True}
    return simulate(turbine, wind.turbulent(turbine, speed, 200, seed=3), 200, **options)


def named(found, trace):
    return [name for name in trace.inputs if statuses(found, name) != OK]


def with_blades(swing_deg=0.0):
    turn = TRACE.signals["azimuth"]
    blades = {
        name: TRACE.pitch + swing_deg * DEG * np.sin(turn + i * math.tau / 3)
        for i, name in enumerate(BLADES)
    }
    return changed(only(TRACE, *DRIVETRAIN[:3]), **blades)


@pytest.mark.parametrize("speed", [9.0, 17.0])
@pytest.mark.parametrize(
    "spec",
    [
        *("dip=0@60+3", "dip=0.2@60+0.15/1", "dip=0.7@60+1/0.1", "power-limit=0.5@60+60"),
        *("power-limit=0.1@0", "power-limit=0.3@30/40", "speed-limit=0.8@0", "fine-pitch=10@60"),
    ],
)
def test_dips_and_curtailment_are_good_and_name_no_sensor(spec, speed):
    trace = restricted(spec, speed)
    for wired in (only(trace, *DRIVETRAIN), add_noise(only(trace, *DRIVETRAIN), MACHINE), trace):
        found = estimate(wired)[SETTLED]
        assert named(found, wired) == []
        assert good(found).mean() >= 0.97
        assert scored(wired, trace.truth).longest_wrong_good_s <= 1


@pytest.mark.parametrize("first", [0, 1, 5, 9])
def test_a_load_step_between_two_slow_samples_is_no_fault(first):
    trace = rows_of(only(restricted("power-limit=0.2@60+40", 17.0), *DRIVETRAIN), np.s_[first::10])
    found = estimate(trace)[100:]
    assert named(found, trace) == [] and good(found).mean() >= 0.97


def test_a_dead_pitch_stays_named_whatever_the_torque_does_at_full_load():
    trace, truth = shipped("turb18")
    assert (
        scored(spoiled(only(trace, *DRIVETRAIN), "pitch:zero@100"), truth).longest_wrong_good_s == 0
    )


def test_the_plant_obeys_its_restrictions():
    rated, after = MACHINE.rated_generator_torque, np.s_[10_000:11_000]
    dip = restricted("dip=0.2@60+0.15/1", 17.0).signals
    assert dip["generator_torque"][6005] == pytest.approx(0.2 * rated)
    assert dip["torque_demand"][6005] == dip["generator_torque"][6200] == pytest.approx(rated)
    limited = restricted("power-limit=0.5@60+60", 17.0).signals
    assert limited["generator_torque"][after].max() == pytest.approx(0.5 * rated)
    slow = restricted("speed-limit=0.8@0", 17.0).signals["rotor_speed"]
    assert slow.mean() == pytest.approx(0.8 * MACHINE.rated_rotor_speed, rel=0.01)
    assert restricted("fine-pitch=10@60", 9.0).pitch[after].min() == pytest.approx(10 * DEG, 0.05)
    plain, damped = (restricted("dip=0@60+3", 17.0, ratio).signals["torsion"] for ratio in (0, 0.3))
    assert np.ptp(damped[6500:6600]) < np.ptp(plain[6500:6600]) / 3


@pytest.mark.parametrize("spec", ["dip=2@60", "dips=0.5@60", "dip@60", "dip=0.5@900", "dip=..@1"])
def test_a_wrong_restriction_is_refused(spec, tmp_path, capsys):
    assert main(["simulate", "-o", str(tmp_path / "a.csv"), "--restrict", spec]) == 2
    assert "restrict" in capsys.readouterr().err


@pytest.mark.parametrize("gain", [0.0, 0.4])
def test_a_torque_step_that_the_speed_does_not_show_is_a_fault(gain):
    found = estimate(spoiled(add_noise(PLAIN, MACHINE), f"generator_torque:gain={gain}@60+20"))
    assert statuses(found[6150:8000], "generator_torque") == {SensorStatus.JUMP}
    assert statuses(found[8100:], "generator_torque") == OK
    assert good(found)[9000:].all()


def test_a_shaft_that_rings_unlike_its_model_is_not_good_and_wrong():
    trace, truth = shipped("stop16")
    stiff = BUNDLE.corrections.model_copy(update={"drivetrain_frequency_rad_s": 60.0})
    bundle = BUNDLE.model_copy(update={"corrections": stiff})
    found = estimate(only(trace, *DRIVETRAIN[1:]), bundle)
    wrong = good(found) & (abs(found["wind_speed"] - truth.at(trace.time)) > 3)
    assert not wrong[trace.time > 99].any()


@pytest.mark.parametrize(
    ("name", "faulty"),
    [
        *((name, []) for name in ("grid_dip", "set_point_step", "curtailed_80", "fine_pitch_8")),
        *((f"blade_3_{how}", ["pitch_3"]) for how in ("dead", "reads_zero", "empty")),
    ],
)
def test_the_field_cases(shared, name, faulty):
    trace = read_trace(shared / "cases" / f"{name}.csv")
    assert named(estimate(trace)[SETTLED], trace) == faulty
    result = scored(trace, trace.truth)
    assert result.good_fraction >= 0.97
    assert result.good_rms < 0.5 and result.longest_wrong_good_s <= 1


@pytest.mark.parametrize("name", ["curtail09", "ipc16"])
def test_roscos_curtailment_and_individual_pitch_are_no_faults(shared, name):
    path = shared / "traces" / f"nrel5mw_{name}.outb"
    trace = add_noise(read_trace(path), MACHINE)
    assert named(estimate(trace)[SETTLED], trace) == []
    assert scored(trace, read_truth(path)).good_fraction >= 0.97


@pytest.mark.parametrize("swing", [0.0, 4.0])
@pytest.mark.parametrize(
    "fault", ["zero@0", "zero@60", "missing@60", "stuck@60", "offset=0.05@0", "offset=-0.05@60"]
)
def test_one_failed_blade_is_named_and_the_others_carry_on(fault, swing):
    trace = spoiled(add_noise(with_blades(swing), MACHINE), f"pitch_2:{fault}")
    found = estimate(trace)
    assert named(found[8000:], trace) == ["pitch_2"]
    assert SensorStatus.OK not in statuses(found[8000:], "pitch_2")
    result = scored(trace, TRUTH)
    assert result.good_fraction >= 0.99 and result.longest_wrong_good_s == 0


def test_a_fault_of_all_blades_is_not_outvoted():
    assert not good(estimate(spoiled(with_blades(), "pitch:gain=0.5@60")))[6010:].any()


def test_the_demand_reveals_a_pitch_offset_that_is_there_from_the_start():
    trace = spoiled(only(TRACE, *DRIVETRAIN, "pitch_demand"), "pitch:offset=0.07@0")
    assert not good(estimate(trace)).any()


def test_a_demand_that_leads_the_pitch_is_healthy():
    trace = changed(PLAIN, pitch_demand=np.interp(TRACE.time + 0.25, TRACE.time, TRACE.pitch))
    found = estimate(trace)[SETTLED]
    assert good(found).all() and named(found, trace) == []


def test_the_demand_reveals_a_torque_that_drifts():
    torque = TRACE.signals["generator_torque"]
    drift = np.interp(TRACE.time, [40, 70], [1, 0.5])
    found = estimate(changed(PLAIN, torque_demand=torque, generator_torque=torque * drift))
    assert (found["reason"][6000:] & Reason.TORQUE_MISMATCH).all()


def test_the_plcs_own_state_overrules_the_torque():
    found = estimate(changed(PLAIN, generating=1.0 * (abs(TRACE.time - 70) > 10)))
    assert (found["reason"][6020:8000] & Reason.NOT_GENERATING).all()
    assert good(found)[1000:6000].all() and good(found)[9000:].all()


@pytest.mark.parametrize("signal", ["generator_power", "shaft_torque"])
def test_power_or_shaft_torque_replaces_the_torque_and_stands_in_for_it(signal):
    usual = estimate(PLAIN)["wind_speed"][3000:]
    both = only(TRACE, *DRIVETRAIN, signal)
    for trace in (
        only(both, *DRIVETRAIN[:2], "pitch", signal),
        spoiled(both, "generator_torque:zero@60"),
    ):
        found = estimate(trace)[3000:]
        assert good(found).all()
        assert np.abs(found["wind_speed"] - usual).mean() < 0.05


def test_a_pitch_just_under_a_full_turn_is_just_under_zero():
    trace = only(restricted("fine-pitch=10@60", 9.0), *DRIVETRAIN)
    pitch = trace.pitch - 0.1 * DEG
    wrapped, plain = (estimate(changed(trace, pitch=p)) for p in (pitch % math.tau, pitch))
    assert good(wrapped)[SETTLED].all()
    np.testing.assert_allclose(wrapped["wind_speed"], plain["wind_speed"], atol=1e-6)


@pytest.mark.parametrize("every", [20, 50, 100])
def test_data_down_to_one_hertz_give_an_honest_estimate(every):
    trace, truth = shipped("turb18")
    result = scored(rows_of(only(trace, *DRIVETRAIN), np.s_[::every]), truth)
    assert result.good_fraction >= 0.97
    assert result.good_rms < 0.75 * scored(trace, truth).rosco_rms
    assert 0.9 <= result.coverage <= 0.995


@pytest.mark.parametrize(("every", "least_good"), [(200, 0.97), (500, 0.8)])
def test_rows_up_to_five_seconds_apart_give_an_honest_estimate(every, least_good):
    trace, truth = shipped("turb18")
    result = scored(rows_of(only(trace, *DRIVETRAIN), np.s_[::every]), truth)
    assert result.good_fraction >= least_good
    assert result.good_rms < 0.6 and result.coverage >= 0.9


@pytest.mark.parametrize("every", [100, 200])
def test_slow_rows_do_not_call_their_overshoot_in_a_gust_good(every):
    trace, truth = shipped("gust18")
    for first in range(0, every, every // 4):
        rows = rows_of(only(trace, *DRIVETRAIN), np.s_[first::every])
        found = estimate(rows)
        excess = (found["wind_speed"] - truth.at(rows.time))[good(found)]
        assert excess.max() < 3 and len(excess) > 0.7 * len(found)


def test_slower_data_are_never_good():
    assert not good(estimate(rows_of(only(shipped("turb18")[0], *DRIVETRAIN), np.s_[::700]))).any()


@pytest.mark.parametrize("kind", ["missing", "stuck", "zero", "full-scale", "sign"])
@pytest.mark.parametrize("signal", ["root_moment_2", "azimuth"])
def test_a_failed_load_or_azimuth_is_named_and_costs_no_good_time(signal, kind):
    found = estimate(spoiled(TRACE, f"{signal}:{kind}@60+20"))
    assert named(found[6500:8000], TRACE) == [signal]
    assert good(found)[SETTLED].all() and named(found[10_000:], TRACE) == []


def test_a_time_that_is_no_number_does_not_stop_later_steps():
    observer = Observer()
    observer.feed(math.nan, [math.nan] * 10)
    for _ in range(1000):
        found = observer.step(generator_speed=122.9, generator_torque=43_100.0, pitch=0.258)
    assert found.good


def test_a_signal_that_one_step_gave_is_missing_in_the_next():
    observer, usual = Observer(), {"generator_speed": 122.9, "generator_torque": 43_100.0}
    observer.step(**usual, pitch=0.258, pitch_demand=0.258)
    assert observer.step(**usual, pitch=0.258).status("pitch_demand") == SensorStatus.MISSING
    with pytest.raises(InputError, match="did you mean 'pitch_demand'"):
        observer.step(pitch_demnd=0.0)


def test_the_bundles_thresholds_are_those_in_use():
    trace = spoiled(PLAIN, "rotor_speed:gain=1.05@0")
    assert not good(estimate(trace)).any()
    loose = Thresholds(speed_tolerance_pu=0.08, signals={"pitch": {"high": 90.0}})
    assert good(estimate(trace, BUNDLE.model_copy(update={"thresholds": loose})))[SETTLED].all()
    with pytest.raises(ValueError, match="did you mean 'pitch'"):
        Thresholds(signals={"pich": {}})
