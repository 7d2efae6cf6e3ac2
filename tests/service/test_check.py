"""`windobs check`: whole runs against the simulated PLC, and its findings on made-up captures."""

import numpy as np
import pytest

from service.rig import MACHINE, SIGNALS, RawPlc, make_config, program, write_config
from windobs.cli import main
from windobs.commissioning.capture import Capture
from windobs.commissioning.findings import find_all, measure_cycle
from windobs.sources.registers import ORDERS, decode, encode, width
from windobs_hil.plc import Plc, Wire

SERVED = program(end=33, encoders=True, noise_seed=1)


def findings(counter=None, served=SERVED, read_s=0.001, cycle_s=0.01, **changes):
    """Decode what the simulated PLC holds under a configuration with `changes` per signal."""
    tables = Plc(served, Wire(port=502)).service_config()
    right = make_config(tables).source.signals
    for name, keys in changes.items():
        tables["source"]["signals"][name.removesuffix("_keys")] |= keys
    source, rows = make_config(tables).source, len(served.raw)
    held = {tag.name: column for tag, column in zip(served.tags, served.raw.T, strict=True)}
    held["counter"] = np.arange(rows) + 65_400.0 if counter is None else counter
    held["counter"] = held["counter"] % 2**16
    raw = {}
    for name, point in source.signals.items():
        words = [encode(number, right[name].type, right[name].order) for number in held[name]]
        raw[name] = np.array([decode(w, point.type, point.order) for w in words], float)
    times = (np.arange(rows) * 0.01, np.full(rows, read_s))
    with np.errstate(all="ignore"):
        return find_all(MACHINE, [Capture("source", source, *times, raw, 2**16, [], {})], cycle_s)


def test_a_sound_configuration_has_no_findings():
    assert findings() == []


@pytest.mark.parametrize(
    ("tag", "order"),
    [
        pytest.param(tag, order, id=f"{tag.name}-{order}")
        for tag in SERVED.tags
        for order in (ORDERS if width(tag.type) > 1 else ("ABCD", "BADC"))
        if order != tag.order
    ],
)
def test_a_wrong_order_is_named_with_the_right_one(tag, order):
    (finding,) = findings(**{tag.name: {"order": order}})
    assert finding.startswith(tag.name) and finding.endswith(f'try order = "{tag.order}"')


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rotor_speed": {"type": "int32"}}, 'try type = "float32"'),
        ({"rotor_speed": {"unit": "rad/s"}}, "rpm taken as rad/s"),
        ({"generator_speed": {"unit": "rad/s"}}, "rpm taken as rad/s"),
        ({"generator_speed": {"scale": 1.1}}, "gearbox ratio is 97"),
        ({"generator_torque": {"unit": "Nm"}}, "kNm taken as Nm"),
        ({"pitch": {"unit": "rad"}}, "degrees taken as radians"),
        ({"rotor_angle": {"scale": -1}}, "rotor_angle turns backwards"),
        ({"generator_angle": {"counts_per_turn": 2**21}}, "counts_per_turn"),
        ({"generator_angle": {"counts_per_turn": 2**19}}, "counts_per_turn"),
        ({"counter_keys": {"order": "BADC"}}, 'try order = "ABCD"'),
        ({"counter": np.full(301, 17.0)}, "frozen at 17"),
        ({"counter": np.arange(301.0) % 100}, "fell from 99 to 0"),
        ({"cycle_s": 0.02}, "steps every 0.01 s, but cycle_s is 0.02 s"),
        ({"read_s": 0.09}, "takes 90 ms to answer"),
    ],
)
def test_a_mistake_is_named(keys, words):
    (finding,) = findings(**keys)
    assert words in finding


def steady(signals, refresh=1, counter=True, cycle_s=0.01):
    """The findings on a turbine at rated power. `signals` gives each a level, and perhaps keys."""
    signals = {"rotor_speed": 1.26, "generator_torque": 43e3, "pitch": 10} | signals
    rng, rows = np.random.default_rng(0), np.arange(300) // refresh * refresh
    points, raw = {}, {}
    for name, given in signals.items():
        level, keys = given if isinstance(given, tuple) else (given, {})
        if level is not None:
            points[name] = {"register": 2 * len(points), "type": "float32"} | keys
            noise = 1e-4 * rng.normal(size=300) * (name != "generating")
            raw[name] = np.float32(level * (1 + noise))[rows].astype(float)
    if counter:
        points["counter"], raw["counter"] = {"register": 99, "type": "uint16"}, rows * 1.0
    source = make_config({"source": {"protocol": "modbus-tcp", "signals": points}}).source
    capture = Capture("source", source, np.arange(300) * 0.01, np.zeros(300), raw, None, [], {})
    with np.errstate(all="ignore"):
        return find_all(MACHINE, [capture], cycle_s)


TURN = np.arange(300) * 0.01 * np.degrees(1.26)
EVERY_SIGNAL = {"pitch": None, "pitch_1": 9, "pitch_2": 10, "pitch_3": 11, "pitch_demand": 10}
EVERY_SIGNAL |= {"torque_demand": 43e3, "generator_power": 5e6, "shaft_torque": 4.2e6}
EVERY_SIGNAL |= {"generating": 1, "azimuth": (TURN + 300) % 360, "yaw_error": 350}
EVERY_SIGNAL |= {"root_moment_1": 6e6, "flap_moment_2": 6e6, "edge_moment_3": -2e6}
EVERY_SIGNAL |= {"nacelle_pitch_rate": 0.2}


@pytest.mark.parametrize(
    "signals",
    [
        EVERY_SIGNAL,
        {"generator_torque": None, "generator_power": (5e3, {"unit": "kW"})},
        {"generator_torque": 20e3, "pitch": 359.9},
    ],
)
def test_healthy_signals_of_every_kind_have_no_findings(signals):
    assert steady(signals) == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"pitch_3": 0}, "pitch_3 differs from the other pitches by 10 deg"),
        ({"root_moment_1": 6e3}, 'too little under load: try unit = "kNm"'),
        ({"flap_moment_2": (6e6, {"unit": "kNm"})}, 'try unit = "Nm"'),
        ({"generator_power": 5e3}, "kW"),
        ({"generating": 0}, "generating is 0 while"),
        ({"generating": 5}, "bit or equals"),
        ({"azimuth": -TURN % 360}, "azimuth turns backwards"),
        ({"azimuth": np.radians(TURN)}, "azimuth turns about 0.017 times as fast"),
        ({"nacelle_pitch_rate": (0.5, {"unit": "rad/s"})}, "nacelle_pitch_rate is 0.5 rad/s"),
    ],
)
def test_a_mistake_in_an_optional_signal_is_named(change, words):
    (finding,) = steady(EVERY_SIGNAL | change)
    assert words in finding


@pytest.mark.parametrize(("counter", "key"), [(True, "rate_hz = 5 "), (False, "cycle_s = 0.2")])
def test_a_slow_refresh_is_named_with_the_key_to_set(counter, key):
    (finding,) = steady({}, refresh=20, counter=counter)
    assert "only every 200 ms" in finding and key in finding
    assert steady({}, refresh=5, counter=counter) == []


@pytest.mark.parametrize("bits", [16, 32, 64])
def test_a_counter_of_any_width_gives_its_cycle(bits):
    counter = (np.arange(300.0) + 65_400) % 2**bits
    assert measure_cycle(np.arange(300) * 0.01, counter, 2**bits) == pytest.approx(0.01)


def test_it_shows_engineering_units_and_never_writes(tmp_path, capsys):
    with Plc(program(), Wire("modbus-rtu")) as plc:
        plc.play()
        config = write_config(tmp_path, plc.service_config(write_back=True))
        statuses = (main(["check", str(config), "--seconds", "1"]) for _ in range(10))
        assert 0 in statuses  # On a busy machine a read may time out, which is a finding.
        assert plc.writes == 0
    report = capsys.readouterr().out
    row = next(line.split() for line in report.splitlines() if "rotor_speed" in line)
    assert 10 < float(row[1]) < 14 and row[4] == "rpm"
    assert report.endswith("All signals look plausible.\n")


def test_it_reports_the_ripple_of_a_speed(tmp_path, capsys, monkeypatch):
    names = ("rotor_speed", "generator_torque", "pitch")
    signals = {name: {"register": 2 * n, "type": "float32"} for n, name in enumerate(names)}
    tables, time = (
        {"source": {"protocol": "modbus-tcp", "signals": signals}},
        np.arange(0, 30, 0.02),
    )
    raw = {"rotor_speed": 1.26 * (1 + 0.01 * np.sin(1.26 * time))}
    raw |= {"generator_torque": 43e3 + 0 * time, "pitch": 10 + 0 * time}
    capture = Capture("source", make_config(tables).source, time, 0 * time, raw, None, [], {})
    monkeypatch.setattr("windobs.commands.check.capture_all", lambda *_: [capture])
    assert main(["check", str(write_config(tmp_path, tables))]) == 0
    assert "Ripple: rotor_speed: 1P 1.00 " in capsys.readouterr().out


def test_a_frozen_plc_and_a_missing_device_end_with_status_1(tmp_path, capsys):
    with RawPlc() as gone:
        mast = gone.source({"air_density": {"register": 0, "type": "float32"}})
    with RawPlc() as plc:
        tables = {"source": plc.source(SIGNALS | {"yaw_error": {"constant": -0.75}})}
        tables["publish"] = {"http": {"host": "192.0.2.1"}}  # `check` opens no server.
        config = write_config(tmp_path, tables | {"devices": {"mast": mast}})
        assert main(["check", str(config), "--seconds", "1"]) == 1
    report = capsys.readouterr().out
    assert "Wrong: the counter of source is frozen" in report
    assert "gives no data: Connection refused" in report
    assert "-0.75  deg     a constant" in report and "Warning: " in report
