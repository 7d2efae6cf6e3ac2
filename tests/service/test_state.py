"""What the observer has learned survives a restart."""

import json
import time
from pathlib import Path

import numpy as np
import pytest

from core.runs import BUNDLE, DRIVETRAIN, changed, only, rows_of, shipped
from service.rig import program, wait_for, write_config
from service.test_run import has_rows, service
from windobs.bundle import load_bundle, save_bundle
from windobs.observer import Observer
from windobs.recording import Recording
from windobs.service.state import SavedPower, StateKeeper, capture, read_state, restore, state_path
from windobs_hil.plc import Plc

SAMPLE = Path(__file__).parents[1] / "samples" / "state-v1.json"
TRUSTING = BUNDLE.model_copy(
    update={"tuning": BUNDLE.tuning.model_copy(update={"trust_anemometer": True})}
)


def sample(**changes):
    now = {"bundle_checksum": TRUSTING.checksum, "saved_at": time.time()}
    return json.dumps(json.loads(SAMPLE.read_text()) | now | changes)


def test_the_correction_goes_on_after_a_restart(tmp_path):
    full, path = shipped("turb18")[0], tmp_path / "a.state.json"
    bare, first, second = only(full, *DRIVETRAIN), Observer(TRUSTING), Observer(TRUSTING)
    with (keeper := StateKeeper(path, first)):
        first.run(full.time, **bare.inputs, anemometer=1.05 * full.signals["anemometer"])
    keeper._thread.join()
    StateKeeper(path, second)
    start = rows_of(bare, np.s_[:2000])
    learned, fresh = (o.run(start.time, **start.inputs) for o in (second, Observer(TRUSTING)))
    assert 1.03 < learned["wind_speed"][-1] / fresh["wind_speed"][-1] < 1.06
    assert capture(second).parts == pytest.approx(capture(first).parts, rel=0.01)


def test_the_transfer_function_and_the_power_curve_go_on_after_a_restart(tmp_path):
    full, path = shipped("turb18")[0], tmp_path / "a.state.json"
    high = changed(only(full, *DRIVETRAIN), anemometer=1.1 * full.signals["anemometer"])
    with (keeper := StateKeeper(path, first := Observer(BUNDLE))):
        before = first.run(high.time, **high.inputs)
    keeper._thread.join()
    StateKeeper(path, second := Observer(BUNDLE))
    assert read_state(path).format_version == 2
    assert capture(second).power_curve == capture(first).power_curve != SavedPower()
    parked = {"generator_speed": 0.0, "generator_torque": 0.0, "pitch": 1.57}
    after = second.run(np.arange(0, 10, 0.1), anemometer=20.0, **parked)[-1]
    assert after["anemometer_gain"] == pytest.approx(before["anemometer_gain"][-1], abs=0.01)
    assert after["wind_speed_3s"] == pytest.approx(18, abs=0.3)


def test_format_2_opens_and_its_gain_outlasts_a_day_but_not_a_year():
    saved, observer = read_state(SAMPLE.with_name("state-v2.json")), Observer(BUNDLE)
    for days, least, most in ((1, 500, 600), (365, 0, 1)):
        restore(observer, saved.model_copy(update={"saved_at": time.time() - days * 86400}))
        assert least < sum(capture(observer).anemometer.spans_s) < most


def test_format_1_opens_and_an_old_state_is_forgotten():
    saved, observer = read_state(SAMPLE), Observer(TRUSTING)
    assert saved.parts[0] == 0.05 and saved.efficiency_low
    fresh = capture(observer)
    restore(observer, saved.model_copy(update={"saved_at": time.time() - 30 * 86400}))
    assert capture(observer).parts == pytest.approx(fresh.parts)
    np.testing.assert_allclose(capture(observer).covariance, fresh.covariance, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sample()[:50], "damaged"),
        (sample(format_version=3), "format_version"),
        (sample(parts=[9, 0, 0]), "parts"),
        (sample(covariance=[[-0.01, 0, 0], [0, 0.01, 0], [0, 0, 0.01]]), "positive definite"),
        (sample(bundle_checksum="0"), "another bundle"),
        (sample(format_version=2, anemometer={"spans_s": [1.0]}), "anemometer.spans_s"),
        (sample(format_version=2, power_curve={"offsets": [7.0] * 81}), "power_curve.offsets"),
    ],
    ids=range(7),
)
def test_a_bad_file_is_ignored_with_a_warning(tmp_path, caplog, text, cause):
    (path := tmp_path / "a.state.json").write_text(text)
    StateKeeper(path, observer := Observer(TRUSTING))
    assert capture(observer).parts == (0, 0, 0)
    assert str(path) in caplog.text and cause in caplog.text


def test_a_place_that_cannot_be_written_is_named_once(tmp_path, caplog):
    (tmp_path / "file").touch()
    with (keeper := StateKeeper(tmp_path / "file" / "a.state.json", Observer(TRUSTING))):
        pass
    keeper._thread.join()
    assert caplog.text.count("will not survive a restart") == 1


def test_systemds_folder_comes_first(monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/windobs:/var/lib/other")
    assert state_path(Path("/etc/windobs/t1.toml")) == Path("/var/lib/windobs/t1.state.json")


def test_the_service_restores_and_saves_it_and_its_recording_replays(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    save_bundle(TRUSTING, tmp_path / "bundle.json")
    bundle, started = load_bundle(tmp_path / "bundle.json"), time.time()
    (path := tmp_path / "windobs.state.json").write_text(sample(bundle_checksum=bundle.checksum))
    with Plc(program()) as plc:
        tables = plc.service_config() | {"bundle": "bundle.json", "recorder": {"folder": "rec"}}
        with service(write_config(tmp_path, tables)) as process:
            plc.play()
            wait_for(lambda: has_rows(tmp_path / "rec", lambda rows: (rows["quality"] == 0).any()))
            process.terminate()
            assert "goes on from" in process.communicate()[1]
    saved = read_state(path)
    assert saved.saved_at > started + 2 and saved.parts[0] == pytest.approx(0.05, abs=0.01)
    for chunk, estimates in Recording(tmp_path / "rec").replay(Observer(bundle)):
        np.testing.assert_array_equal(estimates["wind_speed"], chunk.rows["wind_speed"])
