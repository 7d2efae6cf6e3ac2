"""Every sensor fault and operating state, offline, against the rule that good is never wrong."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from windobs.bundle.machine import Machine
from windobs.estimate import Quality, SensorStatus, status_numbers
from windobs.observer import Observer
from windobs.signals import ENCODERS, INPUTS, SPEEDS
from windobs_files.scoring import RECOVERY_S, score
from windobs_files.trace import Trace, Truth
from windobs_hil.faults import Fault, inject, parse_fault
from windobs_hil.sensors import add_noise, with_encoders

MAX_WRONG_S = 1.0
LEAD_S, FAULT_S = 40.0, 20.0
_SPAN_S = LEAD_S + FAULT_S + RECOVERY_S + 5
_KINDS = ("missing", "nan", "spike", "stuck", "zero", "full-scale", "sign", "gain=0.7", "gain=1.2")
_LEAST = ("generator_speed", "generator_torque", "pitch")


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


def sensor_sets(trace: Trace, machine: Machine) -> Iterator[tuple[str, Trace]]:
    """The turbine with all its sensors, with encoders for torsion, and with the fewest."""
    signals = {name: trace.signals[name] for name in INPUTS if name in trace.signals}
    if machine.shaft_stiffness_nm_rad is None:
        signals.pop("torsion", None)
    signals.setdefault("air_density", np.full(len(trace.time), machine.air_density_kg_m3))
    full = replace(trace, signals=signals)
    yield "all sensors", full
    if "torsion" in signals and "generator_speed" in signals:
        yield "encoders", with_encoders(full, machine)
    speed = next(name for name in reversed(SPEEDS) if name in signals)
    yield "fewest sensors", replace(trace, signals={n: signals[n] for n in (speed, *_LEAST[1:])})


def sensor_faults(
    observer: Observer, trace: Trace, truth: Truth, windows: int = 2
) -> Iterator[Finding]:
    """Inject each fault into each signal, in `windows` stretches of the trace."""
    machine = observer.bundle.machine
    latest = trace.time[-1] - _SPAN_S
    for first in np.linspace(trace.time[0], latest, windows + 2)[1:-1].round().tolist():
        rows = slice(*np.searchsorted(trace.time, (first, first + _SPAN_S)))
        part = Trace(trace.name, trace.time[rows], {k: v[rows] for k, v in trace.signals.items()})
        for (sensors, clean), noisy in product(sensor_sets(part, machine), (False, True)):
            wired = add_noise(clean, machine) if noisy else clean
            case = (
                f"{trace.name} at {first + LEAD_S:g} s, {sensors}, {'noisy' if noisy else 'clean'}"
            )
            for fault in _faults(wired.signals, first + LEAD_S):
                yield _follow(observer, inject(wired, [fault], machine), truth, fault, case)


def _faults(signals: Iterable[str], start: float) -> Iterator[Fault]:
    for signal in signals:
        for kind in (*_KINDS, "slip") if signal in ENCODERS else _KINDS:
            lasting = "" if kind in ("nan", "spike", "slip") else f"+{FAULT_S:g}"
            yield replace(parse_fault(f"{signal}:{kind}@0{lasting}"), start=start)


def _follow(observer: Observer, trace: Trace, truth: Truth, fault: Fault, case: str) -> Finding:
    observer.reset()
    after = trace.time >= fault.start
    time, estimates = trace.time[after], observer.run(trace.time, **trace.inputs)[after]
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
    machine = observer.bundle.machine
    for (sensors, clean), noisy in product(sensor_sets(trace, machine), (False, True)):
        wired = add_noise(clean, machine) if noisy else clean
        observer.reset()
        estimates = observer.run(wired.time, **wired.inputs)
        flagged = trace.time[(estimates["quality"] != Quality.GOOD) & (trace.time >= event_s)]
        yield Finding(
            label,
            f"{trace.name}, {sensors}, {'noisy' if noisy else 'clean'}",
            float(flagged.min(initial=math.inf) - event_s),
            *_wrongness(trace.time, estimates, truth),
            math.nan,
        )


def by_label(findings: Iterable[Finding]) -> dict[str, Sequence[Finding]]:
    """Group the findings of each fault, in the order in which they first came."""
    groups: dict[str, list[Finding]] = {}
    for finding in findings:
        groups.setdefault(finding.label, []).append(finding)
    return dict(groups)
