"""Wind beyond normal production: idling, starting, stopping, storm control, and feathered."""

import argparse
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from windobs.bundle import Bundle, load_bundle
from windobs.bundle.certified_gains import FEATHERED_PITCH
from windobs.common.units import DEG
from windobs.errors import InputError
from windobs.estimate import Quality
from windobs.observer import Observer
from windobs_files.readers import add_read_arguments, read_options, read_with_truth
from windobs_files.scoring import SETTLE_S, Mask
from windobs_files.trace import Array, Trace, Truth
from windobs_hil.bench.figure import Figure, Section
from windobs_hil.sensors import DRIVETRAIN, add_noise, only

IDLE_PITCH = 75 * DEG  # Up to which an estimate is due.
STORM_WIND_M_S = 25.0  # A run that generates in a stronger mean wind is under storm control.
STEADY_S = 15.0  # For so long after connecting and before disconnecting, the load is on a ramp.
EMERGENCY_PITCH_RATE = 6 * DEG  # Per second, over a stop. No estimate is due in a faster one.
UNLOADED, STORM, FEATHERED = "idling, start and stop", "storm control", "feathered"
# By state: the least share that is good in %, and the most error over a hub anemometer's.
TARGETS = {UNLOADED: (90.0, 0.6), STORM: (97.0, 0.3)}
LEAST_COVERAGE = 90.0
_HEAD = ("trace", "state", "time [s]", "good", "RMS error", "hub point", "ratio", "in 2 std")


@dataclass(frozen=True)
class Part:
    """The rows of one run that are in one state."""

    trace: str
    state: str
    duration_s: float
    good: Mask
    error: Array
    std: Array
    hub_error: Array

    @property
    def ratio(self) -> float:
        return _rms(self.error[self.good]) / _rms(self.hub_error)

    @property
    def coverage(self) -> float:
        covered = (np.abs(self.error) <= 2 * self.std)[self.good]
        return float(covered.mean()) if len(covered) else math.nan

    @property
    def cells(self) -> tuple[str, ...]:
        errors = (_rms(self.error[self.good]), _rms(self.hub_error), self.ratio)
        texts = [f"{self.good.mean():.1%}", *(f"{e:.2f}" for e in errors), f"{self.coverage:.1%}"]
        shown = ("-" if text.startswith("nan") else text for text in texts)
        return self.trace, self.state, f"{self.duration_s:.0f}", *shown


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("traces", metavar="TRACE", type=Path, nargs="+", help="with a truth and the hub's wind")
    add("--bundle", default="nrel5mw", help="default: nrel5mw")
    add_read_arguments(parser)


def measure(args: argparse.Namespace) -> Iterator[Section]:
    bundle, parts = load_bundle(args.bundle), []
    for path in args.traces:
        trace, truth = read_with_truth(path, read_options(args))
        if truth is None or not {"anemometer", "generator_torque"} <= trace.signals.keys():
            raise InputError(f"{path}: needs a true wind, the hub's wind and generator_torque")
        parts += score_states(replace(trace, name=path.stem), truth, bundle)
    if not parts:
        raise InputError("no trace leaves normal production")
    notes = [
        "Noisy speeds, torque and pitch, the flag `generating`, and no anemometer.",
        f"From {SETTLE_S:g} s on. Errors are in m/s, and ours count while the estimate is good.",
    ]
    table = [_HEAD, *(part.cells for part in parts)]
    yield Section(f"{bundle.machine.name}: beyond production", figures(parts), notes, table)


def score_states(trace: Trace, truth: Truth, bundle: Bundle) -> list[Part]:
    """Estimate a simulated run with noisy sensors, and split it by the turbine's true state."""
    time, true = trace.time, truth.at(trace.time)
    connected = trace.signals.get("generating", trace.signals["generator_torque"]) > 0
    given = add_noise(only(trace, *DRIVETRAIN), bundle.machine).inputs
    found = Observer(bundle).run(time, **given, generating=1.0 * connected)
    good, error = found["quality"] == Quality.GOOD, found["wind_speed"] - true
    series = (good, error, found["wind_speed_std"], trace.signals["anemometer"] - true)
    settled, period = time >= time[0] + SETTLE_S, float(np.median(np.diff(time)))
    return [
        Part(trace.name, state, period * rows.sum(), *(values[rows] for values in series))
        for state, mask in _states(trace, connected, true).items()
        if period * (rows := mask & settled).sum() >= 1
    ]


def _states(trace: Trace, connected: Mask, true: Array) -> dict[str, Mask]:
    time, pitch = trace.time, trace.pitch
    since = time - np.maximum.accumulate(np.where(connected, -np.inf, time))
    until = np.minimum.accumulate(np.where(connected, np.inf, time)[::-1])[::-1] - time
    stopping = np.zeros(len(time), bool)
    due = pitch <= IDLE_PITCH
    # A stop is the unbroken rise of the pitch that ends in feather.
    rising = np.append(False, np.diff(pitch) > 0)
    for end in np.flatnonzero(due[:-1] & (pitch[1:] > IDLE_PITCH)):
        start = np.flatnonzero(~rising[: end + 1])[-1]
        stopping[start : end + 1] = True
        if pitch[end] - pitch[start] > EMERGENCY_PITCH_RATE * (time[end] - time[start]):
            due[np.searchsorted(time, time[start] - STEADY_S) : end + 1] = False
    steady = (since > STEADY_S) & (until > STEADY_S) & ~stopping
    return {
        UNLOADED: due & ~steady,
        STORM: steady & (true.mean() > STORM_WIND_M_S),
        FEATHERED: pitch > FEATHERED_PITCH + DEG,
    }


def figures(parts: Sequence[Part]) -> list[Figure]:
    """The worst of the runs in each state, beside its target."""
    shown = []
    for state, (least_good, most_ratio) in TARGETS.items():
        if found := [part for part in parts if part.state == state]:
            good = min(100 * float(part.good.mean()) for part in found)
            ratio = float(np.fmax.reduce([part.ratio for part in found]))
            coverage = 100 * float(np.fmin.reduce([part.coverage for part in found]))
            name = state.capitalize()
            shown += [
                Figure(f"{name}: good, least", good, "%", least=least_good),
                Figure(f"{name}: ratio to the hub point, worst", ratio, most=most_ratio),
                Figure(f"{name}: in 2 std, least", coverage, "%", least=LEAST_COVERAGE),
            ]
    if found := [part for part in parts if part.state == FEATHERED]:
        shown.append(Figure("Feathered: good samples", sum(p.good.sum() for p in found), most=0))
    return shown


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2)) if len(values) else math.nan
