import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from service.rig import MACHINE, trace
from windobs.commissioning.mistakes import find_mistakes
from windobs.common.units import DEG, RPM
from windobs.signals import INPUTS
from windobs_files.readers import read_trace
from windobs_files.trace import Trace
from windobs_hil.sensors import add_noise

DIRECT = MACHINE.model_copy(
    update={"gearbox_ratio": 1.0, "rated_rotor_speed_rpm": 7.56, "rated_power_w": 15e6}
    | {"rotor_radius_m": 120.0, "shaft_stiffness_nm_rad": None}
)
SMALL = MACHINE.model_copy(
    update={"gearbox_ratio": 28.0, "rated_rotor_speed_rpm": 44.0, "rated_power_w": 225e3}
    | {"rotor_radius_m": 13.5, "shaft_stiffness_nm_rad": None}
)
MACHINES = pytest.mark.parametrize(
    "machine", [MACHINE, DIRECT, SMALL], ids=["5MW", "15MW", "225kW"]
)


def on(machine, name="turb18", noise=True):
    """A shipped run, scaled to another machine's rated values."""
    signals = dict(trace(name).inputs)
    speed = machine.rated_rotor_speed / MACHINE.rated_rotor_speed
    factors = {"rotor_speed": speed, "generator_speed": speed * machine.gearbox_ratio / 97}
    factors["generator_torque"] = machine.rated_generator_torque / MACHINE.rated_generator_torque
    signals |= {signal: signals[signal] * factor for signal, factor in factors.items()}
    scaled = Trace(name, trace(name).time, signals)
    return (add_noise(scaled, machine) if noise else scaled).signals


def windows(signals, size):
    for start in range(0, len(signals["pitch"]), 4 * size):
        yield {name: values[start : start + size] for name, values in signals.items()}


@MACHINES
@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("name", ["turb18", "gust18", "stop16"])
def test_healthy_runs_raise_no_alarm_whole_or_in_part(machine, name, noise):
    signals = on(machine, name, noise)
    for part in (signals, *windows(signals, 300)):
        assert find_mistakes(machine, part) == []


@pytest.mark.parametrize("name", ["turb05", "turb08", "turb12", "turb24", "steps"])
def test_no_alarm_from_cut_in_to_cut_out(shared, name):
    clean = read_trace(shared / "traces" / f"nrel5mw_{name}.outb")
    for signals in (clean.inputs, add_noise(clean, MACHINE).inputs):
        for part in (signals, *windows(signals, 300)):
            assert find_mistakes(MACHINE, part) == []


@MACHINES
@pytest.mark.parametrize(
    ("signal", "factor", "words"),
    [
        ("rotor_speed", 1 / RPM, "rpm taken as rad/s"),
        ("generator_speed", 1 / RPM, "rpm taken as rad/s"),
        ("rotor_speed", RPM, "rad/s taken as rpm"),
        ("generator_speed", RPM, "rad/s taken as rpm"),
        ("generator_speed", 1 / DEG, "deg/s taken as rad/s"),
        ("generator_speed", 1.06, "gearbox ratio"),
        ("generator_speed", -1, "sign"),
        ("rotor_speed", 0, "zero while generator_speed turns"),
        ("generator_torque", 1e-3, "kNm taken as Nm"),
        ("generator_torque", 1e3, "Nm taken as kNm"),
        ("generator_torque", -1, "sign"),
        ("pitch", 1 / DEG, "degrees taken as radians"),
        ("pitch", DEG, "radians taken as degrees"),
        ("pitch", -1, "sign"),
        ("anemometer", 100, "scale"),
    ],
)
def test_one_mistake_gives_one_finding(machine, signal, factor, words):
    signals = on(machine)
    (finding,) = find_mistakes(machine, signals | {signal: signals[signal] * factor})
    assert finding.startswith(signal) and words in finding


@pytest.mark.parametrize(
    ("signal", "factor", "words"),
    [
        ("generator_speed", 1 / 97, "low-speed shaft"),
        ("generator_torque", 97, "low-speed shaft"),
        ("torsion", -1, "sign"),
        ("torsion", 1 / DEG, "degrees"),
    ],
)
def test_mistakes_of_a_geared_drivetrain(signal, factor, words):
    signals = on(MACHINE)
    (finding,) = find_mistakes(MACHINE, signals | {signal: signals[signal] * factor})
    assert finding.startswith(signal) and words in finding


@pytest.mark.parametrize("machine", [MACHINE, SMALL])
@pytest.mark.parametrize("name", ["turb18", "stop16"])
def test_swapped_speeds(machine, name):
    signals = on(machine, name)
    swapped = {"rotor_speed": signals["generator_speed"], "generator_speed": signals["rotor_speed"]}
    (finding,) = find_mistakes(machine, signals | swapped)
    assert "swapped" in finding


@pytest.mark.parametrize("share", np.linspace(0, 0.4, 17))
def test_noise_on_a_slow_rotor_is_no_wrong_ratio(share):
    rotor = np.full(3000, share * MACHINE.rated_rotor_speed)
    signals = {"rotor_speed": rotor, "generator_speed": 97 * rotor, "generator_torque": 0 * rotor}
    noisy = add_noise(Trace("idling", np.arange(3000.0), signals), MACHINE)
    assert find_mistakes(MACHINE, noisy.signals) == []


def test_a_single_speed_is_judged_by_the_rated_one():
    signals = on(MACHINE)
    del signals["rotor_speed"]
    signals["generator_speed"] = signals["generator_speed"] / RPM
    assert "rpm taken as rad/s" in find_mistakes(MACHINE, signals)[0]


@given(st.integers(0, 40), st.sets(st.sampled_from(INPUTS)), st.data())
def test_any_numbers_give_sentences(rows, names, data):
    signals = {name: data.draw(arrays(np.float64, rows)) for name in sorted(names)}
    for finding in find_mistakes(MACHINE, signals):
        assert finding.startswith(INPUTS) and "nan" not in finding
