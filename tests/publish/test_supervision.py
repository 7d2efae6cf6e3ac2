"""The publisher process through the life and death of the loop, and of itself."""

import asyncio
import math
import os
import signal
import socket
import struct
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from publish.opcua_clients import BareClient, item
from publish.rig import (
    GOOD,
    HOST,
    INFO,
    TIMEOUT_S,
    connect,
    eventually,
    metric,
    read_to_end,
    running,
    tables,
    until_estimate,
)
from windobs.errors import InputError
from windobs.estimate import Estimate, Quality, Reason
from windobs.publish import PublishConfig, Publishers, supervisor
from windobs.publish import feed as feed_module
from windobs.publish.feed import Feed
from windobs.publish.handover import Sender
from windobs.publish.servers import close_servers, open_servers
from windobs.publish.snapshot import Snapshot

# A service that takes real-time priority, if it may, and one CPU before it starts its publishers.
SERVICE = """
import contextlib, os, signal, sys
from publish.rig import PublishConfig, running

signals = {signal.SIGINT, signal.SIGTERM}
signal.pthread_sigmask(signal.SIG_BLOCK, signals)
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
with contextlib.suppress(PermissionError):
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
with running(PublishConfig.model_validate_json(sys.argv[1])) as loop:
    print(loop.publishers.pid, flush=True)
    signal.sigwait(signals)
"""


@contextmanager
def service(config):
    """Yield a service in a process group of its own, and its publisher process."""
    command = [sys.executable, "-c", SERVICE, config.model_dump_json()]
    tests = Path(__file__).parents[1]
    with subprocess.Popen(command, cwd=tests, stdout=subprocess.PIPE, process_group=0) as loop:
        try:
            yield loop, psutil.Process(int(loop.stdout.readline()))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(loop.pid, signal.SIGKILL)


def has_left(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def until_status(client, name):
    assert any(value.StatusCode.name == name for _, value in client.values())


def await_last_word(client):
    """Leave publish requests waiting in the server, so that a slow test misses nothing."""
    client.log_in().subscribe(item("Reason"), interval_ms=60_000)
    for _ in range(15):
        client.send(client.encode("Publish"))


def test_a_hung_or_killed_loop_turns_bad_and_the_publisher_leaves():
    config = tables("opcua", "modbus")
    with service(config) as (loop, publisher), BareClient(config.opcua) as client:
        assert os.sched_getscheduler(publisher.pid) == os.SCHED_OTHER
        assert os.sched_getaffinity(publisher.pid) == os.sched_getaffinity(0)
        assert not any("numpy" in part.path for part in publisher.memory_maps())

        client.log_in().subscribe(item("WindSpeed", queue=1))
        until_status(client, "Good")
        loop.send_signal(signal.SIGSTOP)
        until_status(client, "BadDeviceFailure")
        with connect(config.modbus) as link:
            assert math.isnan(until_estimate(link, Quality.BAD, Reason.LOOP_SILENT)[0])
        loop.send_signal(signal.SIGCONT)
        until_status(client, "Good")

        with BareClient(config.opcua) as witness:
            await_last_word(witness)
            loop.kill()
            assert b"loop_silent" in read_to_end(witness.link)
        eventually(lambda: has_left(publisher))


def test_signals_to_the_whole_group_still_deliver_stopped():
    config = tables("opcua")
    with service(config) as (loop, publisher), BareClient(config.opcua) as client:
        await_last_word(client)
        os.killpg(loop.pid, signal.SIGINT)
        os.killpg(loop.pid, signal.SIGTERM)
        assert b"stopped" in read_to_end(client.link)
        assert loop.wait(TIMEOUT_S) == 0
        assert has_left(publisher)


def test_a_dead_or_hung_publisher_is_restarted(monkeypatch, caplog):
    monkeypatch.setattr(supervisor, "HUNG_AFTER_S", 2)
    config = tables("modbus", "http")

    def serves():
        with suppress(ConnectionError), connect(config.modbus) as link:
            return until_estimate(link, Quality.GOOD)

    with running(config) as loop:
        for number in (signal.SIGKILL, signal.SIGSTOP):
            old = psutil.Process(loop.publishers.pid)
            old.send_signal(number)
            eventually(lambda: has_left(old))  # noqa: B023
            eventually(serves)
        assert metric(config, "windobs_publisher_restarts_total") >= 2
    assert "was killed by signal 9" in caplog.text and "it hung" in caplog.text


def test_publishing_never_waits_and_old_steps_are_not_served_as_good():
    config = tables("modbus", "http")
    with Publishers(config, INFO, Path()) as publishers:
        publishers.wait_ready(TIMEOUT_S)
        os.kill(publishers.pid, signal.SIGSTOP)
        for sequence in range(1, 10_000):  # Several pipes full.
            publishers.publish(Snapshot(GOOD, sequence, received_at=time.monotonic() - 1))
        os.kill(publishers.pid, signal.SIGCONT)
        with connect(config.modbus) as link:
            until_estimate(link, Quality.BAD, Reason.LOOP_SILENT)
        publishers.publish(Snapshot(GOOD))
        eventually(lambda: metric(config, "windobs_dropped_steps_total") > 0)


def test_the_ports_are_free_while_the_last_clients_are_still_served():
    config, sender = tables("modbus"), Sender()

    async def restart():
        old = await open_servers(config, INFO, Path(), Feed(sender.read_fd, INFO.rate_hz))
        reader, writer = await asyncio.open_connection(HOST, config.modbus.port)

        async def quality():
            writer.write(struct.pack(">HHHBBHH", 1, 0, 6, 1, 4, 4, 1))
            return (await reader.readexactly(11))[-1]

        await quality()
        closing = asyncio.create_task(close_servers(old, TIMEOUT_S))
        await asyncio.sleep(0)
        socket.create_server((HOST, config.modbus.port)).close()
        assert await quality() == Quality.BAD
        writer.close()
        await closing

    asyncio.run(restart())
    sender.close()


def test_a_port_that_is_taken_is_named():
    config = tables("modbus")
    message = rf"\[publish.modbus\]: .* port {config.modbus.port}: Address already in use"
    with (
        socket.create_server((HOST, config.modbus.port)),
        Publishers(config, INFO, Path()) as publishers,
        pytest.raises(InputError, match=message),
    ):
        publishers.wait_ready(TIMEOUT_S)


def test_without_servers_there_is_no_process():
    with Publishers(PublishConfig(), INFO, Path()) as publishers:
        publishers.wait_ready(0)
        publishers.publish(Snapshot(GOOD))
        assert publishers.pid is None


def test_leaving_during_the_start_leaves_no_process():
    with Publishers(tables("opcua"), INFO, Path()) as publishers:
        child = psutil.Process(eventually(lambda: publishers.pid))
    assert has_left(child)


@pytest.mark.parametrize(
    ("estimate", "age_s", "silence_s", "reason"),
    [
        (GOOD, 0.0, 0.16, 0),
        (GOOD, 0.0, 0.18, Reason.LOOP_SILENT),
        (GOOD, 0.1, 0.08, Reason.LOOP_SILENT),
        (GOOD, 0.18, 0.0, Reason.STALE),
        (GOOD, math.nan, 0.18, Reason.LOOP_SILENT),
        (Estimate(reason=Reason.STALE), 60.0, 0.16, Reason.STALE),
        (Estimate(reason=Reason.STOPPED), 0.0, 1.0, Reason.STOPPED),
        (GOOD._replace(wind_speed=-0.1), 0.0, 0.0, Reason.IMPLAUSIBLE),
        (GOOD._replace(wind_speed=math.nan), 0.0, 0.0, Reason.IMPLAUSIBLE),
    ],
)
def test_a_step_is_good_for_less_than_200_ms(monkeypatch, estimate, age_s, silence_s, reason):
    class Clock:
        now = time.monotonic()
        monotonic = staticmethod(lambda: Clock.now)

    monkeypatch.setattr(feed_module, "time", Clock)
    monkeypatch.setattr("windobs.publish.handover.time", Clock)

    async def serve(sender):
        feed = Feed(sender.read_fd, INFO.rate_hz)
        sender.send(Snapshot(estimate, received_at=Clock.now - age_s))
        feed.start()
        Clock.now += silence_s
        return feed.current().estimate

    sender = Sender()
    served = asyncio.run(serve(sender))
    sender.close()
    assert (served.reason, served.good) == (reason, not reason)
