"""The time of one step, health checks included, beside that of ROSCO's filter."""

import argparse
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from windobs.signals import BLADES, ENCODERS, INPUTS
from windobs_files.readers import read_trace
from windobs_files.trace import DATA, Trace
from windobs_hil.bench import step_timer
from windobs_hil.bench.against import add_against, environment_of
from windobs_hil.bench.figure import Figure, Section, amount
from windobs_hil.bench.rosco import NotInstalled, controllers

LEAST_SPEED_UP, LEAST_WITH_EVERY_SIGNAL, MAX_CALL_S, MOST_OF_OLDER = 5.0, 3.0, 2e-6, 0.7
REPEATS = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_against(parser)


def measure(args: argparse.Namespace) -> Iterator[Section]:
    trace = read_trace(DATA / "nrel5mw_turb18.outb")
    notes = [f"The best of {REPEATS} runs over {trace.name}."]
    with ExitStack() as stack:
        plain = {name: trace.signals[name] for name in step_timer.PLAIN}
        timers = [_timer(trace, plain), _timer(trace, _every_signal(trace))]
        timers += [_timer(trace, plain, args.against)] if args.against else []
        rounds = [stack.enter_context(timer) for timer in timers]
        try:
            rounds.insert(0, stack.enter_context(controllers(trace)))
        except NotInstalled:
            rounds.insert(0, lambda: (math.nan, math.nan))
            notes.append("To time ROSCO too: pip install --no-deps rosco")
        # By turns, since a shared machine's speed drifts.
        best = np.min([[each() for each in rounds] for _ in range(REPEATS)], axis=0).tolist()
    (with_filter_s, without_s), (step_s, call_s), (full_s, _), *older = best
    rosco_s = with_filter_s - without_s
    peer = f"ROSCO's filter: {amount(rosco_s * 1e9, 'ns')}"
    figures = [
        Figure("One step with speeds, torque and pitch", step_s * 1e9, "ns", peer=peer),
        Figure("Faster than ROSCO's filter", rosco_s / step_s, "times", least=LEAST_SPEED_UP),
        Figure("One step with every signal", full_s * 1e9, "ns"),
        Figure("Faster than ROSCO's", rosco_s / full_s, "times", least=LEAST_WITH_EVERY_SIGNAL),
        Figure("One step called from Python", call_s * 1e6, "µs", most=MAX_CALL_S * 1e6),
    ]
    for old_s, old_call_s in older:
        peer = f"{amount(old_s * 1e9, 'ns')}; {amount(old_call_s * 1e6, 'µs')} from Python"
        name = f"A step against {args.against}"
        figures.append(Figure(name, step_s / old_s, "times", most=MOST_OF_OLDER, peer=peer))
    yield Section("The kernel", figures, notes)


def _every_signal(trace: Trace) -> dict[str, np.ndarray]:
    """The trace's signals, and plausible ones in place of those that it lacks.

    Blades replace the collective pitch, torsion the encoders, and root moments the flap and edge.
    """
    signals, sway = dict(trace.inputs), np.sin(trace.time)
    signals |= dict.fromkeys(BLADES, signals.pop("pitch"))
    signals |= {"torque_demand": signals["generator_torque"], "generating": np.ones(len(sway))}
    signals |= {"air_density": 1.225 + 1e-4 * sway, "yaw_error": 0.1 * sway}
    signals["nacelle_pitch_rate"] = 1e-3 * sway
    return {name: signals[name] for name in INPUTS if name in signals and name not in ENCODERS}


@contextmanager
def _timer(
    trace: Trace, signals: dict[str, np.ndarray], checkout: Path | None = None
) -> Iterator[Callable[[], tuple[float, float]]]:
    """Start `step_timer` on one version's source. Each call of the result takes one round."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "signals.npz")
        np.savez(path, allow_pickle=False, time=trace.time, **signals)
        words = [sys.executable, "-P", step_timer.__file__, str(path)]
        pipe, environment = subprocess.PIPE, environment_of(checkout)
        with subprocess.Popen(words, env=environment, stdin=pipe, stdout=pipe, text=True) as child:

            def one_round() -> tuple[float, float]:
                assert child.stdin and child.stdout
                print(file=child.stdin, flush=True)
                over_arrays, from_python = map(float, child.stdout.readline().split())
                return over_arrays, from_python

            yield one_round
