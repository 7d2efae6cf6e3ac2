"""What a history's signals show, from the signals alone: no check of the observer has a say.

A change in a sensor's error is *visible* if a partner that no fault touches measures the same
thing, or if the reading steps by more than the healthy signal could. That is twice its largest
change in the same time, since its true motion may hide half of the step, and six standard
deviations of the difference of two noisy samples. The time is 0.1 s, and any dropout that hides
the step. A dropout is visible if it is NaN, if it makes such a step, or if it silences a noise or
a speed, which never rests.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from windobs.bundle.machine import Machine
from windobs.signals import PITCHES, SPEEDS, TORQUES
from windobs_files.faults import inject
from windobs_files.trace import Array, Fault, Trace

# While one of these lasts, the reading says nothing of the turbine.
DROPOUTS = ("missing", "nan", "spike", "stuck", "zero", "full-scale")
STEP_S = 0.1  # A change within this time is a step.
STEP_DEVIATIONS = 6.0
HARMLESS_DROPOUT_S = 1.0  # One that is no longer cannot break the rule by itself.
LONGEST_BRIDGE_S = 5.0  # Across a longer dropout the wind may have changed, and hides any step.
# A reading whose second differences are this share of its changes over STEP_S is noisy, not moving.
_NOISY_SHARE = 0.25
_PARTNERS = (SPEEDS, (*TORQUES, "torsion", "torque_demand"), (*PITCHES, "pitch_demand"))


def touched(trace: Trace, target: str) -> list[str]:
    """The signals that a fault of `target` spoils."""
    return [name for name in (PITCHES if target == "pitch" else [target]) if name in trace.signals]


class Visibility:
    """Judges the faults of one history. `spoiled` names every signal that they change."""

    def __init__(
        self, healthy: Trace, faults: Sequence[Fault], spoiled: Iterable[str], machine: Machine
    ) -> None:
        self._healthy, self._faults, self._machine = healthy, faults, machine
        self._sound = healthy.signals.keys() - set(spoiled)

    def start(self, fault: Fault) -> bool:
        """Whether the signals show that this fault has begun."""
        if fault.kind in ("missing", "nan") or self._has_partner(fault):
            return True
        sensor = self._sensor(fault)
        if fault.kind in DROPOUTS:
            return fault.duration <= HARMLESS_DROPOUT_S or sensor.shows_dropout(fault)
        if fault.kind == "noise":
            return fault.value > sensor.least_step(STEP_S, sensor.noise)
        return sensor.shows_step(fault.start)

    def end(self, fault: Fault) -> bool:
        """Whether the signals show that this fault is over."""
        if fault.kind in (*DROPOUTS, "noise") or self._has_partner(fault):
            return True
        return self._sensor(fault).shows_step(fault.end)

    def _has_partner(self, fault: Fault) -> bool:
        """A delay shows to a partner only while the signal changes fast, which may be too late."""
        partnered = any(fault.target in group and self._sound & set(group) for group in _PARTNERS)
        return partnered and fault.kind != "delay"

    def _sensor(self, fault: Fault) -> "_Sensor":
        name = touched(self._healthy, fault.target)[0]
        own = [f for f in self._faults if name in touched(self._healthy, f.target)]
        alone = replace(self._healthy, signals={name: self._healthy.signals[name]})
        return _Sensor(alone, own, self._machine)


class _Sensor:
    """One signal: its healthy noise and motion, its error, and when it is dead."""

    def __init__(self, healthy: Trace, faults: Sequence[Fault], machine: Machine) -> None:
        ((self._name, self._values),) = healthy.signals.items()
        self._time, self._faults = healthy.time, faults
        self._period = float(np.median(np.diff(self._time)))
        biases = [f for f in faults if f.kind not in (*DROPOUTS, "noise")]
        self._error = inject(healthy, biases, machine).signals[self._name] - self._values
        self._reading = inject(healthy, faults, machine).signals[self._name]
        self._live = np.ones(len(self._time), bool)
        for fault in faults:
            if fault.kind in DROPOUTS:
                first, last = np.searchsorted(self._time, (fault.start, fault.end))
                self._live[first : max(last, first + 1)] = False
        # The median of the size of a normal variable is 0.6745 of its standard deviation.
        self.noise = float(np.nanmedian(np.abs(np.diff(self._values, 2)))) / 0.6745 / math.sqrt(6)

    def _changes(self, over_s: float, values: Array) -> Array:
        rows = min(max(1, round(over_s / self._period)), len(values) - 1)
        return np.abs(values[rows:] - values[:-rows])

    def least_step(self, over_s: float, noise: float) -> float:
        """The least change within that time that the healthy signal cannot have made."""
        rows = max(1, round(2 * STEP_S / self._period))  # A mean over these leaves the motion.
        smooth = np.convolve(self._values, np.full(rows, 1 / rows), "valid")
        motion = float(np.fmax.reduce(self._changes(over_s, smooth), initial=0.0))
        return 2 * motion + STEP_DEVIATIONS * math.sqrt(2) * noise

    def _noise_at(self, time: float) -> float:
        added = (f.value for f in self._faults if f.kind == "noise" and f.start <= time <= f.end)
        return math.hypot(self.noise, *added)

    def shows_step(self, time: float) -> bool:
        live = np.flatnonzero(self._live)
        place = int(np.searchsorted(self._time[live], time))
        if not 0 < place < len(live):
            return False
        before, after = live[place - 1], live[place]
        hidden_s = self._time[after] - self._time[before] - self._period
        step = abs(self._error[after] - self._error[before])
        least = self.least_step(STEP_S + hidden_s, self._noise_at(time))
        return bool(hidden_s <= LONGEST_BRIDGE_S and step > least)

    def shows_dropout(self, fault: Fault) -> bool:
        noisy = self.noise > _NOISY_SHARE * np.nanmedian(self._changes(STEP_S, self._values))
        row = int(np.searchsorted(self._time, fault.start))
        step = abs(self._reading[row] - self._values[row] - self._error[row])
        steps = not step <= self.least_step(STEP_S, self._noise_at(fault.start))  # NaN does too.
        return bool(noisy or steps or self._name in SPEEDS)
