"""The campaign as a generator of cases. That the observer keeps its rule is in core/."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from windobs.bundle import save_bundle
from windobs.cli import main
from windobs_files.trace import DATA
from windobs_hil.campaign import Campaign
from windobs_hil.records import read_record
from windobs_hil.suite.runner import run_cases


@pytest.fixture(scope="module")
def record():
    return read_record(DATA / "nrel5mw_gust18.outb")


def test_a_shared_warm_up_changes_no_result(record):
    cases = [c for c in Campaign().sensor_faults(record, 1) if c.group.startswith("pitch:gain")]
    together = [(r.response, r.verdict) for r in run_cases(cases)]
    apart = [(r.response, r.verdict) for case in cases[1::4] for r in run_cases([case])]
    assert len(cases) == 12 and repr(apart) == repr(together[1::4])
    (unharmed,) = run_cases([replace(cases[0], faults=())])
    assert unharmed.named_sensors == [] and together[0][0].noticed_s < 1


def test_an_observer_that_is_good_and_wrong_fails_in_every_report(bundle, tmp_path, capsys):
    offset = bundle.corrections.model_copy(update={"table_offset": 0.25})
    save_bundle(bundle.model_copy(update={"corrections": offset}), tmp_path / "biased.json")
    words = ["campaign", "nrel5mw_gust18", "--bundle", str(tmp_path / "biased.json"), "-j", "1"]
    assert main([*words, "--only", "ordinary", "--report", str(tmp_path / "out.html")]) == 1
    assert "FAILED production, nrel5mw_gust18.outb, fewest sensors" in capsys.readouterr().out
    cases = json.loads((tmp_path / "out.json").read_text())["cases"]
    assert [case["verdict"] for case in cases] == ["fail"] * 6
    failures = ElementTree.parse(tmp_path / "out.xml").findall("testsuite/testcase/failure")
    assert len(failures) == 6 and "3 m/s wrong" in failures[0].get("message")
    assert "6 cases: 6 failed" in (tmp_path / "out.html").read_text("utf-8")
