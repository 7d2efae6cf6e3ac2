import math
from dataclasses import asdict

import numpy as np
import pytest
from windobs_hil.faults import parse_fault

from files.writers import GUST, TURBULENCE
from windobs.estimate import Quality, Reason
from windobs_files.readers import read_truth
from windobs_files.scoring import Scorer, score
from windobs_files.trace import Truth
from windobs_files.verdict import Check, Limits, judge

TIME = np.arange(20_000) / 100


def wind(time):
    return 12 + np.sin(0.5 * time) + 0.5 * np.sin(1.3 * time)


TRUTH = Truth(TIME, wind(TIME))


def during(start, end):
    return (start <= TIME) & (end > TIME)


def scored(error=0.0, bad=False, uncertain=False, truth=TRUTH, **more):
    quality = np.zeros(len(TIME), int) + bad * Quality.BAD + uncertain * Quality.UNCERTAIN
    values = np.where(bad, np.nan, wind(TIME) + error)
    return score(TIME, values, np.full(len(TIME), 0.2), quality, truth, **more)


def failures(result, **limits):
    return [check.name for check in judge(result, Limits(**limits)).failures]


def rosco(path):
    truth = read_truth(path)
    zeros = np.zeros(len(truth.time))
    return score(truth.time, truth.rosco, zeros, zeros, truth)


def test_roscos_errors_on_the_shipped_traces():
    gust = rosco(GUST)
    assert (round(gust.rms, 3), round(gust.rosco_rms, 3), round(gust.lag_s, 1)) == (
        1.958,
        1.958,
        1.5,
    )
    assert round(rosco(TURBULENCE).rms, 3) == 0.451


@pytest.mark.parametrize(
    ("name", "rms"),
    [
        *{
            "nrel5mw_turb05": 0.233,
            "nrel5mw_turb08": 0.277,
            "nrel5mw_turb12": 0.378,
            "nrel5mw_turb24": 0.705,
            "nrel5mw_steps": 0.568,
            "iea15mw_turb08": 0.315,
            "iea15mw_turb15": 0.513,
        }.items()
    ],
)
def test_roscos_errors_on_the_reference_traces(shared, name, rms):
    assert round(rosco(shared / f"traces/{name}.outb").rms, 3) == rms


def test_error_keeps_its_bias_and_leaves_out_the_settling_time():
    result = scored(np.where(TIME < 30, 2.0, -0.3))
    assert (result.rms, result.bias, result.coverage) == pytest.approx((0.3, -0.3, 1))
    assert result.worst_good_error == pytest.approx(2)


@pytest.mark.parametrize("lag", [-0.2, 0.0, 0.337, 2.71])
def test_lag_is_found_between_samples_and_despite_bias(lag):
    assert scored(wind(TIME - lag) - wind(TIME) + 1).lag_s == pytest.approx(lag, abs=0.003)


def test_a_steady_truth_shows_no_lag():
    assert math.isnan(scored(truth=Truth(TIME, np.full(len(TIME), 12.0))).lag_s)


def test_bad_samples_have_no_error_and_uncertain_ones_count_apart():
    result = scored(5.0 * during(100, 117), bad=during(30, 47), uncertain=during(100, 117))
    assert (result.good_rms, result.longest_wrong_good_s) == (0, 0)
    assert result.rms == pytest.approx(5 * math.sqrt(17 / 153))
    assert result.good_fraction == pytest.approx(0.8)


@pytest.mark.parametrize(("seconds", "passed"), [(1.0, True), (1.02, False)])
def test_good_may_be_wrong_for_one_second_at_most(seconds, passed):
    result = scored(-3.1 * (during(5, 5 + seconds) | during(8, 8.5)))
    assert result.longest_wrong_good_s == pytest.approx(seconds)
    assert judge(result).passed == passed


def test_a_fault_and_ten_seconds_after_it_do_not_count_against_availability():
    faults = [parse_fault("pitch:stuck@50+20")]
    prompt = scored(bad=during(50, 79), faults=faults)
    assert (prompt.availability, prompt.longest_recovery_s) == pytest.approx((1, 9))
    assert failures(prompt) == []
    assert failures(scored(bad=during(50, 79))) == ["Good in healthy operation"]
    assert failures(scored(bad=during(50, 81), faults=faults)) == ["Good again after a fault"]
    assert "Good again after a fault" in failures(scored(bad=during(50, 999), faults=faults))


@pytest.mark.parametrize(("state", "outcome"), [(0, "fail"), (1, "pass"), (2, "pass"), (3, "fail")])
def test_a_run_that_is_never_good_passes_only_if_the_turbine_was_stopped(state, outcome):
    always = during(0, 999)
    states = {"reason": always * Reason.NOT_GENERATING, "operating_state": always * state}
    assert judge(scored(bad=always, **states)).outcome == outcome


@pytest.mark.parametrize(("lapse_from", "passes"), [(86, True), (70, False)])
def test_the_last_seconds_before_a_stop_belong_to_it_across_chunks(lapse_from, passes):
    quality, reason = 2 * during(lapse_from, 999), during(100, 999) * Reason.NOT_GENERATING
    scorer = Scorer()
    for rows in np.array_split(np.arange(len(TIME)), 77):
        scorer.add(TIME[rows], wind(TIME[rows]), 0 * rows, quality[rows], TRUTH, reason[rows])
    assert scorer.result().availability == pytest.approx(1 if passes else 40 / 55, abs=1e-3)


def test_the_lag_of_an_idling_rotor_is_not_judged():
    late = 0.3 * (wind(TIME - 3) - wind(TIME))
    assert scored(late, operating_state=3 + 0 * TIME).lag_s > 0.1
    assert math.isnan(scored(late, operating_state=2 + 0 * TIME).lag_s)


def test_a_fault_does_not_excuse_a_wrong_good_value():
    result = scored(4.0 * during(50, 52), faults=[parse_fault("pitch:stuck@50+20")])
    assert failures(result) == ["Longest time good and over 3 m/s wrong"]


def test_a_stopped_turbine_is_not_unavailable_but_a_run_needs_a_good_estimate():
    stopped = during(100, 150)
    assert scored(bad=during(100, 158), reason=stopped * Reason.NOT_GENERATING).availability == 1
    always = during(0, 999)
    assert failures(scored(bad=always, reason=always * Reason.NOT_GENERATING)) == ["Good estimates"]


def test_chunks_give_the_score_of_the_whole():
    values, std = wind(TIME - 0.4) + 4 * during(69, 71), np.full(len(TIME), 0.2)
    quality, faults = during(139, 143) * Quality.BAD, [parse_fault("link:silent@139+0.5")]
    scorer = Scorer(faults=faults)
    for rows in (slice(7000), slice(7000, 14_000), slice(14_000, None)):
        scorer.add(TIME[rows], values[rows], std[rows], quality[rows], TRUTH)
    whole = score(TIME, values, std, quality, TRUTH, faults=faults)
    assert asdict(scorer.result()) == pytest.approx(asdict(whole), nan_ok=True)


def test_what_cannot_be_measured_is_not_judged():
    verdict = judge(scored(truth=None))
    assert [check.outcome for check in verdict.checks] == [*["not judged"] * 4, "pass"]
    assert judge(scored(truth=None, settle_s=999)).outcome == "not judged"
    assert not judge(score([], [], [], [], TRUTH)).passed


def test_limits_and_further_checks_decide():
    assert failures(scored(0.3), max_rms=0.2, max_bias=0.4) == ["RMS error while good"]
    assert not judge(scored(), more=[Check("Latency", 25.0, 20.0, "ms")]).passed
