"""The error of the certified observer, the paper's and ROSCO's on a folder of traces."""

import argparse
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

import numpy as np

from windobs.errors import InputError
from windobs.observer import Observer
from windobs_design.turbine import load_turbine
from windobs_files.readers import TraceStream, add_read_arguments, read_options, read_with_truth
from windobs_files.readers.truth import truth_beside
from windobs_files.scoring import SETTLE_S, Score, score
from windobs_files.trace import DATA, Array, Trace, Truth
from windobs_hil.bench import site
from windobs_hil.bench.figure import Figure, Section
from windobs_hil.sensors import add_noise

_SUFFIXES = (".outb", ".out", ".csv")
_HEAD = ("trace", "ROSCO", "paper", "certified", "ratio", "noisy", "good", "in 2 std", "noisy")


@dataclass(frozen=True)
class _Observers:
    certified: Observer
    paper: Observer
    calibrated: bool


@dataclass(frozen=True)
class _Row:
    name: str
    clean: Score
    noisy: Score
    paper: Score

    def ratio(self, result: Score) -> float:
        return result.good_rms / self.clean.rosco_rms

    @property
    def cells(self) -> tuple[str, ...]:
        errors = (self.clean.rosco_rms, self.paper.rms, self.clean.good_rms)
        ratios = (self.ratio(self.clean), self.ratio(self.noisy))
        shares = (self.clean.good_fraction, self.clean.coverage, self.noisy.coverage)
        texts = [f"{value:.3f}" for value in (*errors, *ratios)] + [f"{s:.1%}" for s in shares]
        return self.name, *("-" if text.startswith("nan") else text for text in texts)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, nargs="?", default=DATA, help="default: the shipped traces")
    add(
        "--turbine",
        action="append",
        help="a turbine file, or nrel5mw (the default); repeatable: a trace gets the one it fits",
    )
    add_read_arguments(parser)


def measure(args: argparse.Namespace) -> Iterator[Section]:
    if not args.folder.is_dir():
        raise InputError(f"{args.folder}: not a folder")
    paths = sorted(
        path
        for path in args.folder.iterdir()
        if path.suffix.lower() in _SUFFIXES and not path.name.lower().endswith(".truth.csv")
    )
    if not paths:
        raise InputError(f"{args.folder}: holds no trace ({', '.join(_SUFFIXES)})")
    turbines = [_observers(name) for name in args.turbine or ["nrel5mw"]]
    rows: dict[_Observers, list[_Row]] = {turbine: [] for turbine in turbines}
    runs, skipped = [], []
    for path in paths:
        try:
            trace, truth = read_with_truth(path, read_options(args))
            if truth is None:
                raise InputError(f"{path.name}: has no true wind")
            trace = replace(trace, name=path.stem)
            turbine, row = _best_fit(turbines, trace, truth)
            bundle = turbine.certified.bundle
            runs.append(site.Run(trace, truth, true_shears(path), bundle, turbine.calibrated))
            rows[turbine].append(row)
        except InputError as error:
            skipped.append(f"skipped {error}")
    if not any(rows.values()):
        raise InputError(f"{args.folder}: no trace could be scored; {skipped[0]}")
    sections = [_section(turbine, found) for turbine, found in rows.items() if found]
    yield from sections[:-1]
    method = (
        "The certified observer has speeds, torque and pitch alone, and is scored while good. "
        "The paper's has every signal, and is scored throughout. Ratios are to ROSCO."
    )
    yield replace(sections[-1], notes=[method, *skipped])
    yield from site.sections(runs)


def true_shears(path: Path) -> dict[str, Array]:
    """The shears in the truth file beside a trace, with their time; empty if it has none."""
    path, wind = truth_beside(path), ["reference_wind"]
    columns = TraceStream(path, signals=wind).table.columns if path.exists() else []
    if not {*site.SHEARS} <= {column.name for column in columns}:
        return {}
    table = TraceStream(path, None, site.SHEARS, wind).read()
    return {"time": table.time, **table.extras}


def _observers(name: str) -> _Observers:
    from windobs_design.freeze import design  # The other parts run without cvxpy.

    turbine = load_turbine(name)
    paper = design(turbine, "paper")
    own = paper.model_copy(update={"observer": "certified", "paper": None})
    calibrated = "table_offset" in turbine.keys.calibration
    return _Observers(Observer(name if name == "nrel5mw" else own), Observer(paper), calibrated)


def _best_fit(turbines: list[_Observers], trace: Trace, truth: Truth) -> tuple[_Observers, _Row]:
    least = replace(trace, signals={k: v for k, v in trace.inputs.items() if k in site.DRIVETRAIN})
    scores = {turbine: _score(turbine.certified, least, truth) for turbine in turbines}
    turbine = min(turbines, key=lambda each: np.nan_to_num(scores[each].good_rms, nan=math.inf))
    if not scores[turbine].good_fraction > 0:
        raise InputError(f"{trace.name}: is never good; name its turbine with --turbine")
    noisy = _score(turbine.certified, add_noise(least, turbine.certified.bundle.machine), truth)
    paper = _score(turbine.paper, trace, truth, "state_wind_speed")
    return turbine, _Row(trace.name, scores[turbine], noisy, paper)


def _score(observer: Observer, trace: Trace, truth: Truth, wind: str = "wind_speed") -> Score:
    observer.reset()
    found = observer.run(trace.time, **trace.inputs)
    return score(trace.time, found[wind], found["wind_speed_std"], found["quality"], truth)


def _section(turbine: _Observers, rows: list[_Row]) -> Section:
    turbulent = [r for r in rows if re.search(site.TURBULENT, r.name) and r.clean.rosco_rms > 0]
    figures = [
        Figure(f"Mean ratio of the traces named turb, {kind}", fmean(ratios))
        for kind in ("clean", "noisy")
        if (ratios := [row.ratio(getattr(row, kind)) for row in turbulent])
    ]
    title = f"{turbine.certified.bundle.machine.name}: RMS error in m/s from {SETTLE_S:g} s on"
    return Section(title, figures, table=[_HEAD, *(row.cells for row in rows)])
