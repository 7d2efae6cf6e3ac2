"""Injected faults, the sensors that they get named, and the result files of `estimate`."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from windobs import InputError, load_bundle
from windobs.bundle import BUILT_IN
from windobs.cli import main
from windobs.common.units import DEG, RPM
from windobs.estimate import STATUS_PLACES, STATUS_WORDS, Quality, SensorStatus
from windobs_files.faults import SENSOR_KINDS, Injector, inject, parse_fault
from windobs_files.named_sensors import NamedSensor, NamedSensors
from windobs_files.scoring import score
from windobs_files.trace import Trace

MACHINE = load_bundle().machine
TIME = np.arange(2000) / 10
RAMP = Trace("ramp", TIME, {"pitch": TIME / 1000, "rotor_angle": TIME % 6})


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("spec", "value"),
    [
        ("pitch:offset=2deg@1", 2 * DEG),
        ("pitch:drift=6deg/min@1", 0.1 * DEG),
        ("generator_speed:offset=-30 rpm@1+2", -30 * RPM),
        ("generator_torque:noise=1.5kNm@1", 1500),
        ("rotor_speed:delay=250ms@1", 0.25),
        ("link:slow=20ms@1+1", 0.02),
    ],
)
def test_a_value_takes_a_unit(spec, value):
    fault = parse_fault(spec)
    assert fault.value == pytest.approx(value)
    assert parse_fault(str(fault)) == fault


@pytest.mark.parametrize("spec", ["pitch:offset=2rpm@1", "pitch:gain=2deg@1", "pitch:noise=-1@1"])
def test_a_value_that_does_not_suit_is_refused(spec):
    with pytest.raises(InputError, match=r"^--fault 'pitch"):
        parse_fault(spec)


@pytest.mark.parametrize(
    ("kind", "at_80_s"),
    [("drift=0.01", 0.08 + 0.6), ("delay=5", 0.075), ("icing=0.5", 0.06), ("stuck", 0.02)],
)
def test_what_a_kind_does(kind, at_80_s):
    pitch = inject(RAMP, [parse_fault(f"pitch:{kind}@20+100")], MACHINE).signals["pitch"]
    assert pitch[[100, 800, 1300]] == pytest.approx([0.01, at_80_s, 0.13])


@pytest.mark.parametrize("kind", SENSOR_KINDS)
def test_chunks_get_the_same_fault_as_the_whole(kind):
    lasting = "" if kind in ("nan", "spike") else "+50"
    faults = [parse_fault(f"rotor_angle:{kind}@20.05{lasting}")]
    whole, injector = inject(RAMP, faults, MACHINE), Injector(faults, MACHINE)
    chunks = [injector.spoil(RAMP.rows(slice(at, at + 2))) for at in range(0, len(TIME), 2)]
    joined = np.concatenate([chunk.signals["rotor_angle"] for chunk in chunks])
    np.testing.assert_array_equal(joined, whole.signals["rotor_angle"])
    assert not np.array_equal(joined, RAMP.signals["rotor_angle"])


def test_a_sensor_is_counted_once_across_chunks():
    estimates = np.zeros(len(TIME), [(word, int) for word in STATUS_WORDS])
    word, shift = STATUS_PLACES["pitch"]
    estimates[word] = SensorStatus.OK << shift
    estimates[word][100:500] = SensorStatus.STUCK << shift
    estimates[word][900:1000] = SensorStatus.MISSING << shift
    named = NamedSensors().add(TIME[:300], estimates[:300]).add(TIME[300:], estimates[300:])
    assert named.result() == [NamedSensor("pitch", "stuck", 10.0, pytest.approx(0.25), 2)]


def test_a_lapse_just_after_a_fault_counts_in_its_recovery():
    quality = np.where((TIME > 60.2) & (TIME < 75), Quality.BAD, Quality.GOOD)
    faults = [parse_fault("pitch:gain@50+10")]
    assert score(TIME, TIME, TIME, quality, None, faults=faults).longest_recovery_s == 15


def test_estimate_injects_a_fault_and_names_the_sensor_that_a_partner_covers(capsys):
    words = ["estimate", "nrel5mw_gust18", "-o", "out.csv", "--report", "run.html", "--strict"]
    assert main([*words, "--fault", "rotor_speed:missing@12"]) == 0
    assert "rotor_speed is missing for 90.0 % of the time" in capsys.readouterr().err
    assert "rotor_speed is missing" in Path("run.html").read_text("utf-8")
    result = json.loads(Path("run.json").read_text())
    assert (result["verdict"], result["faults"][0]["kind"]) == ("pass", "missing")
    assert result["named_sensors"][0]["first_s"] == pytest.approx(12, abs=0.2)
    cases = ElementTree.parse("run.xml").findall("testsuite/testcase")
    assert [case.get("name") for case in cases] == [check["name"] for check in result["checks"]]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("pitch:stuck@500", "runs from 0 to 120 s"),
        ("link:silent@5+1", "a file has no link"),
        ("rotor_angle:slip@5", "has no rotor_angle"),
    ],
)
def test_estimate_refuses_a_fault_that_cannot_happen(capsys, fault, cause):
    assert main(["estimate", "nrel5mw_gust18", "-o", "out.csv", "--fault", fault]) == 2
    assert cause in capsys.readouterr().err
    assert not Path("out.csv").exists()


def test_a_report_never_replaces_a_bundle_of_its_name(capsys):
    shutil.copy(BUILT_IN["nrel5mw"], "mine.json")
    assert main(["estimate", "nrel5mw_gust18", "-o", "out.csv", "--report", "mine.html"]) == 0
    assert "mine.json holds something else" in capsys.readouterr().err
    assert Path("mine.json").read_bytes() == BUILT_IN["nrel5mw"].read_bytes()


@pytest.mark.parametrize("command", ["estimate", "hil", "plc"])
def test_a_second_bundle_is_refused(capsys, command):
    with pytest.raises(SystemExit, match="2"):
        main([command, "nrel5mw_gust18", "--bundle", "nrel5mw", "--bundle", "other.json"])
    assert "--bundle is given twice" in capsys.readouterr().err
