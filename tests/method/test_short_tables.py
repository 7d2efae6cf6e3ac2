"""Rotor tables reach standstill and feather, or the user is told what is lost."""

from dataclasses import replace

import numpy as np
import pytest

from models import aerodyn_files, write_model
from turbines import write_short_table, write_turbine
from windobs.cli import main
from windobs_design.bem import compute_table
from windobs_design.datasheet import generic_rotor
from windobs_design.extension import extend_table, is_short, short_table_warning
from windobs_design.openfast import import_openfast
from windobs_design.rotor_table import RotorTable, write_rotor_table
from windobs_design.turbine import load_turbine
from windobs_design.turbine_options import save_turbine


def as_rosco_has_it(table, factor=1.0):
    rows, columns = (table.tsr >= 2) & (table.tsr < 14), np.degrees(table.pitch) < 30.1
    values = (factor * each[np.ix_(rows, columns)] for each in (table.cp, table.ct, table.cq))
    return RotorTable(table.tsr[rows], table.pitch[columns], *values)


def test_a_computed_table_reaches_standstill_and_feather():
    table = compute_table(generic_rotor(8.0))
    assert (table.tsr[0], np.degrees(table.pitch[-1])) == pytest.approx((0, 90))
    assert np.isfinite([table.cp, table.ct, table.cq]).all()
    # At rest the torque goes on from that of a slow rotor, and the best pitch to start is high.
    assert np.abs(table.cq[0] - table.cq[1]).max() < 0.03
    assert 50 < np.degrees(table.pitch[np.argmax(table.cq[0])]) < 85


def test_an_extension_keeps_the_given_values_and_joins_them_without_a_step():
    rotor = generic_rotor(8.0)
    whole = compute_table(rotor)
    short = as_rosco_has_it(whole)
    short = replace(short, cq=short.cq + 0.004)
    table = extend_table(short, rotor)
    assert not is_short(table)
    np.testing.assert_array_equal(table.cq[8:, : len(short.pitch)], short.cq)
    added = table.cq - whole.cq[: len(table.tsr)]
    assert max(np.abs(np.diff(added, axis=axis)).max() for axis in (0, 1)) < 0.0011
    assert np.abs(added[:, np.degrees(table.pitch) > 40.1]).max() < 1e-9


@pytest.mark.parametrize("factor", [1.02, 1.6])
def test_a_models_short_table_is_extended_and_saved_unless_it_is_another_rotors(tmp_path, factor):
    path, short = write_model(tmp_path, files=aerodyn_files()), tmp_path / "short.txt"
    write_rotor_table(as_rosco_has_it(import_openfast(path)[0].table, factor), short, "a test")
    turbine, (note,) = import_openfast(path, short)
    save_turbine(turbine, tmp_path / "saved.toml")
    saved = load_turbine(tmp_path / "saved.toml")
    assert is_short(saved.table) == ("is not extended" in note) == (factor > 1.5)
    assert (short_table_warning(saved) is None) == (factor < 1.5)


def test_without_blades_design_names_the_wind_at_which_a_short_table_ends(tmp_path, capsys):
    turbine = write_turbine(tmp_path, rotor_table=write_short_table(tmp_path))
    assert main(["design", str(turbine.path), "-o", str(tmp_path / "short.json")]) == 0
    warning = capsys.readouterr().err
    assert "short.txt ends at 30 deg" in warning
    assert "above a mean wind of about 27 m/s" in warning
