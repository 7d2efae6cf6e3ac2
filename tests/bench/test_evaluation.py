"""The verdict on real-time runs whose every arrival the test has made up."""

import json
import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from windobs import Quality, Reason
from windobs_files.faults import parse_fault
from windobs_files.readers import read_truth
from windobs_files.trace import DATA
from windobs_files.verdict import Limits
from windobs_hil.plc import Setup, build_program
from windobs_hil.plc.replay import Served
from windobs_hil.rig.chain import Capture, Wiring
from windobs_hil.rig.evaluation import LiveLimits, estimate_offline, evaluate
from windobs_hil.rig.outcomes import starves
from windobs_hil.rig.result_files import FORMAT_VERSION, write_json, write_junit
from windobs_hil.rig.subscriber import Update
from windobs_hil.rig.summary import summary

START = 500.0  # Of the replay, on the monotonic clock.
SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture(scope="module")
def result_of(turbulence, bundle):
    """A replay of 40 to 80 s. A `restart` loses the samples from 60 to 61 s."""
    truth = read_truth(DATA / "nrel5mw_turb18.outb")

    def make(latency=0.003, restart=False, flag_after=0.15, back_after=2.0, keep=1, offset=0.0):
        faults = (parse_fault("link:restart@60+1"),) * restart
        program = build_program(turbulence, bundle.machine, Setup(100, 40, 80, faults))
        rows = np.arange(len(program.raw))
        offline = estimate_offline(program, bundle)
        served = (rows % keep == 0) & ~(restart & (rows >= 2000) & (rows < 2100))
        counters = np.where(restart & (rows >= 2100), rows - 2100, rows)
        updates = []
        for row in rows[served]:
            wind, std, quality, reason = offline[row].tolist()[:4]
            if restart and 0 <= row - 2100 < 100 * back_after:
                wind, quality, reason = math.nan, Quality.BAD, Reason.WARM_UP
            values = (wind + offset, std, quality, reason, row, counters[row] * 0.01)
            updates.append(Update(START + row * 0.01 + latency, *values))
        if restart:
            updates.append(Update(START + 20 + flag_after, reason=Reason.STALE))
        at = np.where(served, START + rows * 0.01 + 0.001, np.nan)
        timing = {"loop": {"overruns": 0, "reconnects": int(restart)}}
        updates.sort(key=lambda update: update.received_at)
        capture = Capture(updates, Served(START, at, counters), 0, {}, timing, "", ["<&>\x1b"])
        limits = Limits(settle_s=10), LiveLimits()
        return evaluate(program, Wiring(), capture, bundle, truth, *limits, offline)

    return make


def failures(result):
    return [check.name for check in result.run.verdict.failures]


def test_a_prompt_chain_passes(result_of):
    result = result_of()
    assert failures(result) == []
    assert (result.transport.samples_used, result.transport.max_difference) == (1, 0)
    assert result.transport.latency_p99_s == pytest.approx(0.003)
    assert "latency  median 3.00 ms" in "\n".join(summary(result))


def test_latency_fails_its_check_and_shows_as_lag(result_of):
    late = result_of(latency=0.3)
    assert "Latency, 99th percentile" in failures(late)
    assert late.run.score.lag_s - result_of().run.score.lag_s == pytest.approx(0.3, abs=0.12)


def test_lost_samples_and_changed_values_fail(result_of):
    assert failures(result_of(keep=2)) == ["Samples that reached the subscriber"]
    assert "RMS difference from the offline estimate" in failures(result_of(offset=0.15))


def test_samples_are_matched_across_a_restart_of_the_counter(result_of):
    result = result_of(restart=True)
    (outcome,) = result.outcomes
    assert failures(result) == []
    assert (result.transport.samples_used, result.transport.max_difference) == (1, 0)
    assert (outcome.detect_s, outcome.recover_s) == pytest.approx((0.15, 2.003))
    assert outcome.reason == Reason.STALE and 0 < outcome.worst_good_error < 3


def test_a_late_flag_and_no_recovery_fail(result_of):
    assert failures(result_of(restart=True, flag_after=0.25)) == ["Stale data flagged"]
    never = result_of(restart=True, back_after=99)
    assert "Good again after a fault" in failures(never)
    assert never.outcomes[0].recover_s == math.inf


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("link:freeze@1+1", True),
        ("link:freeze@1+0.1", False),
        ("link:slow@1+1", True),
        ("link:slow=0.02@1+1", False),
        ("link:skip@1+1", False),
        ("link:skip=50@1+1", True),
        ("link:repeat=50@1+1", False),
        ("pitch:stuck@1+1", False),
    ],
)
def test_which_faults_must_be_flagged_as_stale(spec, expected):
    assert starves(parse_fault(spec), 0.01) is expected


def shape(value):
    if isinstance(value, list):
        return [shape(value[0])] if value and isinstance(value[0], dict) else []
    return {key: shape(inner) for key, inner in value.items()} if isinstance(value, dict) else None


def holds(new, old):
    """Whether a shape has every key of an older one."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], old[key]) for key in old)
    return all(map(holds, new, old)) and len(new) == len(old) if old else new == old


def test_the_json_file_keeps_every_key_of_its_version(result_of, tmp_path):
    write_json(tmp_path / "run.json", result_of(restart=True, back_after=99))
    written = json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)
    sample = json.loads((SAMPLES / f"hil-result-v{FORMAT_VERSION}.json").read_text())
    for key in sample.keys() - {"setup"}:
        assert holds(shape(written[key]), shape(sample[key])), key
    assert (written["verdict"], written["faults"][0]["recover_s"]) == ("fail", None)


def test_the_junit_file_has_a_case_for_each_check(result_of, tmp_path):
    result = result_of(keep=2)
    write_junit(tmp_path / "run.xml", result)
    suite = ElementTree.parse(tmp_path / "run.xml").find("testsuite")
    cases = suite.findall("testcase")
    assert [case.get("name") for case in cases] == [c.name for c in result.run.verdict.checks]
    assert (suite.get("tests"), suite.get("failures")) == (str(len(cases)), "1")
    assert suite.find("testcase/failure").get("message") == "50.00 % (at least 99 %)"
    assert suite.find("system-err").text == "<&>\\x1b"
