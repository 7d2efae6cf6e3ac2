import math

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
from windobs import Observer, Quality, Reason, SensorStatus
from windobs.cli import main
from windobs.common.units import DEG, RPM
from windobs_hil.sensors import add_noise, with_encoders

OK = {SensorStatus.OK}
TRACE, TRUTH = rows_of(shipped("turb18")[0], np.s_[:12_000]), shipped("turb18")[1]
DURING, AFTER = np.s_[6300:8000], np.s_[9000:]
LEAST = only(TRACE, "generator_speed", "generator_torque", "pitch")
CAMPAIGN = ["campaign", "-j", "1", "--windows", "1", "--only", "faults", "--only", "ordinary"]


def error(found, trace=TRACE, truth=TRUTH):
    return np.abs(found["wind_speed"] - truth.at(trace.time))


def test_the_whole_campaign_keeps_the_rule(capsys):
    assert main([*CAMPAIGN, "--only", "states"]) == 0
    output = capsys.readouterr().out
    for label in ("pitch:stuck", "rotor_angle:slip", "generator_torque:gain=1.2", "stall"):
        assert f"\n  {label}" in output


@pytest.mark.parametrize("name", ["turb05", "turb08", "turb12", "turb24", "steps", "gust18"])
def test_the_rule_holds_on_the_reference_traces(shared, name):
    path = shared / "traces" / f"nrel5mw_{name}.outb"
    assert main([*CAMPAIGN, str(path)]) == 0


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("kind", ["missing", "stuck", "zero", "full-scale", "sign", "gain=1.3"])
@pytest.mark.parametrize("signal", ["rotor_speed", "generator_speed", "torsion"])
def test_a_failed_redundant_sensor_is_named_and_left_out(signal, kind, noisy):
    trace = spoiled(add_noise(TRACE, MACHINE) if noisy else TRACE, f"{signal}:{kind}@60+20")
    found = estimate(trace)
    assert SensorStatus.OK not in statuses(found[DURING], signal)
    for other in {*DRIVETRAIN, "torsion"} - {signal}:
        assert statuses(found[DURING], other) == OK
    assert good(found)[3000:].all()
    assert error(found)[3000:].max() < 1.5
    assert statuses(found[AFTER], signal) == OK


@pytest.mark.parametrize("kind", ["missing", "zero", "full-scale", "sign", "gain=0.6"])
def test_torsion_stands_in_for_a_failed_torque(kind):
    found = estimate(spoiled(add_noise(TRACE, MACHINE), f"generator_torque:{kind}@60+20"))
    assert SensorStatus.OK not in statuses(found[DURING], "generator_torque")
    assert good(found)[DURING].all()
    assert error(found)[DURING].max() < 1.2
    assert statuses(found[AFTER], "generator_torque") == OK


@pytest.mark.parametrize("kind", ["missing", "stuck", "zero", "full-scale", "sign", "gain=0.5"])
@pytest.mark.parametrize(
    ("signal", "reason"),
    [("generator_speed", Reason.SPEED_SENSOR), ("pitch", Reason.PITCH_SENSOR)],
)
def test_a_failed_sole_sensor_is_named_and_the_estimate_is_bad(signal, reason, kind):
    found = estimate(spoiled(LEAST, f"{signal}:{kind}@60+20"))
    assert (found["quality"][DURING] == Quality.BAD).all()
    assert (found["reason"][DURING] & reason).all()
    assert good(found)[AFTER].all()


def test_a_fault_that_lasts_is_not_forgiven_by_time():
    trace, truth = shipped("turb18")
    assert not good(estimate(spoiled(trace, "pitch:gain=0.5@60")))[6000:].any()
    assert scored(spoiled(trace, "pitch:zero@60"), truth).longest_wrong_good_s == 0


def test_the_anemometer_clears_a_jump_that_ended_a_fault_older_than_the_service():
    trace = spoiled(shipped("turb18")[0], "pitch:gain=0.5@0+20")
    assert good(estimate(only(trace, *DRIVETRAIN)))[2000:].mean() < 0.1
    assert good(estimate(trace))[45_000:].all()


@pytest.mark.parametrize("spec", ["pitch:gain=1.3@300", "generator_speed:gain=1.3@100"])
def test_a_biased_anemometer_clears_no_real_fault(spec):
    trace, truth = shipped("turb18")
    trace = add_noise(only(trace, *LEAST.signals, "anemometer"), MACHINE)
    assert scored(spoiled(trace, spec), truth).longest_wrong_good_s == 0


@pytest.mark.parametrize("kind", ["zero", "full-scale"])
@pytest.mark.parametrize("signals", [DRIVETRAIN, DRIVETRAIN[:2], DRIVETRAIN[2:3]], ids=str)
def test_signals_that_come_alive_after_the_start_are_believed(signals, kind):
    found = estimate(spoiled(only(TRACE, *DRIVETRAIN), *(f"{s}:{kind}@0+5" for s in signals)))
    assert good(found)[1500:].all()


@pytest.mark.parametrize("start", [50, 100, 230, 400, 538])  # At the last, pitch could be resting.
def test_a_stuck_pitch_is_found_under_fresh_noise(start):
    trace, truth = shipped("turb18")
    trace = add_noise(spoiled(only(trace, *DRIVETRAIN), f"pitch:stuck@{start}"), MACHINE)
    assert statuses(estimate(trace)[-1:], "pitch") == {SensorStatus.STUCK}
    assert scored(trace, truth).longest_wrong_good_s <= 1


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("degrees", [-1.5, 1.5])
def test_a_pitch_step_that_single_samples_hide_is_found_at_both_ends(degrees, seed):
    trace = add_noise(spoiled(LEAST, f"pitch:offset={degrees * DEG:.5f}@60+20"), MACHINE, seed)
    found = estimate(trace)
    assert statuses(found[:6000], "pitch") == statuses(found[8030:], "pitch") == OK
    assert statuses(found[6030:8000], "pitch") == {SensorStatus.JUMP}


@pytest.mark.parametrize("pole", [0.0, 0.7, 0.9, 0.97])
@pytest.mark.parametrize("name", ["turb18", "gust18", "stop16"])
def test_neither_filtered_noise_nor_lost_samples_make_a_pitch_step(name, pole):
    trace, random = only(shipped(name)[0], *DRIVETRAIN), np.random.default_rng(1)
    white = random.normal(0, 0.2 * DEG * math.sqrt(1 - pole**2), len(trace.time))
    trace = changed(trace, pitch=trace.signals["pitch"] + lfilter([1], [1, -pole], white))
    arrived = np.repeat(random.random(len(white)) > 0.01, 3)[: len(white)]
    assert SensorStatus.JUMP not in statuses(estimate(rows_of(trace, arrived))[100:], "pitch")


def test_a_doubled_torque_stays_suspect_when_it_drifts_back_into_range():
    trace, truth = simulated(12.0, duration_s=600.0)
    trace = spoiled(only(trace, *DRIVETRAIN), "generator_torque:gain=2@40+500")
    assert trace.signals["generator_torque"][4000:].min() < 1.7 * MACHINE.rated_generator_torque
    assert scored(trace, truth).longest_wrong_good_s == 0
    assert good(estimate(trace))[55_000:].all()


def test_a_replay_that_starts_again_says_so_by_a_break_in_time():
    first, second = simulated(7.0)[0], simulated(20.0)[0]
    signals = {name: np.append(first.signals[name], second.signals[name]) for name in DRIVETRAIN}
    again = np.s_[len(first.time) + 1000 :]
    assert good(Observer().run(np.tile(first.time, 2), **signals))[again].all()
    assert not good(Observer().run(np.arange(2 * len(first.time)) / 100, **signals))[again].any()


@pytest.mark.parametrize("kind", ["nan", "spike"])
@pytest.mark.parametrize("signal", ["generator_speed", "generator_torque", "pitch"])
def test_one_wrong_sample_is_bridged_and_never_good(signal, kind):
    found = estimate(spoiled(LEAST, f"{signal}:{kind}@60"))
    assert found["quality"][6000] == Quality.UNCERTAIN
    assert good(found)[6010:].all()
    assert np.abs(found["wind_speed"] - estimate(LEAST)["wind_speed"])[3000:].max() < 0.1


@pytest.mark.parametrize("speed", [7.0, 20.0])
@pytest.mark.parametrize("noisy", [False, True])
def test_a_plc_that_freezes_every_signal_is_stale_without_any_counter(speed, noisy):
    trace = simulated(speed)[0]
    trace = add_noise(trace, MACHINE) if noisy else trace
    found = estimate(spoiled(trace, *(f"{name}:stuck@60+20" for name in trace.inputs)))
    assert (found["quality"][6020:8000] == Quality.BAD).all()
    assert (found["reason"][6020:8000] & Reason.STALE).all()
    assert good(found)[AFTER].all()


def test_speeds_that_drift_apart_are_never_good_and_neither_is_blamed():
    drift = 1 + np.interp(TRACE.time, [40, 70], [0, 0.15])
    found = estimate(changed(TRACE, generator_speed=TRACE.signals["generator_speed"] * drift))
    assert (found["reason"][6000:] & Reason.SPEED_MISMATCH).all()
    assert statuses(found, "rotor_speed") == statuses(found[:5000], "generator_speed") == OK


@pytest.mark.parametrize("with_torsion", [False, True])
@pytest.mark.parametrize(
    "mistake",
    [
        {"rotor_speed": 97.0, "generator_speed": 1 / 97},  # Swapped.
        {"rotor_speed": 1 / RPM, "generator_speed": 1 / RPM},
        {"rotor_speed": RPM, "generator_speed": RPM},
        {"generator_torque": 1e-3},
        {"generator_torque": 1e3},
        {"generator_torque": -1.0},
        {"generator_speed": 0.9},  # Another gearbox.
        {"pitch": 180 / math.pi},
    ],
    ids=str,
)
def test_a_wiring_mistake_is_never_good(mistake, with_torsion):
    trace = TRACE if with_torsion else only(TRACE, *DRIVETRAIN)
    wrong = {name: trace.signals[name] * factor for name, factor in mistake.items()}
    assert not good(estimate(changed(trace, **wrong))).any()


@pytest.mark.parametrize("lowest", [0.0, -1e-7, math.radians(-0.02)])
def test_a_pitch_that_rests_at_its_minimum_is_healthy(lowest):
    trace, _ = simulated(6.0, duration_s=600.0)
    found = estimate(changed(trace, pitch=np.full(len(trace.time), lowest)))
    assert good(found)[1000:].all()
    assert statuses(found, "pitch") == OK


def test_a_constant_rated_torque_is_healthy():
    trace, _ = simulated(20.0)
    assert np.ptp(trace.signals["generator_torque"]) == 0
    found = estimate(trace)
    assert good(found)[1000:].all()
    assert statuses(found, "generator_torque") == OK


def test_a_torque_that_sticks_below_rated_wind_is_found():
    trace, truth = simulated(7.0, duration_s=600.0)
    trace = spoiled(only(trace, *DRIVETRAIN), "generator_torque:stuck@60")
    found = estimate(trace)
    assert statuses(found[12_000:], "generator_torque") == {SensorStatus.STUCK}
    assert error(found, trace, truth)[good(found)].max() < 1


def test_coarse_and_slowly_refreshed_signals_are_healthy():
    steps = {"rotor_speed": 0.01 * RPM, "generator_speed": RPM, "generator_torque": 200.0}
    signals = {k: np.round(TRACE.signals[k] / step) * step for k, step in steps.items()}
    signals["pitch"] = np.repeat(np.radians(np.degrees(TRACE.signals["pitch"][::10]).round(1)), 10)
    result = scored(changed(only(TRACE, *DRIVETRAIN), **signals), TRUTH)
    assert result.good_fraction >= 0.97
    assert result.good_rms < 0.35


@pytest.mark.parametrize("ratio_error", [0.0, 1e-6])
@pytest.mark.parametrize("ratio", [97.0, 97.317])
def test_encoders_give_the_torsion_whatever_their_zero(ratio, ratio_error):
    machine = MACHINE.model_copy(update={"gearbox_ratio": ratio * (1 + ratio_error)})
    trace = with_encoders(TRACE, machine, zero_offset=4.0)
    for name, counts in (("rotor_angle", 2**18), ("generator_angle", 2**13)):
        trace.signals[name] = np.floor(trace.signals[name] / math.tau * counts) * math.tau / counts
    stated = machine.model_copy(update={"gearbox_ratio": ratio})
    found = estimate(trace, BUNDLE.model_copy(update={"machine": stated}))[3000:]
    assert statuses(found, "torsion") == OK
    assert good(found).all()
    assert np.abs(found["torsion_residual"]).max() < 0.05 * TRACE.signals["torsion"].mean()


def test_an_encoder_that_slips_is_named_and_learned_again():
    found = estimate(spoiled(with_encoders(TRACE, MACHINE), "rotor_angle:slip=0.002@60"))
    assert statuses(found[6000:6100], "torsion").isdisjoint(OK)
    assert statuses(found[7000:], "torsion") == OK
    assert good(found)[3000:].all()


def test_the_residuals_show_the_size_of_a_fault():
    found = estimate(spoiled(TRACE, "rotor_speed:offset=0.2@60+20", "torsion:offset=0.002@60+20"))
    assert found["rotor_speed_residual"][DURING].mean() == pytest.approx(0.2, abs=0.005)
    assert found["torsion_residual"][DURING].mean() == pytest.approx(0.002, rel=0.05)
    assert abs(found["generator_speed_residual"][DURING].mean()) < 0.1


def test_a_shutdown_falls_back_on_the_anemometer_as_uncertain_or_else_is_bad():
    trace, _ = shipped("stop16")
    parked = np.s_[11_000:]
    found = estimate(trace)[parked]
    assert (found["quality"] == Quality.UNCERTAIN).all()
    assert (found["reason"] & Reason.ANEMOMETER_FALLBACK).all()
    assert (found["reason"] & Reason.NOT_GENERATING).all()
    hub = trace.signals["anemometer"][parked]
    assert found["wind_speed"].mean() == pytest.approx(hub.mean(), abs=0.1)
    for without in (only(trace, *DRIVETRAIN), spoiled(trace, "anemometer:missing@50")):
        assert (estimate(without)[parked]["quality"] == Quality.BAD).all()


def test_a_start_from_standstill_is_good_once_it_generates():
    trace, truth = simulated(12.0, "start-up", 300.0)
    found = estimate(trace)
    generating = np.argmax(trace.signals["generator_torque"] > 0.3 * MACHINE.rated_generator_torque)
    assert not good(found)[:6000].any()
    assert good(found)[generating + 1000 :].all()
    assert error(found, trace, truth)[good(found)].max() < 2


def test_a_stalled_rotor_is_unobservable():
    found = estimate(simulated(20.0, "stall")[0])[12_000:]
    assert (found["reason"] & (Reason.UNOBSERVABLE | Reason.OUTSIDE_REGION)).all()


@pytest.mark.parametrize(("loss", "hours"), [(0.3, 1 / 6), (0.1, 1)])
def test_blades_that_deliver_less_raise_the_flag_and_leave_the_estimate_good(loss, hours):
    """Thin air that nobody reports takes the same share of the torque as ice or dirt."""
    trace, _ = simulated(8.0, duration_s=3600.0 * hours, density=1.225 * (1 - loss))
    # The simulated rotor is the table itself, so the bundle's corrections to that are left out.
    exact = dict.fromkeys(("table_offset", "table_per_thrust"), 0.0)
    bundle = BUNDLE.model_copy(update={"corrections": BUNDLE.corrections.model_copy(update=exact)})
    found = estimate(only(trace, *DRIVETRAIN, "anemometer"), bundle)
    assert found["anemometer_disagrees"][-1]
    assert good(found)[1000:].mean() > 0.99
    assert not estimate(only(trace, *DRIVETRAIN, "anemometer", "air_density"), bundle)[-1][
        "anemometer_disagrees"
    ]


def test_a_healthy_anemometer_raises_no_flag_and_a_stuck_one_is_named():
    trace, _ = shipped("turb18")
    assert not estimate(trace)["anemometer_disagrees"].any()
    found = estimate(spoiled(trace, "anemometer:stuck@60"))
    assert statuses(found[20_000:], "anemometer") == {SensorStatus.STUCK}
    assert good(found)[1000:].all()
