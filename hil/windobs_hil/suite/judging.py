"""From a case's estimates and expectations to its verdict."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.estimate import Quality, SensorStatus, status_numbers
from windobs.signals import ENCODERS, MONITORED, PITCHES
from windobs_files.named_sensors import NamedSensor, NamedSensors
from windobs_files.scoring import AFTERMATH_S, RECOVERY_S, Mask, Score, holding_times
from windobs_files.trace import Array
from windobs_files.verdict import Check, Limits, Verdict, judge
from windobs_hil.suite.case import Case, Response
from windobs_hil.suite.expect import OFF, REASONS, QualityWindow

# The limits that only some cases have a default check for.
_SOMETIMES = {
    "max_lag": ("Lag", "s"),
    "max_wrong": ("Longest time good and wrong", "s"),
    "max_recovery": ("Good again after a fault", "s"),
    "max_latency": ("Latency, 99th percentile", "ms"),
    "max_difference": ("RMS difference from the offline estimate", "m/s"),
    "max_stale": ("Stale data flagged", "ms"),
    "min_samples": ("Samples that reached the subscriber", "%"),
}


def health_records(signal: str) -> tuple[str, ...]:
    """The signals under which a fault of this one is named."""
    names = ("torsion",) if signal in ENCODERS else PITCHES if signal == "pitch" else (signal,)
    return tuple(name for name in names if name in MONITORED)


class Judge:
    """Holds one run against its case. `estimates` has quality, reason and the status words."""

    def __init__(self, case: Case, time: Array, estimates: NDArray[Any], score: Score) -> None:
        self._case, self._time, self._estimates, self._score = case, time, estimates, score
        self._good = estimates["quality"] == Quality.GOOD
        # A signal is named for a moment while the observer warms up, as any that comes late is.
        warm = slice(0 if case.judged_from > -math.inf else self._row(time[0] + RECOVERY_S), None)
        self.named_sensors: list[NamedSensor] = NamedSensors().add(time, estimates).result()
        faulty = {name for fault in case.faults for name in health_records(fault.target)}
        others = [sensor.signal for sensor in self.named_sensors if sensor.signal not in faulty]
        alarms = np.diff(self._named(others)[warm].astype(np.int8), prepend=0) == 1
        self.response = Response(self._noticed_s(), self._longest_lapse_s(), int(alarms.sum()))

    def verdict(self, of_the_rig: Iterable[Check] = ()) -> Verdict:
        """The default checks, with those that the case names replaced, and then its others."""
        expect = self._case.expect
        limits = Limits(min_good=0.0) if expect.min_good in (0, OFF) else Limits()
        usual = judge(self._score, limits, of_the_rig).checks
        present = {check.key for check in usual}
        absent = [
            Check(name, math.nan, 0, unit, key.startswith("min"), key=key)
            for key, (name, unit) in _SOMETIMES.items()
            if key not in present and getattr(expect, key) is not None
        ]
        checks = []
        for check, by_default in (
            *((check, expect.defaults) for check in usual),
            *((check, False) for check in (*absent, *self._optional())),
        ):
            limit = getattr(expect, check.key) if check.key else None
            if limit is None and by_default:
                checks.append(check)
            elif limit not in (None, OFF):
                limit *= 100 if check.unit == "%" else 1
                value = 0.0 if self._is_never_wrong(check) else check.value
                checks.append(replace(check, value=value, limit=limit, required=True))
        return Verdict((*checks, *self._expected()))

    def _is_never_wrong(self, check: Check) -> bool:
        """A run that is never good cannot be good and wrong."""
        return check.key in ("max_wrong", "max_error") and not self._score.good_samples

    def _optional(self) -> list[Check]:
        score, response = self._score, self.response
        within = "Errors within two standard deviations"
        return [
            Check("Worst error while good", score.worst_good_error, 0, "m/s", key="max_error"),
            Check(within, 100 * score.coverage, 0, "%", True, key="min_coverage"),
            Check("Longest time not good", response.longest_lapse_s, 0, "s", key="max_lapse"),
            Check("False alarms", response.false_alarms, 0, "", key="max_false_alarms"),
        ]

    def _expected(self) -> Iterator[Check]:
        expect = self._case.expect
        if expect.flagged_within_s is not None:
            delay = self._delay(~self._good, self._onset())
            yield Check("Not good after", delay, expect.flagged_within_s, "s", required=True)
        for signal, limit in expect.named_within_s.items():
            records = health_records(signal)
            delay = self._delay(self._named(records), self._onset(records))
            yield Check(f"{signal} is named after", delay, limit, "s", required=True)
        for signal in expect.never_named:
            seconds = holding_times(self._time)[self._named(health_records(signal))].sum()
            yield Check(f"{signal} is named for", float(seconds), 0, "s")
        yield from map(self._window, expect.quality)

    def _window(self, window: QualityWindow) -> Check:
        rows = slice(self._row(window.start), self._row(window.end))
        held, estimates = holding_times(self._time)[rows], self._estimates[rows]
        if window.quality == "not good":
            meets = ~self._good[rows]
        else:
            meets = estimates["quality"] == Quality[window.quality.upper()]
        name = window.quality.capitalize()
        if window.reason:
            meets &= estimates["reason"] & int(REASONS[window.reason]) != 0
            name += f" for {window.reason}"
        name += f" from {window.start:g} s" if window.start > -math.inf else ""
        name += f" until {window.end:g} s" if window.end < math.inf else ""
        share = 1 - held[~meets].sum() / held.sum() if held.any() else math.nan
        return Check(name, 100 * float(share), 100 * window.share, "%", True, required=True)

    def _row(self, time: float) -> int:
        return int(np.searchsorted(self._time, time))

    def _named(self, signals: Sequence[str]) -> Mask:
        named = np.zeros(len(self._time), np.bool_)
        for sensor in self.named_sensors:
            if sensor.signal in signals:
                named |= status_numbers(self._estimates, sensor.signal) > SensorStatus.OK
        return named

    def _onset(self, records: Sequence[str] = ()) -> float:
        """When the first fault of these signals starts, or else the first of any, or the run."""
        case = self._case
        own = [f.start for f in case.faults if set(records) & set(health_records(f.target))]
        event = float(self._time[0]) if case.event_s is None else case.event_s
        return min(own or [fault.start for fault in case.faults] or [event])

    def _delay(self, happens: Mask, onset: float, until: float = math.inf) -> float:
        during = happens & (self._time >= onset) & (self._time <= until)
        return float(self._time[during].min(initial=math.inf) - onset)

    def _noticed_s(self) -> float:
        case = self._case
        if not case.faults:
            return math.nan if case.event_s is None else self._delay(~self._good, case.event_s)
        first = min(case.faults, key=lambda fault: fault.start)
        noticed = ~self._good | self._named(health_records(first.target))
        return self._delay(noticed, first.start, first.end + AFTERMATH_S)

    def _longest_lapse_s(self) -> float:
        rows = slice(self._row(self._time[0] + self._case.expect.settle - 1e-9), None)
        time, good = self._time[rows], self._good[rows]
        if len(time) == 0:
            return math.nan
        total = np.cumsum(holding_times(time) * ~good)
        return round(float((total - np.maximum.accumulate(np.where(good, total, 0.0))).max()), 6)
