"""`windobs hil` and `windobs demo`, as a test engineer runs them."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import nullcontext, suppress
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from manual.pages import DOCS, arguments, statements
from windobs.cli import main
from windobs_hil.commands import demo
from windobs_hil.plc import build_program
from windobs_hil.rig.chain import Wiring


def test_a_passing_run_writes_its_three_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(arguments(statements(DOCS / "hil.md")[0])) == 0
    output = capsys.readouterr().out
    assert all(word in output for word in ("error    RMS 0.", "lag ", "verdict  pass"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.html", "run.json", "run.xml"]
    result = json.loads((tmp_path / "run.json").read_text())
    assert result["transport"]["samples_used"] == 1 and result["transport"]["max_difference"] < 1e-6
    assert result["bundle"]["checksum"] in (tmp_path / "run.html").read_text()


def test_a_run_without_a_truth_is_judged_on_the_rest(turbulence, tmp_path, capsys):
    """A logger's file at 20 Hz, whose turbine is not generating: no estimate is ever good."""
    time, speed = turbulence.time[:300:5], turbulence.signals["rotor_speed"][:300:5]
    columns, header = [time, 0 * speed, 0 * time, 0 * time + 90], "time,rotor_speed,"
    header += "generator_torque,pitch"
    np.savetxt(tmp_path / "log.csv", np.transpose(columns), "%g", ",", header=header, comments="")
    assert main(["hil", str(tmp_path / "log.csv"), "--lock-step", "--settle=0", "-v"]) == 1
    output, warnings = capsys.readouterr()
    assert "no truth" in warnings and "verdict  fail" in output
    assert "quality differs from offline: 0 (at most 0): pass" in output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--report run.json", "must end in .html"),
        ("--report nowhere/run.html", "no folder"),
        ("--min-samples 101", "from 0 to 100"),
        ("--priority 100", "from 0 to 99"),
        ("--truth nowhere.csv", "nowhere.csv"),
        ("--fault air_density:zero@3", "has no air_density"),
        ("--lock-step --fault link:silent@3+1", "real time"),
    ],
)
def test_bad_options_are_refused(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["hil", "nrel5mw_gust18", *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def alive(processes):
    def lives(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    return list(filter(lives, processes))


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("victim", "number", "status"),
    [
        ("bench", signal.SIGINT, 130),
        ("bench", signal.SIGTERM, 130),
        ("bench", signal.SIGKILL, -signal.SIGKILL),
        ("service", signal.SIGKILL, 2),
    ],
)
def test_nothing_is_left_behind(victim, number, status, tmp_path):
    bench = psutil.Popen(
        [sys.executable, "-m", "windobs", "hil", "nrel5mw_turb18", "--subscriber=modbus"],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        # PLC, subscriber, service, and the service's publisher.
        wait_until(lambda: len(bench.children(recursive=True)) >= 4)
        if number == signal.SIGINT:  # This one comes in the replay, and the others in the start.
            wait_until(lambda: "connected" in next(tmp_path.glob("*/service.log")).read_text())
        family = bench.children(recursive=True)
        service = next(child for child in family if "run" in child.cmdline())
        (service if victim == "service" else bench).send_signal(number)
        errors = bench.communicate(timeout=120)[1]
    finally:
        with suppress(psutil.NoSuchProcess):
            bench.kill()
    assert bench.returncode == status and "Traceback" not in errors
    assert ("the service was killed" in errors) == (victim == "service")
    wait_until(lambda: not alive(family))
    assert status < 0 or not list(tmp_path.iterdir())


@pytest.mark.parametrize(("spare_s", "lock_step"), [(1000, False), (-1, True)])
def test_a_demo_that_starts_late_goes_on_in_lock_step(
    gust, machine, monkeypatch, spare_s, lock_step
):
    def chain(_, wiring):
        return nullcontext(SimpleNamespace(replay=lambda _: wiring))

    monkeypatch.setattr(demo, "Chain", chain)
    start_by = time.monotonic() + spare_s
    reported, replayed = demo._replay(build_program(gust, machine), Wiring(), start_by)
    assert reported.lock_step == replayed.lock_step == lock_step
