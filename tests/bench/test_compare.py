"""`windobs compare`."""

import json
import shutil
from pathlib import Path

import pytest

from windobs.bundle import save_bundle
from windobs.cli import main

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, bundle):
    monkeypatch.chdir(tmp_path)
    offset = {"table_offset": bundle.corrections.table_offset + 0.03}
    corrections = bundle.corrections.model_copy(update=offset)
    save_bundle(bundle.model_copy(update={"corrections": corrections}), tmp_path / "biased.json")


def compare(words):
    return main(["compare", *words.split(), "-j", "1"])


def test_a_worse_bundle_fails_and_the_report_says_where(capsys):
    assert compare("nrel5mw biased.json nrel5mw_turb18 --report out.html") == 1
    assert "nrel5mw_turb18.outb: " in capsys.readouterr().out
    (case,) = json.loads(Path("out.json").read_text())["cases"]
    changes = {change["figure"]: change["is"] for change in case["changes"]}
    assert (changes["RMS error"], changes["good"]) == ("worse", "same")
    assert "<failure" in Path("out.xml").read_text()
    assert compare("out.json biased.json nrel5mw_turb18") == 0
    assert compare("nrel5mw biased.json nrel5mw_turb18 --tolerance 100") == 1
    output = capsys.readouterr().out
    assert "RMS error" not in output and "bias while good  pass  fail  worse" in output


def test_a_better_bundle_passes(capsys):
    assert compare("biased.json nrel5mw nrel5mw_turb18") == 0
    assert "nrel5mw_turb18.outb: better\n" in capsys.readouterr().out


def test_a_saved_estimate_is_the_same_as_its_bundle_and_only_for_the_same_test(capsys):
    assert main(["estimate", "nrel5mw_gust18", "-q", "-o", "out.csv", "--report", "old.html"]) == 0
    assert compare("old.json nrel5mw nrel5mw_gust18") == 0
    assert "same in 1" in capsys.readouterr().out
    assert compare("old.json nrel5mw nrel5mw_gust18 --fault pitch:stuck@50+5") == 2
    assert "different faults" in capsys.readouterr().out
    assert compare("old.json nrel5mw nrel5mw_turb18") == 2
    assert "has no result for nrel5mw_turb18.outb" in capsys.readouterr().err


def test_a_suite_serves_as_the_traces(capsys):
    shutil.copy(SAMPLES / "suite-v1.toml", "suite.toml")
    assert compare("nrel5mw biased.json suite.toml") == 1
    assert "a dead pitch is named: " in capsys.readouterr().out


@pytest.mark.parametrize("name", ["hil-result-v1.json", "suite-result-v1.json"])
def test_stored_results_open(name):
    shutil.copy(SAMPLES / name, "saved.json")
    assert compare("saved.json saved.json") == 0


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"cases": [{"score": {"good_rms": "x"}}]}'])
def test_what_is_neither_bundle_nor_result_is_refused(capsys, text):
    Path("other.json").write_text(text)
    assert compare("other.json nrel5mw nrel5mw_gust18") == 2
    assert "other.json: neither a bundle nor" in capsys.readouterr().err
