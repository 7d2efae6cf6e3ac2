"""The live service: its timing beside cyclictest, its latency, its footprint and its restart."""

import argparse
import math
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from windobs.errors import InputError
from windobs.estimate import Quality
from windobs_hil.bench.against import add_against
from windobs_hil.bench.figure import Figure, Section, amount
from windobs_hil.bench.live import LiveRun, playing, run_beside, run_live
from windobs_hil.bench.probes import processors_awake
from windobs_hil.plc import PROTOCOLS
from windobs_hil.rig.chain import Chain

DURATION_S = 600.0
PRIORITY = 80
SUBSCRIBERS = 20
FLAT_MB = 2.0  # Memory that grows by no more than this is flat.
_SHORT_S = 60.0
_TRIALS = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--duration",
        type=float,
        default=DURATION_S,
        metavar="S",
        help=f"of the main run (default: %(default)g); the others take at most {_SHORT_S:g} s",
    )
    add("--priority", type=int, default=PRIORITY, help="0 for none (default: %(default)d)")
    add("--no-idle", action="store_true", help="keep the processors from sleeping, as idle=poll")
    add("--protocol", choices=PROTOCOLS, default=PROTOCOLS[0], help="of the PLC at 100 Hz")
    add_against(parser)


def measure(args: argparse.Namespace) -> Iterator[Section]:
    if not 1 <= args.duration <= 86_400:
        raise InputError(f"--duration {args.duration:g}: must be from 1 to 86400 s")
    if not 0 <= args.priority <= 99:
        raise InputError(f"--priority {args.priority}: must be from 0 to 99")
    with processors_awake() if args.no_idle else nullcontext():
        if args.against:
            yield _compare(args.against, args.duration, args.priority, args.protocol)
        else:
            yield from measure_loop(args.duration, args.priority, args.protocol)


def _compare(checkout: Path, duration_s: float, priority: int, protocol: str) -> Section:
    ours, old = runs = run_beside(checkout, duration_s, protocol, priority)
    head = ("", "CPU of a core", "of it the loop's process", "memory", "steps received")
    rows = [
        (name, *map(amount, run, ("%", "%", "MB", "/s")))
        for name, run in zip(("this release", str(checkout)), runs, strict=True)
    ]
    return Section(
        f"Two services at once: 100 Hz over {protocol} for {duration_s:g} s, one subscriber each",
        [
            Figure("CPU against the older one", ours.cpu / old.cpu, "times", most=1.1),
            Figure(
                "Memory against the older one", ours.megabytes / old.megabytes, "times", most=1.1
            ),
        ],
        table=[head, *rows],
    )


def measure_loop(
    duration_s: float = DURATION_S, priority: int = PRIORITY, protocol: str = PROTOCOLS[0]
) -> Iterator[Section]:
    """Yield each section as soon as it is measured."""
    short_s = min(duration_s, _SHORT_S)
    quiet = run_live(duration_s, protocol, priority)
    yield Section(
        f"100 Hz over {protocol} for {duration_s:g} s, priority {priority}, one OPC UA subscriber",
        [*_timing(quiet, judged=True), *_samples(quiet), *_latency(quiet), *_footprint(quiet)],
        quiet.notes,
    )
    crowded = run_live(short_s, protocol, priority, subscribers=SUBSCRIBERS)
    yield Section(
        f"The same for {short_s:g} s with {SUBSCRIBERS} subscribers, one of them stalled",
        [*_crowding(crowded, quiet), *_timing(crowded), *_samples(crowded)],
    )
    fast = run_live(short_s, "modbus-tcp", priority, rate_hz=1000.0)
    yield Section(
        f"1 kHz over modbus-tcp for {short_s:g} s", [*_samples(fast), *_timing(fast), _cpu(fast)]
    )
    with playing(protocol) as chain:
        yield _silence(chain)
        yield _restart(chain)


def _timing(run: LiveRun, judged: bool = False) -> list[Figure]:
    lateness, peer = run.timing["lateness"], run.peer
    stolen_s = run.usages[-1].stolen_s - run.usages[0].stolen_s
    return [
        Figure(
            "Wake-up lateness, p99",
            1e6 * lateness["p99_s"],
            "µs",
            most=3e6 * peer.p99_s if judged else math.nan,
            peer=f"cyclictest: {amount(1e6 * peer.p99_s, 'µs')}",
        ),
        Figure(
            "Wake-up lateness, most",
            1e6 * lateness["max_s"],
            "µs",
            peer=f"cyclictest: {amount(1e6 * peer.max_s, 'µs')}",
        ),
        Figure(
            "Missed deadlines",
            run.timing["loop"]["overruns"],
            most=0 if judged else math.nan,
            peer=f"a hypervisor withheld the processors for {stolen_s:.2f} s" if stolen_s else "",
        ),
    ]


def _samples(run: LiveRun) -> list[Figure]:
    return [
        Figure("PLC samples used", 100 * run.samples_used, "%", least=99),
        Figure("PLC samples used twice", run.used_twice, most=0),
    ]


def _latency(run: LiveRun) -> list[Figure]:
    read = f"one read of the PLC: {amount(1e3 * run.timing['read']['p99_s'], 'ms')}"
    ages = run.updates["age_s"]
    age_s = float(np.percentile(ages, 99)) if len(ages) else math.inf
    messages = len(np.unique(run.updates["received_at"]))
    return [
        Figure("Reply to hand-over, p99", 1e3 * run.timing["reply_to_publish"]["p99_s"], "ms"),
        Figure("Reply to published, p99 below", 1e3 * run.published_p99_s, "ms", most=2, peer=read),
        Figure("Updates at the subscriber", messages / run.duration_s, "/s", least=95),
        Figure("Their age, p99", 1e3 * age_s, "ms", most=20),
    ]


def _cpu(run: LiveRun, most: float = math.nan) -> Figure:
    first, last = run.usages[0], run.usages[-1]
    share = 100 * (last.cpu_s - first.cpu_s) / (last.at - first.at)
    return Figure("CPU of all its processes, of a core", share, "%", most=most)


def _footprint(run: LiveRun) -> list[Figure]:
    megabytes, half = [each.megabytes for each in run.usages], len(run.usages) // 2
    cpu, at = [each.cpu_s for each in run.usages], [each.at for each in run.usages]
    halves = np.diff([cpu[0], cpu[half], cpu[-1]]), np.diff([at[0], at[half], at[-1]])
    early, late = 100 * halves[0] / halves[1]
    bare = f"Python with numba and asyncua: {amount(_bare_python()[1], 'MB')}"
    return [
        _cpu(run, most=15),
        Figure("CPU in the second half", late, "%", peer=f"first half: {amount(early, '%')}"),
        Figure("Resident memory, most", max(megabytes), "MB", most=350, peer=bare),
        Figure("Growth in the second half", megabytes[-1] - megabytes[half], "MB", most=FLAT_MB),
    ]


def _crowding(crowded: LiveRun, quiet: LiveRun) -> list[Figure]:
    ratio = crowded.timing["lateness"]["p99_s"] / quiet.timing["lateness"]["p99_s"]
    peer = f"cyclictest: {amount(crowded.peer.p99_s / quiet.peer.p99_s, 'times')}"
    return [
        Figure("p99 lateness against one subscriber", ratio, "times", most=2, peer=peer),
        Figure("Values at the slowest other one", crowded.slowest_in_crowd_hz, "/s", least=95),
    ]


def _silence(chain: Chain) -> Section:
    processes = {"the PLC": chain.plc.process, "the loop": chain.service.process}
    delays_s = {
        name: max(_silence_once(chain, process) for _ in range(_TRIALS))
        for name, process in processes.items()
    }
    return Section(
        f"From a silence to bad at the subscriber, slowest of {_TRIALS}",
        [Figure(f"When {name} hangs", 1e3 * s, "ms", most=200) for name, s in delays_s.items()],
    )


def _silence_once(chain: Chain, process: subprocess.Popen[bytes]) -> float:
    chain.take()
    chain.await_update(lambda update: update.quality == Quality.GOOD, "a good estimate")
    process.send_signal(signal.SIGSTOP)
    began = time.monotonic()
    bad = chain.await_update(lambda u: u.received_at > began and u.quality == Quality.BAD, "bad")
    process.send_signal(signal.SIGCONT)
    return bad.received_at - began


def _restart(chain: Chain) -> Section:
    publishes, good = zip(*(_restart_once(chain) for _ in range(_TRIALS)), strict=True)
    bare = f"Python with numba and asyncua: {amount(_bare_python()[0], 's')}"
    return Section(
        f"Restart from a warm compile cache, slowest of {_TRIALS}",
        [
            Figure("First step at the subscriber", max(publishes), "s", most=5, peer=bare),
            Figure("First good estimate", max(good), "s"),
        ],
    )


def _restart_once(chain: Chain) -> tuple[float, float]:
    chain.service.stop()
    began = time.monotonic()
    chain.service.start()
    first = chain.await_update(lambda u: u.received_at > began and u.sample_time >= 0, "a sample")
    good = chain.await_update(lambda u: u.quality == Quality.GOOD, "a good estimate")
    return first.received_at - began, good.received_at - began


def _bare_python() -> tuple[float, float]:
    """Return the seconds and megabytes that merely loading the two largest libraries takes."""
    code = "import numba, asyncua, psutil; print(psutil.Process().memory_info().rss)"
    began = time.monotonic()
    output = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, check=True)
    return time.monotonic() - began, int(output.stdout) / 1e6
