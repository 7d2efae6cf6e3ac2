"""The time of one step, checks included, by numba and in C, beside that of ROSCO's filter."""

import argparse
import math
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from windobs.bundle import load_bundle
from windobs.errors import InputError
from windobs.signals import BLADES, ENCODERS, INPUTS
from windobs_design.export.compiler import FLAGS, host_compiler, write_files
from windobs_design.export.sources import kernel_sources
from windobs_files.readers import read_trace
from windobs_files.trace import DATA, Trace
from windobs_hil.bench import step_timer
from windobs_hil.bench.against import add_against, environment_of
from windobs_hil.bench.figure import Figure, Section, amount
from windobs_hil.bench.rosco import NotInstalled, controllers
from windobs_hil.exported.footprint import MOST_STATE_BYTES, footprint
from windobs_hil.exported.replay import build_driver, write_runs

LEAST_SPEED_UP, LEAST_WITH_EVERY_SIGNAL, MAX_CALL_S = 5.0, 3.0, 2e-6
MOST_OF_OLDER = 1.1 * 1.2  # Of version 0.2.0: a tenth for the bias bound, a fifth for the results.
REPEATS = 40

Round = Callable[[], Sequence[float]]  # Replays the trace once, and returns its times in seconds.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_against(parser)


def measure(args: argparse.Namespace) -> Iterator[Section]:
    trace = read_trace(DATA / "nrel5mw_turb18.outb")
    plain, full = {name: trace.signals[name] for name in step_timer.PLAIN}, _every_signal(trace)
    notes = [
        f"Processor time, in the best of {REPEATS} runs over {trace.name}. For the worst step, "
        "each step counts with its best time in all runs."
    ]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="windobs-kernel-")))
        write_files(kernel_sources(load_bundle()), folder)
        timers = {
            "plain": _python_timer(folder / "plain.npz", trace, plain),
            "full": _python_timer(folder / "full.npz", trace, full),
        }
        if args.against:
            timers["older"] = _python_timer(folder / "older.npz", trace, plain, args.against)
        try:
            driver = build_driver(folder, compiler := [*host_compiler(), *FLAGS])
            timers["C plain"] = _c_timer(driver, folder / "plain.run", trace, plain)
            timers["C full"] = _c_timer(driver, folder / "full.run", trace, full)
            c_note = f"Compiled by {' '.join(compiler)}."
        except InputError as error:
            c_note = f"It was not timed, since {error}."
        rounds = {name: stack.enter_context(timer) for name, timer in timers.items()}
        try:
            rounds["ROSCO"] = stack.enter_context(controllers(trace))
        except NotInstalled:
            notes.append("To time ROSCO too: pip install --no-deps rosco")
        # By turns, since a shared machine's speed drifts.
        turns = [{name: each() for name, each in rounds.items()} for _ in range(REPEATS)]
        sizes = _sizes(folder)
    best = dict.fromkeys(("ROSCO", "C plain", "C full"), (math.nan, math.nan))
    best |= {name: np.min([turn[name] for turn in turns], axis=0).tolist() for name in rounds}
    rosco_s = best["ROSCO"][0] - best["ROSCO"][1]
    (step_s, *_, call_s), c_step_s = best["plain"], best["C plain"][0]
    figures = _steps(best["plain"], best["full"], rosco_s)
    figures.append(Figure("One step called from Python", call_s * 1e6, "µs", most=MAX_CALL_S * 1e6))
    if args.against:
        old_s, *_, old_call_s = best["older"]
        peer = f"{amount(old_s * 1e9, 'ns')}; {amount(old_call_s * 1e6, 'µs')} from Python"
        name = f"A step against {args.against}"
        figures.append(Figure(name, step_s / old_s, "times", most=MOST_OF_OLDER, peer=peer))
    yield Section("The kernel", figures, notes)
    figures = _steps(best["C plain"], best["C full"], rosco_s)
    figures.append(Figure("A step against numba's", c_step_s / step_s, "times", most=1.0))
    yield Section("The exported C", figures + sizes, [c_note])


def _steps(plain: Sequence[float], full: Sequence[float], rosco_s: float) -> list[Figure]:
    """From the mean and the worst step, with few signals and with all."""
    peer = f"ROSCO's filter: {amount(rosco_s * 1e9, 'ns')}"
    return [
        Figure("One step with speeds, torque and pitch", plain[0] * 1e9, "ns", peer=peer),
        Figure("Faster than ROSCO's filter", rosco_s / plain[0], "times", least=LEAST_SPEED_UP),
        Figure("The worst of those steps", plain[1] * 1e6, "µs"),
        Figure("One step with every signal", full[0] * 1e9, "ns"),
        Figure("Faster than ROSCO's", rosco_s / full[0], "times", least=LEAST_WITH_EVERY_SIGNAL),
        Figure("The worst step with every signal", full[1] * 1e6, "µs"),
    ]


def _sizes(folder: Path) -> list[Figure]:
    code = constants = state = stack = math.nan
    if shutil.which("gcc"):
        with suppress(InputError):  # It is too old, or another compiler under that name.
            code, constants, state, stack, *_ = footprint(folder, ["gcc", *FLAGS])
    return [
        Figure("Code, by gcc", code, "bytes"),
        Figure("Constants", constants, "bytes"),
        Figure("State", state, "bytes", most=MOST_STATE_BYTES),
        Figure("Stack, without the C library's", stack, "bytes"),
    ]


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


def _python_timer(
    path: Path, trace: Trace, signals: dict[str, np.ndarray], checkout: Path | None = None
) -> AbstractContextManager[Round]:
    """`step_timer`, on one version's source."""
    np.savez(path, allow_pickle=False, time=trace.time, **signals)
    return _timer([sys.executable, "-P", step_timer.__file__, path], environment_of(checkout))


def _c_timer(
    driver: Path, path: Path, trace: Trace, signals: dict[str, np.ndarray]
) -> AbstractContextManager[Round]:
    write_runs(path, [(trace.time, signals)])
    return _timer([driver, path, "timed"])


@contextmanager
def _timer(
    words: Sequence[str | Path], environment: Mapping[str, str] | None = None
) -> Iterator[Round]:
    """Start a program that takes one round for each line on its standard input."""
    pipe = subprocess.PIPE
    with subprocess.Popen(words, env=environment, stdin=pipe, stdout=pipe, text=True) as child:

        def one_round() -> list[float]:
            assert child.stdin and child.stdout
            print(file=child.stdin, flush=True)
            return [float(word) for word in child.stdout.readline().split()]

        yield one_round
