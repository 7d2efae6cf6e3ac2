import pickle
import re

import numpy as np
import pytest

from files.test_report import Page
from windobs import InputError
from windobs.cli import main
from windobs.estimate import Quality
from windobs_files.means import MastComparison
from windobs_files.readers import Mast, mast, read_trace, read_truth, read_truth_file
from windobs_files.scoring import Scorer, score
from windobs_files.trace import Truth, locate
from windobs_files.verdict import judge


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.9g", ",", header=header, comments="")
    return path


def scored(time, wind, truth):
    return score(time, wind, 0 * time + 0.1, 0 * time + Quality.GOOD, truth)


def test_components_are_combined_delayed_and_bridged_over_short_gaps_only(tmp_path):
    time = np.arange(6000) / 10
    speed = 8 + np.sin(2 * np.pi * time / 20)
    u, v = 0.6 * speed, -0.8 * speed
    u[1000:1005], v[3000:3100], u[4000] = np.nan, np.nan, 9999
    path = write(tmp_path / "log.csv", "time,u [m/s],v [km/h]", time, u, 3.6 * v)
    truth = read_truth_file(path, mast=Mast(("u", "v"), distance_m=40))
    assert truth.point_interval_s == pytest.approx(0.1)
    assert truth.at(time[[1002, 2000, 4000]] + 5) == pytest.approx(speed[[1002, 2000, 4000]], 0.003)
    assert np.isnan(truth.at(np.array([2.0, 310.0]))).all()


def test_the_delay_follows_the_mean_wind_and_a_long_record_is_averaged(tmp_path, monkeypatch):
    monkeypatch.setattr(mast, "MAX_POINTS", 4000)
    time = np.arange(7200) / 2
    path = write(tmp_path / "log.csv", "time,cup [m/s]", time, np.where(time < 1800, 5, 10))
    truth = read_truth_file(path, mast=Mast(("cup",), distance_m=100, shift_s=1))
    assert len(truth.time) == 3600
    assert truth.time[[0, -1]] == pytest.approx([0.25 + 21, 3599.25 + 11])


def test_ten_minute_means_in_another_file_are_compared_period_by_period(tmp_path):
    means = 8 + np.random.default_rng(0).normal(size=12)
    rows = np.delete(np.arange(12), 5)
    path = write(tmp_path / "met.csv", "time,cup [m/s]", 600 * rows, means[rows])
    truth = read_truth_file(tmp_path / "log.csv", path, mast=Mast(("cup",)))
    time = np.arange(250.5, 7200)
    wind = 0.9 * means[time.astype(int) // 600] + 0.3 + np.sin(2 * np.pi * time / 60)
    found = scored(time, wind, truth).mast
    assert (found.period_s, found.regression_period_s) == (600, 600)
    assert (found.slope, found.offset, found.r_squared) == pytest.approx((0.9, 0.3, 1), abs=1e-6)
    assert np.isnan(found.fast_ratio)


def test_a_points_own_turbulence_passes_the_verdict_and_ripple_or_bias_do_not():
    time = np.arange(6000) / 10
    rotor = 10 + np.sin(time / 30)
    point = Truth(time, rotor + 1.5 * np.sin(1.5 * time) * (1 + np.sin(time / 3)), None, "", 0.1)

    def failures(wind):
        return [check.name for check in judge(scored(time, wind, point)).failures]

    assert not judge(scored(time, rotor, Truth(time, point.wind))).passed
    assert failures(rotor) == []
    assert failures(rotor + 3 * np.sin(4 * time)) == ["Content above 0.2 Hz"]
    assert failures(rotor - 0.7) == ["Size of the bias while good"]


def test_the_comparison_is_the_same_in_chunks_and_stays_small():
    time = np.arange(100_000.0)
    truth = Truth(time, 9 + np.sin(time / 500), point_interval_s=1.0)
    wind, scorer, comparison = 1.05 * truth.wind, Scorer(), MastComparison(truth, 0)
    for t, w in zip(np.array_split(time, 7), np.array_split(wind, 7), strict=True):
        scorer.add(t, w, 0 * t, 0 * t, truth)
        comparison.add(t, 1 + 0 * t, truth.at(t), w)
    assert scorer.result().mast.rms == pytest.approx(scored(time, wind, truth).mast.rms)
    assert len(pickle.dumps(comparison)) < 150_000
    assert comparison.spectra.coherence()[0] == pytest.approx(1)


def test_the_report_shows_means_regression_spectra_and_coherence(tmp_path, capsys):
    path = locate("nrel5mw_turb18")
    trace, truth = read_trace(path), read_truth(path)
    hub = np.interp(truth.time, trace.time, trace.signals["anemometer"])
    met = write(tmp_path / "met.csv", "time,hub [m/s]", truth.time[::2], hub[::2])
    report = tmp_path / "report.html"
    options = ["--truth", met, "--mast", "hub", "--report", report, "-o", tmp_path / "out.csv"]
    assert main(["estimate", str(path), *map(str, options)]) == 0
    assert re.search(r"mast +bias .* content above 0.2 Hz 0\.[12]", capsys.readouterr().err)
    page = Page(report)
    assert "10-minute mean from" in page.text
    assert "Regression of 1-minute means estimate = " in page.text
    assert "Scatter and regression" in page.figures[1]
    assert "Coherence" in page.figures[2]


@pytest.mark.parametrize(
    ("columns", "times", "words"),
    [
        (("cups",), (0, 1), "--mast cups: no column 'cups'; did you mean 'cup'"),
        ((), (0, 1), "name the wind speed with --mast"),
        (("cup",), [*range(20), *range(20)], "time goes back"),
        (("cup",), (0,), "two rows or more"),
    ],
)
def test_a_mast_that_cannot_be_read_is_refused(tmp_path, columns, times, words):
    path = write(tmp_path / "log.csv", "time,cup [m/s]", times, np.full(len(times), 8))
    with pytest.raises(InputError, match=words):
        read_truth_file(path, mast=Mast(columns))
