"""Many traces in one call, and the formats that estimates are written in."""

import csv
import gzip
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from files.writers import die_on_b, save_turbulence
from windobs import Estimate
from windobs.cli import main
from windobs.estimate import FIELDS, RESULTS
from windobs_files import batch
from windobs_files.estimate_csv import csv_blocks


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("runs").mkdir()
    for name, first in (("a.csv", 0), ("=c.csv", 2000)):
        save_turbulence(Path("runs", name), slice(first, first + 2000))
    Path("runs/a.truth.csv").write_text("time,rews\n0,18\n20,18\n")
    Path("runs/b.parquet").write_bytes(b"PAR1 and no more")
    Path("runs/notes.txt").write_text("not a trace")
    return Path("runs")


def test_a_folder_runs_in_processes_and_a_bad_file_stops_no_other(runs, capsys):
    words = "estimate runs -o out --summary table.csv --settle 10 -j 2"
    assert main(words.split()) == 2
    table, errors = capsys.readouterr()
    assert [line.split()[0] for line in table.splitlines()] == [
        "trace",
        "=c.csv",
        "a.csv",
        "b.parquet",
    ]
    assert errors.startswith("windobs: runs/b.parquet: cannot be read") and errors.count("\n") == 1
    assert sorted(os.listdir("out")) == ["=c.wind.csv", "a.wind.csv"]
    main(["estimate", "runs/a.csv", "-o", "alone.csv"])
    assert Path("out/a.wind.csv").read_bytes() == Path("alone.csv").read_bytes()
    alone, rows = pd.read_csv("alone.csv"), pd.read_csv("table.csv").set_index("trace")
    good = alone[alone.quality == "good"]
    assert rows.mean_wind_speed["runs/a.csv"] == pytest.approx(good.wind_speed.mean(), abs=0.01)
    assert rows.bias["runs/a.csv"] == pytest.approx(
        good[good.time >= 10].wind_speed.mean() - 18, abs=1e-3
    )
    assert rows.verdict["runs/b.parquet"] == "refused"


def test_a_pattern_may_bring_truths_along_and_names_stay_text(runs, monkeypatch):
    monkeypatch.chdir(runs)
    names = ["=c.csv", "a.csv", "a.truth.csv", "a.csv"]
    assert main(["estimate", *names, "-j1", "--summary", "../table.csv"]) == 0
    with open("../table.csv") as file:
        assert [row["trace"] for row in csv.DictReader(file)] == ["'=c.csv", "a.csv"]
    assert main(["estimate", *names, "-j1", "--strict", "--settle=0", "--min-good=100"]) == 1


def test_a_file_that_kills_its_process_stops_no_other():
    rows = batch.run_jobs(die_on_b, [batch.Job(Path(name)) for name in "abc"], 2)
    assert [row.notes[0] for row in rows] == [
        "a",
        "b: its process died; the file may be damaged",
        "c",
    ]


def test_traces_of_one_name_get_results_of_their_own():
    jobs = batch.plan([Path("x/r.csv"), Path("y/r.csv.gz"), Path("y/s.outb")], Path(), "csv", None)
    assert [job.output.name for job in jobs] == [
        "x_r.csv.wind.csv",
        "y_r.csv.gz.wind.csv",
        "s.wind.csv",
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("runs -o out.csv", "must be a folder"),
        ("runs -j 0", "1 or more"),
        ("runs --summary runs/a.csv", "would overwrite the trace"),
        ("runs --scale pitch=0", "cannot be zero"),
        ("runs --constant pitch=1deg", "without a unit"),
        ("runs --unit generator_torque=-Nm", "a sign belongs in the scale"),
        (".", "holds neither traces nor recordings"),
    ],
)
def test_bad_options_are_refused_once(runs, capsys, words, message):
    assert main(["estimate", *words.split()]) == 2
    errors = capsys.readouterr().err
    assert message in errors and errors.count("\n") == 1


def test_parquet_and_gzip_hold_what_csv_holds(runs):
    for name in ("out.csv", "out.csv.gz", "out.parquet"):
        assert main(["estimate", "runs/a.csv", "--diagnostics", "-qo", name]) == 0
    assert gzip.decompress(Path("out.csv.gz").read_bytes()) == Path("out.csv").read_bytes()
    text, binary = pd.read_csv("out.csv"), pd.read_parquet("out.parquet")
    assert list(text) == list(binary)
    for name in ("quality", "reason", "sensor_faults"):
        assert text.pop(name).astype(object).fillna("").tolist() == binary.pop(name).tolist()
    for name in text:
        places = RESULTS[name].places if name in RESULTS else 4
        np.testing.assert_allclose(binary[name], text[name], rtol=0, atol=0.51 * 10**-places)
    assert parquet.read_schema("out.parquet").field("thrust").metadata == {b"unit": b"N"}


@given(st.floats(-2e9, 2e9), st.floats())
def test_any_number_is_written_to_its_decimal_places(time, wind):
    estimates = np.array([Estimate(wind)], list(FIELDS.items()))
    _, row = csv_blocks([(np.array([time]), estimates)])
    cells = bytes(row).decode().split(",")
    assert float(cells[0]) == pytest.approx(time, rel=0, abs=1e-6)
    if abs(wind) < 1e300:
        assert float(cells[1]) == pytest.approx(wind, rel=1e-12, abs=5.01e-5)
    assert "-0" not in cells and (np.isfinite(wind) or cells[1] == "")
