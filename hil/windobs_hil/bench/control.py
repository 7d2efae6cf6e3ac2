"""A turbine in OpenFAST under ROSCO, controlled by its own filter and by our estimate."""

import argparse
import math
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from windobs.bundle import load_bundle
from windobs.common.units import DEG, RPM
from windobs.errors import InputError
from windobs.estimate import Quality
from windobs_design.export import export_discon
from windobs_design.export.discon import LOG_SUFFIX
from windobs_design.turbine_options import import_turbine
from windobs_files.openfast.model import CONTROLLER, Model
from windobs_files.openfast.runs import TRACE, Case, run_cases
from windobs_files.readers.outb import OutbTable
from windobs_files.trace import Array
from windobs_hil.bench.figure import Section

SETTLING_S = 60.0  # Left out: the start's transient, and the observer's warm-up.
KALMAN_FILTER, HUB_WIND = 2, 0  # WE_Mode
# ROSCO 2.10 passes the hub wind through a low-pass at a tenth of F_WECornerFreq. Its own estimate
# passes one low-pass at F_WECornerFreq on its way to the least pitch, and one at the other corner
# on its way to the speed's set point. Ten times both corners leaves about the same lag in all.
CORNERS, CORNER_FACTOR = ("F_WECornerFreq", "F_VSRefSpdCornerFreq"), 10

_EXAMPLE = "Examples/Test_Cases/NREL-5MW/NREL-5MW.fst"
_HEADINGS = ("Wind", "Controlled by", "Energy", "Highest speed", "Speed's std", "Peak thrust")
_HEADINGS += ("Pitch travel", "Good")  # type: ignore[assignment]


class Outcome(NamedTuple):
    energy_kwh: float
    highest_rpm: float
    speed_std_rpm: float
    peak_thrust_kn: float
    pitch_travel_deg: float


_FORMATS = ("{:.1f} kWh", "{:.2f} rpm", "{:.3f} rpm", "{:.0f} kN", "{:.0f} deg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", metavar="MODEL.fst", type=Path, nargs="?", help="default: ROSCO's NREL 5 MW"
    )
    parser.add_argument("--bundle", help="the model's; default: nrel5mw")
    parser.add_argument("--controller", metavar="LIBRARY", type=Path, help="default: the model's")
    parser.add_argument("--winds", metavar="M/S", type=float, nargs="+", default=[8.0, 12.0, 18.0])
    parser.add_argument("--duration", metavar="S", type=float, default=400.0, help="default: 400")
    parser.add_argument("--step", metavar="S", type=float, default=0.01, help="default: 0.01")
    parser.add_argument("--seed", type=int, default=1, help="of the turbulence; default: 1")
    parser.add_argument("--jobs", type=int, help="runs at once; default: one for each core")
    parser.add_argument("--runs", metavar="FOLDER", type=Path, help="keep the runs, and reuse them")


def measure(args: argparse.Namespace) -> Iterator[Section]:
    if not 2 * SETTLING_S <= args.duration <= 3600:
        raise InputError(f"--duration must be from {2 * SETTLING_S:g} to 3600 s")
    if not (0.001 <= args.step <= 0.05 and all(3 <= wind <= 40 for wind in args.winds)):
        raise InputError("--step must be from 0.001 to 0.05 s, and --winds from 3 to 40 m/s")
    if args.jobs is not None and args.jobs < 1:
        raise InputError("--jobs must be at least 1")
    if args.model and not args.bundle:
        raise InputError(f"{args.model}: give its --bundle too, which 'windobs design' makes")
    path, bundle = args.model or _example(), load_bundle(args.bundle or "nrel5mw")
    own = Model(path, args.controller)
    if CONTROLLER not in own.inputs or own.library is None:
        raise InputError(f"{path}: its controller is not ROSCO")
    turbine, settings = import_turbine(path)[0], own.inputs[CONTROLLER]
    faster = {name: CORNER_FACTOR * settings.number(name) for name in CORNERS}
    outcomes = {}
    with tempfile.TemporaryDirectory(prefix="windobs-control-") as scratch:
        folder = args.runs or Path(scratch)
        wrapped = Model(path, export_discon(bundle, folder / "wrapper", own.library))
        for name, model, changes in (
            ("ROSCO's filter", own, {"WE_Mode": KALMAN_FILTER}),
            ("windobs, corners raised", wrapped, {"WE_Mode": HUB_WIND, **faster}),
            ("windobs, corners unchanged", wrapped, {"WE_Mode": HUB_WIND}),
        ):
            cases = [
                Case(wind, args.seed, args.duration, args.step, {CONTROLLER: changes})
                for wind in args.winds
            ]
            runs = run_cases(model, turbine, cases, folder, args.jobs)
            outcomes[name] = [(outcome_of(*_channels(run)), _good_share(run)) for run in runs]
    rows: list[tuple[str, ...]] = [_HEADINGS]
    for i, wind in enumerate(args.winds):
        reference = None
        for name, results in outcomes.items():
            outcome, good = results[i]
            share = "" if math.isnan(good) else f"{100 * good:.1f} %"
            rows.append((f"{wind:g} m/s", name, *cells(outcome, reference), share))
            reference = reference or outcome
    notes = [
        f"One run of {args.duration:g} s each at a step of {args.step:g} s, less the first "
        f"{SETTLING_S:g} s. Percentages are against ROSCO's filter in the same wind.",
        f"Corners raised: {' and '.join(CORNERS)} are {CORNER_FACTOR} times as high.",
    ]
    yield Section(f"{path.stem} under ROSCO", [], notes, rows)


def outcome_of(time: Array, power: Array, speed: Array, thrust: Array, pitch: Array) -> Outcome:
    """From signals in SI."""
    kept = time >= SETTLING_S
    return Outcome(
        energy_kwh=float(np.trapezoid(power[kept], time[kept])) / 3.6e6,
        highest_rpm=speed[kept].max() / RPM,
        speed_std_rpm=speed[kept].std() / RPM,
        peak_thrust_kn=thrust[kept].max() / 1e3,
        pitch_travel_deg=abs(np.diff(pitch[kept])).sum() / DEG,
    )


def cells(outcome: Outcome, reference: Outcome | None) -> Iterator[str]:
    for i, form in enumerate(_FORMATS):
        change = f" ({outcome[i] / reference[i] - 1:+.1%})" if reference and reference[i] else ""
        yield form.format(outcome[i]) + change.replace("%", " %")


def _channels(run: Path) -> list[Array]:
    to_si = {"Time": 1.0, "GenPwr": 1e3, "RotSpeed": RPM, "RtFldFxh": 1.0, "BldPitch1": DEG}
    table = OutbTable(run / TRACE)
    names = [column.name for column in table.columns]
    wanted = [names.index(name) for name in to_si]
    blocks = list(table.blocks(wanted, wanted[0]))
    return [np.concatenate([b[i] for b in blocks]) * to_si[names[i]] for i in wanted]


def _good_share(run: Path) -> float:
    """From the wrapper's log; NaN for a run without it."""
    for log in run.rglob(f"*{LOG_SUFFIX}"):
        with log.open() as file:
            column = file.readline().split(",").index("quality")
            time, quality = np.loadtxt(file, delimiter=",", usecols=(0, column), unpack=True)
        return float(np.mean(quality[time >= SETTLING_S] == Quality.GOOD))
    return math.nan


def _example() -> Path:
    try:
        path = Path(str(metadata.distribution("rosco").locate_file(_EXAMPLE)))
    except metadata.PackageNotFoundError:
        path = Path()
    if not path.is_file():
        raise InputError("name a MODEL.fst, or install ROSCO's: pip install --no-deps rosco")
    return path
