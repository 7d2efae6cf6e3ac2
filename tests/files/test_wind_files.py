"""`--truth` from OpenFAST's wind files. test_model_runs.py holds them against OpenFAST itself."""

import math
import struct

import numpy as np
import pytest
from scipy.integrate import dblquad

from models import write_field
from windobs.bundle import load_bundle
from windobs.cli import main
from windobs.errors import InputError
from windobs_files.readers import Mast, ReadOptions, read_truth, read_truth_file
from windobs_files.trace import locate

MACHINE = load_bundle().machine.model_copy(update={"overhang_m": 5.0})
GUST = locate("nrel5mw_gust18")  # 120 s long.


def truth_of(path, **keys):
    return read_truth_file(GUST, path, ReadOptions(machine=MACHINE.model_copy(update=keys)))


def test_a_field_is_averaged_over_the_disc_and_not_over_its_grid(tmp_path):
    def wind(t, y, z):
        return 10 + 0.02 * y + 0.01 * (z - 90) + 4 * (y**2 + (z - 90) ** 2) / 63**2

    path = write_field(tmp_path / "w.bts", wind, points=41)
    assert truth_of(path).at(np.array([1.0])) == pytest.approx(12, abs=0.01)
    lower = truth_of(path, hub_height_m=85.0).at(np.array([1.0]))
    assert lower == pytest.approx(12 - 0.05 + 4 * 25 / 63**2, abs=0.01)


@pytest.mark.parametrize(("overhang", "lead"), [(5.0, 0.5), (-8.0, -0.8), (None, 0.504)])
def test_a_periodic_field_reaches_the_rotor_before_the_tower_and_repeats(tmp_path, overhang, lead):
    path = write_field(tmp_path / "w.bts", lambda t, y, z: 10 + np.sin(math.tau * t / 20))
    time = np.linspace(0, 120, 77)
    expected = 10 + np.sin(math.tau * (time + lead) / 20)
    assert truth_of(path, overhang_m=overhang).at(time) == pytest.approx(expected, abs=1e-3)


def test_any_other_field_starts_half_its_width_downwind_and_ends(tmp_path):
    path = write_field(tmp_path / "w.bts", lambda t, y, z: 9 + t / 10, periodic=False)
    found = truth_of(path).at(np.array([0.0, 10, 13]))
    assert found == pytest.approx([9.75, 10.75, np.nan], abs=0.005, nan_ok=True)


def test_a_uniform_wind_has_its_shear_and_gust_and_holds_its_ends(tmp_path):
    path = tmp_path / "w.WND"
    path.write_text("! A gust\n10 8 0 0 0 0 0 0\n20 1.0D1 30 1 .5 .2 .4 3 8\n")
    area = dblquad(lambda r, a: r * (1 + r * math.sin(a) / 90) ** 0.2, 0, math.tau, 0, 63)[0]
    sheared = 10 * area / (math.pi * 63**2) + 3
    assert truth_of(path).at(np.array([0.0, 10, 20, 120])) == pytest.approx([8, 8, *[sheared] * 2])


def test_estimate_scores_a_run_against_its_wind_file_as_against_its_truth(tmp_path, capsys):
    truth, path, errors = read_truth(GUST), tmp_path / "gust.wnd", []
    np.savetxt(path, np.column_stack([truth.time, truth.wind, np.zeros((len(truth.time), 6))]))
    for options in ([], ["--truth", str(path)]):
        assert main(["estimate", str(GUST), *options, "-o", str(tmp_path / "out.csv")]) == 0
        line = next(line for line in capsys.readouterr().err.splitlines() if "RMS" in line)
        errors.append(next(word for word in line.split() if word.startswith("0.")))
    assert errors[0] == errors[1]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: b"", "not a full-field file"),
        (lambda data: b"time,wind\n" * 20, "not a full-field file"),
        (lambda data: data[:-1000], "ends before the 400 steps"),
        (lambda data: data[:-5], "may be damaged"),
        (lambda data: data[:14] + struct.pack("<l", 2**31 - 1) + data[18:], "ends before"),
        (lambda data: data[:26] + bytes(4) + data[30:], "its step is 0 s"),
        (lambda data: data[:42] + bytes(4) + data[46:], "not a number, or exceeds"),
        (lambda data: data[:18] + struct.pack("<f", 10) + data[22:], "does not cover a rotor"),
    ],
)
def test_a_bad_field_is_refused(tmp_path, spoil, words):
    path = write_field(tmp_path / "w.bts", lambda t, y, z: 10 + np.sin(t))
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=rf"w\.bts: .*{words}"):
        truth_of(path)


def test_what_a_wind_file_cannot_give_is_refused(tmp_path):
    path = tmp_path / "w.wnd"
    with pytest.raises(InputError, match="No such file"):
        truth_of(path)
    path.write_bytes(struct.pack("<2h", -99, 4) + bytes(100))
    with pytest.raises(InputError, match="Bladed's format"):
        truth_of(path)
    with pytest.raises(InputError, match="needs the turbine"):
        read_truth(GUST, path)
    with pytest.raises(InputError, match="--mast does not apply"):
        read_truth(GUST, path, ReadOptions(machine=MACHINE), Mast())
