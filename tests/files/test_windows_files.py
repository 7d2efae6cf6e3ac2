"""Turbine files, configurations and rotor tables as Windows and spreadsheets save them."""

import contextlib
import math
import os
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from windobs.bundle import BUILT_IN, load_bundle
from windobs.common import units
from windobs.common.files import atomic_path, read_text, write_atomically
from windobs.common.numbers import parse_number
from windobs.common.schema import read_toml
from windobs.errors import InputError
from windobs.service.config import load_config
from windobs_design.rotor_table import read_rotor_table
from windobs_design.turbine import DATA, load_turbine

TURBINE = (DATA / "nrel5mw.toml").read_text("utf-8")
TABLE = (DATA / "nrel5mw_rotor.txt").read_text("utf-8")
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


def save(path, text, encoding="utf-8"):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    return path


def turbine(folder, text, encoding="utf-8"):
    save(folder / "nrel5mw_rotor.txt", TABLE, encoding)
    return load_turbine(save(folder / "turbine.toml", text, encoding))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_turbine_reads_alike_in_any_encoding(tmp_path, encoding):
    loaded = turbine(tmp_path, TURBINE.replace("NREL 5 MW", "Süd"), encoding)
    reference = load_turbine("nrel5mw")
    assert loaded.keys.name == "Süd"
    assert loaded.keys.rotor_inertia_kg_m2 == reference.keys.rotor_inertia_kg_m2
    np.testing.assert_array_equal(loaded.table.cq, reference.table.cq)


@pytest.mark.parametrize(
    "written",
    [
        r'"aero\new.txt"',
        r'".\aero\new.txt" # x',
        r'"aero\\new.txt"',
        r"'aero\new.txt'",
        '"aero/new.txt"',
    ],
)
def test_a_path_may_have_backslashes(tmp_path, written):
    save(tmp_path / "aero/new.txt", TABLE)
    assert turbine(tmp_path, TURBINE.replace('"nrel5mw_rotor.txt"', written)).table.cq.any()


def test_a_path_with_a_drive_is_named(tmp_path):
    with pytest.raises(InputError, match="a Windows path: give a relative one"):
        turbine(tmp_path, TURBINE.replace("nrel5mw_rotor.txt", r"C:\Users\me\rotor.txt"))


def test_a_configuration_from_windows_loads(tmp_path):
    (tmp_path / "bundles").mkdir()
    save(tmp_path / "bundles/new.json", BUILT_IN["nrel5mw"].read_text("utf-8"), "utf-8-sig")
    text = r"""bundle = "bundles\new.json"
        [source]
        protocol = "modbus-tcp"
        host = "127.0.0.1"
        [source.signals]
        rotor_speed = { register = 0, type = "float32", unit = "1/min" }
        generator_torque = { register = 2, type = "float32", unit = "kN·m" }
        pitch = { register = 4, type = "float32", unit = "°" }
    """
    for encoding in ENCODINGS:
        config = load_config(save(tmp_path / "windobs.toml", text, encoding))
        assert config.load_bundle().checksum == load_bundle().checksum


def test_other_text_keeps_its_escapes(tmp_path):
    text = 'name = "S\\u00fcd.west"\nnode = "ns=3;s=\\"DB\\".pos"\nfile = "s\\u00fcd.txt"\n'
    text += "a\u00a0=\u00a01\n"
    expected = {"name": "Süd.west", "node": 'ns=3;s="DB".pos', "file": "süd.txt", "a": 1}
    assert read_toml(save(tmp_path / "a.toml", text)) == expected


@pytest.mark.parametrize(
    ("value", "fix"),
    [
        ("63,0", "line 4.*decimal point"),
        ('"63,0"', "rotor_radius_m: .*without quotation marks"),
        ("1 063", "no thousands separator"),
        ("63.", "a digit on each side"),
        ("63 m", "without its unit"),
        ("−63", "plain hyphen"),
        ("“63”", "straight quotation marks"),
        ("True", "lower case"),
        ("127.0.0.1", "between quotation marks"),
        (r'"C:\Users\rotor"', "forward slashes"),
        ("63.0;;", "spreadsheet"),
        ("[" * 5000, "not valid TOML"),
    ],
    ids=lambda text: text[:20],
)
def test_a_slip_names_its_fix(tmp_path, value, fix):
    with pytest.raises(InputError, match=f"turbine.toml.*{fix}"):
        turbine(tmp_path, TURBINE.replace("63.0", value))


def test_a_secret_stays_out_of_the_message(tmp_path):
    with pytest.raises(InputError) as refusal:
        read_toml(save(tmp_path / "a.toml", "password = hunter2"))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("name", ["Turbine.TOML", "turbine.toml.txt"])
def test_the_file_that_windows_would_open_is_suggested(tmp_path, name):
    save(tmp_path / name, TURBINE)
    with pytest.raises(InputError, match=f"did you mean '{name}'"):
        read_text(tmp_path / "turbine.toml")


def test_a_workbook_or_a_huge_file_is_named(tmp_path):
    with pytest.raises(InputError, match="workbook"):
        read_rotor_table(save(tmp_path / "table.xlsx", "PK\x03\x04"))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_toml(save(tmp_path / "a.toml", "#" * 2**21))


def through_a_spreadsheet(delimiter, mark, quote=""):
    lines = []
    for line in TABLE.splitlines():
        cells = (
            [f"{quote}{float(w):g}{quote}".replace(".", mark) for w in line.split()]
            if "#" not in line
            else [f'"{line}"']
        )
        lines.append(delimiter.join(cells + [""] * (61 - len(cells))))
    return "\n".join(lines)


@pytest.mark.parametrize(
    "dialect", [("\t", "."), ("\t", ","), (";", ","), (",", "."), (",", ",", '"'), (" ", ",")]
)
def test_a_rotor_table_survives_a_spreadsheet(tmp_path, dialect):
    table = read_rotor_table(save(tmp_path / "table.csv", through_a_spreadsheet(*dialect)))
    for name, values in vars(load_turbine("nrel5mw").table).items():
        if isinstance(values, np.ndarray):
            np.testing.assert_allclose(getattr(table, name), values, rtol=1e-5)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace("-1.0 ", "x ", 1), "line 5: 'x' is not a number"),
        (lambda text: text.replace("-1.0 ", "nan ", 1), "line 5: a value is not finite"),
        (lambda text: text.replace("-1.0 ", "7.0 ", 1), "line 5: .*rising"),
        (lambda text: text.replace("-1.0 ", "", 1), "57 values for 56 pitches"),
        (lambda text: text.rstrip().rpartition("\n")[0], "60 rows for 61"),
        (lambda text: re.sub("Torque", "Other", text), "no '# torque coefficient' section"),
        (lambda text: text + text, "a second '# pitch angle' section"),
    ],
)
def test_a_damaged_rotor_table_names_the_line(tmp_path, damage, message):
    with pytest.raises(InputError, match=message):
        read_rotor_table(save(tmp_path / "table.txt", damage(TABLE)))


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("Cp_Ct_Cq.IEA15MW", (26, 36)),
        ("Cp_Ct_Cq.NREL5MW", (26, 36)),
        ("NREL-2p8-127_Cp_Ct_Cq", (30, 30)),
    ],
)
def test_the_public_rotor_tables(shared, name, shape):
    table = read_rotor_table(shared / f"public/rosco/{name}.txt")
    assert table.cp.shape == table.ct.shape == table.cq.shape == shape
    assert math.degrees(table.pitch[-1]) == pytest.approx(30)
    assert 0.44 < table.cp.max() < 0.5
    np.testing.assert_allclose(table.cq * table.tsr[:, None], table.cp, rtol=0.02, atol=0.01)


@pytest.mark.parametrize(
    ("quantity", "factor", "spellings"),
    [
        ("angular_speed", math.pi / 30, ["RPM", "1/min", "U/min", "min⁻¹", "min^-1", "r.p.m."]),
        ("angular_speed", math.pi / 180, ["°/s", "deg/sec"]),
        ("angle", math.pi / 180, ["°", "º", "Â°", "Degrees"]),
        ("torque", 1e3, ["kNm", "kN·m", "kN-m", "kN m", "kN*m"]),
        ("speed", 1, ["m/sec", "m s-1", "M/S"]),
        ("acceleration", 1, ["m/s²", "m/sec^2"]),
        ("density", 1, ["kg/m³", "kg/m^3"]),
        ("time", 1e-6, ["µs", "us"]),
    ],
)
def test_spellings_of_units(quantity, factor, spellings):
    assert [units.to_si(quantity, unit) for unit in spellings] == [factor] * len(spellings)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_any_float_is_read_back(value, mark):
    assert parse_number(repr(value).replace(".", mark), mark) == value


@pytest.mark.parametrize("text", ["1,5", "12,34.5", "1_000", "2024-001", "1.2.3", "0x10", ""])
def test_what_is_nearly_a_number_is_refused(text):
    with pytest.raises(ValueError, match="is not a number"):
        parse_number(text)


@given(st.text("ab =.,\"'\\\n[]#1u", max_size=30))
def test_any_text_gives_a_table_or_a_message(tmp_path_factory, text):
    with contextlib.suppress(InputError):
        assert isinstance(read_toml(save(tmp_path_factory.getbasetemp() / "a.toml", text)), dict)


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    path = tmp_path / "out.txt"
    write_atomically(path, "old", mode=0o600)
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["out.txt"])
    assert path.stat().st_mode & 0o777 == 0o600
