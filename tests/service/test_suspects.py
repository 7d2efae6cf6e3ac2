"""Suspicion survives a crash of the service, and a clean stop clears it."""

from pathlib import Path

import numpy as np
import pytest

from core.runs import good, only, rows_of, shipped, spoiled, statuses
from service.rig import MACHINE, PATIENCE_S, wait_for, write_config
from service.test_run import service
from windobs import Observer, Quality, Reason, SensorStatus
from windobs.service.suspects import SuspectKeeper, capture, read_suspects, restore
from windobs_hil.plc import Plc, Setup, build_program

LEAST = only(
    rows_of(shipped("turb18")[0], np.s_[:9000]), "generator_speed", "generator_torque", "pitch"
)
SAMPLE = Path(__file__).parents[1] / "samples/suspects-v1.json"


def run(observer, trace, rows):
    part = rows_of(trace, rows)
    return observer.run(part.time, **part.inputs)


@pytest.mark.parametrize("fault", ["offset=6deg", "gain=0.5", "zero", "stuck"])
def test_a_restored_observer_remembers_a_fault_and_sees_it_end(fault):
    trace, first, second = spoiled(LEAST, f"pitch:{fault}@20+50"), Observer(), Observer()
    run(first, trace, np.s_[:4000])
    restore(second, capture(first))
    found = run(second, trace, np.s_[4500:])
    assert not good(found)[:2500].any() and good(found)[3500:].all()
    assert capture(second).sensors == {}


def test_the_sample_of_format_1_opens():
    observer = Observer()
    restore(observer, read_suspects(SAMPLE))
    assert statuses(run(observer, LEAST, np.s_[:1000])[100:], "pitch") == {SensorStatus.JUMP}


@pytest.mark.parametrize("damage", ["", "{", '{"sensors": {"pich": {}}}', "[" * 60_000])
def test_a_damaged_file_makes_every_sensor_suspect(tmp_path, caplog, damage):
    (tmp_path / "a.json").write_text(damage)
    observer = Observer()
    with SuspectKeeper(tmp_path / "a.json", observer):
        assert not good(run(observer, LEAST, np.s_[:2000])).any()
    assert "a.json" in caplog.text and not (tmp_path / "a.json").exists()


def test_a_place_that_cannot_be_written_is_logged(tmp_path, caplog):
    observer = Observer()
    with SuspectKeeper(tmp_path / "absent/a.json", observer):
        run(observer, spoiled(LEAST, "pitch:zero@5"), np.s_[:1000])
        wait_for(lambda: "a crash would forget" in caplog.text)


def test_a_killed_service_remembers_and_a_stopped_one_forgets(tmp_path):
    program = build_program(spoiled(LEAST, "pitch:offset=6deg@8"), MACHINE, Setup(rate_hz=20))
    file = tmp_path / "windobs.suspects.json"
    with Plc(program, lock_step=True) as plc:
        config = write_config(tmp_path, plc.service_config(write_back=True))

        def serve_until(cycle):
            writes = plc.writes
            plc.release(cycle)
            wait_for(lambda: plc.replay.cycle == cycle and plc.writes > writes + 150)

        with service(config):
            serve_until(240)
            wait_for(file.exists)
        with service(config) as process:
            serve_until(480)
            wait_for(
                lambda: plc.written["reason"] == Reason.PITCH_SENSOR | Reason.SENSOR_BIAS & 0xFFFF
            )
            process.terminate()
            assert "still suspect: pitch" in process.communicate(timeout=PATIENCE_S)[1]
        assert not file.exists()
        with service(config):
            serve_until(720)
            wait_for(lambda: plc.written["quality"] == Quality.GOOD)
