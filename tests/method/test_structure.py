import math

import numpy as np
import pytest

from turbines import (
    DIRECT_DRIVE,
    SMALL_AND_LOSSY,
    steel_tube,
    tower_file_text,
    write_turbine,
)
from windobs.errors import InputError
from windobs_design.structure import derive_structure, tower_of
from windobs_design.tower import Tower, equivalent_beam
from windobs_design.turbine import load_turbine

TOWER = {"height_m": 87.6, "top_mass_kg": 350_000.0}


# The roots κ₁ l of a cantilever with a top mass, as tabulated in textbooks.
@pytest.mark.parametrize(("mass_ratio", "root"), [(0, 1.875104), (1, 1.247917), (10, 0.735782)])
def test_a_uniform_beam_matches_its_closed_form(mass_ratio, root):
    height, mass, stiffness = 80.0, 4000.0, 3e11
    tower = Tower(height, np.array([0, 0.37, 1]), np.full(3, mass), np.full(3, stiffness))
    beam = equivalent_beam(tower, mass_ratio * mass * height)
    assert beam.frequency == pytest.approx((root / height) ** 2 * math.sqrt(stiffness / mass), 3e-6)
    assert beam.bending_stiffness == pytest.approx(stiffness, 1e-8)
    assert beam.stiffness == pytest.approx(3 * stiffness / height**3, 1e-8)


def assert_near_the_paper(turbine):
    beam = equivalent_beam(tower_of(turbine), 350_000)
    assert beam.frequency == pytest.approx(2.14, 0.03)
    assert beam.wave_number == pytest.approx(1.423e-2, 1e-3)
    assert beam.bending_stiffness == pytest.approx(4.44e11, 0.03)
    assert derive_structure(turbine).tower_stiffness == pytest.approx(1.98e6, 0.03)
    assert derive_structure(turbine).tower_mass == pytest.approx(436_865, 1e-4)


def test_the_5mw_tower_from_its_geometry_is_near_the_paper(tmp_path):
    assert_near_the_paper(write_turbine(tmp_path, tower=TOWER | {"stations": steel_tube()}))


def test_the_5mw_tower_from_its_elastodyn_file_is_near_the_paper(tmp_path, shared):
    path = shared / "public/rosco/NRELOffshrBsline5MW_Onshore_ElastoDyn_Tower.dat"
    assert_near_the_paper(write_turbine(tmp_path, tower=TOWER | {"stations_file": str(path)}))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_tower_file_is_read_with_its_factors(tmp_path, encoding):
    text = tower_file_text(steel_tube(), mass_factor=2, stiffness_factor=3).replace("E+", "D+")
    (tmp_path / "t.dat").write_text(text, encoding=encoding, newline="\r\n")
    tower = tower_of(write_turbine(tmp_path, tower=TOWER | {"stations_file": ".\\t.dat"}))
    assert tower.mass == pytest.approx(2 * 347_460, 1e-4)
    assert tower.bending_stiffness[0] == pytest.approx(3 * 6.14343e11, 1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("11 NTwInpSt", "11 Other", "no NTwInpSt"),
        ("11 NTwInpSt", "1e12 NTwInpSt", "not 1 to 1000"),
        ("11 NTwInpSt", "40 NTwInpSt", "line 22: '---' is not a number"),
        ("11 NTwInpSt", "10 NTwInpSt", "from 0 to 1"),
        ("2.0000000E-01", "two", "line 13: 'two' is not a number"),
        ("2.0000000E-01", "0.05", "line 13: HtFract does not rise"),
        ("1.0 AdjTwMa", "-1 AdjTwMa", "line 11: mass_kg_m"),
        ("TwFAStif", "Other", "no table with the columns"),
    ],
)
def test_a_bad_tower_file_is_named(tmp_path, old, new, message):
    (tmp_path / "t.dat").write_text(tower_file_text(steel_tube()).replace(old, new))
    with pytest.raises(InputError, match=rf"t\.dat.*{message}"):
        derive_structure(write_turbine(tmp_path, tower=TOWER | {"stations_file": "t.dat"}))


@pytest.mark.parametrize(
    ("tower", "message"),
    [
        ({"stations": steel_tube()}, "needs height_m and top_mass_kg"),
        (TOWER | {"stations": steel_tube(), "stiffness_n_m": 2e6}, "only one of"),
        (TOWER | {"stations": steel_tube()[:-1]}, "rise from 0 to 1"),
        (TOWER | {"stations": []}, "rise from 0 to 1"),
    ],
)
def test_contradictory_tower_keys_are_refused(tmp_path, tower, message):
    with pytest.raises(InputError, match=message):
        write_turbine(tmp_path, tower=tower)


def test_the_shipped_turbine_has_the_papers_effective_masses():
    structure = derive_structure(load_turbine("nrel5mw"))
    assert (structure.tower_mass, structure.blade_mass) == (436_865, 4435)
    assert structure.centrifugal == pytest.approx(0.02 * 4435 * 21.975)


def test_the_defaults_find_the_5mw_from_its_few_keys(tmp_path):
    full = derive_structure(load_turbine("nrel5mw"))
    assert derive_structure(write_turbine(tmp_path)) == pytest.approx(full, 0.01)


@pytest.mark.parametrize("changes", [DIRECT_DRIVE, SMALL_AND_LOSSY])
@pytest.mark.parametrize("tower", [{}, {"top_mass_kg": 2e5}, {"stiffness_n_m": 3e6}])
def test_default_modes_sit_above_rotor_speed(tmp_path, changes, tower):
    turbine = write_turbine(tmp_path, **changes, tower=tower)
    structure, speed = derive_structure(turbine), turbine.keys.rated_rotor_speed
    assert 1.2 < math.sqrt(structure.tower_stiffness / structure.tower_mass) / speed < 2.7
    assert 2 < math.sqrt(structure.blade_stiffness / structure.blade_mass) / speed < 4
