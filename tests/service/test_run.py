"""`windobs run` as its own process."""

import csv
import json
import os
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import contextmanager

import numpy as np
import pytest

from service.rig import PATIENCE_S, RawPlc, program, wait_for, write_config
from windobs.bundle import BUILT_IN
from windobs.cli import main
from windobs.estimate import Quality, Reason, reason_text
from windobs.recording import Recording
from windobs_hil.plc import Plc


@contextmanager
def service(config, *options, **keys):
    command = [sys.executable, "-m", "windobs", "run", config, *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **keys) as process:
        try:
            yield process
        finally:
            process.kill()


def recorded(folder):
    return np.concatenate([chunk.rows for chunk in Recording(folder).chunks()])


def has_rows(folder, condition=len):
    try:
        return condition(recorded(folder))
    except (ValueError, OSError):
        return False


def test_a_supervised_life(tmp_path):
    """It reports to systemd, publishes, survives a pause, and stops cleanly on SIGTERM."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with Plc(program()) as plc, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0windobs-test-{os.getpid()}")
        systemd.settimeout(2 * PATIENCE_S)
        tables = plc.service_config(write_back=True) | {"publish": {"http": {"port": port}}}
        tables["loop"] = {"cpus": [4095]}
        env = {"NOTIFY_SOCKET": f"@windobs-test-{os.getpid()}", "WATCHDOG_USEC": "400000"}
        options = ("--timing", tmp_path / "timing.json")
        with service(write_config(tmp_path, tables), *options, env=os.environ | env) as process:
            plc.play()
            assert systemd.recv(100) == b"READY=1"
            for _ in range(3):
                wait_for(lambda: systemd.recv(100) == b"WATCHDOG=1")
            with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as page:
                assert b"windobs_" in page.read()
            for _ in range(3):  # One pause might fall into a read that is thrown away anyway.
                wait_for(lambda count=plc.writes: plc.writes > count + 5)
                process.send_signal(signal.SIGSTOP)
                wait_for(lambda cycle=plc.replay.cycle: plc.replay.cycle > cycle + 10)
                process.send_signal(signal.SIGCONT)
            wait_for(lambda count=plc.writes: plc.writes > count + 5)
            systemd.setblocking(False)
            with pytest.raises(BlockingIOError):
                while True:
                    systemd.recv(100)
            systemd.settimeout(PATIENCE_S)
            process.terminate()
            wait_for(lambda: systemd.recv(100) == b"STOPPING=1")
            log = process.communicate(timeout=PATIENCE_S)[1]
        assert process.returncode == 0
        wait_for(lambda: plc.written["reason"] == Reason.STOPPED)
    assert log.count("affinity to CPUs [4095] was refused") == 1
    assert "estimate: bad (stopped)" in log and "Traceback" not in log
    timing = json.loads((tmp_path / "timing.json").read_text())
    assert timing["loop"]["overruns"] >= 5 and timing["loop"]["skipped_samples"] >= 5
    assert timing["reply_to_publish"]["count"] == timing["loop"]["samples"]
    assert 0 < timing["lateness"]["p99_s"] <= timing["lateness"]["max_s"]


def test_ctrl_c_without_a_plc_is_a_clean_stop(tmp_path):
    with RawPlc() as plc:
        config = write_config(tmp_path, {"source": plc.source()})
    with service(config) as process:
        wait_for(lambda: "Connection refused" in process.stderr.readline())
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=PATIENCE_S)[1]
        assert process.returncode == 0


def test_estimate_replays_the_recording_of_a_killed_service(tmp_path):
    folder = tmp_path / "recordings"
    with Plc(program(end=60), lock_step=True) as plc:
        tables = plc.service_config() | {"recorder": {"folder": "recordings"}}
        plc.release(1500)
        with service(write_config(tmp_path, tables)):
            wait_for(lambda: has_rows(folder, lambda rows: rows["fed"].sum() > 1500))
            plc.stop()
            wait_for(lambda: has_rows(folder, lambda rows: not rows["fed"][-3:].any()))
    assert main(["estimate", str(folder), "-q", "-o", str(tmp_path / "out.csv")]) == 0
    rows = recorded(folder)
    replayed = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["reason"] for row in replayed] == [reason_text(bits) for bits in rows["reason"]]
    winds = [float(row["wind_speed"] or "nan") for row in replayed]
    assert winds == pytest.approx(rows["wind_speed"], abs=1e-3, nan_ok=True)
    assert (rows["quality"] == Quality.GOOD).sum() > 300 and replayed[-1]["reason"] == "stale"


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_damaged_bundle_is_refused_before_anything_connects(tmp_path, command):
    (tmp_path / "ours.json").write_text(BUILT_IN["nrel5mw"].read_text().replace("97.0", "79.0"))
    with socket.create_server(("127.0.0.1", 0)) as listener, RawPlc() as plc:
        source = plc.source(port=listener.getsockname()[1])
        config = write_config(tmp_path, {"bundle": "ours.json", "source": source})
        result = subprocess.run(
            [sys.executable, "-m", "windobs", command, config], capture_output=True, text=True
        )
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert result.returncode == 2 and result.stderr.count("\n") == 1
    assert "ours.json: the checksum does not match" in result.stderr


def test_a_modbus_service_imports_numba_late_and_asyncua_never(tmp_path):
    with RawPlc() as plc:
        config = write_config(tmp_path, {"source": plc.source()})
    script = (
        "import sys, windobs.service.main as m, windobs.service.config as c;"
        f"m.Inputs(c.load_config({str(config)!r}), 0.01);"
        "print({'asyncua', 'cryptography', 'numba', 'scipy', 'windobs_hil'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
