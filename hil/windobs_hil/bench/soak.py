"""Endurance: a simulated day through the observer, and a thousand reconnects of the service."""

import argparse
import asyncio
import math
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from windobs.bundle import load_bundle
from windobs.errors import InputError
from windobs.estimate import Quality
from windobs.signals import ENCODERS
from windobs_files.readers import read_truth
from windobs_files.scoring import Scorer
from windobs_files.trace import Array, Trace, Truth
from windobs_hil.bench.figure import Figure, Section, amount
from windobs_hil.bench.live import TRACE, drivetrain_trace, playing
from windobs_hil.bench.loop import FLAT_MB
from windobs_hil.bench.probes import fetch, usage
from windobs_hil.rig.chain import PUBLISHING_INTERVAL_S, Chain
from windobs_hil.rig.opcua_subscriber import subscription
from windobs_hil.rig.processes import ANSWER_WITHIN_S
from windobs_hil.rig.service import LOOPBACK
from windobs_hil.rig.subscriber import SUBSCRIBERS, follower
from windobs_hil.rig.update import NAMES
from windobs_hil.sensors import add_noise, with_encoders

HOURS = 24.0
RECONNECTS = 1000
_START_UP_S = 30.0  # Of the simulation, which is left out.
_BLEND_S = 20.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--hours", type=float, default=HOURS, help="simulated (default: %(default)g)")
    add("--reconnects", type=int, default=RECONNECTS, metavar="N", help="default: %(default)d")


def measure(args: argparse.Namespace) -> Iterator[Section]:
    if not 0 < args.hours <= 10_000:
        raise InputError(f"--hours {args.hours:g}: must be above 0, and at most 10000")
    if not 10 <= args.reconnects <= 1_000_000:
        raise InputError(f"--reconnects {args.reconnects}: must be from 10 to 1000000")
    yield soak_observer(args.hours)
    for protocol in ("modbus-tcp", "opcua"):  # A serial line has no connection to lose.
        yield soak_links(protocol, args.reconnects)


def soak_observer(hours: float = HOURS) -> Section:
    """Feed one observer the turbulent trace again and again, with encoders and fresh noise."""
    from windobs.observer import Observer

    bundle = load_bundle("nrel5mw")
    lap, observer, whole = with_encoders(_closed_lap(), bundle.machine), Observer(bundle), Scorer()
    laps = max(math.ceil(hours * 3600 / lap.time[-1]), 3)
    errors, megabytes, impossible = [], [], 0
    for number in range(laps):
        trace = add_noise(_nth_lap(lap, number), bundle.machine, seed=number)
        estimates, single = observer.run(trace.time, **trace.inputs), Scorer(settle_s=0)
        wind, quality = estimates["wind_speed"], estimates["quality"]
        truth = Truth(trace.time, trace.signals["reference_wind"])
        for scorer in (whole, single):
            scorer.add(trace.time, wind, estimates["wind_speed_std"], quality, truth)
        errors.append(single.result().good_rms)
        impossible += int((~((wind >= 0) & (wind < math.inf)) & (quality != Quality.BAD)).sum())
        megabytes.append(usage(os.getpid()).megabytes)
    score, second = whole.result(), f"in the second: {amount(errors[1], 'm/s')}"
    return Section(
        f"{score.duration_s / 3600:.1f} simulated hours: {score.samples:,} samples in {laps} laps",
        [
            Figure("Good", 100 * score.good_fraction, "%", least=97),
            Figure("Longest good and over 3 m/s wrong", score.longest_wrong_good_s, "s", most=1),
            Figure("Negative or infinite estimates", impossible, most=0),
            Figure("Error in the last lap", errors[-1], "m/s", most=1.05 * errors[1], peer=second),
            Figure("Growth in the second half", _growth(megabytes), "MB", most=FLAT_MB),
        ],
    )


def _growth(megabytes: list[float]) -> float:
    """Compare medians, because the allocator gives large arrays back at times of its own."""
    half = megabytes[len(megabytes) // 2 :]
    return float(np.median(half[len(half) // 2 :]) - np.median(half[: len(half) // 2]))


def _closed_lap() -> Trace:
    """Blend the trace's end into its start, so that it can follow itself without a jump."""
    trace, truth = drivetrain_trace(), read_truth(TRACE)
    assert truth is not None
    first, blend = np.searchsorted(trace.time, (_START_UP_S, _BLEND_S))
    weight = np.sin(np.linspace(0, math.pi / 2, blend + 1)) ** 2

    def close(values: Array) -> Array:
        lap = values[first + blend :].copy()
        lap[-blend - 1 :] += weight * (values[first : first + blend + 1] - lap[-blend - 1 :])
        return lap

    signals = trace.inputs | {"reference_wind": truth.at(trace.time)}
    time = trace.time[first + blend :] - trace.time[first + blend]
    return Trace(trace.name, time, {name: close(values) for name, values in signals.items()})


def _nth_lap(lap: Trace, number: int) -> Trace:
    """Move time and the encoders on, and leave out the last row: it is the next lap's first."""
    signals = {name: values[:-1] for name, values in lap.signals.items()}
    for name in ENCODERS:
        turned = lap.signals[name][-1] - lap.signals[name][0]
        signals[name] = (signals[name] + number * turned) % math.tau
    return replace(lap, time=lap.time[:-1] + number * lap.time[-1], signals=signals)


def soak_links(protocol: str, reconnects: int = RECONNECTS) -> Section:
    """Each round, the PLC drops the service, and a client of each server comes and goes."""
    with playing(protocol) as chain:
        marks, pid = [], chain.service.process.pid
        for rounds in (reconnects // 5, reconnects - reconnects // 5):
            for _ in range(rounds):
                _drop_service(chain)
                for name in SUBSCRIBERS:
                    asyncio.run(_visit(name, chain.ports[name]))
                asyncio.run(_vanish(chain.ports["opcua"]))
                fetch(chain.ports["http"], "/healthz")
                chain.take()
            time.sleep(1.0)  # The last connections take a moment to close.
            marks.append(usage(pid))
        chain.take()
        chain.await_update(lambda update: update.quality == Quality.GOOD, "a good estimate")
        counted = chain.service.stop()["loop"]["reconnects"]
    before, after = marks
    total = f"of {amount(after.megabytes, 'MB')}"
    return Section(
        f"{reconnects:,} reconnects each: to the PLC over {protocol}, and of OPC UA, Modbus and "
        "HTTP clients, with as many sessions left open. Growth counts from a fifth of them",
        [
            Figure("Reconnects that the service counted", counted, least=reconnects),
            Figure("Memory", after.megabytes - before.megabytes, "MB", most=FLAT_MB, peer=total),
            Figure("Open files", after.files - before.files, most=0, peer=f"of {after.files}"),
            Figure("Threads", after.threads - before.threads, most=0, peer=f"of {after.threads}"),
        ],
    )


def _drop_service(chain: Chain) -> None:
    chain.plc.call("drop_clients")
    # One read may have been under way, and one may be the client's own test of the link.
    reads, deadline = chain.plc.call("replay.reads") + 3, time.monotonic() + ANSWER_WITHIN_S
    while chain.plc.call("replay.reads") < reads:
        if time.monotonic() > deadline:
            raise chain.service.failure(f"has not come back within {ANSWER_WITHIN_S:g} s")
        time.sleep(chain.program.cycle_s)


async def _visit(protocol: str, port: int) -> None:
    """Connect, wait for one update, and leave."""
    served = asyncio.Event()
    client = follower(protocol)(LOOPBACK, port, PUBLISHING_INTERVAL_S, lambda _: served.set())
    task = asyncio.create_task(client)
    task.add_done_callback(lambda _: served.set())
    await asyncio.wait_for(served.wait(), ANSWER_WITHIN_S)
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


async def _vanish(port: int) -> None:
    """Subscribe, and lose the connection, so that the session stays and its queues fill."""
    with suppress(ConnectionError):
        async with subscription(
            LOOPBACK, port, PUBLISHING_INTERVAL_S, NAMES, lambda _: None
        ) as client:
            client.disconnect_socket()
