"""Logs as SCADA systems keep them: a measured 2 MW turbine, and simulated runs in slow rows."""

from pathlib import Path

import numpy as np

from windobs.estimate import Quality
from windobs.observer import Observer
from windobs.signals import SLOWEST_ROW_S
from windobs_design.turbine import load_turbine
from windobs_files.means import MINUTE_S, TEN_MINUTES_S, Means, period_name
from windobs_files.named_sensors import NamedSensors
from windobs_files.readers import ReadOptions, read_trace, read_with_truth
from windobs_files.scoring import SETTLE_S, WRONG_M_S, holding_times
from windobs_files.trace import Array, Trace, Truth
from windobs_files.verdict import Limits
from windobs_hil.bench.figure import Figure, Section

FILE = "bbz1cut.csv"
CREDIT = (
    "Measured on a pitch-regulated 2 MW turbine. From the MORE research project (repository "
    "MORE-EU/more-vis-index, commit 023d925), which states no licence."
)
CAVEAT = (
    "The turbine's type is not given, so its file is a guess and a bias proves nothing. The "
    "reference is the nacelle's own anemometer, which feeds no estimate. Speed and pitch look "
    "interpolated by a historian."
)
_OPTIONS = ReadOptions(
    columns={"reference_wind": ("wind speed",)},
    units={"rotor_speed": "rpm", "generator_power": "kW", "pitch": "deg", "reference_wind": "m/s"},
)
ROW_PERIODS_S = (0.1, 1.0, 2.0, SLOWEST_ROW_S)
_PHASES = 3  # Each run is thinned so many times, from different first rows.
LEAST_COVERED_PERCENT = 90.0


def measured_section(log: Path, turbine: Path) -> Section:
    from windobs_design.freeze import design  # The other parts run without cvxpy.

    trace = read_trace(log, _OPTIONS)
    found = Observer(design(load_turbine(turbine))).run(trace.time, **trace.inputs)
    reference, good = trace.signals["reference_wind"], found["quality"] == Quality.GOOD
    wind, named = found["wind_speed"][good], NamedSensors().add(trace.time, found).result()
    figures = [
        Figure("Good", 100 * float(good.mean()), "%", least=Limits.min_good),
        Figure("Sensors named as faulty", len(named), peer="; ".join(map(str, named))),
        Figure("The anemometer's mean", float(reference[good].mean()), "m/s"),
        Figure("Estimate minus anemometer, mean", float(np.mean(wind - reference[good])), "m/s"),
    ]
    for period_s in (MINUTE_S, TEN_MINUTES_S):
        means = Means(period_s, float(trace.time[0]))
        means.add(trace.time[good], holding_times(trace.time)[good], reference[good], wind)
        means.finish()
        name, fit = f"RMS difference of {period_name(period_s)} means", means.regression()
        peer = f"slope {fit.slope:.3f}, R² {fit.r_squared:.3f}, of {means.count}"
        figures.append(Figure(name, means.rms, "m/s", peer=peer))
    hours = (trace.time[-1] - trace.time[0]) / 3600
    method = "Rotor speed, power and pitch in, with only their units given; no calibration."
    title = f"A 2 MW turbine above rated wind, measured: {hours:.1f} h in rows 2 s apart"
    return Section(title, figures, [method, CAVEAT, CREDIT])


def slow_rows_section(paths: list[Path]) -> Section:
    observer, figures = Observer(), []
    runs = [read_with_truth(path, ReadOptions()) for path in paths]
    table: list[tuple[str, ...]] = [
        ("rows apart", "good", "RMS error", "stated deviation", f"over {WRONG_M_S:g} m/s")
    ]
    for period_s in ROW_PERIODS_S:
        parts = [
            _thinned(observer, trace, truth, period_s, phase)
            for trace, truth in runs
            for phase in range(_PHASES)
            if truth
        ]
        error, std = np.concatenate(parts, axis=1)
        good = np.isfinite(error)
        error, std = error[good], std[good]
        sizes = (f"{np.sqrt(np.mean(values**2)):.2f} m/s" for values in (error, std))
        wrong = f"{np.sum(np.abs(error) > WRONG_M_S)} of {len(error):,}"
        table.append((f"{period_s:g} s", f"{100 * good.mean():.1f} %", *sizes, wrong))
        name = f"Errors within two standard deviations, rows {period_s:g} s apart"
        covered = 100 * float(np.mean(np.abs(error) <= 2 * std))
        figures.append(Figure(name, covered, "%", least=LEAST_COVERED_PERCENT))
    method = (
        f"Rotor speed, power and pitch of {len(runs)} runs, from {SETTLE_S:g} s on, while good."
    )
    return Section("Slow rows from OpenFAST traces, simulated", figures, [method], table)


def _thinned(observer: Observer, trace: Trace, truth: Truth, period_s: float, phase: int) -> Array:
    """The errors, which are NaN where the estimate is not good, and the stated deviations."""
    stride = round(period_s / float(np.median(np.diff(trace.time))))
    rows = trace.rows(slice(phase * stride // _PHASES, None, stride))
    signals = {name: rows.signals[name] for name in ("rotor_speed", "generator_power")}
    observer.reset()
    found = observer.run(rows.time, pitch=rows.pitch, **signals)
    good = found["quality"] == Quality.GOOD
    error = np.where(good, found["wind_speed"] - truth.at(rows.time), np.nan)
    return np.array([error, found["wind_speed_std"]])[:, rows.time >= rows.time[0] + SETTLE_S]
