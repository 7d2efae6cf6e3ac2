"""The running means, the corrected anemometer, ice monitoring and available power."""

import argparse
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.bundle import Bundle, load_bundle
from windobs.errors import InputError
from windobs.estimate import STATUS_FIELDS, ValueStatus
from windobs.observer import Observer
from windobs.signals import PITCHES, SPEEDS
from windobs_files.readers import read_trace, read_truth
from windobs_files.scoring import SETTLE_S
from windobs_files.trace import DATA, Array, Trace, Truth
from windobs_hil.bench.figure import Figure, Section
from windobs_hil.sensors import add_noise

_DRIVETRAIN = (*SPEEDS, "generator_torque", *PITCHES)
_MEANS = {"wind_speed_3s": 3.0, "wind_speed_30s": 30.0, "wind_speed_10min": 600.0}
_HOUR_S = 3600.0
_PAUSE_S = 60.0  # Between two replays in a row, so that their seam is a gap and not a jump.

Runs = Mapping[str, tuple[Trace, Truth]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, nargs="?", default=DATA, help="default: the shipped traces")
    add("--bundle", default="nrel5mw", help="default: %(default)s")
    add("--traces", default="nrel5mw*.outb", metavar="PATTERN", help="default: %(default)s")


def measure(args: argparse.Namespace) -> Iterator[Section]:
    bundle, runs = load_bundle(args.bundle), {}
    paths = sorted(args.folder.glob(args.traces)) if not Path(args.traces).is_absolute() else []
    for path in paths:
        trace = read_trace(path)
        if (truth := read_truth(path) or trace.truth) and "anemometer" in trace.signals:
            runs[path.stem] = add_noise(trace, bundle.machine), truth
    if not runs:
        raise InputError(f"{args.folder}: holds no {args.traces} with a truth and an anemometer")
    yield _means(bundle, _named(runs, "turb", "life", "storm", "stop") or runs)
    if turbulent := _named(runs, "turb"):
        yield _fallback(bundle, turbulent)
        yield _ice(bundle, turbulent, runs)
    for name, (limited, _) in _named(runs, "dispatch").items():
        if (free := runs.get(name.replace("dispatch", "free"))) is not None:
            yield _available_power(bundle, limited, free[0])


def _named(runs: Runs, *words: str) -> Runs:
    return {name: run for name, run in runs.items() if any(word in name for word in words)}


def _signals(trace: Trace, **more: Array) -> dict[str, Array]:
    return {k: v for k, v in trace.inputs.items() if k in _DRIVETRAIN} | more


def _rms(values: Array) -> float:
    known = values[np.isfinite(values)]
    return math.sqrt(np.mean(known**2)) if len(known) else math.nan


def _cell(value: float, form: str = ".2f") -> str:
    return "-" if math.isnan(value) else format(value, form)


def _running(time: Array, values: Array, length_s: float) -> Array:
    """The mean over the time before each row, as far back as the run goes."""
    integral = np.cumsum(np.nan_to_num(values) * np.diff(time, prepend=time[0]))
    span = np.clip(time - time[0], 1e-9, length_s)
    return (integral - np.interp(time - span, time, integral)) / span


def _means(bundle: Bundle, runs: Runs) -> Section:
    table: list[Sequence[str]] = [
        ("trace", "3 s", "30 s", "10 min", "anemometer: 3 s", "30 s", "10 min", "rotor")
    ]
    worst = [math.nan]
    for name, (trace, truth) in runs.items():
        time, anemometer = trace.time, trace.signals["anemometer"]
        found = Observer(bundle).run(time, **_signals(trace, anemometer=anemometer))
        settled, wind = time > time[0] + SETTLE_S, truth.at(time)
        ours, theirs = [], []
        for field, length_s in (*_MEANS.items(), ("mean_wind_speed", 600.0)):
            true = _running(time, wind, length_s)
            error = np.where(settled, found[field] - true, np.nan)
            if length_s > 3:
                worst += abs(error[found[STATUS_FIELDS[field]] == ValueStatus.GOOD]).tolist()
            if field in _MEANS:
                ours.append(_rms(error))
                theirs.append(_rms(_running(time, anemometer, length_s) - true + 0 * error))
        share = f"{np.mean(found['quality'] == 0):.0%}"
        table.append((name, *map(_cell, ours + theirs), share))
    figure = Figure("Worst error of a good mean of 30 s or more", np.fmax.reduce(worst), "m/s")
    note = "Against the same means of the truth, wherever ours is known. The anemometer is raw."
    return Section("Running means, noisy sensors: RMS error in m/s", [figure], [note], table)


def _fallback(bundle: Bundle, runs: Runs) -> Section:
    table: list[Sequence[str]] = [("trace", "gain", "true gain", "bias", "raw bias", "in 2 std")]
    coverages = []
    for name, (trace, truth) in runs.items():
        time, anemometer, wind = trace.time, trace.signals["anemometer"], truth.at(trace.time)
        observer = Observer(bundle)
        gain = observer.run(time, **_signals(trace, anemometer=anemometer))["anemometer_gain"][-1]
        # The same wind again, without a pitch signal.
        blind = {k: np.nan if k in PITCHES else v for k, v in _signals(trace).items()}
        found = observer.run(time + np.ptp(time) + _PAUSE_S, **blind, anemometer=anemometer)
        error = found["wind_speed"] - wind
        coverages.append(100 * np.mean(abs(error) < 2 * found["wind_speed_std"]))
        gains = (f"{value:.3f}" for value in (gain, anemometer.mean() / np.nanmean(wind)))
        biases = (f"{np.nanmean(each):+.2f}" for each in (error, anemometer - wind))
        table.append((name, *gains, *biases, f"{coverages[-1]:.1f}%"))
    figure = Figure("In 2 std, least", min(coverages), "%", least=90)
    note = "The gain is learned in the run, which is then replayed without its pitch signal."
    return Section("The corrected anemometer; biases in m/s", [figure], [note], table)


def _replay(observer: Observer, trace: Trace, length_s: float, gain: float = 1.0) -> NDArray[Any]:
    """Feed a run again and again, each time after a pause. Return a row for each second."""
    signals = _signals(trace, anemometer=gain * trace.signals["anemometer"])
    time, parts = trace.time - trace.time[0], []
    seconds = np.searchsorted(time, np.arange(time[-1]))
    for _ in range(max(round(length_s / time[-1]), 1)):
        observer.feed(math.nan, [math.nan] * 10)
        parts.append(observer.run(time, **signals)[seconds])
    return np.concatenate(parts)


def _ice(bundle: Bundle, turbulent: Runs, runs: Runs) -> Section:
    figures, observer = [], Observer(bundle)
    sound = {**turbulent, **_named(runs, "ipc", "curtail", "dispatch")}
    healthy = [_replay(observer, trace, _HOUR_S) for trace, _ in sound.values()]
    flagged = sum(int(found["rotor_efficiency_low"].sum()) for found in healthy)
    name = f"Flagged in {len(healthy)} healthy hours, with an anemometer that reads 8 % high"
    figures.append(Figure(name, flagged, "s", most=0))
    learned = observer.save_state()
    for name, (trace, _) in _named(runs, "ice").items():
        observer.restore_state(learned)
        low = _replay(observer, trace, 3 * _HOUR_S)["rotor_efficiency_low"]
        first = float(np.argmax(low)) / 60 if low.any() else math.nan
        figures.append(Figure(f"Then {name} for 3 hours: flagged after", first, "min"))
        figures.append(Figure("  and for a share of the time of", 100 * low.mean(), "%"))
    figures += _iced_anemometer(bundle, *list(turbulent.values())[-1])
    note = "Each run is replayed to fill the time, so its turbulence repeats."
    return Section("Ice on the rotor and on the anemometer", figures, [note])


def _iced_anemometer(bundle: Bundle, trace: Trace, truth: Truth) -> Sequence[Figure]:
    tuning = bundle.tuning.model_copy(update={"trust_anemometer": True})
    observer = Observer(bundle.model_copy(update={"tuning": tuning}))
    sound = float(np.nanmean(truth.at(trace.time)) / trace.signals["anemometer"].mean())
    before = _replay(observer, trace, _HOUR_S, sound)
    iced = _replay(observer, trace, _HOUR_S, sound / 2)
    after = _replay(observer, trace, _HOUR_S / 2, sound)
    shift = float(np.mean(after["wind_speed"][-300:] - before["wind_speed"][-300:]))
    highest = np.fmax.reduce(np.concatenate([iced, after])["rotor_efficiency"])
    return (
        Figure("A trusted anemometer reads half for an hour: highest efficiency", highest),
        Figure("  and the wind's shift half an hour after the thaw", abs(shift), "m/s"),
    )


def _available_power(bundle: Bundle, limited: Trace, free: Trace) -> Section:
    time, rated = limited.time, bundle.machine.rated_power_w
    possible = np.interp(time, free.time, free.signals["generator_power"])
    minute = ((time - time[0]) // 60).astype(int)
    scored = (minute >= 1) & (minute < np.ptp(time) // 60)

    def scores(design: Bundle, signals: Mapping[str, Any]) -> tuple[float, float, float]:
        found = Observer(design).run(time, **signals)[scored]
        error = found["available_power"] - possible[scored]
        means = np.bincount(minute[scored] - 1, error) / np.bincount(minute[scored] - 1)
        covered = np.mean(abs(error) < 2 * found["available_power_std"])
        return 100 * _rms(means) / rated, 100 * error.sum() / possible[scored].sum(), 100 * covered

    # The limits last from the first to the last 30 s mean that falls clearly short.
    short = _running(time, possible - limited.signals["generator_power"], 30.0) > 0.05 * rated
    held = np.maximum.accumulate(short) & np.maximum.accumulate(short[::-1])[::-1]
    curtailed = np.ceil(np.interp(time + 15, time, held))
    hub = replace(limited, signals=dict.fromkeys(_signals(limited), np.full(len(time), np.nan)))
    cases = {
        "the estimate": scores(bundle, _signals(limited)),
        "the estimate, with curtailed": scores(bundle, _signals(limited, curtailed=curtailed)),
        "the estimate, and the table's curve": scores(
            bundle.model_copy(update={"power_curve": None}), _signals(limited)
        ),
        "the anemometer alone": scores(
            bundle, _signals(hub, anemometer=limited.signals["anemometer"])
        ),
    }
    table = [("from", "1-minute RMS", "energy", "in 2 std")]
    table += [(k, f"{a:.2f}%", f"{b:+.2f}%", f"{c:.1f}%") for k, (a, b, c) in cases.items()]
    rms, energy, covered = np.abs(list(cases.values())[:2]).T
    figures = [
        Figure("RMS error of 1-minute means, of rated power", rms.max(), "%", most=2.5),
        Figure("Error of the energy", energy.max(), "%", most=3),
        Figure("In 2 std", covered.min(), "%", least=90),
    ]
    note = f"Against the power in {free.name}, from the second minute on, with noisy sensors."
    return Section(f"Available power in {limited.name}", figures, [note], table)
