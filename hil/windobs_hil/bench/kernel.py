"""The time of one step, health checks included, beside that of ROSCO's filter."""

import argparse
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack

from windobs.observer import Observer
from windobs_files.readers import read_trace
from windobs_files.trace import DATA, Trace
from windobs_hil.bench.figure import Figure, Section, amount
from windobs_hil.bench.rosco import NotInstalled, controllers

LEAST_SPEED_UP, MAX_CALL_S = 5.0, 2e-6
REPEATS = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are no options."""


def measure(args: argparse.Namespace) -> Iterator[Section]:
    trace, observer = read_trace(DATA / "nrel5mw_turb18.outb"), Observer()
    notes = [f"The best of {REPEATS} runs over {trace.name}, with {', '.join(trace.inputs)}."]
    with ExitStack() as stack:
        try:
            rosco = stack.enter_context(controllers(trace))
        except NotInstalled:
            rosco = None
            notes.append("To time ROSCO too: pip install --no-deps rosco")
        # By turns, since a shared machine's speed drifts.
        rounds = [
            (
                _over_arrays(observer, trace),
                _from_python(observer, trace),
                *(rosco() if rosco else (math.nan, math.nan)),
            )
            for _ in range(REPEATS)
        ]
    step_s, call_s, with_filter_s, without_s = map(min, zip(*rounds, strict=True))
    rosco_s = with_filter_s - without_s
    peer = f"ROSCO's filter: {amount(rosco_s * 1e9, 'ns')}"
    yield Section(
        "The kernel",
        [
            Figure("One step over arrays", step_s * 1e9, "ns", peer=peer),
            Figure("Faster than ROSCO's filter", rosco_s / step_s, "times", least=LEAST_SPEED_UP),
            Figure("One step called from Python", call_s * 1e6, "µs", most=MAX_CALL_S * 1e6),
        ],
        notes,
    )


def _over_arrays(observer: Observer, trace: Trace) -> float:
    observer.reset()
    started = time.perf_counter()
    observer.run(trace.time, **trace.inputs)
    return (time.perf_counter() - started) / len(trace.time)


def _from_python(observer: Observer, trace: Trace) -> float:
    names = ("rotor_speed", "generator_speed", "generator_torque", "pitch", "torsion")
    rows = list(zip(*(trace.signals[name].tolist() for name in names), strict=True))
    observer.reset()
    started = time.perf_counter()
    for rotor, generator, torque, pitch, torsion in rows:
        observer.step(
            rotor_speed=rotor,
            generator_speed=generator,
            generator_torque=torque,
            pitch=pitch,
            torsion=torsion,
        )
    return (time.perf_counter() - started) / len(rows)
