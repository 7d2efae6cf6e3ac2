import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from files.writers import ROWS, assert_is_rows, read
from windobs.common.units import DEG, RPM
from windobs.errors import InputError
from windobs_files.readers import rows, stream

HEADER = "time,rotor_speed [rpm],generator_torque [kNm],pitch"
LINES = [f"{5 + i / 20:.2f},{a:.2f},{b:.1f},{c:.2f}" for i, (a, b, c) in enumerate(ROWS)]


def table(header=HEADER, lines=LINES):
    return "\n".join([header, *lines]) + "\n"


def inserted(line, at=4):
    return table(lines=[*LINES[:at], line, *LINES[at:]])


def quoted(text):
    return "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines())


CLEAN = table()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SIGNS = table("Time [s],Rotor Speed [1/min],Generator Torque [kN·m],Pitch [°]")
BARE = "time,rotor_speed,generator_torque,pitch"
IN_NM = [f"{5 + i / 20:.2f};{a:.2f};{b * 1e3:_.1f};{c:.2f}" for i, (a, b, c) in enumerate(ROWS)]
GROUPED = table(HEADER.replace("kNm", "Nm").replace(",", ";"), IN_NM)

FORMS = {
    "clean": CLEAN,
    **{
        encoding: SIGNS.encode(encoding)
        for encoding in (
            "utf-8-sig",
            "utf-16",
            "utf-16-le",
            "utf-16-be",
            "utf-32",
            "cp1252",
            "cp1250",
        )
    },
    "twice encoded": SIGNS.encode().decode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line feed": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted": quoted(CLEAN),
    "quoted and padded": quoted(CLEAN).replace(",", ", "),
    "quoted decimal commas": quoted(CLEAN).replace(".", ","),
    "thousands in points": GROUPED.replace(".", ",")
    .replace("rotor_", "rotor")
    .replace("r_t", "rt")
    .replace("_", "."),
    "thousands in spaces": GROUPED.replace("_", "\u202f"),
    "thousands in apostrophes": GROUPED.replace("_", "'"),
    "plus signs": table(lines=["+" + line.replace(",", ",+") for line in LINES]),
    "excel's hint": "sep=;\n" + GERMAN,
    "title": 'Turbine 7, "north\nTime,12:00:00\nRate,20,,\n,,,\n\n' + CLEAN,
    "title that names signals": "Log of time, pitch, torsion\n\n" + CLEAN,
    "header as a comment": "# " + CLEAN,
    "units row": table(BARE + "\ns,rpm,kNm,°"),
    "units row with holes": table(BARE + "\n\n,[1/min],(kNm),\n"),
    "units over the header": table("s,rpm,kNm,deg\n" + BARE),
    "units and statistics rows": quoted(table(BARE + "\nUnit,rpm,kNm,deg\n,Smp,Smp,Smp")),
    "units in the same cell": table('time,"rotor_speed\n[rpm]","generator_torque\n[kNm]",pitch'),
    "case and spacing": table(" TIME , Rotor  Speed [RPM],Generator-Torque( KNM ),PITCH"),
    "unit suffixes": table("time_s,RotorSpeed / rpm,generator torque in kNm,pitch_deg"),
    "openfast names": table("Time_[s],RotSpeed_[rpm],GenTq_[kN-m],BldPitch1_[deg]"),
    "aliases": table("t [s],rotor_speed [rpm],Gen. torque [kNm],Pitch angle [deg]"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in the data": table(lines=[line + "," for line in LINES]),
    "index column": table("," + HEADER, [f"{i},{line}" for i, line in enumerate(LINES)]),
    "remarks": table(HEADER + ",remark", [*LINES[:9], LINES[9] + ',"gust, then\ncalm"']),
    "empty rows": inserted("\n,,,\n  "),
    "comment": inserted("# Note: 1,2,3,4"),
    "repeated header": inserted("\ufeff" + HEADER),
}


@pytest.fixture(params=[rows.BLOCK_BYTES, 30], ids=["one block", "tiny blocks"])
def _any_block_size(request, monkeypatch):
    monkeypatch.setattr(rows, "BLOCK_BYTES", request.param)


@pytest.mark.usefixtures("_any_block_size")
@pytest.mark.parametrize("form", FORMS)
def test_an_export_reads_like_the_clean_file(tmp_path, form):
    trace, notes = read(tmp_path, FORMS[form])
    assert_is_rows(trace)
    assert not notes


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#N/A", "#DIV/0!", "NULL", "-", "1.#QNAN"])
def test_a_missing_value_keeps_its_row(tmp_path, cell):
    trace, _ = read(tmp_path, CLEAN.replace("12.03", cell))
    assert np.flatnonzero(np.isnan(trace.signals["rotor_speed"])).tolist() == [3]
    assert len(trace.time) == 10


@pytest.mark.usefixtures("_any_block_size")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("5.17,twelve,43,14", r"'twelve' in column 2 \(rotor_speed\) is not a number"),
        ('5.17,"12,5",43,14', "'12,5' .* with a decimal point"),
        ("#N/A,12,43,14", r"'#N/A' in column 1 \(time\) is not a time"),
        ("5.17,12", "2 cells under a header of 4"),
        ("5,17,12,0,43,14", "6 cells under a header of 4"),
        ("time,pitch,generator_torque [kNm],rotor_speed [rpm]", "'time' .* is not a time"),
    ],
)
def test_a_damaged_row_is_refused_by_line_or_skipped(tmp_path, line, message):
    with pytest.raises(InputError, match=f"trace.csv, line 6: {message}.*--skip-bad-rows"):
        read(tmp_path, inserted(line))
    trace, notes = read(tmp_path, inserted(line), skip_bad_rows=True)
    assert_is_rows(trace)
    assert "left out: 1; the first is line 6" in notes


def test_a_spreadsheet_error_in_the_first_row_is_no_comment(tmp_path):
    with pytest.raises(InputError, match="line 2: '#DIV/0!'"):
        read(tmp_path, inserted("#DIV/0!,12,43,14", at=0))


def test_an_open_quotation_mark_swallows_no_rows(tmp_path):
    lines = [f"{line},{'x' if i != 3 else chr(34)}" for i, line in enumerate(LINES)]
    with pytest.raises(InputError, match=r"line 5: .*quotation mark"):
        read(tmp_path, table(HEADER + ",remark", lines))


@pytest.mark.usefixtures("_any_block_size")
@pytest.mark.parametrize(
    "end", ["Mean,12.05,42.5,15.1\n", "End of log\n", "5.50,12.1", "5.5,1,4,1e"]
)
def test_a_footer_or_a_cut_off_row_is_left_out_with_a_warning(tmp_path, end):
    trace, notes = read(tmp_path, CLEAN + end)
    assert_is_rows(trace)
    assert "left out from line 12" in notes


def test_a_long_unreadable_end_is_no_footer(tmp_path):
    with pytest.raises(InputError, match="line 12"):
        read(tmp_path, CLEAN + "*****,12,43,14\n" * 30)


def test_an_ambiguous_decimal_mark_names_its_option(tmp_path):
    content = "generator_speed [rpm];generator_torque;pitch\n1.173;43.093;14\n1.174;43.094;14\n"
    with pytest.raises(InputError, match=r"line 2: '1.173'.*--decimal"):
        read(tmp_path, content, sample_rate_hz=10)
    for mark, torque in ((".", 43.093), (",", 43093)):
        trace, _ = read(tmp_path, content, sample_rate_hz=10, decimal=mark)
        assert trace.signals["generator_torque"][0] == torque


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Time,RotSpeed,GenTq,pitch", "--unit rotor_speed=UNIT; .*--unit generator_torque=UNIT"),
        (HEADER.replace("rpm", "Hz"), "'Hz' is not a unit of angular speed.*--unit rotor_speed"),
        (HEADER.replace("kNm", "%"), "'%' is not a unit of torque"),
        (HEADER.replace("kNm", "mNm"), "'mNm' is not a unit of torque"),
        (HEADER + "\ns,rad/s,kNm,deg", "in rpm and in rad/s: give --unit rotor_speed"),
        (HEADER.replace("time", "timestamp"), "--unit time=UNIT"),
        (HEADER.replace("pitch", "beta"), r"no pitch \(BldPitch1\).*--map pitch=COLUMN.*beta"),
        (HEADER.replace("time", "row"), "no time.*--sample-rate"),
        ("1,2,3,4", "no header"),
    ],
)
def test_an_open_question_names_the_option_that_settles_it(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table(header))


def test_map_and_unit_settle_foreign_names(tmp_path):
    content = table("Zeit [s],Drehzahl,Moment [Nm],Blatt")
    columns = {"time": ("zeit",), "rotor_speed": ("#2",), "generator_torque": ("Moment [Nm]",)}
    units = {"rotor_speed": "rpm", "generator_torque": "kNm"}
    trace, notes = read(tmp_path, content, columns=columns | {"pitch": ("Blatt",)}, units=units)
    assert_is_rows(trace)
    assert "(Blatt) has no unit, so it is read in deg" in notes
    with pytest.raises(InputError, match="no column 'Blat'; did you mean 'Blatt'"):
        read(tmp_path, content, columns=columns | {"pitch": ("Blat",)})


def test_another_code_page_needs_its_option(tmp_path):
    content = table(HEADER + " [°]").encode("cp850")
    with pytest.raises(InputError, match="--encoding"):
        read(tmp_path, content)
    assert_is_rows(read(tmp_path, content, encoding="cp850")[0])
    with pytest.raises(InputError, match="not in --encoding utf-16"):
        read(tmp_path, content, encoding="utf-16")


def test_a_row_of_unknown_units_is_not_passed_over_silently(tmp_path):
    assert "line 2 holds neither" in read(tmp_path, table(BARE + "\n,Upm,Prozent,"))[1]


def test_decimal_commas_between_commas_are_named(tmp_path):
    with pytest.raises(InputError, match=r"line 2: 8 cells .*decimal commas"):
        read(tmp_path, CLEAN.replace(".", ","))


def test_blades_are_averaged_unless_there_is_a_collective_pitch(tmp_path):
    content = "time,rotor_speed,generator_torque,Pitch 1,Pitch 2,c\n0,1,4e4,10,12,20\n"
    assert read(tmp_path, content)[0].pitch / DEG == pytest.approx([11])
    collective = read(tmp_path, content.replace(",c", ",pitch"))[0]
    assert collective.signals["pitch"] / DEG == pytest.approx([20])
    mapped = read(tmp_path, content, columns={"pitch": ("Pitch 1", "c")})[0]
    assert mapped.signals["pitch"] / DEG == pytest.approx([15])


@pytest.mark.parametrize("mark", [".", ","])
def test_blocks_of_plain_numbers_give_way_to_any_other(tmp_path, monkeypatch, mark):
    monkeypatch.setattr(rows, "BLOCK_BYTES", 64)
    header = "time;rotor_speed;generator_torque;pitch"
    lines = [header, *(f"{row / 10};1.5;{row}.25;0" for row in range(60))]
    lines[20:22] = ["1.9;n/a;19.25;0", "# a remark", header, "2.0;1.5;2.025D+01;0"]
    trace, notes = read(tmp_path, "\n".join(lines).replace(".", mark))
    assert (trace.signals["generator_torque"].tolist(), notes) == (
        [r + 0.25 for r in range(60)],
        "",
    )
    assert np.flatnonzero(trace.signals["rotor_speed"] != 1.5).tolist() == [19]
    lines[50] = "NaN;1.5;1;0"
    with pytest.raises(InputError, match=r"line 51: .* is not a time"):
        read(tmp_path, "\n".join(lines).replace(".", mark))


def test_encoder_counts_need_the_counts_per_turn(tmp_path):
    content = f"{BARE},rotor_angle,generator_angle [deg]\n0,1,4e4,10,1024,450\n"
    with pytest.raises(InputError, match="--counts-per-turn rotor_angle=N"):
        read(tmp_path, content)
    signals = read(tmp_path, content, counts_per_turn={"rotor_angle": 4096})[0].signals
    assert [*signals["rotor_angle"], *signals["generator_angle"]] == pytest.approx(
        [math.pi / 2] * 2
    )
    assert "rotor_angle" not in read(tmp_path, content, ignore={"rotor_angle"})[0].signals


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04....", "workbook"),
        (b"\x1f\x8b\x08", "gzip"),
        (HEADER, "no rows of data"),
        (CLEAN + "9" * 2**22, "line 12: over 1,048,576 characters"),
    ],
    ids=["xlsx", "gzip", "header only", "endless line"],
)
def test_what_is_no_table_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_chunks_are_of_one_size_and_memory_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "CHUNK_ROWS", 4)
    assert_is_rows(read(tmp_path, CLEAN)[0])
    assert [len(chunk.time) for chunk in stream.TraceStream(tmp_path / "trace.csv")] == [4, 4, 2]
    monkeypatch.setattr(stream, "MAX_ROWS_IN_MEMORY", 8)
    with pytest.raises(InputError, match="more than the 8 rows"):
        read(tmp_path, CLEAN)


@given(
    values=st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=8),
    form=st.sampled_from(["{!r}", "{:.4f}", "{:+.6E}", "{:_.3f}"]),
    marks=st.sampled_from([".,", ",.", ", ", ".'"]),
    delimiter=st.sampled_from(";\t"),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_numbers_survive_any_dialect(tmp_path_factory, values, form, marks, delimiter, encoding):
    plain = [form.format(value) for value in values]
    lines = [f"0.{i:02},{text},4,1".replace(",", delimiter) for i, text in enumerate(plain)]
    spelled = [line.translate(str.maketrans("._", marks)) for line in lines]
    content = table(HEADER.replace(",", delimiter), spelled).encode(encoding)
    trace, _ = read(tmp_path_factory.getbasetemp(), content)
    assert trace.signals["rotor_speed"].tolist() == [float(text) * RPM for text in plain]


@given(
    form=st.sampled_from(sorted(FORMS)),
    edits=st.lists(
        st.tuples(st.integers(0, 999), st.sampled_from(b'\0\n\t ,;."#-:e[\xff9')), max_size=8
    ),
)
def test_any_damage_gives_a_trace_or_a_message(tmp_path_factory, form, edits):
    content = bytearray(FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form])
    for place, byte in edits:
        content[place % len(content)] = byte
    with contextlib.suppress(InputError):
        trace, _ = read(tmp_path_factory.getbasetemp(), bytes(content))
        assert np.isfinite(trace.time).all()
        assert all(len(values) == len(trace.time) for values in trace.signals.values())
