"""Logs as plants keep them give the clean file's signals."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from files.writers import read, turbulence
from windobs import load_bundle
from windobs.common.units import DEG, RPM
from windobs.errors import InputError
from windobs_files.readers import ReadOptions, TraceStream, order, stream, text

NAMES = ["generator_speed", "generator_torque", "pitch"]


def clean(step=5, rows=2000):
    """The shipped turbulent run, of which each `step`th row is kept."""
    return pd.DataFrame({k: turbulence()[k][::step][:rows] for k in ["time", *NAMES]}).round(6)


def coarse():
    """At 1 Hz, and rounded so that values often stay the same."""
    frame = clean(100, 600)
    frame["generator_speed"] = frame.generator_speed.round()
    return frame.assign(
        generator_torque=frame.generator_torque.round(-3), pitch=frame.pitch.round()
    )


def only_changes(frame):
    return frame.mask(frame.diff() == 0)


def long(frame, **more):
    rows = frame.melt("time", var_name="tag").dropna().assign(**more)
    return rows.sort_values("time", kind="stable")


def load(folder, frame, **options):
    return read(folder, frame.to_csv(index=False), **options)


def assert_same(trace, frame, atol=1e-9):
    np.testing.assert_allclose(trace.time, frame.time, atol=1e-9)
    for name in NAMES:
        factor = DEG if name == "pitch" else 1
        np.testing.assert_allclose(trace.signals[name] / factor, frame[name], atol=atol)


def interpolated(frame, name, every):
    return frame.assign(**{name: np.interp(frame.time, frame.time[::every], frame[name][::every])})


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(stream, "CHUNK_ROWS", 257)
        monkeypatch.setattr(order, "LATE_ROWS", 50)


def test_a_clean_file_is_left_alone(tmp_path, pieces):
    for frame in (clean(), coarse(), clean(1).round(1).assign(time=clean(1).time)):
        trace, notes = load(tmp_path, frame)
        assert_same(trace, frame)
        assert not notes


@pytest.mark.parametrize("every", [2, 4, 20])
@pytest.mark.parametrize("empty", ["", "NaN"])
def test_a_slower_channel_is_interpolated(tmp_path, pieces, every, empty):
    frame = clean()
    sparse = frame.assign(pitch=frame.pitch[::every])
    trace, notes = read(tmp_path, sparse.to_csv(index=False, na_rep=empty))
    assert_same(trace, interpolated(frame, "pitch", every))
    assert "pitch has fewer samples" in notes


def test_a_slower_channel_that_drops_out_is_missing(tmp_path, pieces):
    frame = clean()
    frame["pitch"] = frame.pitch[::4].drop(range(400, 480, 4))
    missing = np.isnan(load(tmp_path, frame)[0].signals["pitch"])
    assert np.flatnonzero(missing).tolist() == list(range(401, 480))


def test_an_angle_is_interpolated_the_short_way_round(tmp_path):
    frame = clean()
    pitch = 2 * np.sin(frame.time)
    trace, _ = load(tmp_path, frame.assign(pitch=(pitch % 360)[::2]))
    np.testing.assert_allclose(np.sin(trace.signals["pitch"]), np.sin(pitch * DEG), atol=0.002)


def test_a_rare_signal_and_a_flag_are_held(tmp_path, pieces):
    frame = clean().assign(air_density=pd.Series({0: 1.2, 200: 1.1, 400: 1.15}))
    frame["generating"] = pd.Series({row: float(row > 100) for row in range(0, 2000, 20)})
    signals = load(tmp_path, frame)[0].signals
    np.testing.assert_array_equal(
        signals["air_density"][[199, 200, 850, 950]], [1.2, 1.1, 1.15, np.nan]
    )
    assert signals["generating"].tolist() == [0] * 120 + [1] * 1880


def test_dropouts_stay_missing_and_long_ones_name_the_option(tmp_path, pieces):
    frame = clean()
    frame.loc[np.random.default_rng(0).choice(2000, 60), "pitch"] = np.nan
    trace, notes = load(tmp_path, frame)
    assert_same(trace, frame)
    assert not notes
    frame.loc[1000:1500, "pitch"] = np.nan
    trace, notes = load(tmp_path, frame)
    assert_same(trace, frame)
    assert "--empty-cells hold" in notes
    assert_same(load(tmp_path, frame, empty_cells="hold")[0], frame.ffill())


def test_dropouts_of_a_coarse_signal_are_no_log_of_changes(tmp_path):
    frame = coarse()
    frame.loc[np.random.default_rng(0).choice(600, 60), "pitch"] = np.nan
    assert_same(load(tmp_path, frame)[0], frame)


LOGS_OF_CHANGES = {
    "cells": only_changes,
    "cells and rows": lambda f: only_changes(f).dropna(how="all", subset=NAMES),
    "rows": lambda f: f[(f[NAMES].diff() != 0).any(axis=1)],
    "tags": lambda f: long(only_changes(f)),
}


@pytest.mark.parametrize("layout", LOGS_OF_CHANGES)
def test_a_log_of_changes_is_filled(tmp_path, pieces, layout):
    frame = coarse()
    frame.loc[599, NAMES] += 1  # Such a log ends with its last change.
    trace, notes = load(tmp_path, LOGS_OF_CHANGES[layout](frame))
    assert_same(trace, frame)
    assert "written only when they change" in notes


def test_the_user_has_the_last_word_on_empty_cells(tmp_path):
    frame = only_changes(coarse())
    assert_same(load(tmp_path, frame, empty_cells="missing")[0], frame)


def test_a_log_of_changes_holds_neither_a_bad_value_nor_through_an_outage(tmp_path, pieces):
    frame = only_changes(coarse()).astype(object).drop(range(400, 460))
    frame.loc[200:230, "pitch"] = ["Bad", *[None] * 29, 14.0]
    trace, _ = load(tmp_path, frame)
    assert np.flatnonzero(np.isnan(trace.signals["pitch"])).tolist() == list(range(200, 230))
    assert np.diff(trace.time).max() == 61


def test_a_value_that_is_renewed_slowly_is_interpolated(tmp_path, pieces):
    frame = clean()
    held = frame.assign(pitch=frame.pitch[::20]).ffill()
    trace, notes = load(tmp_path, held)
    assert_same(trace, interpolated(frame, "pitch", 20))
    assert "pitch repeats its value" in notes
    held.loc[1000:1400, "pitch"] = held.pitch[1000]
    assert np.ptp(load(tmp_path, held)[0].signals["pitch"][1000:1380]) == 0  # Frozen stays frozen.


def test_channels_in_rows_of_their_own_meet_on_one_clock(tmp_path, pieces):
    frame = clean(100, 600)
    parts = [
        frame[["time", name]].assign(time=frame.time + 0.003 * i) for i, name in enumerate(NAMES)
    ]
    trace, _ = load(tmp_path, pd.concat(parts).sort_values("time"))
    np.testing.assert_allclose(np.diff(trace.time), 1, atol=0.007)
    np.testing.assert_allclose(trace.signals["pitch"][1:] / DEG, frame.pitch[1:], atol=0.05)


ORDERS = {
    "neighbours swapped": lambda rows: np.argsort(
        rows + np.random.default_rng(0).normal(0, 1, 2000)
    ),
    "a late batch": lambda rows: np.r_[rows[:300], rows[320:340], rows[300:320], rows[340:]],
    "newest first": lambda rows: rows[::-1],
    "shuffled": lambda rows: np.random.default_rng(0).permutation(rows),
}


@pytest.mark.parametrize("name", ORDERS)
def test_rows_are_sorted(tmp_path, pieces, name):
    trace, notes = load(tmp_path, clean().iloc[ORDERS[name](np.arange(2000))])
    assert_same(trace, clean())
    assert notes


@pytest.mark.parametrize("back_s", [1, 30, 49])
@pytest.mark.parametrize("layout", [lambda frame: frame, long], ids=["wide", "long"])
def test_a_clock_that_is_set_back_blends_nothing(tmp_path, pieces, back_s, layout):
    first, second = clean()[:1000], clean()[1000:]
    second = second.assign(time=(second.time - back_s).round(6))
    pd.concat([layout(first), layout(second)]).to_csv(path := tmp_path / "log.csv", index=False)
    chunks = list(TraceStream(path))
    np.testing.assert_allclose(
        np.concatenate([c.time for c in chunks]), [*first.time, *second.time]
    )
    np.testing.assert_allclose(np.concatenate([c.pitch for c in chunks]) / DEG, clean().pitch)


@given(st.lists(st.lists(st.integers(0, 40), min_size=1, max_size=300), min_size=1, max_size=3))
def test_merging_ends_and_loses_no_time(channels):
    blocks = [
        order.regroup([{0: np.array(times, float), n: np.ones(len(times))}], 7)
        for n, times in enumerate(channels, 1)
    ]
    merged = order.join(list(order.merge(blocks, 0, range(len(channels) + 1))))
    for number, times in enumerate(channels, 1):
        assert set(merged[0][merged[number] == 1]) == set(times)


@pytest.mark.parametrize("by", ["time", "tag"])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_long_table_is_read_in_any_order(tmp_path, pieces, by, suffix):
    rows = pd.concat([long(clean()), long(clean()[["time"]].assign(oil_temperature=60.0))])
    rows = rows.sort_values(by, kind="stable")
    getattr(rows, f"to_{suffix}")(path := tmp_path / f"log.{suffix}", index=False)
    assert_same(TraceStream(path).read(), clean())


def test_tags_take_their_units_from_a_column_or_the_rating_and_may_be_mapped(tmp_path):
    frame = clean()
    rows = long(frame.assign(generator_speed=frame.generator_speed / RPM))
    trace, notes = load(tmp_path, rows, machine=load_bundle().machine)
    assert_same(trace, frame)
    assert "generator_speed has no unit, so it is read in rpm" in notes
    rows["unit"] = rows.tag.map({"generator_speed": "rpm", "generator_torque": "Nm", "pitch": "°"})
    rows["tag"] = rows.tag.replace("pitch", "WROT.PtAngVal")
    assert_same(load(tmp_path, rows, columns={"pitch": ("WROT.PtAngVal",)})[0], frame)
    with pytest.raises(InputError, match=r"no pitch.*the tags are .*WROT.PtAngVal"):
        load(tmp_path, rows)


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad_NoCommunication"), (192, 0), (0, 2**31)])
def test_a_value_that_the_historian_calls_bad_is_missing(tmp_path, good, bad):
    rows = long(clean())
    spoiled = (rows.tag == "pitch") & rows.time.between(10, 10.99)
    trace, _ = load(tmp_path, rows.assign(quality=np.where(spoiled, bad, good)))
    assert np.flatnonzero(np.isnan(trace.signals["pitch"])).tolist() == list(range(200, 220))


def farm():
    return {"T10": clean(), "T2": clean().assign(pitch=lambda frame: frame.pitch + 1)}


FARMS = {
    "stacked": lambda frames: pd.concat(f.assign(turbine=name) for name, f in frames.items()),
    "interleaved": lambda frames: FARMS["stacked"](frames).sort_values("time", kind="stable"),
    "long": lambda frames: pd.concat(long(f, turbine=name) for name, f in frames.items()),
}


@pytest.mark.parametrize("layout", FARMS)
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_farm_is_split_by_turbine(tmp_path, layout, suffix):
    getattr(FARMS[layout](farm()), f"to_{suffix}")(path := tmp_path / f"farm.{suffix}", index=False)
    streams = TraceStream(path).turbines()
    assert [each.table.turbine for each in streams] == ["T2", "T10"]
    for each in streams:
        assert_same(each.read(), farm()[each.table.turbine])
    assert_same(TraceStream(path, ReadOptions(turbine_id="T2")).read(), farm()["T2"])
    with pytest.raises(InputError, match=r"holds 2 turbines \(T2, T10\).*--turbine-id"):
        TraceStream(path).read()
    with pytest.raises(InputError, match="--turbine-id T3: not found"):
        TraceStream(path, ReadOptions(turbine_id="T3"))


@pytest.mark.parametrize("layout", ["stacked", "interleaved"])
def test_a_farm_under_another_heading_names_the_option(tmp_path, layout):
    frames = {name: frame[::20] for name, frame in farm().items()}
    rows = FARMS[layout](frames).rename(columns={"turbine": "Anlage"})
    with pytest.raises(InputError, match="--split-by"):
        load(tmp_path, rows)
    assert_same(load(tmp_path, rows, split_by="anlage", turbine_id="T2")[0], frames["T2"])


def test_rows_without_a_turbine_and_too_many_turbines_are_refused(tmp_path):
    rows = clean().assign(turbine=["T1"] * 1999 + [""])
    with pytest.raises(InputError, match=r"name no turbine.*--skip-bad-rows"):
        load(tmp_path, rows)
    assert_same(load(tmp_path, rows, skip_bad_rows=True)[0], clean()[:-1])
    with pytest.raises(InputError, match="more than 1,000 turbines"):
        load(tmp_path, clean().assign(turbine=range(2000)))


@pytest.mark.parametrize("filler", ["\n", ",,,\n", "# a comment\n", " " * 999 + "\n"])
def test_a_packed_file_of_blank_lines_is_refused_early(tmp_path, monkeypatch, filler):
    monkeypatch.setattr(text, "MAX_IDLE_LINES", 10_000)
    monkeypatch.setattr(text, "MAX_IDLE_BLOCKS", 1)
    packed = io.BytesIO()
    with gzip.GzipFile("", "wb", 1, packed) as file:
        file.write(clean(rows=10).to_csv(index=False).encode())
        file.write(filler.encode() * (2**23 // len(filler)))
    with pytest.raises(InputError, match="are blank or hold no data"):
        read(tmp_path, packed.getvalue()[:-100], "log.csv.gz")  # The damaged end is never reached.
