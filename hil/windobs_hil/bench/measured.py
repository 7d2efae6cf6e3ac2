"""Measured turbines, and simulated traces with ripple or in slow rows."""

import argparse
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

import numpy as np

from windobs.bundle import Bundle
from windobs.errors import InputError
from windobs.estimate import Quality
from windobs.observer import Observer
from windobs.signals import BLADES, SPEEDS
from windobs_design.turbine import Turbine, load_turbine
from windobs_files.means import FAST_HZ
from windobs_files.readers import Mast, ReadOptions, TraceStream, read_truth_file, read_with_truth
from windobs_files.scoring import SETTLE_S, score
from windobs_files.trace import DATA, Array, Trace, Truth
from windobs_hil.bench import scada
from windobs_hil.bench.figure import Figure, Section

CREDIT = (
    "Measured on a Vestas V27 at Sandia's SWiFT site. From the SWiFT benchmarks of IEA Wind Task "
    "31, by Sandia National Laboratories and NREL (repository NREL/wakebench_swift)."
)
# What the benchmarks state and their files lack.
MAST = Mast(("u_32m", "v_32m"), distance_m=67.5)
PITCH_DEG = -0.75
DENSITIES = {"neutral": 1.02, "stable": 1.06, "unstable": 1.09}
# A run at 10 Hz with the mast, and the same run at 50 Hz without it.
_WITH_MAST = re.compile(rf"swift_({'|'.join(DENSITIES)})_[a-z]+_wtg_and_met_(\d+)\.csv")
_FAST_TWIN = r"wtg_and_met_(\d+)", r"\1_WTGa1"

RIPPLE = 0.01  # Of the rotor speed, at 1P.
MOST_RATIO = 0.75  # Of ROSCO's error.


@dataclass(frozen=True)
class _Run:
    stability: str
    trace: Trace
    truth: Truth


@dataclass(frozen=True)
class _Row:
    run: _Run
    rate_hz: int
    fast_ratio: float
    scatter: float
    bias_percent: float
    good_percent: float
    ripple_percent: float

    @property
    def cells(self) -> tuple[str, ...]:
        shares = (self.bias_percent, self.good_percent)
        numbers = f"{self.fast_ratio:.2f}", f"{self.scatter:.3f}", *(f"{s:.1f} %" for s in shares)
        return self.run.trace.name, str(self.rate_hz), *numbers, f"{self.ripple_percent:.2f} %"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "folder",
        type=Path,
        nargs="?",
        help=f"the SWiFT benchmarks' CSV files, or MORE's {scada.FILE}",
    )
    add(
        "--turbine",
        type=Path,
        metavar="FILE",
        help="(default: FOLDER/v27.toml, or turbine.toml for MORE's)",
    )
    add(
        "--traces",
        type=Path,
        default=DATA,
        metavar="FOLDER",
        help="OpenFAST runs nrel5mw_turb*.outb and nrel5mw_ipc*.outb (default: the shipped one)",
    )


def measure(args: argparse.Namespace) -> Iterator[Section]:
    paths = [
        p for kind in ("turb", "ipc") for p in sorted(args.traces.glob(f"nrel5mw_{kind}*.outb"))
    ]
    if not paths:
        raise InputError(
            f"--traces {args.traces}: holds no nrel5mw_turb*.outb or nrel5mw_ipc*.outb"
        )
    if args.folder and (log := args.folder / scada.FILE).exists():
        yield scada.measured_section(log, args.turbine or args.folder / "turbine.toml")
    elif args.folder:
        from windobs_design.freeze import design  # The other parts run without cvxpy.

        turbine = load_turbine(args.turbine or args.folder / "v27.toml")
        runs, bundle = list(_read_runs(args.folder, turbine)), design(turbine)
        if not runs:
            raise InputError(f"{args.folder}: holds no file named swift_*_wtg_and_met_NN.csv")
        rows = [_compare(bundle, run) for run in runs]
        yield from (_section(rows, rate) for rate in sorted({row.rate_hz for row in rows}))
        yield _loss_section(turbine, bundle, [row.run for row in rows if row.rate_hz <= 10])
    yield _ripple_section(paths)
    yield scada.slow_rows_section(paths)


def _read_runs(folder: Path, turbine: Turbine) -> Iterator[_Run]:
    for path in sorted(folder.glob("*.csv")):
        if not (match := _WITH_MAST.fullmatch(path.name)):
            continue
        constants = {"pitch": PITCH_DEG, "air_density": DENSITIES[match[1]]}
        options = ReadOptions(constants=constants, machine=turbine.keys)
        signals = ["rotor_speed", "generator_torque", *constants]
        truth = read_truth_file(path, None, options, MAST)
        for each in (path, path.with_name(re.sub(*_FAST_TWIN, path.name))):
            if truth and each.exists():
                trace = TraceStream(each, options, signals=signals).read()
                yield _Run(match[1], replace(trace, name=each.stem.removeprefix("swift_")), truth)


def _compare(bundle: Bundle, run: _Run) -> _Row:
    from scipy.signal import butter, sosfiltfilt

    time = run.trace.time
    found = Observer(bundle).run(time, **run.trace.inputs)
    rate_hz, scored = round(1 / float(np.median(np.diff(time)))), time >= time[0] + SETTLE_S
    wind, mast = (_bridged(time, values) for values in (found["wind_speed"], run.truth.at(time)))
    high_pass = butter(4, FAST_HZ, "high", fs=rate_hz, output="sos")
    fast = [sosfiltfilt(high_pass, values)[scored].std() for values in (wind, mast)]
    ripple = _bridged(time, found["rotor_speed_ripple"] / run.trace.signals["rotor_speed"])
    return _Row(
        run,
        rate_hz,
        fast_ratio=fast[0] / fast[1],
        scatter=float((wind - mast)[scored].std()),
        bias_percent=100 * float(wind[scored].mean() / mast[scored].mean() - 1),
        good_percent=100 * float(np.mean(found["quality"][scored] == Quality.GOOD)),
        ripple_percent=100 * float(np.median(ripple)),
    )


def _bridged(time: Array, values: Array) -> Array:
    known = np.isfinite(values)
    return np.interp(time, time[known], values[known]) if known.any() else values


def _section(rows: list[_Row], rate_hz: int) -> Section:
    rows = [row for row in rows if row.rate_hz == rate_hz]
    ratios, fast = [row.fast_ratio for row in rows], f"above {FAST_HZ:g} Hz"
    stable = [row.scatter for row in rows if row.run.stability == "stable"] or [math.nan]
    figures = [
        Figure(f"RMS {fast} over the mast's, mean", fmean(ratios), most=0.6),
        Figure("The same, worst run", max(ratios), most=1.3),
        Figure("Scatter, mean of the stable runs", fmean(stable), "m/s", most=0.15),
        Figure("Good, worst run", min(row.good_percent for row in rows), "%", least=97),
    ]
    method = (
        f"From {SETTLE_S:g} s on, against the mast's horizontal speed, delayed by "
        f"{MAST.distance_m:g} m over its mean. Rotor speed and torque in; no calibration. Scatter "
        "is the standard deviation of estimate minus mast, in m/s."
    )
    table = [("run", "Hz", fast, "scatter", "bias", "good", "ripple"), *(r.cells for r in rows)]
    return Section(f"SWiFT V27 at {rate_hz} Hz, measured", figures, [method, CREDIT], table)


def _loss_section(turbine: Turbine, bundle: Bundle, runs: list[_Run]) -> Section:
    """Fit the table and the loss on two runs in three, and check them on the others."""
    from windobs_design.corrections import default_corrections
    from windobs_files.calibration import POINT_MEAN_S, fit, pair_with_truth

    title = (
        "SWiFT V27: table and loss fitted to the mast, on every third run, which the fit left out"
    )
    if len(runs) < 3:
        return Section(title, [], ["This needs three runs or more."])
    before = Observer(bundle)
    paired = [
        pair_with_truth(before, run.trace, run.truth).whole(index % 3 == 2)
        for index, run in enumerate(runs)
    ]
    fitted = fit(bundle, default_corrections(turbine), paired, loss=True)
    figures = [
        Figure("Constant loss", fitted.machine.friction_torque_nm, "Nm"),
        Figure("Gearbox efficiency", fitted.machine.gearbox_efficiency),
    ]
    for when, observer in (("before", before), ("after", Observer(fitted))):
        error = fmean(run.left_out_rms(observer) for run in paired[2::3])
        bias = max(abs(run.errors(observer).mean() / run.wind.mean()) for run in paired[2::3])
        figures.append(Figure(f"RMS error of {POINT_MEAN_S:g} s means, {when}", error, "m/s"))
        figures.append(Figure(f"Size of the bias, worst run, {when}", 100 * bias, "%"))
    return Section(title, figures)


def _ripple_section(paths: list[Path]) -> Section:
    observer, figures = Observer(), []

    def ratio(trace: Trace, truth: Truth | None, **signals: Array) -> float:
        observer.reset()
        found = observer.run(
            trace.time, generator_torque=trace.signals["generator_torque"], **signals
        )
        columns = found["wind_speed"], found["wind_speed_std"], found["quality"]
        result = score(trace.time, *columns, truth)
        return result.good_rms / result.rosco_rms

    for path in paths:
        trace, truth = read_with_truth(path, ReadOptions())
        speed, pitch = trace.signals["rotor_speed"], trace.pitch
        angle = np.cumsum(speed * np.gradient(trace.time))
        spoiled = ratio(trace, truth, rotor_speed=speed * (1 + RIPPLE * np.sin(angle)), pitch=pitch)
        clean = f"without: {ratio(trace, truth, rotor_speed=speed, pitch=pitch):.3f}"
        name = f"{path.stem}, a lone rotor speed with {100 * RIPPLE:g} % of 1P"
        figures.append(Figure(name, spoiled, most=MOST_RATIO, peer=clean))
        if "ipc" in path.stem and BLADES[0] in trace.signals:
            speeds = {name: trace.signals[name] for name in SPEEDS}
            alone = ratio(trace, truth, pitch_1=trace.signals[BLADES[0]], **speeds)
            clean = f"all blades: {ratio(trace, truth, pitch=pitch, **speeds):.3f}"
            figures.append(
                Figure(f"{path.stem}, blade 1 alone", alone, most=MOST_RATIO, peer=clean)
            )
    return Section("Ripple on OpenFAST traces, simulated: RMS error over ROSCO's", figures)
