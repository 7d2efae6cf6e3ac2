import base64
import pickle
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from windobs_hil.faults import parse_fault

from core.runs import changed, estimate, shipped
from windobs import __version__, load_bundle
from windobs.estimate import Quality, Reason
from windobs_files.report import Curves, Run, write_report
from windobs_files.scoring import score
from windobs_files.trace import Truth
from windobs_files.verdict import judge

TIME = np.arange(6000) / 50
WIND = 12 + np.sin(2 * np.pi * 0.3125 * TIME)
TRUTH = Truth(TIME, WIND)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.links = "", set(), []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text = re.sub(r"\s+", " ", f"{self.text} {data}")

    @property
    def figures(self):
        return [base64.b64decode(link.partition(",")[2]).decode() for link in self.links]


def report(folder, truth=TRUTH, error=0.1, rows=slice(None), name="run.csv", **more):
    bad = (TIME >= 100) & (TIME < 105)
    wind = np.where(bad, np.nan, WIND + error)
    series = [values[rows] for values in (TIME, wind, 0.2 + 0 * TIME, bad * Quality.BAD)]
    reason = (bad * Reason.PITCH_SENSOR)[rows]
    result = score(*series, truth, faults=more.get("faults", ()))
    curves = Curves().add(*series, truth, reason)
    write_report(
        folder / "report.html", Run(name, load_bundle(), result, judge(result), curves, **more)
    )
    return Page(folder / "report.html")


def test_a_live_report_has_every_part_and_needs_no_network(tmp_path):
    timings = {"Latency": np.array([0.002] * 99 + [0.009, np.nan]), "Empty": np.array([])}
    page = report(tmp_path, faults=[parse_fault("pitch:stuck@100+3")], timings=timings)
    for words in (
        "PASS All 6 checks",
        "RMS error while good 0.10 m/s at most 1 m/s pass",
        "Bias +0.10 m/s",
        "pitch:stuck 100.00 s 3.00 s",
        "Reason: pitch_sensor 5.00 s",
        "Latency 100 2.00 ms 2.07 ms 9.00 ms",
        load_bundle().checksum,
        f"windobs {__version__}",
    ):
        assert words in page.text
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    timeline, statistics, timing = page.figures
    assert all(label in timeline for label in ("Truth", "±2 σ", "Quality", "pitch:stuck"))
    assert "Spectrum" in statistics
    assert ElementTree.fromstring(timing).tag.endswith("svg")


def test_the_report_shows_the_means_the_powers_and_the_transfer_function(tmp_path):
    trace = shipped("turb18")[0]
    found = estimate(changed(trace, anemometer=1.1 * trace.signals["anemometer"]))
    series = trace.time, found["wind_speed"], found["wind_speed_std"], found["quality"], None
    curves, result = Curves().add(*series).add_values(trace.time, found), score(*series)
    write_report(tmp_path / "r.html", Run("run", load_bundle(), result, judge(result), curves))
    page = Page(tmp_path / "r.html")
    assert f"10-minute mean at the end {found['wind_speed_10min'][-1]:.1f} m/s" in page.text
    energies = re.search(r"([\d.]+) kWh of ([\d.]+) kWh", page.text).groups()
    assert list(map(float, energies)) == pytest.approx([5000 / 6] * 2, rel=0.02)
    assert curves.gains[18] == pytest.approx(1.11, abs=0.02)
    *_, timeline, transfer = page.figures
    assert all(label in timeline for label in ("Gust", "Available", "Actual", "Pitch (deg)"))
    assert "s gain" in transfer


def test_a_failure_is_named_and_users_text_stays_text(tmp_path):
    hostile = "<script>alert(1)</script>{{ 7*7 }}\udcff"
    more = {"facts": {hostile: hostile}, "notes": [hostile], "setting": hostile}
    page = report(tmp_path, error=0.7, rows=slice(2000), name=hostile, **more)
    assert "FAIL 1 of 5 checks failed: Size of the bias" in page.text
    assert "script" not in page.tags
    assert page.text.count("<script>alert(1)</script>{{ 7*7 }}") == 7


@pytest.mark.parametrize(
    ("rows", "words"),
    [(slice(4000), "accuracy was not judged"), (slice(1), "NOT JUDGED"), (slice(0), "FAIL")],
)
def test_a_report_without_a_truth_says_what_it_did_not_judge(tmp_path, rows, words):
    assert words in report(tmp_path, truth=None, rows=rows).text


def test_curves_stay_small_and_keep_a_single_bad_or_wrong_sample():
    curves, sizes = Curves(), []
    for chunk in range(40):
        wind, quality = WIND.copy(), np.zeros(len(TIME), int)
        if chunk == 7:
            wind[100], quality[200] = 30.0, Quality.BAD
        curves.add(TIME + 120 * chunk, wind, 0 * wind, quality, None)
        sizes.append(len(pickle.dumps(curves)))
    assert max(sizes) < 1.01 * sizes[0]
    peak = np.nanargmax(curves.envelope("good").high)
    assert curves.envelope("good").high[peak] == 30
    assert curves.times[peak] == pytest.approx(842, abs=curves.bin_s)
    assert np.nansum(curves.envelope("quality").high) == Quality.BAD


def test_the_spectrum_has_the_frequency_and_the_power_of_the_wind():
    frequencies, spectra = Curves().add(TIME, WIND, 0 * TIME, 0 * TIME, TRUTH).spectra()
    assert frequencies[np.argmax(spectra["good"])] == 0.3125
    assert spectra["good"].sum() * frequencies[0] == pytest.approx(0.5, rel=0.01)
