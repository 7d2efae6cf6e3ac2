"""The log, the timing histograms, and what the operating system may refuse."""

import errno
import logging
import os
import socket

import pytest

from windobs.service import realtime
from windobs.service.config import LoopConfig
from windobs.service.log import BURST, INTERVAL_S, ServiceLog, Throttle
from windobs.service.notify import Notifier
from windobs.service.timing import Histogram


def line(text, name="windobs.estimate"):
    return logging.makeLogRecord({"name": name, "msg": text})


def test_a_flapping_state_is_throttled_but_its_last_change_is_logged():
    throttle = Throttle()
    passed = [entry for n in range(1000) for entry in throttle.add(line(n), 0.0)]
    assert len(passed) == BURST
    assert len(throttle.add(line("other", "windobs.source"), 0.0)) == 1
    ((record, dropped),) = throttle.release(INTERVAL_S)
    assert (record.msg, dropped) == (999, 999 - BURST)


def test_a_devices_text_cannot_forge_a_line(tmp_path):
    with (tmp_path / "log").open("wb") as file:
        with ServiceLog(file.fileno()) as log:
            logging.getLogger("windobs.source").warning("%s", "no\nestimate: good")
        log._thread.join()
    assert (tmp_path / "log").read_text().endswith("Z warning: no\\nestimate: good\n")


def test_a_reader_that_stalls_does_not_block_logging():
    reader, writer = os.pipe()
    with ServiceLog(writer) as log:
        log.start()
        for number in range(3000):
            log.handle(line("x" * 1000, f"windobs.{number}"))
        assert len(log._records) <= 1000
        os.close(reader)
    log._thread.join()
    os.close(writer)


def test_each_refusal_is_one_warning(monkeypatch, caplog):
    def refuse(*_):
        raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    monkeypatch.setattr(realtime, "_lock_memory", refuse)
    monkeypatch.setattr(realtime.gc, "freeze", lambda: None)
    monkeypatch.setattr(realtime.sys, "setswitchinterval", lambda _: None)
    realtime.settle(LoopConfig(lock_memory=True))
    realtime.set_helper_priority(50)
    realtime.set_priority(50)
    assert [message.split(" was refused")[0] for message in caplog.messages] == [
        "locking memory",
        "priority 50",
    ]


def test_the_watchdog_is_fed_four_times_a_period_and_never_waits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        monkeypatch.setenv("NOTIFY_SOCKET", "notify")
        monkeypatch.setenv("WATCHDOG_USEC", "4000000")
        notifier = Notifier()
        assert "NOTIFY_SOCKET" not in os.environ
        for tenth in range(30):
            notifier.alive(tenth / 10)
        notifier.status("good")
        assert [systemd.recv(99) for _ in range(4)] == [b"WATCHDOG=1"] * 3 + [b"STATUS=good"]
        for second in range(3, 5000):  # Far more than the socket holds.
            notifier.alive(second)
        notifier.close()


def test_percentiles_are_within_the_width_of_a_bin():
    histogram = Histogram()
    for microseconds in range(1, 10_001):
        histogram.add(microseconds * 1e-6)
    summary = histogram.summary()
    assert summary["p50_s"] == pytest.approx(0.005, rel=0.021)
    assert 0.0099 <= summary["p99_s"] <= summary["max_s"] == pytest.approx(0.01)
