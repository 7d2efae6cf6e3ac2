"""What the observer made of a history, and the three figures over many."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.estimate import Quality, SensorStatus, status_numbers
from windobs.observer import Observer
from windobs.signals import MONITORED
from windobs_files.scoring import RECOVERY_S, WRONG_M_S, holding_times
from windobs_files.verdict import Check, Verdict
from windobs_hil.histories.drawing import History, Stage

MAX_WRONG_S = 1.0
MOST_WRONG_PER_1000, LEAST_BACK_PERCENT, LEAST_GOOD_PERCENT = 1.0, 97.0, 97.0


@dataclass(frozen=True)
class Outcome:
    """One history's estimates. `recover_s` is NaN if its faults do not end."""

    history: History
    estimates: NDArray[Any]
    longest_wrong_s: float
    wrong_from: float
    recover_s: float

    @property
    def wrong(self) -> bool:
        """Good and wrong for too long, though the start was visible."""
        return self.history.visible and self.longest_wrong_s > MAX_WRONG_S

    @property
    def late(self) -> bool:
        """Not good again in time, though the faults truly ended."""
        return self.history.truly_ends and self.recover_s > RECOVERY_S

    def __str__(self) -> str:
        findings = []
        if self.longest_wrong_s:
            findings.append(f"wrong for {self.longest_wrong_s:.2f} s from {self.wrong_from:.2f} s")
        if math.isfinite(self.recover_s):
            findings.append(f"good again after {self.recover_s:.1f} s")
        elif math.isinf(self.recover_s):
            findings.append("not good again")
        return f"{self.history}: {', '.join(findings) or 'never wrong'}"


def follow(observer: Observer, history: History) -> Outcome:
    """Run a history from a fresh start."""
    time = history.spoiled.time
    observer.reset()
    estimates = observer.run(time, **history.spoiled.inputs)
    good = estimates["quality"] == Quality.GOOD
    wrong = good & (np.abs(estimates["wind_speed"] - history.truth.at(time)) > WRONG_M_S)
    total = np.cumsum(holding_times(time) * wrong)
    stretch = total - np.maximum.accumulate(np.where(wrong, 0.0, total))
    longest, end, recover = round(float(stretch.max()), 6), history.end, math.nan
    if math.isfinite(end):
        # A lapse soon after the end, as when the end is itself a jump, is still the fault's doing.
        lapse = time[~good & (time >= end) & (time <= end + 1)].max(initial=end)
        recover = float(time[good & (time >= lapse)].min(initial=math.inf) - end)
    return Outcome(history, estimates, longest, float(time[stretch.argmax()]) - longest, recover)


@dataclass
class Tally:
    """Counts over many histories. It keeps the failures' descriptions, not their signals."""

    histories: int = 0
    visible: int = 0
    ended: int = 0  # Truly: the signals show the start and the end.
    hidden_wrong: int = 0  # Good and wrong, after a start that was not visible.
    hidden_ends: int = 0  # Histories with a visible start that end unseen,
    hidden_ends_back: int = 0  # and those of them that were good again in time all the same.
    wrong: list[str] = field(default_factory=list)
    late: list[str] = field(default_factory=list)
    healthy_s: float = 0.0
    good_s: float = 0.0
    false_alarms: list[str] = field(default_factory=list)

    def add(self, outcome: Outcome) -> None:
        history = outcome.history
        self.histories += 1
        self.visible += history.visible
        self.ended += history.truly_ends
        self.hidden_wrong += not history.visible and outcome.longest_wrong_s > MAX_WRONG_S
        if history.visible and math.isfinite(history.end) and not history.end_visible:
            self.hidden_ends += 1
            self.hidden_ends_back += outcome.recover_s <= RECOVERY_S
        self.wrong += [str(outcome)] * outcome.wrong
        self.late += [str(outcome)] * outcome.late

    def add_healthy(self, observer: Observer, stage: Stage) -> None:
        """Run a stage without a fault. Only the time in which it generates must be good."""
        trace = stage.trace
        observer.reset()
        estimates = observer.run(trace.time, **trace.inputs)
        held = holding_times(trace.time) * stage.generating
        self.healthy_s += float(held.sum())
        self.good_s += float(held[estimates["quality"] == Quality.GOOD].sum())
        settled = trace.time >= trace.time[0] + RECOVERY_S
        for name in MONITORED:
            if len(
                named := trace.time[settled & (status_numbers(estimates, name) > SensorStatus.OK)]
            ):
                self.false_alarms.append(f"{trace.name}, {stage.sensors}: {name} at {named[0]:g} s")

    @property
    def verdict(self) -> Verdict:
        wrong = 1000 * len(self.wrong) / (self.visible or math.nan)
        back = 100 * (1 - len(self.late) / (self.ended or math.nan))
        good = 100 * self.good_s / (self.healthy_s or math.nan)
        rule = f"good and over {WRONG_M_S:g} m/s wrong for more than {MAX_WRONG_S:g} s"
        again = f"Truly ended faults that were good again within {RECOVERY_S:g} s"
        return Verdict(
            (
                Check(
                    f"Visible histories that were {rule}", wrong, MOST_WRONG_PER_1000, "in 1,000"
                ),
                Check(again, back, LEAST_BACK_PERCENT, "%", at_least=True),
                Check("Good in healthy operation", good, LEAST_GOOD_PERCENT, "%", at_least=True),
                Check("Sensors named in healthy operation", len(self.false_alarms), 0, ""),
            )
        )
