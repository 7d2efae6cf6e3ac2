"""Reads a device for a few seconds. Nothing here writes."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windobs.commissioning.mistakes import Array
from windobs.signals import STALE_AFTER_S
from windobs.sources.config import Source
from windobs.sources.device import NO_ANSWER
from windobs.sources.link import Link, Reading

# A silent Modbus device is tried with ever shorter reads. It gets this many tries in any case.
_SILENT_TRIES = 6


@dataclass(frozen=True)
class Capture:
    """What one device gave: raw numbers by signal, against the monotonic clock."""

    table: str
    config: Source
    time: Array
    read_s: Array
    raw: dict[str, Array]
    counter_range: int | None
    failures: list[str]
    signal_problems: dict[str, str]
    stale_s: float = STALE_AFTER_S
    notes: Sequence[str] = ()


def capture_all(links: Sequence[Link], seconds: float, interval_s: float) -> list[Capture]:
    """Read all devices side by side, and close their links."""
    captures: dict[str, Capture] = {}
    threads = [
        threading.Thread(
            target=lambda link: captures.update({link.table: _capture(link, seconds, interval_s)}),
            args=(link,),
            daemon=True,
        )
        for link in links
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return [captures[link.table] for link in links]


def _capture(link: Link, seconds: float, interval_s: float) -> Capture:
    readings: list[Reading] = []
    failures: list[str] = []
    problems: dict[str, str] = {}
    end = time.monotonic() + seconds
    tries = _SILENT_TRIES if link.config.protocol.startswith("modbus") else 0
    while time.monotonic() < end or (
        not readings and 0 < failures.count(NO_ANSWER) < tries and link.problem == NO_ANSWER
    ):
        if (reading := link.read()) is None:
            failures.append(link.problem)
            time.sleep(link.retry_pause_s)
            continue
        if not readings:
            end = reading.received_at + seconds  # Connecting does not count.
            before = len(failures)
        problems |= link.signal_problems
        readings.append(reading)
        time.sleep(max(reading.asked_at + interval_s - time.monotonic(), 0))
    notes = link.device.notes() if readings else []
    link.close()
    return Capture(
        link.table,
        link.config,
        np.array([reading.received_at for reading in readings]),
        np.array([reading.received_at - reading.asked_at for reading in readings]),
        {n: np.array([r.numbers[n] for r in readings], float) for n in link.config.points},
        link.device.counter_range,
        failures[before:] if notes else failures,  # The notes explain the first ones.
        problems,
        link.stale_s,
        notes,
    )
