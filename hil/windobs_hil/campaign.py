"""Every sensor fault and operating state, offline, against the rule that good is never wrong."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from windobs.bundle.machine import Machine
from windobs.estimate import Quality, SensorStatus, status_numbers
from windobs.observer import Observer
from windobs.signals import ENCODERS, MONITORED
from windobs_files.faults import Fault, full_scale, inject, parse_fault
from windobs_files.scoring import RECOVERY_S, score
from windobs_files.trace import Trace, Truth
from windobs_hil.sensors import DRIVETRAIN, add_noise, only, sensor_sets

MAX_WRONG_S, LEAST_GOOD = 1.0, 0.97
LEAD_S, FAULT_S = 40.0, 20.0
_SPAN_S = LEAD_S + FAULT_S + RECOVERY_S + 5
_KINDS = ("missing", "nan", "spike", "stuck", "zero", "full-scale", "sign", "gain=0.7", "gain=1.2")
_OFFSETS = (-0.1, 0.05)  # Of full scale.
# Without a demand to compare with, these can stay hidden in the pitch's noise.
_SMALL_PITCH_KINDS = ("gain=0.8", "gain=0.9", "gain=1.05", "gain=1.1", "gain=1.15")


@dataclass(frozen=True)
class Finding:
    """One fault in one case. Infinite means never; NaN that there was nothing to measure."""

    label: str
    case: str
    detect_s: float  # Until the estimate is not good, or the sensor's health record names it.
    worst_good_error: float
    longest_wrong_s: float
    recover_s: float

    @property
    def passed(self) -> bool:
        return not (self.longest_wrong_s > MAX_WRONG_S or self.recover_s > RECOVERY_S)


@dataclass(frozen=True)
class HealthyRun:
    """A run without a fault, in which every alarm is false."""

    label: str
    case: str
    hours: float
    alarms: int  # Times that a sensor was named.
    good_share: float
    longest_lapse_s: float
    longest_wrong_s: float

    @property
    def passed(self) -> bool:
        available = self.good_share >= LEAST_GOOD and self.longest_lapse_s <= RECOVERY_S
        return available and not self.alarms and not self.longest_wrong_s > MAX_WRONG_S


Labelled = TypeVar("Labelled", Finding, HealthyRun)


def _wirings(trace: Trace, machine: Machine) -> Iterator[tuple[str, Trace]]:
    for sensors, clean in sensor_sets(trace, machine):
        yield f"{sensors}, clean", clean
        yield f"{sensors}, noisy", add_noise(clean, machine)


def sensor_faults(
    observer: Observer, trace: Trace, truth: Truth, windows: int = 2
) -> Iterator[Finding]:
    """Inject each fault into each signal, in `windows` stretches of the trace."""
    machine = observer.bundle.machine
    latest = trace.time[-1] - _SPAN_S
    for first in np.linspace(trace.time[0], latest, windows + 2)[1:-1].round().tolist():
        part, start = _rows(trace, first, first + _SPAN_S), first + LEAD_S
        for sensors, wired in _wirings(part, machine):
            case, follow = (
                f"{trace.name} at {start:g} s, {sensors}",
                _Follower(observer, wired, start),
            )
            for fault in _faults(wired.signals, start, machine):
                yield follow(inject(follow.rest, [fault], machine), truth, fault, case)


def small_pitch_faults(
    observer: Observer, trace: Trace, truth: Truth, trials: int
) -> Iterator[Finding]:
    """Small gain errors, and a pitch that sticks under fresh noise, at random times and seeds.

    The pitch has its demand as a partner, and no other optional signal is there.
    """
    if not {"pitch", "pitch_demand"} <= trace.signals.keys():
        return
    machine, random = observer.bundle.machine, np.random.default_rng(0)
    wired = only(trace, *DRIVETRAIN, "pitch_demand")
    for seed in range(trials):
        first = random.uniform(trace.time[0], trace.time[-1] - _SPAN_S)
        clean, start = _rows(wired, first, first + _SPAN_S), first + LEAD_S
        follow = _Follower(observer, add_noise(clean, machine, seed), start)
        for kind in (*_SMALL_PITCH_KINDS, "stuck"):
            fault = replace(parse_fault(f"pitch:{kind}@0+{FAULT_S:g}"), start=start)
            spoiled = _rows(add_noise(inject(clean, [fault], machine), machine, seed), start - 1)
            yield follow(spoiled, truth, fault, f"{trace.name} at {start:.2f} s, seed {seed}")


def _rows(trace: Trace, start: float, end: float = math.inf) -> Trace:
    rows = slice(*np.searchsorted(trace.time, (start, end)))
    return Trace(trace.name, trace.time[rows], {k: v[rows] for k, v in trace.signals.items()})


def _faults(signals: Iterable[str], start: float, machine: Machine) -> Iterator[Fault]:
    for signal in signals:
        offsets = [f"offset={share * full_scale(machine, signal):.2g}" for share in _OFFSETS]
        for kind in (*_KINDS, *(["slip"] if signal in ENCODERS else offsets)):
            lasting = "" if kind in ("nan", "spike", "slip") else f"+{FAULT_S:g}"
            yield replace(parse_fault(f"{signal}:{kind}@0{lasting}"), start=start)


class _Follower:
    """Runs the healthy time before `start` once, and each fault from the state that it leaves."""

    def __init__(self, observer: Observer, healthy: Trace, start: float) -> None:
        lead, self.rest = _rows(healthy, -math.inf, start - 1), _rows(healthy, start - 1)
        observer.reset()
        observer.run(lead.time, **lead.inputs)
        self._observer, self._state = observer, observer.save_state()

    def __call__(self, trace: Trace, truth: Truth, fault: Fault, case: str) -> Finding:
        self._observer.restore_state(self._state)
        after = trace.time >= fault.start
        time, estimates = trace.time[after], self._observer.run(trace.time, **trace.inputs)[after]
        good = estimates["quality"] == Quality.GOOD
        signal = "torsion" if fault.target in ENCODERS else fault.target
        named = status_numbers(estimates, signal) > SensorStatus.OK
        noticed = time[(named | ~good) & (time <= fault.end + 1)]
        # A lapse soon after the end, as when the end is itself a jump, is still the fault's doing.
        lapses = time[~good & (time >= fault.end) & (time <= fault.end + 1)]
        back = time[good & (time >= lapses.max(initial=fault.end))]
        return Finding(
            fault.label,
            case,
            float(noticed.min(initial=math.inf) - fault.start),
            *_wrongness(time, estimates, truth),
            float(back.min(initial=math.inf) - fault.end),
        )


def _wrongness(time: np.ndarray, estimates: np.ndarray, truth: Truth) -> tuple[float, float]:
    wind, std, quality = (estimates[name] for name in ("wind_speed", "wind_speed_std", "quality"))
    result = score(time, wind, std, quality, truth, settle_s=math.inf)
    return result.worst_good_error, result.longest_wrong_good_s


def operating_state(
    observer: Observer, label: str, trace: Trace, truth: Truth, event_s: float
) -> Iterator[Finding]:
    """Run a start, a stop or the like, which begins at `event_s`, with each set of sensors."""
    for sensors, wired in _wirings(trace, observer.bundle.machine):
        observer.reset()
        estimates = observer.run(wired.time, **wired.inputs)
        flagged = trace.time[(estimates["quality"] != Quality.GOOD) & (trace.time >= event_s)]
        yield Finding(
            label,
            f"{trace.name}, {sensors}",
            float(flagged.min(initial=math.inf) - event_s),
            *_wrongness(trace.time, estimates, truth),
            math.nan,
        )


def healthy_runs(
    observer: Observer, label: str, trace: Trace, truth: Truth
) -> Iterator[HealthyRun]:
    """Run ordinary operation with each set of sensors, and count the alarms after the warm-up."""
    for sensors, wired in _wirings(trace, observer.bundle.machine):
        observer.reset()
        after = trace.time >= trace.time[0] + RECOVERY_S
        time, estimates = trace.time[after], observer.run(wired.time, **wired.inputs)[after]
        named = np.any([status_numbers(estimates, s) > SensorStatus.OK for s in MONITORED], axis=0)
        good = estimates["quality"] == Quality.GOOD
        yield HealthyRun(
            label,
            f"{trace.name}, {sensors}",
            (time[-1] - time[0]) / 3600,
            int(np.sum(np.diff(named.astype(int), prepend=0) == 1)),
            float(good.mean()),
            float(np.diff(np.r_[time[0], time[good], time[-1]]).max()),
            _wrongness(time, estimates, truth)[1],
        )


def by_label(results: Iterable[Labelled]) -> list[list[Labelled]]:
    """Group the results by their labels, in the order in which those first came."""
    groups: dict[str, list[Labelled]] = {}
    for result in results:
        groups.setdefault(result.label, []).append(result)
    return list(groups.values())
