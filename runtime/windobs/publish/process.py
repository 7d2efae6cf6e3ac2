"""The publisher process. It takes its orders on stdin and reports on stdout, in lines of JSON."""

import asyncio
import ctypes
import gc
import json
import logging
import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from windobs.errors import InputError, printable
from windobs.estimate import Reason
from windobs.publish.config import PublishConfig
from windobs.publish.feed import Feed
from windobs.publish.servers import close_servers, open_servers
from windobs.publish.snapshot import ServiceInfo
from windobs.publish.supervisor import BEAT_S, HUNG_AFTER_S, START_WITHIN_S, STOP_SIGNALS

try:
    from uvloop import new_event_loop  # It takes a fifth less CPU.
except ImportError:
    from asyncio import new_event_loop  # type: ignore[assignment]

# After a stop signal, how long the loop has to say STOPPED before we say it ourselves.
GRACE_S = 2.0
LINGER_AFTER_STOP_S = 0.5
LINGER_AFTER_DEATH_S = 1.0
LOG_LINES_PER_MINUTE = 10


def report(*message: object) -> None:
    """Tell the supervisor. Never waits, and each line fits the pipe in one piece."""
    with suppress(OSError):
        os.write(sys.stdout.fileno(), json.dumps(message).encode() + b"\n")


class Forwarder(logging.Handler):
    """Sends our log to the service's. Clients can cause messages, so each kind is rationed."""

    def __init__(self) -> None:
        super().__init__()
        self._minute = 0
        self._counts: dict[tuple[str, int], int] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if (minute := int(time.monotonic() / 60)) != self._minute:
            self._minute, self._counts = minute, {}
        kind = (record.pathname, record.lineno)
        count = self._counts[kind] = self._counts.get(kind, 0) + 1
        if count <= LOG_LINES_PER_MINUTE:
            text = printable(self.format(record)).encode(errors="replace")[-1200:]
            more = " (no more of these for up to a minute)" * (count == LOG_LINES_PER_MINUTE)
            report("log", record.levelno, text.decode(errors="ignore") + more)


async def serve(orders: dict[str, Any]) -> None:
    info = ServiceInfo(*orders["info"])
    config = PublishConfig.model_validate(orders["config"])
    feed = Feed(orders["fd"], info.rate_hz, orders["lossless"])
    loop = asyncio.get_running_loop()
    for number in STOP_SIGNALS:
        loop.add_signal_handler(number, loop.call_later, GRACE_S, feed.end, Reason.STOPPED)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])

    if config.opcua:
        from windobs.publish.opcua.encoding import guard_the_decoder  # It loads asyncua.

        guard_the_decoder()  # It changes asyncua for the whole process, which has no client.
    base_dir = Path(orders["base_dir"])
    listeners = await open_servers(
        config, info, base_dir, feed, orders["restarts"], orders["expiries"]
    )
    gc.freeze()  # A full collection of the OPC UA address space would delay every subscriber.
    gc.enable()
    with suppress(AttributeError):  # Only glibc has it.
        ctypes.CDLL(None).malloc_trim(0)  # Give back what the start has freed.
    report("ready")

    while not feed.ended.is_set():
        report("beat")
        signal.alarm(2 * HUNG_AFTER_S)  # Ends us if we hang with no supervisor left to do it.
        for listener in listeners:
            listener.drop_overdue()
        if os.getppid() != orders["parent"]:  # A fork of the loop may still hold the pipe.
            feed.end(Reason.LOOP_SILENT)
        with suppress(TimeoutError):
            await asyncio.wait_for(feed.ended.wait(), BEAT_S)
    stopped = feed.latest.estimate.reason & Reason.STOPPED
    await close_servers(listeners, LINGER_AFTER_STOP_S if stopped else LINGER_AFTER_DEATH_S)


def give_up(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Leave if a callback fails: it may be the one that should have turned the estimate bad."""
    loop.default_exception_handler(context)
    if "handle" in context:
        os._exit(1)


def main() -> None:
    gc.disable()  # Start-up makes no garbage, and takes half the time without the collector.
    signal.alarm(2 * START_WITHIN_S)
    os.set_blocking(sys.stdout.fileno(), False)
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[Forwarder()])
    # Its messages quote requests, which may hold passwords. We log each refusal ourselves.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    orders = sys.stdin.readline()
    loop = new_event_loop()
    loop.set_exception_handler(give_up)
    try:
        if orders:
            loop.run_until_complete(serve(json.loads(orders)))
    except InputError as error:
        report("refused", str(error))
        os._exit(2)
    os._exit(0)  # Nothing is left to save, and an orderly teardown would delay the service's exit.


if __name__ == "__main__":
    main()
