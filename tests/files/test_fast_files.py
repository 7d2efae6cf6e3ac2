import contextlib
import math
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from files.writers import CHANNELS, GUST, ROWS, assert_is_rows, outb, read
from windobs.common.units import DEG
from windobs.errors import InputError
from windobs_files.readers import ReadOptions, TraceStream, read_trace
from windobs_files.readers.formats import open_table


def read_outb(folder, content, **options):
    return read(folder, content, "run.outb", **options)


def with_channel(name, unit, values, **header):
    return outb(channels=[*CHANNELS, (name, unit)], rows=np.c_[ROWS, values], **header)


@pytest.mark.parametrize("file_id", [1, 2, 3, 4])
@pytest.mark.parametrize("tail", [b"", bytes(999)], ids=["exact", "trailing bytes"])
def test_each_file_id_is_read(tmp_path, file_id, tail):
    trace, notes = read_outb(tmp_path, outb(file_id) + tail)
    assert_is_rows(trace)
    assert not notes


@pytest.mark.parametrize("file_id", [1, 2, 3, 4])
def test_a_cut_off_end_is_read_with_a_warning(tmp_path, file_id):
    trace, notes = read_outb(tmp_path, outb(file_id)[:-3])
    assert_is_rows(trace, 9)
    assert "cut off: it holds 9 of the 10" in notes


def test_a_step_in_single_precision_gives_round_times(tmp_path):
    trace, _ = read_outb(tmp_path, outb(step=float(np.float32(0.1))))
    assert trace.time[-1] == 5.9


def test_the_content_decides_the_format(tmp_path):
    assert_is_rows(read(tmp_path, outb(), "renamed.dat")[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x07" + outb()[1:], "byte 0: unknown FileID 7"),
        (outb(steps=2**31 - 1), "claims 2,147,483,647 time steps"),
        (outb(steps=-1), "claims -1 time steps"),
        (outb()[:2] + struct.pack("<i", 2**31 - 1) + outb()[6:], "byte 2.*2,147,483,647 channels"),
        (outb().replace(b"\x06\0\0\0a test", b"\xff\xff\xff\x7fa test"), "bytes of description"),
        (outb(step=math.nan), "steps of nan s"),
        (outb()[:70], "byte 70: cut off"),
        (outb(rows=ROWS[:0]), "no rows"),
        (b"", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_header_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=f"run.outb.*{message}"):
        read_outb(tmp_path, content)


def test_defects_do_not_matter_in_other_columns(tmp_path):
    others = [("TwrBsMyt_a1", "INVALID"), ("TwrBsMyt_a2", "kN·m")]
    scales = [100, 100, 100, 100, math.nan]
    content = outb(channels=CHANNELS + others, rows=np.c_[ROWS, ROWS[:, :2]], scales=scales)
    trace, notes = read_outb(tmp_path, content)
    assert_is_rows(trace)
    assert not notes


def test_a_defect_in_a_needed_column_names_it(tmp_path):
    with pytest.raises(InputError, match=r"column 3 \(GenTq\) has the unit INVALID"):
        read_outb(tmp_path, outb(channels=[CHANNELS[0], ("GenTq", "INVALID"), CHANNELS[2]]))
    with pytest.raises(InputError, match=r"column 4 \(BldPitch1\) has the scale nan"):
        read_outb(tmp_path, outb(scales=[100, 100, math.nan]))


@pytest.mark.parametrize("name", ["Q_DrTr", "BldPitch3", "GenSpeed"])
def test_an_invalid_column_that_can_be_spared_is_left_out(tmp_path, name):
    trace, notes = read_outb(tmp_path, with_channel(name, "INVALID", np.zeros(10)))
    assert_is_rows(trace)
    assert len(trace.signals) == 3
    assert f"({name}) has the unit INVALID" in notes


def test_a_repeated_name_matters_only_if_the_columns_differ(tmp_path):
    assert_is_rows(read_outb(tmp_path, with_channel("GenTq", "kN-m", ROWS[:, 1]))[0])
    differing = with_channel("GenTq", "kN-m", ROWS[:, 1] / 2)
    with pytest.raises(InputError, match=r"column 5 \(GenTq\).*--map 'generator_torque=#3'"):
        read_outb(tmp_path, differing)
    assert_is_rows(read_outb(tmp_path, differing, columns={"generator_torque": ("#3",)})[0])


def test_pitch_is_the_mean_of_the_blades_present(tmp_path):
    trace, _ = read_outb(tmp_path, with_channel("BldPitch3", "deg", ROWS[:, 2] + 3))
    np.testing.assert_allclose(trace.pitch, (ROWS[:, 2] + 1.5) * DEG)


@pytest.mark.parametrize(
    ("signal", "column"),
    [("anemometer", "RtVAvgxh"), ("anemometer", "#18"), ("generator_torque", "rtfldmxh")],
)
def test_simulation_only_channels_never_feed_an_estimate(signal, column):
    with pytest.raises(InputError, match="no turbine measures"):
        TraceStream(GUST, ReadOptions(columns={signal: (column,)}))


def test_a_simulation_only_channel_may_be_a_reference_or_an_extra():
    trace = read_trace(GUST, ReadOptions(columns={"reference_wind": ("RtVAvgxh",)}), ["RtVAvgxh"])
    np.testing.assert_array_equal(trace.truth.wind, trace.extras["RtVAvgxh"])
    assert "reference_wind" not in trace.inputs


@pytest.mark.parametrize("gap", ["\t", "   "])
def test_fortran_text(tmp_path, gap):
    lines = [
        "",
        '"Made by FAST on 01-Apr-2007 at 20:37:44.',
        " Time series of pitch, for 5.0 MW",
        "",
        "    Time|WindVxi|GenTq|BldPitch1|RotSpeed",
        "   (sec)|(m/sec)|(kN·m)|(deg)|(rpm)",
        "30|9.40E+00|2.42E+01|3.78-101|9.98E+00",
        "30.05|*****|0.241D+02|-1.5+100|.998E+01",
        "This output file was closed on 01-Apr-2007 at 20:38:16.",
    ]
    content = "\r\n".join(lines).replace("|", gap).encode("latin-1")
    trace, notes = read(tmp_path, content, "run.out")
    np.testing.assert_allclose(trace.time, [30, 30.05])
    np.testing.assert_allclose(trace.signals["anemometer"], [9.4, math.nan])
    np.testing.assert_allclose(trace.signals["generator_torque"], [24200, 24100])
    np.testing.assert_allclose(trace.signals["pitch"] / DEG, [3.78e-101, -1.5e100])
    assert "line 9" in notes


@given(
    file_id=st.integers(1, 4),
    edits=st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), max_size=6),
    length=st.integers(1, 400),
)
def test_any_damage_gives_a_trace_or_a_message(tmp_path_factory, file_id, edits, length):
    content = bytearray(outb(file_id))
    for place, byte in edits:
        content[place % len(content)] = byte
    with contextlib.suppress(InputError):
        trace, _ = read_outb(tmp_path_factory.getbasetemp(), bytes(content[:length]))
        assert np.isfinite(trace.time).all()
        assert all(len(values) == len(trace.time) for values in trace.signals.values())


def every_column(path):
    table = open_table(path, ReadOptions())
    blocks = list(table.blocks(range(len(table.columns)), 0))
    rows = np.concatenate([np.column_stack(list(block.values())) for block in blocks])
    return [column.name for column in table.columns], rows


def assert_agrees_with_openfast_io(path):
    oracle = pytest.importorskip("openfast_io.FAST_output_reader").FASTOutputFile(str(path))
    names, rows = every_column(path)
    assert names == oracle.info["attribute_names"]
    known = np.isfinite(rows)
    np.testing.assert_allclose(rows[known], oracle.data[known], rtol=1e-6, atol=1e-8)
    assert known.mean() > 0.95


def test_a_shipped_trace_agrees_with_openfast_io():
    assert_agrees_with_openfast_io(GUST)


def test_the_public_files_agree_with_openfast_io(shared):
    paths = [*shared.glob("public/*/*.outb"), shared / "public/pcrunch/AOC_WSt.out"]
    assert len(paths) >= 10
    for path in paths:
        assert_agrees_with_openfast_io(path)


def test_one_run_reads_alike_in_both_formats(shared):
    text, binary = (every_column(shared / f"public/pcrunch/AOC_WSt.{s}") for s in ("out", "outb"))
    assert text[0] == binary[0]
    np.testing.assert_allclose(text[1], binary[1], rtol=1e-3, atol=1e-12)
