"""What each release offered keeps working. test_stored.py has what each release stored."""

import json
from importlib import import_module
from pathlib import Path

import pytest

import windobs
from released.surface import PYTHON_NAMES, surface
from windobs.aliases import MOVED
from windobs.cli import main

SAMPLES = Path(__file__).parents[1] / "samples"
RELEASES = {
    version: json.loads((SAMPLES / f"interface-{version}.json").read_text())
    for version in ("0.1.0", "0.2.0")
}
COLUMNS = (
    "time,wind_speed,wind_speed_std,quality,reason,aerodynamic_torque,thrust,tip_speed_ratio,"
    "mean_wind_speed,turbulence_intensity,anemometer_disagrees,sensor_faults,"
)
DIAGNOSTICS = (
    "rotor_speed_residual,generator_speed_residual,generator_torque_residual,torsion_residual,"
    "anemometer_residual,state_torsion,state_rotor_speed,state_generator_speed,state_wind_speed,"
)
SINCE_0_2 = (
    "shear_vertical,shear_horizontal,rotor_efficiency,rotor_efficiency_std,rotor_efficiency_low,"
)
RIPPLES = "rotor_speed_ripple,generator_speed_ripple,pitch_ripple,"


@pytest.mark.parametrize("version", RELEASES)
def test_every_name_flag_key_node_register_and_position_remains(version):
    released, now = RELEASES[version], surface()
    parts = released.keys() - {"modules"}
    lost = {part: sorted(set(released[part]) - set(now[part])) for part in parts}
    assert {part: names for part, names in lost.items() if names} == {}
    assert set(PYTHON_NAMES["windobs"]) <= set(windobs.__all__)


def test_every_module_is_importable_and_a_moved_one_is_the_same_object():
    names = {name for released in RELEASES.values() for name in released["modules"]}
    modules = {name: import_module(name) for name in sorted(names)}
    assert [old for old, new in MOVED.items() if modules[old] is not import_module(new)] == []
    assert modules["windobs_hil.readers.text"] is import_module("windobs_files.readers.text")


@pytest.mark.parametrize(
    ("options", "header"),
    [([], COLUMNS + SINCE_0_2), (["--diagnostics"], COLUMNS + DIAGNOSTICS + SINCE_0_2 + RIPPLES)],
)
def test_the_columns_keep_their_places(tmp_path, options, header):
    assert main(["estimate", "nrel5mw_gust18", "-q", "-o", str(tmp_path / "a.csv"), *options]) == 0
    assert (tmp_path / "a.csv").read_text().startswith(header)
