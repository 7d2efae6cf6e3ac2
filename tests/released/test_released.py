"""What version 0.1.0 offered and stored keeps working."""

import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import windobs
from released.surface import surface
from windobs.aliases import MOVED
from windobs.bundle.thresholds import Thresholds
from windobs.cli import main
from windobs.estimate import status_numbers
from windobs.recording import Recording

SAMPLES = Path(__file__).parents[1] / "samples"
RELEASED = json.loads((SAMPLES / "interface-0.1.0.json").read_text())
COLUMNS = (
    "time,wind_speed,wind_speed_std,quality,reason,aerodynamic_torque,thrust,tip_speed_ratio,"
    "mean_wind_speed,turbulence_intensity,anemometer_disagrees,sensor_faults,"
)
DIAGNOSTICS = (
    "rotor_speed_residual,generator_speed_residual,generator_torque_residual,torsion_residual,"
    "anemometer_residual,state_torsion,state_rotor_speed,state_generator_speed,state_wind_speed,"
)


def test_every_name_flag_key_node_register_and_position_remains():
    lost = {part: sorted(set(RELEASED[part]) - set(now)) for part, now in surface().items()}
    assert {part: names for part, names in lost.items() if names} == {}
    assert {"Observer", "load_bundle"} <= set(windobs.__all__)


def test_every_module_is_importable_and_a_moved_one_is_the_same_object():
    modules = {name: import_module(name) for name in RELEASED["modules"]}
    assert [old for old, new in MOVED.items() if modules[old] is not import_module(new)] == []
    assert modules["windobs_hil.readers.text"] is import_module("windobs_files.readers.text")


@pytest.mark.parametrize(
    ("options", "header"), [([], COLUMNS), (["--diagnostics"], COLUMNS + DIAGNOSTICS)]
)
def test_the_columns_keep_their_places(tmp_path, options, header):
    assert main(["estimate", "nrel5mw_gust18", "-q", "-o", str(tmp_path / "a.csv"), *options]) == 0
    assert (tmp_path / "a.csv").read_text().startswith(header)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_bundle_runs_on_samples_of_ten_values(version):
    bundle = windobs.load_bundle(SAMPLES / f"bundle-v{version}.json")
    assert version > 1 or bundle.thresholds == Thresholds()
    observer, sample = windobs.Observer(bundle), (np.nan, 122.9, 43_100.0, 0.258, *[np.nan] * 6)
    estimates = [observer.feed(step / 100, sample) for step in range(1000)]
    assert estimates[-1].good
    assert estimates[-1].wind_speed == pytest.approx(18, abs=0.7)


def test_a_stored_recording_of_version_2_names_its_dead_blade():
    [(chunk, estimates)] = Recording(SAMPLES / "recording-v2.wrec").replay(windobs.Observer())
    assert list(chunk.inputs) == [
        *("generator_speed", "generator_torque", "pitch_1", "pitch_2", "pitch_3")
    ]
    for found in (chunk.rows, estimates):
        assert status_numbers(found, "pitch_3")[-1] > windobs.SensorStatus.OK
        assert found["quality"][-1] == windobs.Quality.GOOD
    assert estimates["wind_speed"][-1] == pytest.approx(chunk.rows["wind_speed"][-1], abs=0.5)
