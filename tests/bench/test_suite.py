"""Suite files, their runner and their reports."""

import json
import os
from pathlib import Path
from xml.etree import ElementTree

import pytest

from windobs import InputError
from windobs.cli import main
from windobs_design.turbine import load_turbine
from windobs_files.processes import in_processes
from windobs_hil.suite.file import SuiteFile
from windobs_hil.suite.runner import run_cases

SAMPLES = Path(__file__).parents[1] / "samples"
GUST = 'trace = "nrel5mw_gust18"\nend = 58\n'
DEAD_PITCH = GUST + 'faults = ["pitch:missing@35+5"]\n'


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(*cases, head=""):
    tables = (f'[[case]]\nname = "case {n}"\n{keys}\n' for n, keys in enumerate(cases, 1))
    Path("suite.toml").write_text(head + "".join(tables))
    return "suite.toml"


def results_of(*cases):
    return list(run_cases(SuiteFile.read(write(*cases)).cases("nrel5mw", load_turbine("nrel5mw"))))


def test_each_expectation_passes_and_fails_by_what_happens():
    met_and_missed = {
        "named_within_s = { pitch = 1 }": "named_within_s = { rotor_speed = 10 }",
        'never_named = ["rotor_speed"]': 'never_named = ["pitch"]',
        "flagged_within_s = 1": "min_coverage = 1, settle = 100",
        'quality = [{ start = 36, end = 40, is = "not good", reason = "pitch_sensor" }]': (
            'quality = [{ start = 36, end = 40, is = "not good", reason = "stale" }]'
        ),
        'quality = [{ start = 30, is = "good", share = 0.5 }]': 'quality = [{ is = "good" }]',
        "max_rms = 0.9": "max_rms = 0.0001",
        "max_error = 2": "max_error = 0.0001",
        "max_lapse = 15": "max_lapse = 4",
        "max_recovery = 9": "max_recovery = 0",
        "max_false_alarms = 0": 'quality = [{ start = 900, is = "good" }]',
    }
    keys = [f"{DEAD_PITCH}expect = {{ {e} }}" for pair in met_and_missed.items() for e in pair]
    failures = [len(result.verdict.failures) for result in results_of(*keys)]
    assert failures == [0, 1] * len(met_and_missed)


def test_expect_replaces_only_the_checks_that_it_names():
    usual, changed, bare = results_of(
        GUST,
        GUST + "expect = { min_good = 0.5, max_bias = false }",
        GUST + "expect = { defaults = false, max_rms = 2 }",
    )
    limits = {check.key: check.limit for check in usual.verdict.checks}
    assert limits["min_good"] == 97 and limits.pop("max_bias")
    assert {c.key: c.limit for c in changed.verdict.checks} == limits | {"min_good": 50}
    assert [(check.key, check.limit) for check in bare.verdict.checks] == [("max_rms", 2)]


def test_an_expectation_that_cannot_be_measured_fails():
    (result,) = results_of(GUST + 'read = "--ignore reference_wind"\nexpect.max_rms = 1')
    assert result.problems == ["RMS error while good: not measured (at most 1 m/s): fail"]


def test_a_case_scores_as_estimate_does():
    (result,) = results_of('trace = "nrel5mw_gust18"\nfaults = "generator_speed:gain=1.3@40+9"')
    options = ["--fault", "generator_speed:gain=1.3@40+9", "--report", "run.html", "-o", "out.csv"]
    assert main(["estimate", "nrel5mw_gust18", "-q", *options]) == 0
    score = json.loads(Path("run.json").read_text())["score"]
    for key in ("good_rms", "good_fraction", "longest_recovery_s"):
        assert getattr(result.score, key) == pytest.approx(score[key])


def test_one_report_holds_every_case_and_users_text_stays_text(capsys):
    write(GUST, GUST + "expect.max_rms = 0", GUST + 'needs = "rotor_angle"', head='name = "<b>"\n')
    assert main(["suite", "suite.toml", "--report", "out.html", "-j", "1"]) == 1
    assert "3 cases: 1 passed, 1 failed, 1 skipped" in capsys.readouterr().out
    result = json.loads(Path("out.json").read_text(), parse_constant=pytest.fail)
    assert [case["verdict"] for case in result["cases"]] == ["pass", "fail", "skipped"]
    sample = json.loads((SAMPLES / "suite-result-v1.json").read_text())
    assert result.keys() >= sample.keys() and result["cases"][0].keys() >= sample["cases"][0].keys()
    root = ElementTree.parse("out.xml").getroot()
    assert [root.get(key) for key in ("tests", "failures", "skipped")] == ["3", "1", "1"]
    assert root.find("testsuite/testcase[failure]").get("name") == "case 2"
    page = Path("out.html").read_text("utf-8")
    assert "<b>" not in page and page.count("<img") == 2


def test_a_case_that_cannot_run_is_an_error_and_the_others_still_run(capsys):
    assert main(["suite", write(GUST + 'faults = "pitch:stuck@100"', GUST), "-j", "1"]) == 2
    output = capsys.readouterr().out
    assert "starts at 100 s, but nrel5mw_gust18.outb runs from 0 to 58 s" in output
    assert "1 refused, 1 passed" in output


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (GUST + "expect = { max_rmse = 1 }", "line 10, case 2 ('case 2'): expect: unknown key"),
        (GUST + "falts = []", "line 10, case 2 ('case 2'): unknown key 'falts': did you mean"),
        (GUST + "expect.min_good = 97", "a share from 0 to 1, such as 0.97"),
        (GUST + "expect.max_rms = true", "expect.max_rms: must be a number"),
        (GUST + "expect.named_within_s = { pich = 1 }", "did you mean 'pitch'"),
        (GUST + 'faults = ["pitch:stuk@1"]', "line 6, case 2 ('case 2'): faults: 'pitch:stuk@1'"),
        (GUST + 'faults = ["link:silent@1+1"]', "needs wires = true"),
        (GUST + "expect.max_latency = 20", "max_latency needs wires = true"),
        (GUST + "expect.max_overrun = 20", "needs a scenario with a supervisor"),
        (GUST + 'read = "--mapp a=b"', "read: unrecognized arguments"),
        (GUST + "sensors = []", "sensors: must be"),
        (GUST + 'scenario = "idling"', "either a trace or a scenario"),
        ('trace = "absent.csv"', "trace: there is no file absent.csv"),
        ('scenario = "shutdwn"', "did you mean 'shutdown'"),
        ('scenario = { wind = "steady", gust_at = 5 }', "gust_at does not go with wind steady"),
    ],
)
def test_a_mistake_is_refused_with_its_place_before_any_case_runs(capsys, keys, message):
    assert main(["suite", write(GUST, keys)]) == 2
    output, error = capsys.readouterr()
    assert message in error and "suite.toml, line" in error and output == ""


def test_a_case_past_the_rotor_table_is_skipped():
    within, past = results_of(GUST + "needs_pitch = 60", GUST + "needs_pitch = 120")
    assert (within.outcome, past.outcome) == ("pass", "skipped")


def test_a_later_format_is_refused():
    with pytest.raises(InputError, match="suite format 2 is unknown"):
        SuiteFile.read(write(GUST, head="format_version = 2\n"))


def test_the_sample_of_format_1_passes():
    assert main(["suite", str(SAMPLES / "suite-v1.toml"), "-j", "1"]) == 0


def test_the_acceptance_suite_passes_offline():
    suite = SuiteFile.read("acceptance")
    cases = [c for c in suite.cases("nrel5mw", load_turbine("nrel5mw")) if not (c.wires or c.plan)]
    assert {r.name: r.problems for r in run_cases(cases) if r.outcome != "pass"} == {}


def test_a_case_over_the_wires_names_the_sensor_at_the_subscriber():
    keys = 'trace = "nrel5mw_gust18"\nend = 20\nfaults = "rotor_speed:missing@15+2"\n'
    keys += "expect = { settle = 10, max_lag = false, named_within_s = { rotor_speed = 1 } }\n"
    offline, wired = results_of(keys, keys + "wires = true\nrate = 50")
    assert (offline.outcome, wired.outcome) == ("pass", "pass")
    assert wired.named_sensors[0].first_s == pytest.approx(
        offline.named_sensors[0].first_s, abs=0.1
    )
    assert wired.more["transport"]["samples_used"] == 1


def test_results_from_other_processes_come_in_order_and_survive_a_death():
    assert list(in_processes(abs, range(-20, 0), 2, str)) == list(range(20, 0, -1))
    assert list(in_processes(os._exit, [3], 2, str)) == ["3"]
