import numpy as np
import pytest

from core.runs import BUNDLE, DRIVETRAIN, MACHINE, changed, estimate, only, rows_of, scored, shipped
from windobs.commissioning.ripple import describe_ripple
from windobs.common.units import DEG
from windobs_files.readers import read_trace, read_truth

LONE = ("rotor_speed", "generator_torque", "pitch")
TRACE, TRUTH = shipped("turb18")
ANGLE = np.cumsum(TRACE.signals["rotor_speed"]) * 0.01


def rippled(signal="rotor_speed", angle=ANGLE, gain=1.0):
    return changed(TRACE, **{signal: TRACE.signals[signal] * gain * (1 + 0.01 * np.sin(angle + 1))})


def ratio(trace, truth=TRUTH):
    score = scored(trace, truth)
    assert score.good_fraction > 0.97
    return score.good_rms / score.rosco_rms


def share(estimates, signal="rotor_speed", rated=MACHINE.rated_rotor_speed):
    return estimates[f"{signal}_ripple"] / rated


@pytest.mark.parametrize("stride", [1, 10])
def test_a_lone_speed_with_ripple_gives_nearly_the_clean_estimate(stride):
    trace = rows_of(only(rippled(), *LONE), np.s_[::stride])
    assert ratio(trace) < 0.7
    assert share(estimate(trace))[-1] == pytest.approx(0.01, abs=0.003)


def test_the_removal_can_be_switched_off_and_the_ripple_is_still_measured():
    tuning = BUNDLE.tuning.model_copy(update={"corrections_off": ("ripple",)})
    trace, bundle = only(rippled(), *LONE), BUNDLE.model_copy(update={"tuning": tuning})
    assert scored(trace, TRUTH, bundle).good_rms > 1.3 * scored(trace, TRUTH).good_rms
    assert share(estimate(trace, bundle))[-1] == pytest.approx(0.01, abs=0.003)


def test_each_speed_has_its_own_ripple():
    found = estimate(only(rippled("generator_speed"), *DRIVETRAIN))
    generator = share(found, "generator_speed", MACHINE.rated_generator_speed)
    assert np.isnan(generator[0])
    assert generator[-1] == pytest.approx(0.01, abs=0.003)
    assert share(found)[-1] < 0.002


@pytest.mark.parametrize("more", [{}, {"azimuth": ANGLE % (2 * np.pi)}], ids=["speed", "azimuth"])
def test_a_speed_with_a_wrong_gain_does_not_lose_the_angle(more):
    found = estimate(changed(only(rippled(gain=1.006), *LONE), **more))
    assert share(found)[30_000:].min() > 0.007


@pytest.mark.parametrize("name", ["turb18", "gust18", "stop16"])
@pytest.mark.parametrize("stride", [1, 10, 100])
def test_nothing_that_matters_is_removed_from_a_clean_trace(name, stride):
    found = estimate(rows_of(only(shipped(name)[0], *DRIVETRAIN), np.s_[::stride]))
    assert np.sqrt(np.mean(np.nan_to_num(share(found)) ** 2)) < 0.0007
    assert not (found["pitch_ripple"] > 0).any()


def test_a_ripple_that_moves_or_ends_is_learned_anew():
    moved = only(rippled(angle=ANGLE + np.pi * (TRACE.time > 200)), *LONE)
    late = TRACE.time > 450
    errors = [estimate(t)["wind_speed"] - TRUTH.at(t.time) for t in (moved, only(TRACE, *LONE))]
    assert errors[0][late].std() < 1.2 * errors[1][late].std()
    ended = only(rippled(angle=np.where(TRACE.time < 200, ANGLE, -1)), *LONE)
    assert share(estimate(ended))[-1] < 0.003


def test_it_survives_a_gap_and_a_dead_speed():
    trace = only(rippled(), *LONE)
    trace.signals["rotor_speed"][25_000:25_200] = np.nan
    found = estimate(rows_of(trace, np.r_[:10_000, 11_300 : len(trace.time)]))
    assert np.isnan(share(found)[10_100])
    assert share(found)[-1] == pytest.approx(0.01, abs=0.003)


@pytest.mark.parametrize("signal", ["pitch", "pitch_1"])
def test_one_blade_under_individual_pitch_control_gives_the_collective(signal):
    cyclic = (1.5 + np.sin(TRACE.time / 9)) * DEG * np.cos(ANGLE + np.sin(TRACE.time / 14))
    blade = {signal: TRACE.signals["pitch"] + cyclic}
    trace = changed(only(TRACE, *DRIVETRAIN[:3]), **blade)
    assert ratio(trace) < 0.75
    assert np.nanmean(estimate(trace)["pitch_ripple"]) == pytest.approx(1.5 * DEG, rel=0.15)


def test_blade_1_alone_under_roscos_individual_pitch_control(shared):
    path = shared / "traces" / "nrel5mw_ipc16.outb"
    trace = read_trace(path)
    alone = changed(only(trace, *DRIVETRAIN[:3]), pitch=trace.signals["pitch_1"])
    assert ratio(alone, read_truth(path)) < 0.75


def test_a_capture_shows_the_ripple_or_says_how_long_it_must_be():
    time = np.arange(0, 30, 0.02)
    speed = (1.2 + 0.002 * time) * (1 + 0.01 * np.cos(1.2 * time + 0.001 * time**2))
    signals = {"rotor_speed": speed, "pitch_1": 2 * DEG * np.sin(1.2 * time + 0.001 * time**2)}
    lines = list(describe_ripple(MACHINE, time, signals))
    assert lines[0].startswith("rotor_speed: 1P 1.00 +/- 0.0")
    assert lines[1].startswith("pitch_1: 1P 2.00")
    (line,) = describe_ripple(MACHINE, time[:200], {"rotor_speed": speed[:200]})
    assert "capture of 27 s" in line


def test_a_speed_that_takes_over_has_its_ripple_learned_already():
    trace = only(rippled(), *DRIVETRAIN)
    trace.signals["generator_speed"] = np.where(
        TRACE.time < 300, trace.signals["generator_speed"], np.nan
    )
    found = estimate(trace)
    assert share(found)[30_000:33_000].min() > 0.007
    assert np.isfinite(found["wind_speed"][31_000:]).all()


@pytest.mark.parametrize("value", [np.inf, 1e300, 2.0])
def test_a_nonsensical_azimuth_does_no_lasting_harm(value):
    azimuth = np.where((TRACE.time > 50) & (TRACE.time < 52), value, ANGLE % (2 * np.pi))
    found = estimate(changed(only(rippled(), *LONE), azimuth=azimuth))
    assert share(found)[-1] == pytest.approx(0.01, abs=0.003)
