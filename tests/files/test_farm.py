"""Several turbines in one file, dates, 10-minute statistics and the ranking."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from files.writers import TURBULENCE, turbulence
from windobs import Observer, load_bundle
from windobs.cli import main
from windobs.service.recorder import Recorder
from windobs.signals import INPUTS
from windobs_files.readers import read_truth, stream
from windobs_hil.bench.farm import write_farm

START = pd.Timestamp("2025-03-01 12:05:00")
NAMES = ["generator_speed", "generator_torque", "pitch", "anemometer"]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def log(seconds=600, step=100):
    """The shipped turbulent run with its truth, at 1 Hz and dated."""
    rows = slice(0, 100 * seconds, step)
    time = turbulence()["time"][rows]
    frame = pd.DataFrame({"timestamp": START + pd.to_timedelta(time.round(3), "s")})
    frame = frame.assign(**{name: turbulence()[name][rows] for name in NAMES})
    return frame.assign(reference_wind=read_truth(TURBULENCE).at(time))


def save_farm(**frames):
    rows = pd.concat(frame.assign(turbine=name) for name, frame in frames.items())
    rows.sort_values("timestamp", kind="stable").to_csv("farm.csv", index=False)


def run(words):
    return main(["estimate", *words.split()])


def read_result(name):
    return pd.read_parquet(name) if name.endswith("parquet") else pd.read_csv(name)


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz", "out.parquet"])
def test_each_turbine_gets_the_result_of_its_own_file(name, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", tempfile.mkdtemp(dir=tmp_path))
    frames = {"T1": log(100), "T2": log(200)[100:]}
    save_farm(**frames)
    assert run(f"farm.csv -o {name} -j 2") == 0
    together = read_result(name)
    assert list(together)[-2:] == ["timestamp", "turbine"]
    assert together.turbine.tolist() == ["T1"] * 100 + ["T2"] * 100
    for turbine, frame in frames.items():
        frame.to_csv("one.csv", index=False)
        run(f"one.csv -o one.{name}")
        alone, part = read_result(f"one.{name}"), together[together.turbine == turbine]
        assert list(alone) == list(together)[:-1]
        np.testing.assert_allclose(part.wind_speed, alone.wind_speed, atol=1e-9)
        assert pd.to_datetime(part.timestamp).tolist() == frame.timestamp.tolist()
    assert not os.listdir(tempfile.tempdir)


@pytest.mark.parametrize(
    ("form", "step", "second"),
    [
        ("%Y-%m-%d %H:%M:%S", 100, "2025-03-01T12:05:01"),
        ("%d.%m.%Y %H:%M:%S.%f", 10, "2025-03-01T12:05:00.100"),
        ("%Y-%m-%dT%H:%M:%S+01:00", 100, "2025-03-01T11:05:01Z"),
        ("%Y-%m-%dT%H:%M:%SZ", 100, "2025-03-01T12:05:01Z"),
        ("unix", 100, "2025-03-01T12:05:01Z"),
        ("%H:%M:%S", 100, None),
        ("%d/%m/%Y %H:%M:%S", 100, None),
    ],
)
def test_dates_are_kept_with_their_zone_and_never_guessed(form, step, second, capsys):
    frame = log(10, step)
    unix = frame.timestamp.map(pd.Timestamp.timestamp)
    frame["timestamp"] = unix if form == "unix" else frame.timestamp.dt.strftime(form)
    frame.to_csv("log.csv", index=False)
    assert run("log.csv -o out.csv") == 0
    assert pd.read_csv("out.csv").get("timestamp", {}).get(1) == second
    assert ("--date-order" in capsys.readouterr().err) == ("/" in form)


def test_rows_that_repeat_slow_measurements_claim_no_more_than_those_show():
    frame = log(300, step=10).drop(columns="anemometer")
    frame[NAMES[:3]] = frame[NAMES[:3]][::50].reindex(frame.index).ffill()
    frame.to_csv("log.csv", index=False)
    assert run("log.csv -o out.csv") == 0
    rows = pd.read_csv("out.csv").join(frame.reference_wind).query("quality == 'good'")
    assert len(rows) > 2400
    assert (abs(rows.wind_speed - rows.reference_wind) < 2 * rows.wind_speed_std).mean() > 0.9


def test_a_recording_keeps_its_dates():
    observer, frame = Observer(), log(10)
    samples = frame.reindex(columns=INPUTS).to_numpy().tolist()
    with Recorder(Path("recordings"), 10**7, tuple(NAMES), observer) as recorder:
        for row, sample in enumerate(map(tuple, samples)):
            estimate = observer.feed(float(row), sample)
            recorder.add(row + 1, START.timestamp() + row, float(row), True, sample, estimate)
    for words in ("", "--ignore anemometer"):
        assert run(f"recordings -o out.csv {words}") == 0
        assert pd.read_csv("out.csv").timestamp[3] == "2025-03-01T12:05:03Z"


def test_statistics_start_on_the_clock_and_sum_up_the_rows(monkeypatch):
    monkeypatch.setattr(stream, "CHUNK_ROWS", 170)
    frame = log()
    frame.loc[400:449, "anemometer"] = 99.0
    frame.to_csv("log.csv", index=False)
    assert run("log.csv -o out.parquet --statistics ten.csv") == 0
    assert run("log.csv --statistics ten.parquet") == 0
    rows, found = pd.read_parquet("out.parquet"), pd.read_csv("ten.csv")
    assert found.timestamp.tolist() == ["2025-03-01T12:00:00", "2025-03-01T12:10:00"]
    assert (found.time.tolist(), found.covered_share.tolist()) == ([-300, 300], [0.5, 0.5])
    half = rows.time // 300
    good = rows.wind_speed.where(rows.quality == "good").groupby(half)
    power = frame.generator_speed * frame.generator_torque
    power *= load_bundle().machine.generator_efficiency
    available = rows.available_power.fillna(power).groupby(half).sum() / 3.6e6
    for name, expected in {
        "good_share": good.count() / 300,
        "wind_speed": good.mean(),
        "wind_speed_max": good.max(),
        "turbulence_intensity": good.std(ddof=0) / good.mean(),
        "anemometer_gain": rows.anemometer_gain.groupby(half).mean(),
        "energy_kwh": power.groupby(half).sum() / 3.6e6,
        "available_energy_kwh": available.where(rows.available_power.groupby(half).count() > 0),
    }.items():
        np.testing.assert_allclose(found[name], expected, rtol=5e-4, atol=1e-4, err_msg=name)
    assert found.anemometer.between(15, 21).all()
    assert "warm_up" in found.reasons[0] and pd.isna(found.sensor_faults[0])
    assert "anemometer:out_of_range" in found.sensor_faults[1]
    np.testing.assert_allclose(pd.read_parquet("ten.parquet").wind_speed, good.mean())


def test_turbines_are_ranked_by_what_needs_attention(capsys):
    healthy = log(300)
    stuck = healthy.assign(pitch=healthy.pitch.where(healthy.index < 100, 500.0))
    save_farm(**{"A": healthy, "=B,<i>/..": stuck, "C": healthy.drop(range(100, 130))})
    words = "farm.csv -o out.csv --summary table.csv --report farm.html --statistics ten.csv"
    assert run(f"{words} --strict") == 1
    table = pd.read_csv("table.csv")
    assert table.turbine.tolist() == ["'=B,<i>/..", "C", "A"]
    assert table.verdict[[0, 2]].tolist() == ["fail", "pass"]
    assert "pitch is faulty (out_of_range) for 67 % of the time" in table.findings[0]
    assert "no data for 10 %" in table.findings[1] and pd.isna(table.findings[2])
    assert table.failed_checks[0].startswith("Good in healthy operation")
    assert table.findings[0] in (screen := capsys.readouterr().err)
    assert table.failed_checks[0] in screen
    assert (
        set(pd.read_csv("ten.csv").turbine)
        == set(pd.read_csv("out.csv").turbine)
        == {*table.turbine}
    )
    page = Path("farm.html").read_text("utf-8")
    assert page.index("=B,&lt;i&gt;") < page.index('href="farm.C.html"') < page.index("farm.A.html")
    assert len(list(Path().glob("farm.*.html"))) == 3


def test_a_batch_ranks_the_turbines_of_all_its_files_and_one_refusal_stops_no_other(capsys):
    save_farm(A=log(60), B=log()[::60])
    log(60).assign(pitch=500.0).to_csv("lone.csv", index=False)
    assert run("farm.csv lone.csv -j 1 -o out --statistics ten.csv") == 2
    table, errors = capsys.readouterr()
    names = [line[2:].split("  ")[0] for line in table.splitlines()[1:4]]
    assert names == ["lone.csv", "farm.csv (A)", "farm.csv (B)"]
    assert "farm.csv (B): one row every 60 s is too slow" in errors
    assert set(pd.read_csv("out/farm.wind.csv").turbine) == {"A"}
    assert pd.read_csv("ten.csv").trace.tolist() == ["farm.csv", "lone.csv"]


@pytest.mark.parametrize("words", ["--truth truth.csv", "--mast cup"])
def test_each_turbine_is_scored_against_its_own_reference(words):
    frame = log(200).rename(columns={"reference_wind": "cup"})
    save_farm(A=frame, B=frame.assign(cup=frame.cup + 2))
    truth = pd.read_csv("farm.csv").rename(columns={"cup": "reference_wind"})
    truth[["timestamp", "turbine", "reference_wind"]][20:].to_csv("truth.csv", index=False)
    assert run(f"farm.csv --summary table.csv {words}") == 0
    bias = pd.read_csv("table.csv").set_index("turbine").bias
    assert pytest.approx((0, -2), abs=0.2) == (bias.A, bias.B)


def test_the_benchmarks_farm_goes_through():
    assert write_farm(Path("farm.csv"), turbines=3, duration_s=700) == 2100
    assert run("farm.csv --summary table.csv") == 0
    assert (pd.read_csv("table.csv").good_percent > 90).all()
