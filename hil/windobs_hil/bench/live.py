"""One timed run of the live chain, with every instrument on it."""

import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import psutil

from windobs.bundle import load_bundle
from windobs.estimate import Quality
from windobs.signals import BLADES, INPUTS
from windobs_files.readers import read_trace
from windobs_files.trace import DATA, Trace
from windobs_hil.bench.against import environment_of
from windobs_hil.bench.crowd import Crowd
from windobs_hil.bench.probes import Usage, WakeUps, cyclictest, metric_p99, usage
from windobs_hil.plc import Setup, build_program
from windobs_hil.rig.chain import Chain, Wiring
from windobs_hil.rig.processes import ANSWER_WITHIN_S, Remote, RigError
from windobs_hil.rig.timeline import UPDATE, Updates

TRACE = DATA / "nrel5mw_turb18.outb"
_WINDOW_S = (30.0, 330.0)
_SETTLE_S = 2.0
_LOOK_EVERY_S = 0.5


@dataclass(frozen=True)
class LiveRun:
    """`timing` and `published_p99_s` also cover the seconds of settling before `duration_s`."""

    duration_s: float
    cycle_s: float
    updates: Updates  # That have a sample behind them.
    usages: list[Usage]
    timing: dict[str, Any]
    published_p99_s: float
    peer: WakeUps
    slowest_in_crowd_hz: float
    notes: list[str]

    @property
    def _cycles(self) -> Any:
        return np.round(self.updates["sample_time"] / self.cycle_s)

    @property
    def samples_used(self) -> float:
        """The share of the PLC's cycles whose estimate reached the subscriber."""
        cycles = np.unique(self._cycles)
        return float(len(cycles) / (np.ptp(cycles) + 1)) if len(cycles) else 0.0

    @property
    def used_twice(self) -> int:
        return len(self._cycles) - len(np.unique(self._cycles))


class Footprint(NamedTuple):
    """CPU is in percent of a core."""

    cpu: float
    loop_cpu: float
    megabytes: float
    steps_per_s: float


def drivetrain_trace() -> Trace:
    """The turbulent trace with the signals that every release knows, so that figures compare."""
    trace = read_trace(TRACE)
    signals = {name: trace.signals[name] for name in INPUTS[:10] if name in trace.signals}
    if "pitch" not in signals:
        signals["pitch"] = np.mean([trace.signals[name] for name in BLADES], axis=0)
    return Trace(trace.name, trace.time, signals)


@contextmanager
def playing(protocol: str, rate_hz: float = 100.0, priority: int = 0) -> Iterator[Chain]:
    """Yield a chain whose PLC replays turbulence without end. The service has all its servers."""
    loop = {"priority": priority, "lock_memory": True} if priority else {}
    wiring = Wiring(protocol=protocol, endless=True, loop=loop, servers=("modbus", "http"))
    machine, setup = load_bundle(wiring.bundle).machine, Setup(rate_hz, *_WINDOW_S, noise_seed=0)
    _fill_compile_cache()
    with Chain(build_program(drivetrain_trace(), machine, setup), wiring) as chain:
        chain.plc.call("play")
        yield chain


def run_live(
    duration_s: float, protocol: str, priority: int, rate_hz: float = 100.0, subscribers: int = 1
) -> LiveRun:
    """Of more than one subscriber, one is stalled: its process is stopped."""
    with playing(protocol, rate_hz, priority) as chain, ExitStack() as stack:
        crowd = _gather(chain, subscribers - 1, stack) if subscribers > 1 else None
        time.sleep(_SETTLE_S)
        with cyclictest(1 / rate_hz, priority) as peer:
            before, began = np.array(crowd.call("values") if crowd else []), time.monotonic()
            updates, usages = _watch(chain, duration_s)
            served = np.array(crowd.call("values") if crowd else []) - before
            slowest = np.fmin.reduce(served, initial=math.nan, dtype=float)
            slowest /= time.monotonic() - began
        published = metric_p99(chain.ports["http"], "windobs_publish_latency_seconds")
        timing = chain.service.stop()
        notes = [line.partition(": ")[2] for line in chain.service.log if "was refused" in line]
    notes += [peer.problem] if peer.problem else []
    return LiveRun(
        duration_s, 1 / rate_hz, updates, usages, timing, published, peer, float(slowest), notes
    )


def run_beside(checkout: Path, duration_s: float, protocol: str, priority: int) -> list[Footprint]:
    """Run our service and another checkout's at once, so that both meet the same load."""
    with (
        playing(protocol, priority=priority) as ours,
        playing(protocol, priority=priority) as other,
    ):
        other.service.stop()
        with _importing_from(checkout):
            code = "import windobs; windobs.Observer()"  # Fills its compile cache.
            if subprocess.run([sys.executable, "-P", "-c", code], capture_output=True).returncode:
                raise RigError(f"{checkout}: its observer does not run in this environment")
            other.service.start()
        other.take()
        other.await_update(lambda update: update.quality == Quality.GOOD, "a good estimate")
        with ThreadPoolExecutor() as pool:
            return list(pool.map(partial(_footprint, duration_s), (ours, other)))


def _footprint(duration_s: float, chain: Chain) -> Footprint:
    loop = psutil.Process(chain.service.process.pid)
    loop_s = -sum(loop.cpu_times()[:2])
    updates, usages = _watch(chain, duration_s)
    loop_s += sum(loop.cpu_times()[:2])
    span_s, cpu_s = usages[-1].at - usages[0].at, usages[-1].cpu_s - usages[0].cpu_s
    most = max(each.megabytes for each in usages)
    return Footprint(100 * cpu_s / span_s, 100 * loop_s / span_s, most, len(updates) / duration_s)


@contextmanager
def _importing_from(checkout: Path) -> Iterator[None]:
    """Make the Python processes that start within the block take their packages from there."""
    with patch.dict(os.environ, environment_of(checkout)):
        yield


def _fill_compile_cache() -> None:
    """A service that must compile keeps the compiler's memory, which no later start needs."""
    from windobs.observer import Observer

    Observer()


def _watch(chain: Chain, duration_s: float) -> tuple[Updates, list[Usage]]:
    usages, batches = [usage(chain.service.process.pid)], []
    start = usages[0].at
    while (left_s := start + duration_s - time.monotonic()) > 0:
        time.sleep(min(left_s, _LOOK_EVERY_S))
        batches.append(np.array(chain.take(), UPDATE))
        usages.append(usage(chain.service.process.pid))
    updates = np.concatenate(batches)
    during = (updates["received_at"] >= start) & (updates["received_at"] < start + duration_s)
    return updates[during & np.isfinite(updates["sample_time"])], usages


def _gather(chain: Chain, size: int, stack: ExitStack) -> Remote:
    port = chain.ports["opcua"]
    crowd = stack.enter_context(Remote("crowd of subscribers", Crowd, port, size - 1))
    stalled = stack.enter_context(Remote("stalled subscriber", Crowd, port, 1))
    deadline = time.monotonic() + ANSWER_WITHIN_S
    while not all(crowd.call("values") + stalled.call("values")):
        if time.monotonic() > deadline:
            raise RigError(f"not all of {size + 1} subscribers could connect")
        time.sleep(0.1)
    stalled.process.send_signal(signal.SIGSTOP)
    return crowd
