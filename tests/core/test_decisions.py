"""The running means, the anemometer's transfer function and the available power."""

from functools import cache

import numpy as np
import pytest

from core.runs import BUNDLE, DRIVETRAIN, changed, estimate, good, only, rows_of, shipped, simulated
from turbines import write_turbine
from windobs import InputError, Observer
from windobs.bundle.power_curve import PowerCurve
from windobs.common.units import DEG
from windobs.estimate import STATUS_FIELDS, ValueStatus
from windobs.observer.step import CORE
from windobs_design.turbine import load_turbine
from windobs_design.turbine_options import save_turbine
from windobs_files.power_fit import fit_power_curve

GOOD, SUBSTITUTE, UNKNOWN, INCOMPLETE = ValueStatus
FULL, TRUTH = shipped("turb18")
BARE, TIME = only(FULL, *DRIVETRAIN), FULL.time
HUB = FULL.signals["anemometer"]
MEANS = {"wind_speed_3s": 3, "wind_speed_30s": 30, "wind_speed_10min": 600}
PARKED = {"generator_speed": 0.0, "rotor_speed": 0.0, "generator_torque": 0.0, "pitch": 90 * DEG}
HOUR = 3600.0
TRUSTING = BUNDLE.model_copy(
    update={"tuning": BUNDLE.tuning.model_copy(update={"trust_anemometer": True})}
)


def at(found, time, times=TIME):
    return found[np.searchsorted(times, time)]


def without_pitch(trace, start):
    return changed(trace, pitch=np.where(trace.time < start, trace.signals["pitch"], np.nan))


def then_parked(observer, start, duration, wind):
    time = start + np.arange(1, 10 * duration + 1) / 10
    return observer.run(time, anemometer=wind + 0.3 * np.sin(2 * np.pi * time), **PARKED)


def test_the_means_and_the_gust_are_those_of_the_good_estimates():
    found = estimate(BARE)
    for name, length in MEANS.items():
        for time in (310.0, 444.4, 599.0):
            window = good(found) & (time - length < TIME) & (time >= TIME)
            mean = found["wind_speed"][window].mean()
            assert at(found, time)[name] == pytest.approx(mean, abs=0.25 / length + 0.002)
    last = found[-1]
    assert last["gust_10min"] == np.nanmax(found["wind_speed_3s"])
    assert last["rotor_share_10min"] == pytest.approx(good(found).mean(), abs=0.001)
    assert {last[status] for status in STATUS_FIELDS.values()} == {GOOD}
    assert np.isnan(found["wind_speed_10min"][TIME < 300]).all()
    assert at(found, 400)["wind_speed_10min_status"] == INCOMPLETE
    assert np.isnan(found["anemometer_gain"]).all()


@pytest.mark.parametrize("every", [7, 100], ids=["14 Hz", "1 Hz"])
def test_the_means_do_not_depend_on_the_rate(every):
    slow, fast = estimate(rows_of(BARE, np.s_[::every]))[-1], estimate(BARE)[-1]
    assert slow["wind_speed_10min"] == pytest.approx(fast["wind_speed_10min"], abs=0.15)
    assert slow["rotor_share_10min"] > 0.9


def test_the_means_go_on_from_the_corrected_anemometer_and_say_so():
    found = estimate(without_pitch(changed(BARE, anemometer=1.15 * HUB), 400))
    last = found[-1]
    assert last["wind_speed_10min"] == pytest.approx(TRUTH.at(TIME).mean(), rel=0.015)
    assert last["wind_speed_30s"] == pytest.approx(HUB[TIME > 570].mean(), rel=0.04)
    assert last["rotor_share_10min"] == pytest.approx(0.66, abs=0.01)
    assert {last[STATUS_FIELDS[n]] for n in (*MEANS, "gust_10min", "available_power")} == {
        SUBSTITUTE
    }
    assert at(found, 403)["wind_speed_3s_status"] == SUBSTITUTE


def test_without_an_anemometer_old_values_end():
    found = estimate(without_pitch(BARE, 400))
    for name, known_until in (
        ("wind_speed_3s", 401.5),
        ("available_power", 401.5),
        ("wind_speed_30s", 415),
        ("mean_wind_speed", 460),
    ):
        assert np.isfinite(at(found, known_until - 0.5)[name])
        assert np.isnan(found[name][known_until + 1 < TIME]).all()
    assert at(found, 399)["mean_wind_speed_status"] == GOOD
    assert at(found, 412)["mean_wind_speed_status"] == INCOMPLETE
    for name, status in STATUS_FIELDS.items():
        np.testing.assert_array_equal(np.isnan(found[name]), found[status] == UNKNOWN, name)


def test_a_mean_of_a_few_good_stretches_is_unknown():
    trace = changed(BARE, pitch=np.where(TIME % 50 < 20, FULL.signals["pitch"], np.nan))
    assert np.isnan(estimate(trace)["mean_wind_speed"][TIME > 150]).all()


def test_a_gap_counts_as_unknown_and_a_step_back_empties_the_windows():
    for start, share in ((800.0, 0.66), (5000.0, 0.0), (0.0, 0.0)):
        (observer := Observer(BUNDLE)).run(TIME, **BARE.inputs)
        after = observer.run(start + TIME[:20], **rows_of(BARE, np.s_[:20]).inputs)[-1]
        assert after["rotor_share_10min"] == pytest.approx(share, abs=0.01)
        assert np.isnan(after["wind_speed_30s"]) and np.isnan(after["gust_10min"]) == (share == 0)


def test_a_gust_leaves_after_ten_minutes():
    observer = Observer(BUNDLE)
    then_parked(observer, 0, 20, 25.0)
    found = then_parked(observer, 20, 620, 10.0)
    assert found["gust_10min"][5950] == pytest.approx(25, abs=0.1)
    assert found["gust_10min"][-1] == pytest.approx(10, abs=0.1)


def test_the_fallback_is_corrected_and_wider_while_the_rotor_stands():
    trace, observer = changed(BARE, anemometer=1.15 * HUB), Observer(BUNDLE)
    found = observer.run(TIME, **without_pitch(trace, 560).inputs)
    assert at(found, 180)["anemometer_gain"] == pytest.approx(1.16, abs=0.03)
    turning, standing = found[-1], then_parked(observer, 600, 60, 1.16 * 18)[-1]
    assert standing["wind_speed"] == pytest.approx(18, abs=0.3)
    shares = [(each["wind_speed_std"] - 0.5) / each["wind_speed"] for each in (turning, standing)]
    assert shares[1] > 1.2 * shares[0]


def test_the_gain_is_learned_by_wind_speed():
    observer, runs = (
        Observer(BUNDLE),
        [(simulated(8, duration_s=600.0), 0.98), ((FULL, TRUTH), 1.1)],
    )
    for _ in range(3):
        gains = []
        for (trace, truth), gain in runs:
            signals = only(trace, *DRIVETRAIN).inputs
            noise = np.random.default_rng(0).normal(0, 0.3, len(trace.time))
            found = observer.run(
                trace.time, **signals, anemometer=gain * truth.at(trace.time) + noise
            )
            gains.append(found["anemometer_gain"][-1])
            assert not found["rotor_efficiency_low"].any()
    assert gains == pytest.approx([0.98, 1.1], abs=0.02)


@cache
def hours():
    """Three hours of the plant at 20 Hz, with its anemometer at one point."""
    trace, _ = simulated(14, duration_s=3 * HOUR)
    return rows_of(only(trace, *DRIVETRAIN, "anemometer"), np.s_[::5])


def with_gain(gain, bundle=BUNDLE):
    return estimate(changed(hours(), anemometer=gain * hours().signals["anemometer"]), bundle)


def test_an_anemometer_that_always_read_high_is_no_ice_but_a_change_is():
    time = hours().time
    steady = with_gain(1.08)
    assert not steady["rotor_efficiency_low"].any()
    # A rotor that has lost a fifth of its torque looks like an anemometer that reads 8 % higher.
    iced = with_gain(1.08 * np.where((time > 0.5 * HOUR) & (time < 2.3 * HOUR), 1.08, 1.0))
    assert iced["rotor_efficiency_low"][(time > 0.85 * HOUR) & (time < 2.3 * HOUR)].all()
    assert not iced["rotor_efficiency_low"][(time < 0.5 * HOUR) | (time > 2.8 * HOUR)].any()
    gains = [at(found, 2.3 * HOUR, time)["anemometer_gain"] for found in (iced, steady)]
    assert gains[0] == pytest.approx(gains[1], abs=0.025)


@pytest.mark.parametrize("start", [0.0, 120.0, HOUR])
@pytest.mark.parametrize("onset_s", [1.0, 600.0], ids=["at once", "slowly"])
def test_a_trusted_anemometer_that_ices_teaches_nothing_impossible(start, onset_s):
    time = hours().time
    ice = np.clip((time - start) / onset_s, 0, 1) * (time < start + HOUR)
    sound, iced = with_gain(1.0, TRUSTING), with_gain(1 - ice / 2, TRUSTING)
    after = (time > start + 1.5 * HOUR) & (time < start + 1.6 * HOUR)
    assert abs(np.mean((iced["wind_speed"] - sound["wind_speed"])[after])) < 0.15
    assert np.isnan(at(iced, start + 0.9 * HOUR, time)["rotor_efficiency"])
    assert iced["anemometer_gain"][-1] == pytest.approx(sound["anemometer_gain"][-1], abs=0.03)
    assert not iced["rotor_efficiency_low"][time > start + 1.2 * HOUR].any()
    if onset_s == 1 or start == HOUR:
        assert np.nanmax(iced["rotor_efficiency"]) < np.nanmax(sound["rotor_efficiency"]) + 0.1


@cache
def own_curve():
    return fit_power_curve(
        BUNDLE, [light_wind(), only(simulated(11, duration_s=900.0)[0], *DRIVETRAIN)]
    )


def with_curve(share, std=0.1):
    """The shipped bundle with a curve that is that share of the plant's own."""
    own = own_curve()
    curve = PowerCurve(wind_m_s=own.wind_m_s, power_w=[share * p for p in own.power_w], std=std)
    return BUNDLE.model_copy(update={"power_curve": curve})


def light_wind():
    return only(simulated(8, duration_s=600.0)[0], *DRIVETRAIN)


def energy_ratio(found):
    late = found[len(found) // 2 :]
    return late["available_power"].sum() / late["turbine_power"].sum()


def test_a_fitted_curve_gives_the_power_of_other_runs():
    bundle = with_curve(1.0, std=1e-3)  # So sure that it is not refined.
    traces = (only(simulated(wind, duration_s=600.0)[0], *DRIVETRAIN) for wind in (7, 9, 10))
    found = np.concatenate([estimate(trace, bundle)[3000:] for trace in traces])
    errors = found["available_power"] - found["turbine_power"]
    assert abs(errors.sum()) < 0.03 * found["turbine_power"].sum()
    assert np.mean(abs(errors) < 2 * found["available_power_std"]) > 0.85


@pytest.mark.parametrize(
    ("curtailed", "share", "ratio"),
    [(0.0, 1.15, 1.0), (np.nan, 1.15, 1.0), (1.0, 1.15, 1.15), (np.nan, 2.0, 2.0)],
    ids=["free", "seems free", "curtailed", "far below the curve"],
)
def test_the_curve_is_refined_only_while_the_turbine_runs_free(curtailed, share, ratio):
    trace = changed(light_wind(), curtailed=curtailed + 0 * light_wind().time)
    assert energy_ratio(estimate(trace, with_curve(share))) == pytest.approx(ratio, rel=0.04)


def test_a_limit_that_no_signal_tells_of_is_not_learned():
    """The loosest curve would believe 85 % of rated power, but the pitch gives the limit away."""
    limited = changed(BARE, generator_torque=0.85 * FULL.signals["generator_torque"])
    found = estimate(limited, with_curve(1.0, std=0.5))
    assert found["available_power"][TIME > 30].mean() == pytest.approx(5e6, rel=0.015)


def test_thin_air_lowers_the_available_power():
    powers = []
    for density in (1.225, 1.0):
        time = np.arange(0, 20, 0.1)
        found = Observer(BUNDLE).run(time, anemometer=8.0, air_density=density, **PARKED)
        powers.append(found["available_power"][-1])
    assert powers[1] / powers[0] == pytest.approx(1 / 1.225, rel=0.03)


def test_a_gust_beyond_cut_out_keeps_the_power_and_a_storm_ends_it():
    curve = PowerCurve(wind_m_s=[3, 12, 25, 25.5], power_w=[0, 5e6, 5e6, 0], std=0.05)
    observer = Observer(BUNDLE.model_copy(update={"power_curve": curve}))
    then_parked(observer, 0, 60, 21.0)
    storm = then_parked(observer, 60, 120, 30.0)["available_power"]
    assert (storm[100], storm[-1]) == (5e6, 0)


def test_without_a_curve_the_table_gives_one():
    found = estimate(light_wind(), BUNDLE.model_copy(update={"power_curve": None}))
    early = found[1000:4000]  # Before anything is learned.
    assert early["available_power"].mean() == pytest.approx(early["turbine_power"].mean(), rel=0.15)
    assert found["available_power_std"][-1] < 0.7 * early["available_power_std"].mean()


def test_a_turbine_file_names_its_curve_in_any_unit_and_keeps_it(tmp_path):
    (tmp_path / "curve.csv").write_text("wind;kW\n3;-20\n8;1700,5\n13;5000\n25;5000\n")
    turbine = write_turbine(tmp_path, power_curve="curve.csv", power_curve_std=0.04)
    assert turbine.power_curve == PowerCurve(
        wind_m_s=[3, 8, 13, 25], power_w=[0, 1700500, 5e6, 5e6], std=0.04
    )
    (tmp_path / "elsewhere").mkdir()
    save_turbine(turbine, saved := tmp_path / "elsewhere" / "saved.toml")
    assert load_turbine(saved).power_curve == turbine.power_curve
    with pytest.raises(InputError, match="peaks at 2000, which is not rated_power_w"):
        write_turbine(tmp_path, power_curve=[[3, 0], [8, 700], [13, 2000], [25, 2000]])


def test_what_is_learned_is_floats_alone():
    def kinds(dtype):
        fields = (dtype[name].base for name in dtype.names)
        return {kind for f in fields for kind in (kinds(f) if f.names else {f})}

    assert kinds(CORE["learned"]) == {np.dtype(float)}
