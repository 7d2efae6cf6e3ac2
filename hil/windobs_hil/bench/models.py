"""The error on four public turbines in fresh turbulence, with and without calibration."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from windobs.bundle import BUILT_IN, Bundle, load_bundle
from windobs.errors import InputError
from windobs.observer import Observer
from windobs_files.readers import ReadOptions, read_with_truth
from windobs_files.scoring import SETTLE_S, Score, score
from windobs_files.trace import Trace, Truth
from windobs_hil.bench.figure import Figure, Section
from windobs_hil.bench.site import DRIVETRAIN
from windobs_hil.sensors import add_noise

if TYPE_CHECKING:
    from windobs_hil.bench.defaults import Subject
    from windobs_hil.bench.public_models import PublicModel

Record = tuple[Trace, Truth]

CALIBRATED_RATIO, CALIBRATED_COVERAGE = 0.55, (90, 99)  # The targets, as ratios and in per cent.
LEFT_OUT_RATIO, LEFT_OUT_COVERAGE = 0.62, 88
_HEAD = ("turbine", "run", "ROSCO", "windobs", "ratio", "noisy", "bias", "good", "in 2 std")


class _Turbine(NamedTuple):
    name: str
    subject: "Subject"  # With the runs on which constants may be chosen.
    fitted: list[Record]  # Those runs, whole.
    fresh: list[Record]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", metavar="FOLDER", type=Path, help="where OpenFAST's runs are kept and reused")
    add(
        "--traces",
        metavar="FOLDER",
        type=Path,
        help="fit on its nrel5mw_turb*.outb and the like, in place of new runs of those turbines",
    )
    add("-j", "--jobs", type=int, metavar="N", help="runs at a time (default: one for each core)")


def measure(args: argparse.Namespace) -> Iterator[Section]:
    # The other parts run without the design extra.
    from windobs_design.corrections import DEFAULTS
    from windobs_hil.bench.defaults import choose_defaults
    from windobs_hil.bench.public_models import MODELS

    if args.traces and not args.traces.is_dir():
        raise InputError(f"--traces {args.traces}: not a folder")
    if args.jobs is not None and args.jobs < 1:
        raise InputError(f"--jobs {args.jobs}: must be 1 or more")
    turbines = [_prepare(public, args) for public in MODELS]
    tried = [turbine for turbine in turbines if turbine.fresh]
    calibrated = [_calibrated(turbine) for turbine in tried]
    least, most = CALIBRATED_COVERAGE
    yield _section("Calibrated", tried, calibrated, CALIBRATED_RATIO, np.nan, least, most)
    shipped = [turbine.subject.observer(DEFAULTS).bundle for turbine in tried]
    yield _section("Not calibrated", tried, shipped)
    chosen, without = choose_defaults([turbine.subject for turbine in turbines])
    bundles = [t.subject.observer(each).bundle for t, each in zip(turbines, without, strict=True)]
    title = "Not calibrated, and left out of the choice of defaults"
    unseen = [turbine._replace(fresh=turbine.fitted + turbine.fresh) for turbine in turbines]
    yield _section(title, unseen, bundles, np.nan, LEFT_OUT_RATIO, LEFT_OUT_COVERAGE)
    head = ("constant", "shipped", "all four", *(f"without {t.name}" for t in turbines))
    rows = zip(DEFAULTS._fields, zip(DEFAULTS, chosen, *without, strict=True), strict=True)
    table = [head, *((name, *(f"{value:.3g}" for value in row)) for name, row in rows)]
    yield Section("The defaults, as the runs for fitting choose them", [], table=table)


def _prepare(public: "PublicModel", args: argparse.Namespace) -> _Turbine:
    from windobs_design.freeze import design
    from windobs_design.turbine_options import import_turbine
    from windobs_files.calibration import pair_with_truth
    from windobs_files.openfast.results import read_run, with_rosco
    from windobs_files.openfast.runs import Case, run_cases
    from windobs_hil.bench.defaults import Subject

    model = public.unpack(args.runs / "models")
    turbine = import_turbine(model.path)[0]

    def run(cases: Sequence[Case]) -> Iterator[Record]:
        for folder in run_cases(model, turbine, cases, args.runs / public.name, args.jobs, _tell):
            trace, truth = read_run(folder, turbine.keys)
            yield _drivetrain(trace), with_rosco(truth, folder)

    given = sorted(args.traces.glob(f"{public.name}_turb*.outb")) if args.traces else []
    records = list(map(_read, given) if given else run(public.fit_cases(turbine)))
    observer = Observer(design(turbine))
    runs = [pair_with_truth(observer, *record) for record in records]
    rosco = [_score(observer, *record).rosco_rms for record in records]
    subject = Subject(turbine, observer.bundle, runs, rosco)
    return _Turbine(public.name, subject, records, list(run(public.fresh_cases())))


def _tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _read(path: Path) -> Record:
    trace, truth = read_with_truth(path, ReadOptions())
    if truth is None or truth.rosco is None:
        raise InputError(f"{path}: needs a truth file with ROSCO's estimate")
    return _drivetrain(replace(trace, name=path.stem)), truth


def _drivetrain(trace: Trace) -> Trace:
    return replace(trace, signals={k: v for k, v in trace.inputs.items() if k in DRIVETRAIN})


def _calibrated(turbine: _Turbine) -> Bundle:
    """The built-in bundle where there is one, else what `windobs calibrate` would fit."""
    from windobs_files.calibration import fit

    bundle = turbine.subject.bundle
    if turbine.name in BUILT_IN:
        return load_bundle(turbine.name)
    return fit(bundle, bundle.corrections, turbine.subject.runs)


def _score(observer: Observer, trace: Trace, truth: Truth) -> Score:
    observer.reset()
    found = observer.run(trace.time, **trace.inputs)
    return score(trace.time, found["wind_speed"], found["wind_speed_std"], found["quality"], truth)


def _section(
    title: str,
    turbines: Sequence[_Turbine],
    bundles: Sequence[Bundle],
    each_ratio: float = np.nan,
    mean_ratio: float = np.nan,
    least_covered: float = np.nan,
    most_covered: float = np.nan,
) -> Section:
    table, figures, ratios = list[tuple[str, ...]]([_HEAD]), [], []
    for turbine, bundle in zip(turbines, bundles, strict=True):
        observer, scores = Observer(bundle), []
        for trace, truth in turbine.fresh:
            scores.append(clean := _score(observer, trace, truth))
            noisy = _score(observer, add_noise(trace, bundle.machine), truth)
            errors = (clean.rosco_rms, clean.rms, *(s.rms / s.rosco_rms for s in (clean, noisy)))
            cells = [*(f"{error:.3f}" for error in errors), f"{clean.bias:+.3f}"]
            cells += [f"{clean.good_fraction:.1%}", f"{clean.coverage:.1%}"]
            table.append((turbine.name, trace.name, *cells))
        ratios.append(fmean(each.rms / each.rosco_rms for each in scores))
        covered = 100 * fmean(each.coverage for each in scores)
        most = np.nan if turbine.name in BUILT_IN else each_ratio
        figures += [
            Figure(f"{turbine.name}: mean ratio", ratios[-1], most=most),
            Figure(f"{turbine.name}: in 2 std", covered, "%", most_covered, least_covered),
        ]
    figures.append(Figure("Mean ratio of the turbines", fmean(ratios), most=mean_ratio))
    return Section(f"{title}: RMS error in m/s from {SETTLE_S:g} s on", figures, table=table)
