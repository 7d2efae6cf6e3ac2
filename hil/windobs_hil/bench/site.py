"""The conditions that turbines meet on site: the error in each, and what each correction adds."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, NamedTuple, get_args

import numpy as np

from windobs.bundle import Bundle
from windobs.bundle.certified_gains import Correction
from windobs.observer import Observer
from windobs.signals import PITCHES, SPEEDS
from windobs_files.scoring import SETTLE_S, Score, score
from windobs_files.trace import Array, Trace, Truth
from windobs_hil.bench.figure import Figure, Section
from windobs_hil.sensors import with_site_sensors

DRIVETRAIN = (*SPEEDS, "generator_torque", *PITCHES, "air_density")
SHEARS = ("shear_vertical", "shear_horizontal")
_FLOATING = "semi|spar|barge|tlp|float"
_MOMENTS = ("azimuth", "root_moment_1", "root_moment_2", "root_moment_3")
_MOTION = ("nacelle_pitch_rate", "tower_acceleration")
TURBULENT = f"^(?!.*({_FLOATING})).*turb"  # On a fixed base.
_MOST_SHEAR_ERROR = 0.55  # Per the truth's standard deviation.


class Condition(NamedTuple):
    """A trace is in a condition if its name matches, and it has the further signals."""

    name: str
    pattern: str
    signals: tuple[str, ...]
    most: float  # The target, as a ratio to ROSCO's error.
    mean_of: int = 0  # The target is for the mean of at least so many runs; 0 means for each.
    settle_s: float = SETTLE_S
    calibrated: bool | None = None  # Which turbines it is for, if not for all.


CONDITIONS = (
    Condition("yaw", "yaw", ("yaw_error",), 0.5),
    Condition("floating", _FLOATING, _MOTION, 0.75),
    Condition("floating, no sensor", _FLOATING, (), 1.2),
    Condition("ice", "ice|dirt|ero[sd]|offset", ("anemometer",), 0.65, settle_s=300.0),
    Condition("curtailed", "curtail", (), 0.7),
    Condition("wake", "wake", (), 0.7),
    Condition("individual pitch", "ipc", (), 0.7),
    Condition("moments", TURBULENT, _MOMENTS, 0.43, mean_of=5, calibrated=True),
    Condition("uncalibrated", TURBULENT, (), 0.65, mean_of=1, calibrated=False),
)


@dataclass(frozen=True)
class Run:
    """A trace with its truth and its turbine. `shears` has the true shears, and their `time`."""

    trace: Trace
    truth: Truth
    shears: Mapping[str, Array]
    bundle: Bundle
    calibrated: bool

    def is_in(self, condition: Condition) -> bool:
        return (
            bool(re.search(condition.pattern, self.trace.name.lower()))
            and set(condition.signals) <= self.trace.signals.keys()
            and condition.calibrated in (None, self.calibrated)
            and self.truth.rosco is not None
        )

    def estimates(self, signals: Sequence[str], **tuning: Any) -> Any:
        """Estimate from the drivetrain's signals and these. An anemometer among them is trusted."""
        machine, tuning = self.bundle.machine, {"trust_anemometer": True, **tuning}
        tuning["trust_anemometer"] &= "anemometer" in signals
        afloat = machine.floating or bool(re.search(_FLOATING, self.trace.name.lower()))
        changes = {
            "machine": machine.model_copy(update={"floating": afloat}),
            "tuning": self.bundle.tuning.model_copy(update=tuning),
        }
        given = {k: v for k, v in self.trace.inputs.items() if k in (*DRIVETRAIN, *signals)}
        return Observer(self.bundle.model_copy(update=changes)).run(self.trace.time, **given)

    def score(self, condition: Condition, **tuning: Any) -> Score:
        found = self.estimates(condition.signals, **tuning)
        wind, std, quality = found["wind_speed"], found["wind_speed_std"], found["quality"]
        return score(self.trace.time, wind, std, quality, self.truth, settle_s=condition.settle_s)

    def shear_errors(self) -> list[float]:
        """The RMS error of each shear, over the truth's standard deviation."""
        found, time = self.estimates((*_MOMENTS, "yaw_error")), self.trace.time
        errors = []
        for name in SHEARS:
            rows = np.isfinite(found[name]) & (time >= time[0] + SETTLE_S)
            true = np.interp(time[rows], self.shears["time"], self.shears[name])
            error = found[name][rows] - true
            errors.append(math.sqrt(np.mean(error**2) / true.var()) if rows.any() else math.inf)
        return errors


def sections(runs: Sequence[Run]) -> Iterator[Section]:
    """The tables that these runs allow."""
    runs = [replace(run, trace=with_site_sensors(run.trace, run.bundle.machine)) for run in runs]
    groups = {c: found for c in CONDITIONS if (found := [run for run in runs if run.is_in(c)])}
    if groups:
        yield _conditions(groups)
        yield _one_at_a_time(groups)
    if sheared := [run for run in runs if run.shears and {*_MOMENTS} <= run.trace.signals.keys()]:
        yield _shears(sheared)


def _ratio(result: Score) -> float:
    return result.rms / result.rosco_rms


def _conditions(groups: Mapping[Condition, Sequence[Run]]) -> Section:
    table: list[Sequence[str]] = [
        ("condition", "trace", "ROSCO", "windobs", "ratio", "good", "in 2 std")
    ]
    figures, scores = [], []
    for condition, runs in groups.items():
        found = [run.score(condition) for run in runs]
        for run, each in zip(runs, found, strict=True):
            errors = (f"{value:.3f}" for value in (each.rosco_rms, each.rms, _ratio(each)))
            shares = (f"{share:.1%}" for share in (each.good_fraction, each.coverage))
            table.append((condition.name, run.trace.name, *errors, *shares))
        kind, summary = ("mean", fmean) if condition.mean_of else ("worst", max)
        most = condition.most if len(runs) >= condition.mean_of else math.nan
        name = f"Ratio, {condition.name}: {kind} of {len(runs)}"
        figures.append(Figure(name, summary([_ratio(each) for each in found]), most=most))
        scores += found
    coverages = [100 * each.coverage for each in scores]
    figures += [
        Figure("Good, least", 100 * min(each.good_fraction for each in scores), "%", least=97),
        Figure("In 2 std, least", min(coverages), "%", least=90),
        Figure("In 2 std, most", max(coverages), "%", most=99),
    ]
    used = [f"{c.name}: {', '.join(c.signals)}" for c in groups if c.signals]
    notes = [
        f"A trace's name gives its condition. Further signals, by condition: {'; '.join(used)}.",
        "Moments, azimuth, vane and nacelle motion have noise, offsets and gain errors.",
        "With ice the anemometer is trusted, and the error counts from 300 s on.",
    ]
    return Section("Site conditions: RMS error in m/s", figures, notes, table)


def _one_at_a_time(groups: Mapping[Condition, Sequence[Run]]) -> Section:
    names = get_args(Correction)
    table = [("", *(condition.name for condition in groups))]
    for count, label in enumerate(("observer alone", *names, "anemometer")):
        tuning = {"corrections_off": names[count:], "trust_anemometer": count > len(names)}
        ratios = [fmean(_ratio(r.score(c, **tuning)) for r in runs) for c, runs in groups.items()]
        table.append((f"+ {label}" if count else label, *(f"{ratio:.3f}" for ratio in ratios)))
    note = "Only the first row lies inside the proof."
    return Section("One correction at a time: mean ratio to ROSCO's error", [], [note], table)


def _shears(runs: Sequence[Run]) -> Section:
    varying = [run for run in runs if all(np.ptp(run.shears[name]) > 0 for name in SHEARS)]
    errors = {run.trace.name: run.shear_errors() for run in varying}
    rows = [(name, *(f"{error:.2f}" for error in found)) for name, found in errors.items()]
    worst = Figure(
        "Worst", max(map(max, errors.values()), default=math.nan), most=_MOST_SHEAR_ERROR
    )
    title = "Shear: RMS error over the truth's standard deviation"
    return Section(title, [worst], table=[("trace", *SHEARS), *rows])
