import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from windobs.bundle.machine import Machine
from windobs.errors import InputError
from windobs.sources.registers import limits
from windobs_files.faults import full_scale, parse_fault
from windobs_files.trace import Trace
from windobs_hil.plc import Setup, build_program, to_toml
from windobs_hil.plc.program import default_rate
from windobs_hil.sensors import with_encoders


def ramp(time):
    time = np.asarray(time, float)
    signals = {"rotor_speed": 1 + time / 100, "generator_torque": 0 * time, "pitch": 0 * time}
    return Trace("ramp", time, signals)


def test_a_trace_at_the_plc_rate_changes_only_by_quantisation(gust, machine):
    program = build_program(gust, machine)
    np.testing.assert_allclose(program.time, gust.time, atol=1e-9)
    assert {tag.name for tag in program.tags} == set(gust.inputs)
    for tag in program.tags:
        step = tag.si_per_count if tag.scale else 0
        served = program.trace.signals[tag.name]
        np.testing.assert_allclose(served, gust.signals[tag.name], atol=0.501 * step, rtol=1e-7)


def test_slow_samples_are_bridged_but_their_gaps_are_not(machine):
    program = build_program(ramp([0, 1.02, 1.97, 3, 4, 10, 11]), machine, Setup(rate_hz=10))
    speed, in_gap = program.trace.signals["rotor_speed"], abs(program.time - 7) < 2.99
    np.testing.assert_allclose(speed[~in_gap], 1 + program.time[~in_gap] / 100, rtol=1e-6)
    assert np.isnan(speed[in_gap]).all()
    assert "interpolated between samples 1 s apart" in program.sensors


@pytest.mark.parametrize(("period", "rate"), [(0.005, 100), (0.01, 100), (0.1, 10), (1.05, 1)])
def test_a_trace_that_is_slower_than_the_bundle_keeps_its_rate(period, rate):
    assert default_rate(ramp(period * np.arange(9)), 100.0) == rate


@pytest.mark.parametrize("layout", ["mixed", "int16"])
def test_angles_go_the_short_way_round_and_a_flag_stays_whole(machine, layout):
    trace = ramp([0, 0.1])
    wrapping = np.radians([359.9, 0.1])
    trace.signals.update(pitch=wrapping, azimuth=wrapping, generating=np.array([0.0, 1.0]))
    served = build_program(trace, machine, Setup(layout=layout)).trace.signals
    assert np.abs(np.sin(served["pitch"] / 2)).max() < 0.002
    assert np.abs(np.sin(served["azimuth"] / 2)).max() < 0.002
    assert served["generating"].tolist() == [0] * 10 + [1]


@given(
    power=st.floats(1e4, 3e7),
    ratio=st.floats(1, 200),
    layout=st.sampled_from(["mixed", "int16"]),
)
def test_full_scale_fits_the_registers_of_any_turbine(power, ratio, layout):
    radius = math.sqrt(power / 1260)
    machine = Machine(
        name="any",
        rotor_radius_m=radius,
        rotor_inertia_kg_m2=1e6,
        generator_inertia_kg_m2=10.0,
        gearbox_ratio=ratio,
        rated_power_w=power,
        rated_rotor_speed_rpm=760 / radius,
    )
    names = ("rotor_speed", "generator_speed", "generator_torque", "pitch", "torsion")
    signals = {name: np.linspace(-1, 1, 101) * full_scale(machine, name) for name in names}
    sweep = Trace("sweep", np.arange(101) / 100, signals)
    program = build_program(sweep, machine, Setup(layout=layout))
    for tag, raw in zip(program.tags, program.raw.T, strict=True):
        error = np.abs(program.trace.signals[tag.name] - signals[tag.name]).max()
        assert error < 4e-5 * full_scale(machine, tag.name)
        if tag.type != "float32":
            assert limits(tag.type)[0] < raw.min() and raw.max() <= limits(tag.type)[1]


@pytest.mark.parametrize("file_hz", [10, 37, 160])
@pytest.mark.parametrize("plc_hz", [50, 1000])
def test_any_sample_rate_is_put_on_the_plc_cycle(machine, file_hz, plc_hz):
    trace = ramp(60 + np.arange(2 * file_hz + 1) / file_hz)
    program = build_program(trace, machine, Setup(rate_hz=plc_hz))
    assert len(program.raw) == 2 * plc_hz + 1
    np.testing.assert_allclose(program.trace.signals["rotor_speed"], 1 + program.time / 100, 1e-6)


def test_a_gap_is_served_as_missing_and_a_repeated_time_is_harmless(machine):
    program = build_program(ramp([0, 0.1, 0.1, 0.2, 1.2, 1.3]), machine)
    missing = np.isnan(program.trace.signals["rotor_speed"])
    assert list(np.flatnonzero(missing)) == list(range(21, 120))


def test_encoders_are_resampled_across_their_wrap(gust, machine):
    fine = build_program(with_encoders(gust, machine), machine, Setup(rate_hz=1000, end=10))
    turned = np.diff(fine.trace.signals["generator_angle"]) % math.tau
    np.testing.assert_allclose(turned * 1000, fine.trace.signals["generator_speed"][1:], rtol=0.01)


def test_a_missing_value_makes_the_tag_a_float_of_the_same_resolution(gust, machine):
    whole = build_program(gust, machine)
    faulty = build_program(gust, machine, Setup(faults=(parse_fault("pitch:missing@10+1"),)))
    before, after = ({tag.name: tag for tag in p.tags}["pitch"] for p in (whole, faulty))
    assert (before.type, after.type, after.scale) == ("int16", "float32", before.scale)
    assert np.isnan(faulty.trace.signals["pitch"]).sum() == 100


def test_one_wild_value_does_not_coarsen_the_rest(gust, machine):
    pitch = gust.signals["pitch"].copy()
    pitch[5] = 1e30
    program = build_program(replace(gust, signals=gust.signals | {"pitch": pitch}), machine)
    np.testing.assert_allclose(program.trace.signals["pitch"], pitch, rtol=1e-6)


def test_noise_follows_its_seed(gust, machine):
    first, again, other = (build_program(gust, machine, Setup(noise_seed=s)) for s in (1, 1, 2))
    assert np.array_equal(first.raw, again.raw) and not np.array_equal(first.raw, other.raw)


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        (Setup(rate_hz=2000), "from 10 to 1000 Hz"),
        (Setup(rate_hz=math.nan), "from 10 to 1000 Hz"),
        (Setup(start=500), "runs from 0 to 120 s"),
        (Setup(start=20, end=10), "nothing to replay"),
        (Setup(encoder_bits=3), "--encoder-bits"),
        (Setup(noise_seed=-1), "--seed"),
        (Setup(faults=(parse_fault("link:skip=0.5@1+1"),)), "whole number"),
        (Setup(faults=(parse_fault("link:slow=-1@1+1"),)), "above 0"),
        (Setup(faults=(parse_fault("link:silent@1+0"),)), "at least one cycle"),
        (Setup(end=10, faults=(parse_fault("link:silent@30+1"),)), "starts at 30 s"),
    ],
)
def test_a_bad_setup_is_refused(gust, machine, setup, message):
    with pytest.raises(InputError, match=message):
        build_program(gust, machine, setup)


@pytest.mark.parametrize(
    ("time", "message"), [([0, 1e9], "over the limit"), ([0, 0.2, 0.1, 0.3], "backwards after 0.2")]
)
def test_a_bad_time_axis_is_refused(machine, time, message):
    with pytest.raises(InputError, match=message):
        build_program(ramp(time), machine)


@given(st.text())
def test_any_text_survives_in_a_configuration(text):
    config = {"bundle": text, "source": {"signals": {"a": {"node": text}}}, "publish": {"http": {}}}
    assert tomllib.loads(to_toml(config)) == config
