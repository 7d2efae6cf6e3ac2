"""The corrections that optional signals allow, on the shipped run with signals made for it."""

from dataclasses import replace
from functools import cache
from typing import get_args

import numpy as np
import pytest

from core.runs import BUNDLE, DRIVETRAIN, MACHINE, changed, estimate, good, only, shipped
from turbines import write_turbine
from windobs import InputError
from windobs.bundle.certified_gains import Correction
from windobs.common.units import DEG
from windobs_hil.sensors import with_site_sensors

ROOTS = [f"root_moment_{blade}" for blade in (1, 2, 3)]
FULL, TRUTH = shipped("turb18")
BARE = only(FULL, *DRIVETRAIN)
LOADS = only(FULL, *DRIVETRAIN, "azimuth", *ROOTS)
TIME, WIND = FULL.time, TRUTH.at(FULL.time)
SETTLED, LATE = TIME > 30, TIME > 300
NOISE = np.random.default_rng(0).normal(size=len(TIME))


def tuned(floating=False, **tuning):
    machine = MACHINE.model_copy(update={"floating": floating})
    changes = {"tuning": BUNDLE.tuning.model_copy(update=tuning), "machine": machine}
    return BUNDLE.model_copy(update=changes)


@cache
def bare():
    return estimate(BARE)


def rms(values):
    return np.sqrt(np.mean(values[SETTLED] ** 2))


def error(found):
    return rms(found["wind_speed"] - WIND)


def shift(found):
    return found["wind_speed"] - bare()["wind_speed"]


def assert_harmless(found, most_error=1.05):
    assert good(found)[SETTLED].all()
    assert error(found) < most_error * error(bare())
    assert np.abs(np.diff(shift(found)[SETTLED])).max() < 0.1


def test_with_every_correction_off_the_estimate_needs_none_of_their_constants():
    names = get_args(Correction)
    alone = estimate(LOADS, tuned(corrections_off=names))
    assert error(alone) > 1.5 * error(bare())
    other = BUNDLE.corrections.model_copy(update={"table_offset": 0.1, "inflow_gain": 3.0})
    same = estimate(
        only(LOADS, *DRIVETRAIN, "azimuth"),
        tuned(corrections_off=names).model_copy(update={"corrections": other}),
    )
    np.testing.assert_array_equal(same["state_wind_speed"], alone["state_wind_speed"])


def test_each_switch_changes_the_estimate():
    trace = only(shipped("gust18")[0], *DRIVETRAIN, *ROOTS)
    trace = changed(trace, yaw_error=20 * DEG + 0 * trace.time)
    trace.signals["yaw_error"] += DEG * NOISE[: len(trace.time)]
    trace.signals["nacelle_pitch_rate"] = 0.1 * DEG * np.sin(trace.time)
    every = estimate(trace, tuned(floating=True))["wind_speed"]
    for name in get_args(Correction):
        without = estimate(trace, tuned(floating=True, corrections_off=(name,)))["wind_speed"]
        assert np.nanmax(np.abs(without - every)) > 0.01, name


def test_an_unknown_switch_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"corrections_off.*'yaw'"):
        write_turbine(tmp_path, tuning={"corrections_off": ["jaw"]})


def test_real_moments_lower_the_error_and_their_flaws_are_learned():
    ideal, real = estimate(LOADS), estimate(with_site_sensors(LOADS, MACHINE))
    assert error(real) < 0.88 * error(bare())
    assert ideal["shear_vertical"][SETTLED].mean() > 1.5  # The run's power law.
    off = changed(LOADS, root_moment_1=1.08 * FULL.signals["root_moment_1"] + 4e5)
    assert rms(estimate(off)["shear_horizontal"] - ideal["shear_horizontal"]) < 0.1


def test_flap_and_edge_moments_stand_for_root_moments():
    turned = {"azimuth": FULL.signals["azimuth"]}
    for blade, name in enumerate(ROOTS, 1):
        root, in_plane = FULL.signals[name], 3e6 * np.sin(turned["azimuth"] + 2.094 * (blade - 1))
        cos, sin = np.cos(FULL.pitch), np.sin(FULL.pitch)
        turned[f"flap_moment_{blade}"] = root * cos + in_plane * sin
        turned[f"edge_moment_{blade}"] = in_plane * cos - root * sin
    found, direct = estimate(changed(BARE, **turned)), estimate(LOADS)
    for name in ("wind_speed", "shear_vertical", "shear_horizontal"):
        assert rms(found[name] - direct[name]) < 0.02


def test_one_moment_alone_changes_nothing():
    found = estimate(only(FULL, *DRIVETRAIN, "azimuth", ROOTS[0]))
    without = estimate(only(FULL, *DRIVETRAIN, "azimuth"))  # That moves the ripple's phase.
    assert np.nanmax(np.abs(found["wind_speed"] - without["wind_speed"])) < 1e-3
    assert np.isnan(found["shear_vertical"]).all()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda moment: np.where(TIME % 60 > 40, np.nan, moment),
        lambda moment: moment + 6e6 * (NOISE > 2.3),
        lambda moment: 5e6 + 2e6 * NOISE,
        lambda moment: moment / 1000,
        lambda moment: -moment,
        lambda moment: 2 * moment,
    ],
    ids=["comes and goes", "spikes", "wild", "kNm", "reversed", "doubled"],
)
def test_bad_moments_lose_nothing(spoil):
    assert_harmless(estimate(changed(LOADS, **{name: spoil(FULL.signals[name]) for name in ROOTS})))


def vane(degrees):
    return estimate(changed(BARE, yaw_error=(degrees + 3 * NOISE) * DEG))


def test_yaw_raises_the_wind_by_the_cosine_up_to_a_limit():
    for degrees in (20, -20):
        assert (shift(vane(degrees)) / WIND)[LATE].mean() == pytest.approx(0.068, abs=0.005)
    assert np.nanmax(shift(vane(40))) < 2.05


def test_yaw_follows_a_turn_of_the_nacelle_within_a_minute():
    share = shift(vane(np.clip(0.5 * (TIME - 300), 0, 20))) / WIND
    assert abs(share[SETTLED & ~LATE]).max() < 0.002
    assert share[TIME > 400].min() > 0.045


@pytest.mark.parametrize("degrees", [4, 180, 90 * LATE], ids=["offset", "reversed", "slipped"])
def test_a_wrong_vane_loses_nothing(degrees):
    assert_harmless(vane(degrees))


@pytest.mark.parametrize("rate", [NOISE, np.sin(0.7 * TIME), LATE + 0.02 * NOISE])
def test_a_wrong_gyro_on_a_fixed_tower_loses_nothing(rate):
    assert_harmless(estimate(changed(BARE, nacelle_pitch_rate=0.3 * DEG * rate)), 1.1)


def anemometer(gain, **tuning):
    trace = changed(BARE, anemometer=gain * (1.01 * WIND + 0.3 * NOISE))
    return estimate(trace, tuned(**tuning))


def test_a_loss_from_the_start_is_flagged_and_moves_the_wind_only_with_trust():
    healthy, iced = anemometer(1.0, trust_anemometer=True)[-1], anemometer(1.08)
    assert abs(healthy["rotor_efficiency"] - 1) < 0.03 < healthy["rotor_efficiency_std"]
    assert not healthy["rotor_efficiency_low"]
    assert iced["rotor_efficiency"][-1] < 0.8 and not iced["rotor_efficiency_low"].any()
    flagged = anemometer(1.08, trust_anemometer=True)["rotor_efficiency_low"]
    assert flagged[-1] and not flagged[TIME < 60].any()
    np.testing.assert_array_equal(iced["wind_speed"][SETTLED], bare()["wind_speed"][SETTLED])
    trusted = shift(anemometer(1.05, trust_anemometer=True)) / WIND
    assert trusted[LATE].mean() == pytest.approx(0.04, abs=0.01)
    assert np.isnan(bare()["rotor_efficiency"]).all()


def test_a_trusted_anemometer_waits_for_significance():
    small, large = (shift(anemometer(gain, trust_anemometer=True)) / WIND for gain in (1.03, 1.2))
    early = SETTLED & (TIME < 120)
    assert np.abs(small[early]).max() < 0.003
    assert large[early].max() > 0.03


@pytest.mark.parametrize("slope", [-1 / 1000, 1 / 500])
def test_a_trusted_anemometer_that_fails_moves_the_wind_slowly_and_little(slope):
    moved = shift(anemometer(1 + slope * TIME, trust_anemometer=True))[SETTLED]
    assert np.abs(moved).max() < 1.25
    assert np.abs(moved[100:] - moved[:-100]).max() < 0.25


def test_the_simulated_accelerometer_sees_gravity():
    signals = {"tower_acceleration": 0 * TIME, "nacelle_pitch_rate": 0.01 * DEG + 0 * TIME}
    read = with_site_sensors(replace(FULL, signals=signals), MACHINE).signals["tower_acceleration"]
    assert read[-500:].mean() - read[:500].mean() == pytest.approx(
        -9.81 * np.sin(6 * DEG), rel=0.05
    )
