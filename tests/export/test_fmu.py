"""`windobs export --format fmu`, in FMPy."""

import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

from windobs import Observer
from windobs.bundle import load_bundle
from windobs.cli import main
from windobs.errors import printable
from windobs.estimate import FIELDS, STATUS_WORDS, SensorStatus, status_numbers
from windobs.signals import INPUTS, MONITORED
from windobs_hil.exported.replay import STRICT

fmpy = pytest.importorskip("fmpy")
from fmpy.fmi1 import FMICallException  # noqa: E402
from fmpy.validation import validate_fmu  # noqa: E402

PLAIN = ("generator_speed", "generator_torque", "pitch")


@pytest.fixture(scope="module")
def fmu(tmp_path_factory, named_bundle, gcc):
    folder = tmp_path_factory.mktemp("fmu")
    assert main(["export", str(named_bundle), "--format", "fmu", "-o", str(folder)]) == 0
    return folder / "windobs.fmu"


@pytest.fixture
def instance(fmu, tmp_path):
    description = fmpy.read_model_description(fmu)
    made = fmpy.instantiate_fmu(fmpy.extract(fmu, tmp_path), description)
    made.references = {each.name: each.valueReference for each in description.modelVariables}
    yield made
    made.freeInstance()


def winds(instance, trace, rows):
    inputs, found = [instance.references[name] for name in PLAIN], []
    for k in rows:
        instance.setReal(inputs, [trace.signals[name][k] for name in PLAIN])
        instance.doStep(trace.time[k], 0.01)
        found += instance.getReal([instance.references["wind_speed"]])
    return found


def test_it_is_valid_and_described(fmu, named_bundle):
    assert validate_fmu(str(fmu)) == []
    description = fmpy.read_model_description(fmu)
    variables = {each.name: each for each in description.modelVariables}
    assert [name for name, each in variables.items() if each.causality == "input"] == list(INPUTS)
    assert all(each.description for each in variables.values())
    assert (variables["wind_speed"].unit, variables["generator_torque"].unit) == ("m/s", "N.m")
    assert printable(load_bundle(named_bundle).machine.name) in description.description


def test_it_gives_pythons_results_one_step_later(fmu, gust):
    part = gust.rows(slice(0, 3000, 4))
    time = np.arange(len(part.time)) * 0.04
    signals = {name: part.signals[name] for name in PLAIN}
    given = np.rec.fromarrays([time, *signals.values()], names=["time", *PLAIN])
    found = fmpy.simulate_fmu(str(fmu), input=given, output_interval=0.04, stop_time=time[-1])[1:]
    wanted = Observer().run(time, **signals)[: len(found)]
    assert len(found) > 700
    assert wanted["quality"][-1] == 0
    for name in FIELDS.keys() - set(STATUS_WORDS):
        np.testing.assert_allclose(found[name], wanted[name], rtol=1e-9, atol=1e-9, err_msg=name)
    for name in MONITORED:
        assert list(found[f"{name}_status"]) == list(status_numbers(wanted, name))
    assert set(found["rotor_speed_status"]) == {SensorStatus.ABSENT}


def test_inputs_that_a_tool_sets_to_zero_can_be_left_out(instance, gust):
    wanted = winds(instance, gust, range(1000))
    instance.reset()
    with pytest.raises(FMICallException):
        instance.setString([0], ["generator_speed %n%s"])
    instance.setString([instance.references["connected"]], [", ".join(PLAIN)])
    instance.setReal(range(len(INPUTS)), [0.0] * len(INPUTS))
    np.testing.assert_array_equal(winds(instance, gust, range(1000)), wanted)
    assert wanted[-1] == pytest.approx(18, abs=1)


def test_its_state_can_be_saved_and_restored(instance, gust):
    winds(instance, gust, range(1000))
    saved = instance.serializeFMUstate(state := instance.getFMUstate())
    instance.freeFMUstate(state)
    wanted = winds(instance, gust, range(1000, 1100))
    instance.reset()
    instance.setFMUstate(instance.deSerializeFMUstate(saved))
    assert winds(instance, gust, range(1000, 1100)) == wanted
    with pytest.raises(FMICallException):
        instance.deSerializeFMUstate(bytes(len(saved)))
    with pytest.raises(FMICallException):
        instance.getReal([10_000])


def test_its_source_fits_the_standards_own_headers(fmu, gcc, tmp_path):
    headers = Path(fmpy.__file__).with_name("c-code")
    source = Path(fmpy.extract(fmu, tmp_path), "sources", "windobs_fmu.c")
    words = [gcc, "-std=c99", *STRICT, "-fsyntax-only", "-DFMI2_FUNCTION_PREFIX=windobs_"]
    subprocess.run([*words, "-isystem", headers, source], check=True)


def test_without_a_compiler_it_still_has_its_sources(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    assert main(["export", "nrel5mw", "--format", "fmu", "-o", str(tmp_path / "a.fmu")]) == 2
    assert (
        "holds the sources but no binary, since there is no C compiler" in capsys.readouterr().err
    )
    with zipfile.ZipFile(tmp_path / "a.fmu") as archive:
        assert {name.split("/")[0] for name in archive.namelist()} == {
            "sources",
            "modelDescription.xml",
        }
    assert validate_fmu(str(tmp_path / "a.fmu")) == []
