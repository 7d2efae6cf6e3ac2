import contextlib
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from files.writers import read
from windobs import observer
from windobs.errors import InputError
from windobs_files.readers import ReadOptions, read_truth, rows, stream

MIDNIGHT = datetime(2024, 3, 5, tzinfo=UTC)
OFFSETS = [-0.2, -0.1, 0.0, 0.1, 0.2]


def table(stamps, heading="timestamp"):
    lines = [f"{heading};rotor_speed;generator_torque;pitch", *(f"{s};1.2;4e4;14" for s in stamps)]
    return "\n".join(lines) + "\n"


def stamps(form, offsets=OFFSETS, around=MIDNIGHT):
    return [(around + timedelta(seconds=offset)).strftime(form) for offset in offsets]


@pytest.mark.parametrize("block_bytes", [rows.BLOCK_BYTES, 30])
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S,%f+01:00",
        "%Y-%m-%d-%H:%M:%S.%f UTC",
        "%Y/%m/%d %H:%M:%S.%f",
        "%Y%m%d %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d.%m.%y %H:%M:%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f",
        "%a, %B %d, %Y %H:%M:%S.%f",
        "%H:%M:%S.%f",
        "%M:%S.%f",
    ],
)
def test_timestamps_run_on_across_midnight(tmp_path, monkeypatch, form, block_bytes):
    monkeypatch.setattr(rows, "BLOCK_BYTES", block_bytes)
    trace, _ = read(tmp_path, table(stamps(form)))
    assert trace.time.tolist() == [0, 0.1, 0.2, 0.3, 0.4]


def test_midnight_and_whole_seconds_may_be_written_short(tmp_path):
    written = ["2024-03-04 23:59:59.9", "2024-03-05", "2024-03-05 00:00:00.1"]
    written += ["2024-03-05 00:00:00:200", "2024-03-05 00:00:01", "2024-03-05 00:00:01.1"]
    assert read(tmp_path, table(written))[0].time.tolist() == [0, 0.1, 0.2, 0.3, 1.1, 1.2]


def test_zones_carry_time_over_the_end_of_summer_time(tmp_path):
    written = ["2024-10-27T02:59:59.9+02:00", "2024-10-27T02:00:00.0+01:00"]
    assert read(tmp_path, table(written))[0].time.tolist() == [0, 0.1]


def test_date_and_time_may_be_two_columns(tmp_path):
    written = stamps("%d.%m.%Y;%H:%M:%S.%f", [*OFFSETS, 2 * 86400])
    assert read(tmp_path, table(written, "Date;Time"))[0].time[-2:].tolist() == [0.4, 172800.2]


@pytest.mark.parametrize(("unit", "factor"), [("s", 1), ("ms", 1000)])
def test_unix_time_is_recognised_aloud(tmp_path, unit, factor):
    trace, notes = read(tmp_path, table((MIDNIGHT.timestamp() + s) * factor for s in OFFSETS))
    np.testing.assert_allclose(trace.time - MIDNIGHT.timestamp(), OFFSETS, atol=1e-6)
    assert f"Unix time in {unit}" in notes


def test_the_order_of_day_and_month_is_asked_for_only_where_it_matters(tmp_path):
    form = "%d/%m/%Y %H:%M:%S.%f"
    assert not read(tmp_path, table(stamps(form, [1, 1.1, 1.2])))[1]
    assert "read as dmy" in read(tmp_path, table(stamps(form)))[1]
    two_days = table(stamps(form, [1, 1.1, 1.2, 86401]))
    with pytest.raises(InputError, match=r"line 5: '06/03/2024.*--date-order"):
        read(tmp_path, two_days)
    assert read(tmp_path, two_days, date_order="dmy")[0].time[-1] == 86400
    assert read(tmp_path, two_days, date_order="mdy")[0].time[-1] == 31 * 86400


def test_a_date_that_does_not_exist_is_refused(tmp_path):
    written = stamps("%Y-%m-%d %H:%M:%S.%f")
    written[2] = "2024-02-30 00:00:00.0"
    with pytest.raises(InputError, match=r"line 4: '2024-02-30.* is not a time"):
        read(tmp_path, table(written))


def test_gaps_jitter_and_repeats_are_kept_as_they_are(tmp_path):
    times = [0, 0.011, 0.019, 0.019, 0.03, 7.5, 7.51]
    assert read(tmp_path, table(times, "time"))[0].time.tolist() == times


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(stamps("%Y-%m-%d %H:%M", [0, 600, 1200])), "every 600 s is too slow.*10 minutes"),
        (table([0, 10, 20], "time"), "too slow.*--unit time="),
        (table(stamps("%H:%M:%S", np.arange(30) / 10)), "too coarse.*--sample-rate"),
        (table([*range(20), *range(5, 20)], "time"), "data row 21: time goes back from 19 to 5"),
    ],
    ids=["averages", "milliseconds", "whole seconds", "step back"],
)
def test_time_that_does_not_suit_is_refused_with_the_reason(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_sample_rate_replaces_coarse_time(tmp_path):
    trace, _ = read(tmp_path, table(stamps("%H:%M:%S", np.arange(30) / 10)), sample_rate_hz=10)
    np.testing.assert_allclose(trace.time, np.arange(30) / 10)


def test_the_readers_know_the_observers_longest_step():
    assert stream.MAX_STEP_S == observer.MAX_GAP_S


@given(
    start=st.datetimes(datetime(1990, 1, 1), datetime(2090, 1, 1)),
    steps=st.lists(st.integers(1, 250_000), min_size=1, max_size=6),
    form=st.sampled_from(["%Y-%m-%d %H:%M:%S.%f", "%m/%d/%Y %I:%M:%S.%f %p", "%H:%M:%S,%f"]),
)
def test_elapsed_time_is_exact_from_any_start(tmp_path_factory, start, steps, form):
    offsets = np.cumsum([0, *steps]) / 1e6
    trace, _ = read(tmp_path_factory.getbasetemp(), table(stamps(form, offsets, start)))
    np.testing.assert_allclose(trace.time, offsets, rtol=0, atol=1e-8)


@given(st.lists(st.text("0123456789:-./ TZ+,PMjan", max_size=24), max_size=4))
def test_any_timestamp_gives_a_time_or_a_message(tmp_path_factory, written):
    content = table([*stamps("%d/%m/%Y %H:%M:%S.%f", [1, 1.1, 1.2]), *written])
    with contextlib.suppress(InputError):
        assert np.isfinite(read(tmp_path_factory.getbasetemp(), content)[0].time).all()


def test_the_truth_is_the_named_file_else_the_one_beside_else_the_column(tmp_path):
    trace, other = tmp_path / "run.1.csv", tmp_path / "lidar.csv"
    trace.write_text(table([0, 0.1], "time"))
    assert read_truth(trace) is None
    trace.write_text(table(["0;7", "0.1;7"], "time;reference_wind"))
    assert read_truth(trace).wind.tolist() == [7, 7]
    (tmp_path / "run.1.truth.csv").write_text("time,rews,rosco_ekf\n0,8,1\n1,8,2\n")
    assert (read_truth(trace).wind.tolist(), read_truth(trace).rosco.tolist()) == ([8, 8], [1, 2])
    mapped = ReadOptions(columns={"reference_wind": ("reference_wind",)})
    assert read_truth(trace, options=mapped).wind.tolist() == [7, 7]
    other.write_text("Time;Reference wind [km/h]\n0;32,4\n1;32,4\n", "utf-16")
    assert read_truth(trace, other).wind == pytest.approx([9, 9])
    other.write_text("time,u\n0,9\n1,9\n")
    with pytest.raises(InputError, match="a column named reference_wind or rews"):
        read_truth(trace, other)


def test_a_dated_truth_is_put_on_the_time_of_its_trace(tmp_path):
    read(tmp_path, table(stamps("%d/%m/%Y %H:%M:%S.%f", [10, 10.1])))
    lines = [f"{stamp},9" for stamp in stamps("%Y-%m-%dT%H:%M:%SZ", [8, 9, 10, 11, 500])]
    (tmp_path / "trace.truth.csv").write_text("\n".join(["timestamp,reference_wind", *lines]))
    truth = read_truth(tmp_path / "trace.csv")
    assert truth.time[:4].tolist() == [-2, -1, 0, 1]
    np.testing.assert_array_equal(truth.at(np.array([-3, 0.5, 100])), [np.nan, 9, np.nan])
