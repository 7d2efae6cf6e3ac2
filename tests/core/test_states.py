"""Wind beyond production, the operating state, and what must not pass for an unloaded rotor."""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from core.runs import BUNDLE, MACHINE, changed, estimate, good, only, shipped, spoiled
from windobs import Reason, load_bundle
from windobs.common.units import DEG
from windobs.estimate import OperatingState
from windobs_design.observability import observable
from windobs_design.turbine import load_turbine
from windobs_files.readers import read_trace, read_truth
from windobs_files.trace import Trace
from windobs_hil.bench import states
from windobs_hil.plant import wind
from windobs_hil.plant.simulation import simulate
from windobs_hil.plant.supervisor import parse_event
from windobs_hil.sensors import add_noise

TRACES = Path(__file__).parents[3] / "shared" / "traces"
FEWEST = ("generator_speed", "generator_torque", "pitch")
UNKNOWN, PARKED, UNLOADED, GENERATING = OperatingState


@cache
def plant(speed, *events, idle_pitch=65, duration_s=200.0):
    turbine = load_turbine("nrel5mw")
    gusty = wind.turbulent(turbine, speed, duration_s)
    commands = [parse_event(event) for event in events]
    return simulate(turbine, gusty, duration_s, commands, demands=True, idle_pitch=idle_pitch * DEG)


def start_up():
    return plant(14.0, "idle@0", "run@60", "stop@160")


def errors(trace, found):
    return np.where(good(found), np.abs(found["wind_speed"] - trace.truth.at(trace.time)), 0.0)


def wrong_s(trace, found):
    return np.mean(errors(trace, found) > 3) * trace.time[-1]


def between(trace, start, end):
    return (trace.time >= start) & (trace.time < end)


@pytest.mark.parametrize("name", ["life09", "life17", "storm31", "idle28"])
def test_the_openfast_runs_meet_their_targets(name):
    path = TRACES / f"nrel5mw_{name}.outb"
    if not path.exists():
        pytest.skip("needs the reference traces in ../shared")
    parts = states.score_states(read_trace(path), read_truth(path), BUNDLE)
    assert parts
    assert [figure.name for figure in states.figures(parts) if figure.missed] == []


@pytest.mark.parametrize(("speed", "idle_pitch"), [(7.0, 55), (12.0, 74), (20.0, 65)])
def test_an_idling_rotor_gives_the_wind_without_any_flag(speed, idle_pitch):
    trace = plant(speed, "idle@0", idle_pitch=idle_pitch, duration_s=120.0)
    found, rows = estimate(add_noise(only(trace, *FEWEST), MACHINE)), trace.time > 30
    assert good(found)[rows].mean() > 0.9
    assert (found["operating_state"][rows] == UNLOADED).all()
    assert math.sqrt(np.mean(errors(trace, found)[rows] ** 2)) < 0.06 * speed
    assert np.mean(errors(trace, found)[rows] > 2 * found["wind_speed_std"][rows]) < 0.1


def test_the_estimate_stays_good_from_idling_into_production_and_each_state_is_published():
    trace = start_up()
    found = estimate(add_noise(only(trace, *FEWEST, "generating"), MACHINE))
    assert good(found)[between(trace, 15, 164)].all()
    assert errors(trace, found).max() < 2
    state = found["operating_state"][100:]
    assert [state[0], *state[1:][np.diff(state) != 0]] == [UNLOADED, GENERATING, UNLOADED, PARKED]
    feathered = trace.pitch > 79 * DEG
    assert not good(found)[feathered].any()
    assert (found["reason"][feathered] & Reason.NOT_GENERATING).all()


@pytest.mark.parametrize(
    ("further", "believed"),
    [((), False), (("generating",), True), (("torsion",), True), (("torque_demand",), True)],
)
def test_zero_torque_at_speed_needs_the_flag_or_a_partner(further, believed):
    trace = plant(21.0, "idle@0", idle_pitch=45, duration_s=60.0)
    assert trace.signals["rotor_speed"].min() > 0.3 * MACHINE.rated_rotor_speed
    found = estimate(only(trace, *FEWEST, *further))[trace.time > 15]
    assert (good(found) == believed).all()
    assert (found["operating_state"] == (UNLOADED if believed else UNKNOWN)).all()


@pytest.mark.parametrize("further", [(), ("generating",), ("generator_power",)])
def test_a_dead_torque_is_no_unloaded_rotor(further):
    trace, _ = shipped("turb18")
    dead = dict.fromkeys(("generator_torque", "generator_power"), 0 * trace.time)
    trace = changed(trace, **dead, generating=1 + 0 * trace.time)
    found = estimate(only(trace, *FEWEST, *further))
    assert not good(found).any()
    assert (found["operating_state"] == UNKNOWN).all()


def test_a_torque_that_stays_dead_as_the_generator_connects_is_found():
    trace = start_up()
    found = estimate(spoiled(only(trace, *FEWEST, "generating"), "generator_torque:zero@0"))
    assert wrong_s(trace, found) < 1
    assert not good(found)[between(trace, 110, 160)].any()


@pytest.mark.parametrize("ramp_s", [20.0, math.inf])
def test_after_the_flag_falls_a_load_counts_only_while_it_falls_too(ramp_s):
    trace = only(plant(14.0, "run@0", duration_s=80.0), *FEWEST)
    share = np.clip(1 - (trace.time - 60).clip(0) / ramp_s, 0, 1)
    torque = trace.signals["generator_torque"] * share
    flags = {"generating": 1.0 * (trace.time < 60), "brake": 0 * trace.time}
    found = estimate(changed(trace, generator_torque=torque, **flags))
    assert (good(found)[between(trace, 63, 66)] == math.isfinite(ramp_s)).all()


def test_the_brake_flag_ends_the_estimate():
    trace = start_up()
    found = estimate(changed(only(trace, *FEWEST, "generating"), brake=1.0 * (trace.time > 40)))
    assert good(found)[between(trace, 15, 40)].all()
    assert not good(found)[trace.time > 40.3].any()
    assert (found["operating_state"][trace.time > 40.3] == PARKED).all()


def rigid_rotor(speed, pitch, brake_nm):
    """A free rotor in a steady wind, whose pitch wanders. The brake comes on at 40 s."""
    table = RegularGridInterpolator((BUNDLE.rotor.tsr, BUNDLE.rotor.pitch), BUNDLE.rotor.cq)
    radius, inertia = (
        MACHINE.rotor_radius_m,
        MACHINE.rotor_inertia_kg_m2 + MACHINE.generator_inertia,
    )
    time, turning = np.arange(0, 60, 0.05), [0.7]
    pitches = (pitch + 0.6 * np.sin(time)) * DEG
    for now, angle in zip(time[1:], pitches, strict=False):
        torque = 1.225 * math.pi * radius**3 / 2 * speed**2
        torque *= table((turning[-1] * radius / speed, angle))
        torque -= brake_nm * np.clip((now - 40) / 0.6, 0, 1)
        turning.append(turning[-1] + 0.05 * torque / inertia)
    signals = {"generator_speed": 97 * np.array(turning), "generator_torque": 0 * time}
    return Trace("free", time, signals | {"pitch": pitches, "generating": 0 * time})


def test_a_brake_without_a_flag_is_no_lull():
    trace = rigid_rotor(16.0, 30.0, brake_nm=2.7e6)
    found = estimate(trace)
    assert good(found)[between(trace, 15, 40)].all()
    assert not good(found)[trace.time > 41.5].any()


@pytest.mark.parametrize("speed", [5.0, 8.0, 11.0, 18.0])
@pytest.mark.parametrize("command", ["stop", "idle", "park"])
def test_a_rotor_that_runs_down_through_negative_stall_is_never_good_and_wrong(speed, command):
    trace = plant(speed, "run@0", f"{command}@40", duration_s=130.0)
    found = estimate(only(trace, *FEWEST, "generating"))
    assert errors(trace, found).max() < 3
    assert command == "idle" or not good(found)[trace.time > 65].any()


def test_after_a_stop_to_idling_the_estimate_returns():
    turbine, events = load_turbine("nrel5mw"), [parse_event("idle@20")]
    trace = simulate(turbine, wind.steady(9.0), 90.0, events, demands=True, idle_pitch=65 * DEG)
    found = estimate(add_noise(only(trace, *FEWEST, "generating"), MACHINE))
    assert good(found)[trace.time > 70].all()
    assert found["wind_speed"][-1] == pytest.approx(9, rel=0.04)


@pytest.mark.parametrize("start", [70, 159])
def test_a_pitch_that_freezes_in_a_start_or_before_a_stop_is_not_taken_for_wind(start):
    trace = start_up()
    found = estimate(spoiled(only(trace, *FEWEST, "generating"), f"pitch:stuck@{start}"))
    assert not good(found)[trace.time > start + 8].any()


def test_a_bundle_of_format_2_keeps_its_region_and_publishes_the_state():
    trace = start_up()
    old = load_bundle(Path(__file__).parents[1] / "samples" / "bundle-v2.json")
    found = estimate(only(trace, *FEWEST, "generating"), old)
    unloaded = between(trace, 1, 150) & (trace.signals["generating"] == 0)
    assert not good(found)[unloaded].any()
    assert (found["operating_state"][unloaded] == UNLOADED).all()
    assert good(found)[between(trace, 120, 160)].all()


@pytest.mark.parametrize(
    ("rpm", "pitch", "speed", "expected"),
    [
        (12.1, 15, 18, True),
        (7.0, 49, 35, True),  # Storm control.
        (1.1, 74, 17, True),  # Idling.
        (3.0, 0, 15, False),  # Stalled.
        (6.0, 60, 9, False),  # In negative stall.
        (0.1, 88, 25, False),
    ],
)
def test_the_reports_map_shows_where_the_wind_is_observable(rpm, pitch, speed, expected):
    assert (
        observable(BUNDLE, rpm * math.pi / 30, np.radians([pitch]), np.array([speed])) == expected
    )
