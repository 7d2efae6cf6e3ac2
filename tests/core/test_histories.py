"""Faults with a history: the flag remembers them, and evidence clears them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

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
    simulated,
    spoiled,
    statuses,
)
from windobs import Observer, Reason, SensorStatus
from windobs.common.units import DEG, RPM
from windobs.signals import MONITORED
from windobs_design.turbine import load_turbine
from windobs_files.readers import read_trace, read_truth
from windobs_hil import records
from windobs_hil.histories import Histories
from windobs_hil.plant.supervisor import parse_event
from windobs_hil.sensors import add_noise

OK = {SensorStatus.OK}
WHOLE, TRUTH = shipped("turb18")
LONE = ("generator_speed", "generator_torque", "pitch")
LEAST = only(rows_of(WHOLE, np.s_[:15_000]), *LONE)


def named(found):
    return [name for name in MONITORED if max(statuses(found, name)) > SensorStatus.OK]


def test_a_share_of_the_random_histories_keeps_the_rule():
    histories = Histories(records.own_records(seed=5)[::2], seed=5)
    tally = histories.tally(Observer(), range(200))
    assert tally.visible > 120 and tally.ended > 40
    # The command holds 10,000 to the full limits. So few leave room for chance.
    assert len(tally.wrong) <= 1, tally.wrong
    assert len(tally.late) <= 0.05 * tally.ended, tally.late
    assert tally.good_s > 0.97 * tally.healthy_s and not tally.false_alarms


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(
    "history",
    [
        "pitch:offset=6deg@60 pitch:zero@100+0.2",
        "pitch:offset=6deg@60 pitch:stuck@100+3",
        "pitch:offset=6deg@60 pitch:missing@80+30",
        "pitch:offset=6deg@60 " + " ".join(f"{name}:zero@100+0.2" for name in LONE),
        "pitch:offset=5.5deg@60 pitch:offset=6.5deg@60+20",
        "pitch:offset=6deg@60 pitch:missing@59.5+1",
        "pitch:gain=0.5@60 generator_torque:gain=0.5@60",
        "generator_speed:gain=0.6@60 generator_speed:noise=20@70+10",
    ],
)
def test_a_fault_that_lasts_is_remembered_whatever_follows(history, noisy):
    found = estimate(spoiled(add_noise(LEAST, MACHINE) if noisy else LEAST, *history.split()))
    assert not good(found)[6100:].any()
    last = found[-1]
    assert last["reason"] & Reason.SENSOR_BIAS and 2.1 < last["bias_bound"] < 20
    assert last["reason"] & (Reason.PITCH_SENSOR | Reason.SPEED_SENSOR)
    assert (found["bias_bound"][:5900] == 0).all()


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(
    "history",
    [
        "pitch:offset=6deg@60+50 pitch:zero@100+0.2",
        "pitch:offset=5.5deg@60+50 pitch:offset=6.5deg@60+20",
        "pitch:gain=0.5@60+50 generator_torque:gain=0.5@60+50",
        "pitch:gain=1.5@60+30 pitch:offset=4deg@70+40",
        *(f"{name}:{kind}@108+2" for name in LONE for kind in ("missing", "zero")),
    ],
)
def test_a_fault_whose_end_shows_is_good_again_within_ten_seconds(history, noisy):
    found = estimate(spoiled(add_noise(LEAST, MACHINE) if noisy else LEAST, *history.split()))
    assert good(found)[12_000:].all() and named(found[12_000:]) == []
    assert (found["bias_bound"][12_000:] == 0).all()


def test_a_small_fault_stays_good_and_its_bound_covers_its_effect():
    healthy, found = estimate(LEAST), estimate(spoiled(LEAST, "pitch:offset=0.9deg@60"))
    after = np.s_[7500:]
    shift = abs(found["wind_speed"] - healthy["wind_speed"])[after]
    assert good(found)[after].mean() > 0.9
    assert np.nanmean(shift) < found["bias_bound"][after].mean() < 2 * np.nanmean(shift)
    assert (found["wind_speed_std"] > 1.1 * healthy["wind_speed_std"])[after][
        good(found)[after]
    ].all()


def test_a_power_that_the_plc_derives_from_a_failed_speed_is_suspect_too():
    trace = spoiled(
        changed(LEAST, rotor_speed=WHOLE.signals["rotor_speed"][:15_000]),
        "generator_speed:gain=0.3@60",
    )
    power = trace.signals["generator_speed"] * trace.signals.pop("generator_torque")
    found = estimate(changed(trace, generator_power=power * MACHINE.generator_efficiency))
    assert named(found[6100:]) == ["generator_speed", "generator_power"]
    assert found["bias_bound"][6100:].min() > 1.5


def test_a_speed_in_dispute_is_not_believed_when_its_partner_fails():
    trace = only(rows_of(WHOLE, np.s_[:15_000]), *DRIVETRAIN)
    found = estimate(spoiled(trace, "generator_speed:drift=-1@40", "rotor_speed:missing@60"))
    assert not good(found)[5000:].any()


@pytest.mark.parametrize(
    "fault", ["pitch:zero@40", "pitch:gain=0.4@40", "generator_speed:gain=0.6@40"]
)
def test_suspicion_survives_a_stop(fault):
    events = [parse_event("stop@70"), parse_event("run@110")]
    trace, truth = records.simulated(load_turbine("nrel5mw"), 17.0, 300.0, events)
    trace = spoiled(only(trace, *LONE), fault)
    assert scored(trace, truth).longest_wrong_good_s <= 1
    last = estimate(trace)[-5000:]
    assert len(named(last[-1:])) == 1 and last["bias_bound"].min() > 0.5


def test_a_fault_that_ends_unseen_needs_a_reset_or_the_anemometer():
    trace = spoiled(WHOLE, "pitch:offset=9deg@40+20", "pitch:missing@50+20")
    assert not good(estimate(only(trace, *LONE)))[4100:45_000].any()
    assert good(estimate(only(trace, *LONE, "anemometer")))[45_000:].all()
    for pressed, back in ((trace.time == 100, True), (trace.time >= 0, False)):
        found = estimate(changed(only(trace, *LONE), fault_reset=pressed * 1.0))
        assert not good(found)[4100:10_000].any()
        assert good(found)[11_000:].all() == back


def test_a_pitch_that_freezes_in_a_steady_wind_is_soon_named_by_its_demand():
    found = estimate(spoiled(rows_of(WHOLE, np.s_[:7000]), "pitch:stuck@52+20"))
    assert named(found[:5200]) == [] and named(found[6100:6200]) == ["pitch"]


def test_a_reset_does_not_revive_a_sensor_that_is_still_dead():
    trace = changed(spoiled(LEAST, "pitch:zero@60"), fault_reset=1.0 * (LEAST.time > 80))
    assert not good(estimate(trace))[6010:].any()


def test_a_pitch_at_its_fine_stop_refutes_an_offset():
    trace = add_noise(only(simulated(7.0)[0], *LONE), MACHINE)
    found = estimate(spoiled(trace, "pitch:offset=12deg@40+20", "pitch:missing@50+20"))
    assert named(found[4100:5000]) == ["pitch"]
    assert named(found[-1000:]) == [] and good(found)[-1000:].all()


def test_the_observers_own_state_is_not_the_corrected_wind():
    bare = BUNDLE.corrections.model_copy(update={"table_offset": 0.1})
    usual, other = estimate(LEAST), estimate(LEAST, BUNDLE.model_copy(update={"corrections": bare}))
    assert np.array_equal(usual["state_wind_speed"], other["state_wind_speed"], equal_nan=True)
    assert np.nanmean(other["wind_speed"] - usual["wind_speed"]) > 1


@pytest.mark.parametrize("with_key", [False, True])
@pytest.mark.parametrize("late", ["delay", "filter"])
def test_a_late_speed_keeps_the_rule_in_the_extreme_gust_if_its_delay_is_stated(late, with_key):
    trace, truth = shipped("gust18")
    trace, delay = only(trace, *LONE), 0.3 if late == "delay" else 1 / (math.tau * 0.25)
    if late == "delay":
        trace = spoiled(trace, "generator_speed:delay=0.3@0")
    else:
        speed, pole = trace.signals["generator_speed"], math.exp(-0.01 / delay)
        trace = changed(
            trace, generator_speed=speed[0] + lfilter([1 - pole], [1, -pole], speed - speed[0])
        )
    thresholds = BUNDLE.thresholds.model_copy(update={"speed_delay_s": delay * with_key})
    result = scored(trace, truth, BUNDLE.model_copy(update={"thresholds": thresholds}))
    assert result.good_fraction > 0.8
    assert result.longest_wrong_good_s <= (1 if with_key else 2.5)


@pytest.mark.parametrize(
    ("signal", "factor", "words"),
    [("pitch", DEG, "radians"), ("rotor_speed", 1 / RPM, "wrong unit"), ("pitch", -1.0, "range")],
)
def test_the_kernel_itself_finds_a_wiring_mistake(signal, factor, words):
    trace, observer = only(rows_of(WHOLE, np.s_[:9000]), *DRIVETRAIN), Observer()
    found = observer.run(
        trace.time, **changed(trace, **{signal: trace.signals[signal] * factor}).inputs
    )
    assert not good(found).any()
    assert found["reason"][-1] & Reason.WIRING and words in observer.wiring_mistake


def case(shared, name):
    trace = read_trace(shared / "cases" / f"{name}.csv")
    return trace, estimate(trace)


@pytest.mark.parametrize(
    ("name", "suspects"),
    [
        *(
            (name, ["pitch"])
            for name in ("offset_then_dropout", "partly_mended", "back_with_offset")
        ),
        ("one_card", ["generator_torque", "pitch"]),
        ("derived_power", ["generator_speed", "generator_power"]),
    ],
)
def test_the_field_cases_of_lasting_faults(shared, name, suspects):
    trace, found = case(shared, name)
    assert not good(found)[trace.time > 60.2].any()
    assert named(found[-1:]) == suspects


def test_a_torque_that_is_mended_while_parked_is_good_again(shared):
    trace, found = case(shared, "mended_while_parked")
    assert scored(trace, trace.truth).longest_wrong_good_s <= 1
    assert good(found)[trace.time > 700].mean() > 0.97 and named(found[-1:]) == []


def test_a_blade_that_is_off_from_the_start_is_left_out_below_rated_wind(shared):
    trace, found = case(shared, "blade3_off8_below")
    assert named(found[100:]) == ["pitch_3"] and scored(trace, trace.truth).good_rms < 0.15


def test_a_density_that_starts_wrong_is_soon_right(shared):
    trace, found = case(shared, "density_starts_wrong")
    assert named(found[100:]) == [] and scored(trace, trace.truth).good_rms < 0.35


def test_a_vane_that_is_off_is_given_as_the_reason_until_the_anemometer_refutes_it(shared):
    trace, found = case(shared, "vane_off_35")
    assert (found["reason"][(trace.time > 20) & (trace.time < 170)] & Reason.YAW_MISALIGNMENT).all()
    later = found[trace.time > 300]
    assert good(later).all() and named(later) == ["yaw_error"]
    assert scored(trace, trace.truth).good_rms < 0.35


def test_a_wind_that_turns_across_the_rotor_is_not_good(shared):
    path = shared / "traces/nrel5mw_ecd11.outb"
    trace = read_trace(path)
    assert scored(trace, read_truth(path)).longest_wrong_good_s <= 1
    assert (estimate(trace)["reason"][trace.time > 67] & Reason.YAW_MISALIGNMENT).all()


def test_deep_curtailment_is_healthy(shared):
    trace, found = case(shared, "deep_curtailment")
    assert named(found) == [] and good(found)[trace.time > 10].mean() >= 0.97


def test_a_pitch_that_the_plc_refreshes_once_a_second_is_healthy():
    found = estimate(changed(LEAST, pitch=np.repeat(LEAST.pitch[::100], 100)))[1000:]
    assert named(found) == [] and good(found).mean() >= 0.97


def test_the_shafts_torque_alone_is_healthy_near_rated_wind(shared):
    trace = read_trace(shared / "traces/nrel5mw_turb12.outb")
    found = estimate(only(trace, "generator_speed", "shaft_torque", "pitch"))[1000:]
    assert named(found) == [] and good(found).mean() >= 0.98


@pytest.mark.parametrize("stop", ["stop", "grid-loss", "park"])
def test_demands_that_step_in_a_stop_and_a_shaft_under_the_brake_are_not_named(stop):
    events = [parse_event(f"{stop}@60"), parse_event("run@140")]
    trace = records.simulated(load_turbine("nrel5mw"), 15.0, 260.0, events).trace
    signals, stopping = dict(trace.signals), (trace.time >= 60) & (trace.time < 140)
    signals["pitch_demand"] = np.where(stopping, 90 * DEG, signals["pitch_demand"])
    signals["shaft_torque"] = signals["torsion"] * MACHINE.shaft_stiffness_nm_rad
    found = estimate(replace(trace, signals=signals))
    assert named(found[1000:]) == [] and good(found)[-3000:].all()
