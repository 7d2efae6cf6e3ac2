"""Running the exported C on the samples that Python gets, and comparing the results."""

import subprocess
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.errors import InputError, printable
from windobs.estimate import FIELDS
from windobs.observer import Observer
from windobs.observer.step import ESTIMATE
from windobs.signals import INPUTS
from windobs_design.export.compiler import run_compiler
from windobs_files.trace import Array

Run = tuple[Array, Mapping[str, Array]]  # The times, and the signals.

MOST_WIND_GAP = 1e-6  # In m/s.
STRICT = ("-Wall", "-Wextra", "-pedantic", "-Werror")
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")

_DRIVER = Path(__file__).with_name("driver.c")


def build_driver(folder: Path, compiler: Sequence[str], name: str = "driver") -> Path:
    """Compile the export in `folder`, by a command with its flags, with driver.c."""
    run_compiler([*compiler, "-I.", "windobs.c", str(_DRIVER), "-lm", "-o", name], folder)
    return folder / name


def write_runs(path: Path, runs: Iterable[Run]) -> None:
    with path.open("wb") as file:
        for time, signals in runs:
            np.array([len(time), len(signals), *map(INPUTS.index, signals)], "<i8").tofile(file)
            np.column_stack([time, *signals.values()]).astype("<f8").tofile(file)


def replayed(driver: Path, runs: Sequence[Run], emulator: Sequence[str] = ()) -> list[NDArray[Any]]:
    """The estimates of each run, from a fresh start."""
    write_runs(path := driver.with_suffix(".runs"), runs)
    done = subprocess.run([*emulator, driver, path], capture_output=True)
    if done.returncode or done.stderr:
        said = printable(done.stderr.decode(errors="replace")[:1000])
        raise InputError(f"the exported C failed with status {done.returncode}: {said}")
    ends = np.cumsum([len(time) for time, _ in runs])
    return np.split(np.frombuffer(done.stdout, ESTIMATE), ends[:-1])


@dataclass
class Agreement:
    """Between C and Python, over all samples so far. A NaN on one side only is an infinite gap."""

    samples: int = 0
    other_decisions: int = 0  # Samples in which quality, a reason, a status or a flag differs.
    wind_gap: float = 0.0
    other_gap: float = 0.0  # In any other number, as a share of its size where that is above 1.

    def add(self, observer: Observer, run: Run, found: NDArray[Any]) -> None:
        observer.reset()
        wanted = observer.run(run[0], **run[1])
        differs = np.zeros(len(wanted), bool)
        for name, kind in FIELDS.items():
            if kind is int:
                differs |= found[name] != wanted[name]
            elif name == "wind_speed":
                self.wind_gap = max(self.wind_gap, _gap(found[name], wanted[name], 1.0))
            else:
                size = np.fmax(abs(wanted[name]), 1.0)
                self.other_gap = max(self.other_gap, _gap(found[name], wanted[name], size))
        self.samples += len(wanted)
        self.other_decisions += int(differs.sum())


def _gap(found: Array, wanted: Array, size: Array | float) -> float:
    same = (found == wanted) | (np.isnan(found) & np.isnan(wanted))
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(abs(found - wanted) / size, nan=np.inf, posinf=np.inf)
    return float(gaps[~same].max(initial=0.0))
