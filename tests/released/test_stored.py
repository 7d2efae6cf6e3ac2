"""What each release stored opens whole. Never edit a sample: add one.

The files in samples/0.2.0 come from that release, as does bundle-v2.json. Its turbine file points
to the small rotor table of the samples.
"""

import json
import struct
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pydantic import BaseModel

import windobs
from bench.test_evaluation import shape
from windobs.bundle.thresholds import Thresholds
from windobs.estimate import status_numbers
from windobs.recording import Recording
from windobs.service.config import load_config
from windobs.service.state import read_state
from windobs_design.turbine import load_turbine

SAMPLES = Path(__file__).parents[1] / "samples"
# Values that are read into another spelling.
SPELLED = [("even", "E"), ("192.0.2.30", "192.0.2.30/32")]


def samples(pattern):
    paths = sorted(SAMPLES.rglob(pattern))
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(SAMPLES)))


def lost(stored, opened, place=""):
    """List the places of a stored document that the opened one lacks, or gives another value."""
    if isinstance(opened, BaseModel):
        fields = type(opened).model_fields.items()
        opened = {field.alias or name: getattr(opened, name) for name, field in fields}
    if isinstance(stored, dict):
        opened = opened._asdict() if isinstance(opened, tuple) else opened or {}
        return [p for key in stored for p in lost(stored[key], opened.get(key), f"{place}.{key}")]
    if isinstance(stored, list) and isinstance(opened, list | tuple):
        pairs = enumerate(zip(stored, opened, strict=True))
        return [p for index, pair in pairs for p in lost(*pair, f"{place}[{index}]")]
    return [] if stored in (opened, str(opened)) or (stored, str(opened)) in SPELLED else [place]


@samples("bundle-v*.json")
def test_a_bundle_keeps_every_value(path):
    document, bundle = json.loads(path.read_text()), windobs.load_bundle(path)
    assert lost(document["content"], bundle) == []
    assert bundle.checksum == document["sha256"]


@samples("turbine-v*.toml")
def test_a_turbine_file_keeps_every_value(path):
    assert lost(tomllib.loads(path.read_text()), load_turbine(path).keys) == []


@samples("service-v*.toml")
def test_a_configuration_keeps_every_value(path):
    assert lost(tomllib.loads(path.read_text()), load_config(path)) == []


@samples("state-v*.json")
def test_a_learned_state_keeps_every_value(path):
    assert lost(json.loads(path.read_text()), read_state(path)) == []


@samples("recording-v*.wrec")
def test_a_recording_keeps_every_byte_of_its_rows(path):
    [chunk] = Recording(path).chunks()
    _, head, rows = path.read_bytes().split(b"\n", 2)
    assert chunk.rows.tobytes() == rows
    assert list(chunk.inputs) == json.loads(head)["signals"]
    assert chunk.rows["measured_at"][0] == struct.unpack_from("<Qd", rows)[1]
    [(_, estimates)] = Recording(path).replay(windobs.Observer())
    assert len(estimates) == len(chunk.rows)


@pytest.mark.parametrize("version", [1, 2, 3])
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


def test_the_hil_results_of_version_1_have_one_shape():
    """tests/bench/test_evaluation.py holds what is written today to the first of them."""
    paths = SAMPLES / "hil-result-v1.json", SAMPLES / "0.2.0/hil-result-v1.json"
    first, second = (shape(json.loads(path.read_text()) | {"setup": None}) for path in paths)
    assert first == second
