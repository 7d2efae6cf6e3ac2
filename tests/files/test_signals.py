"""Signals as they come: constants, signs, spellings of units, and columns of no use."""

import numpy as np
import pytest

from files.writers import CHANNELS, ROWS, outb, read
from windobs.bundle import load_bundle
from windobs.common import units
from windobs.common.units import DEG, RPM
from windobs.errors import InputError

MACHINE = load_bundle("nrel5mw").machine


def table(header, *rows):
    return "\n".join([header, *(f"{i / 10},{row}" for i, row in enumerate(rows))]) + "\n"


def test_a_constant_stands_in_for_a_column_in_its_unit(tmp_path):
    content = table("time,rotor_speed,generator_torque", "1,4e4", "1,4e4")
    with pytest.raises(InputError, match="--constant pitch="):
        read(tmp_path, content)
    trace, notes = read(tmp_path, content, constants={"pitch": -0.75})
    assert (trace.signals["pitch"].tolist(), notes) == ([-0.75 * DEG] * 2, "")
    trace, _ = read(tmp_path, content, constants={"pitch": 0.1}, units={"pitch": "rad"})
    assert trace.signals["pitch"].tolist() == [0.1, 0.1]


def test_a_constant_pitch_replaces_the_blades_aloud(tmp_path):
    content = table("time,rotor_speed,generator_torque,pitch_1,pitch_2", "1,4e4,5,6")
    trace, notes = read(tmp_path, content, constants={"pitch": 0.0})
    assert set(trace.signals) == {"rotor_speed", "generator_torque", "pitch"}
    assert "(pitch_2) is left out in favour of --constant" in notes


def test_scale_comes_before_offset_and_both_before_the_unit(tmp_path):
    content = table("time,rotor_speed,generator_torque [kNm],pitch_1,pitch_2", "1,-40,50,60")
    scales = {"generator_torque": -1, "pitch": 0.1, "anemometer": 2}
    offsets = {"generator_torque": 1, "pitch": -1, "pitch_2": 1}
    trace, notes = read(tmp_path, content, scales=scales, offsets=offsets)
    assert trace.signals["generator_torque"] == [41_000]
    assert [trace.signals[f"pitch_{n}"][0] / DEG for n in (1, 2)] == pytest.approx([4, 7])
    assert notes.endswith("has no anemometer, so its --scale or --offset changes nothing")


@pytest.mark.parametrize(
    ("quantity", "unit", "factor"),
    [
        ("torque", "N_m", 1),
        ("torque", "kN_m", 1e3),
        ("speed", "m_s-1", 1),
        ("speed", "km h^-1", 1 / 3.6),
        ("angular_speed", "deg_s-1", DEG),
        ("density", "kg_m-3", 1),
        ("flag", "-", 1),
    ],
)
def test_units_with_underscores_and_exponents(quantity, unit, factor):
    assert units.to_si(quantity, unit) == factor


@pytest.mark.parametrize("unit", ["-Nm", "− kNm", "Nm-", "Nm-1", "1000 Nm", "N/m", "-rpm", "mW"])
def test_a_unit_is_understood_whole_or_refused(unit):
    assert not units.is_unit(unit)


@pytest.mark.parametrize("name", ["rotorRPM", "ROTORRPM", "rotor_rpm", "RotSpeedRPM"])
def test_rpm_in_a_name_says_speed_and_unit(tmp_path, name):
    trace, _ = read(tmp_path, table(f"time,{name},generator_torque_N_m,pitch", "12,4e4,0"))
    assert trace.signals["rotor_speed"] == [12 * RPM]


@pytest.mark.parametrize(("cells", "unit"), [("30000,3600", "Nm"), ("30,3.6", "kNm")])
def test_the_rating_gives_the_unit_of_a_torque_and_a_power(tmp_path, cells, unit):
    rows = ["1,0,0,0"] * 50 + [f"1,{cells},0"] * 200 + ["1,9e9,9e9,0"]
    content = table("time,rotor_speed,GenTq,GenPwr,pitch", *rows)
    trace, notes = read(tmp_path, content, machine=MACHINE)
    assert [trace.signals[name][99] for name in ("generator_torque", "generator_power")] == [
        30_000,
        3.6e6,
    ]
    assert f"(GenTq) has no unit, so it is read in {unit}, which fits" in notes


def test_a_torque_that_fits_no_unit_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="has no unit: give --unit generator_torque"):
        read(tmp_path, table("time,rotor_speed,GenTq,pitch", "1,200,0"), machine=MACHINE)


@pytest.mark.parametrize(
    ("heading", "cell", "words"),
    [
        ("RootMyc1", "5", "has no unit"),
        ("generator_power [%]", "5", "not a unit of power"),
        ("generator_power [-kW]", "5", "a sign belongs in the scale"),
        ("azimuth,azimuth", "1,2", "shares its name"),
        ("generating", "RUN", "'RUN' in column 5 (generating) is not a number"),
    ],
)
def test_an_optional_column_of_no_use_does_not_cost_the_file(tmp_path, heading, cell, words):
    content = table(f"time,rotor_speed,generator_torque,pitch,{heading}", *[f"1,4e4,0,{cell}"] * 2)
    trace, notes = read(tmp_path, content)
    known = {name for name, values in trace.signals.items() if np.isfinite(values).any()}
    assert (len(trace.time), known) == (2, {"rotor_speed", "generator_torque", "pitch"})
    assert words in notes


def test_a_power_that_the_run_rests_on_must_be_usable(tmp_path):
    header = "time,rotor_speed,pitch,generator_power [kW]"
    assert read(tmp_path, table(header, "1,0,1700"))[0].signals["generator_power"] == [1.7e6]
    with pytest.raises(InputError, match="'%' is not a unit of power"):
        read(tmp_path, table(header.replace("kW", "%"), "1,0,50"))
    with pytest.raises(InputError, match="line 3: 'x' in column 4"):
        read(tmp_path, table(header, "1,0,50", "1,0,x", "1,0,50"))


def test_the_operating_state_may_be_true_or_false(tmp_path):
    header = "time,rotor_speed,generator_torque,pitch,generating"
    trace, notes = read(tmp_path, table(header, "1,0,0,False", "1,4e4,0,TRUE"))
    assert (trace.signals["generating"].tolist(), notes) == ([0, 1], "")


@pytest.mark.parametrize(
    ("x", "y", "yaw", "error"), [(9, 0, 20, -20), (5, 5, 0, 45), (-5, -5, 170, 55)]
)
def test_the_yaw_error_comes_from_the_wind_and_the_nacelle(tmp_path, x, y, yaw, error):
    vane = [("Wind1VelX", "m/s"), ("Wind1VelY", "m/s"), ("NacYaw", "deg")]
    content = outb(channels=CHANNELS + vane, rows=np.c_[ROWS, [[x, y, yaw]] * len(ROWS)])
    np.testing.assert_allclose(read(tmp_path, content)[0].signals["yaw_error"], error * DEG)
    assert "yaw_error" not in read(tmp_path, content, ignore=frozenset({"yaw_error"}))[0].signals


@pytest.mark.parametrize("name", ["PtfmYaw", "PtfmRDzi", "-PtfmYaw"])
def test_a_platforms_yaw_adds_to_the_nacelles(tmp_path, name):
    vane = [("Wind1VelX", "m/s"), ("Wind1VelY", "m/s"), ("NacYaw", "deg"), (name, "deg")]
    yaw = -20 if name.startswith("-") else 20
    content = outb(channels=CHANNELS + vane, rows=np.c_[ROWS, [[9, 0, 5, yaw]] * len(ROWS)])
    np.testing.assert_allclose(read(tmp_path, content)[0].signals["yaw_error"], -25 * DEG)


@pytest.mark.parametrize("prefix", "-_mM")
def test_a_prefix_negates_an_openfast_channel(tmp_path, prefix):
    channels = [*CHANNELS, (f"{prefix}RootMyc1", "kN-m")]
    content = outb(channels=channels, rows=np.c_[ROWS, np.full(len(ROWS), -300)])
    assert read(tmp_path, content)[0].signals["root_moment_1"][0] == 3e5
    turned = read(tmp_path, content, scales={"root_moment_1": -1})[0]
    assert turned.signals["root_moment_1"][0] == 3e5  # As a user has had to, and not twice.


def test_an_unsigned_number_is_unwrapped_before_it_is_scaled(tmp_path):
    content = table("time,rotor_speed,generator_torque,pitch", "1,4e4,150", "1,4e4,65486")
    trace, _ = read(tmp_path, content, wraps={"pitch": 65536}, scales={"pitch": 0.01})
    np.testing.assert_allclose(trace.signals["pitch"] / DEG, [1.5, -0.5])


def test_a_sample_every_five_seconds_is_the_slowest(tmp_path):
    def content(period):
        time = period * np.arange(20) + np.random.default_rng(0).uniform(-0.1, 0.1, 20)
        return "time,rotor_speed,generator_torque,pitch\n" + "".join(f"{t},1,4e4,0\n" for t in time)

    assert len(read(tmp_path, content(5.0))[0].time) == 20
    with pytest.raises(InputError, match=r"too slow.*every 5 s or less"):
        read(tmp_path, content(6.0))
