"""How the quality flag held through each fault, as the subscriber saw it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windobs.estimate import Quality
from windobs.signals import STALE_AFTER_S
from windobs.sources.device import stale_after_s
from windobs_files.faults import Fault
from windobs_files.scoring import RECOVERY_S
from windobs_files.trace import Truth
from windobs_hil.rig.timeline import Timeline

FLAG_WITHIN_S = 0.2  # Stale data must be flagged by then.


@dataclass(frozen=True)
class Outcome:
    """NaN means that there was nothing to measure. Infinite means that it never happened."""

    fault: Fault
    detect_s: float  # From the fault's start to the first estimate that is not good.
    worst_good_error: float  # In m/s, from the fault's start until RECOVERY_S after its end.
    recover_s: float  # From the fault's end until the estimate is good again.
    reason: int  # Of the first estimate that is not good.


def flag_within_s(cycle_s: float) -> float:
    """FLAG_WITHIN_S, or longer where the PLC is so slow that its samples stay fresh for longer."""
    return FLAG_WITHIN_S + (stale_after_s(cycle_s) - STALE_AFTER_S)


def starves(fault: Fault, cycle_s: float) -> bool:
    """Whether a fault keeps fresh data from the service for so long that it must be flagged."""
    if fault.target != "link" or fault.kind == "repeat":
        return False
    gap_s = {"slow": fault.value, "skip": fault.value * cycle_s}.get(fault.kind, math.inf)
    return min(gap_s, fault.duration) > flag_within_s(cycle_s)


def follow_faults(
    faults: Sequence[Fault], timeline: Timeline, truth: Truth | None
) -> list[Outcome]:
    """Follow each fault until RECOVERY_S after its end, or until the next one after it starts."""
    outcomes = []
    for fault in sorted(faults, key=lambda fault: fault.start):
        later = [other.start for other in faults if other.start > fault.end]
        until = min([fault.end + RECOVERY_S, timeline.held_time[-1], *later])
        outcomes.append(_follow(fault, until, timeline, truth))
    return outcomes


def _follow(fault: Fault, until: float, timeline: Timeline, truth: Truth | None) -> Outcome:
    # The update in force at the start counts too: the estimate may not have been good before.
    first = max(int(np.searchsorted(timeline.time, fault.start, "right")) - 1, 0)
    time, updates = timeline.time[first:], timeline.updates[first:]
    good = updates["quality"] == Quality.GOOD
    flagged = np.flatnonzero(~good & (time <= until))
    worst = _worst_good_error(fault.start, until, timeline, truth)
    ended = fault.end < timeline.held_time[-1]
    if len(flagged) == 0:
        return Outcome(fault, math.inf, worst, 0.0 if ended else math.nan, 0)
    back = time[good & (time >= max(fault.end, time[flagged[0]]))]
    never = math.inf if timeline.held_time[-1] - fault.end >= RECOVERY_S else math.nan
    recover_s = float(back[0] - fault.end) if len(back) else never
    detect_s = max(float(time[flagged[0]] - fault.start), 0.0)
    return Outcome(fault, detect_s, worst, recover_s, int(updates["reason"][flagged[0]]))


def _worst_good_error(start: float, until: float, timeline: Timeline, truth: Truth | None) -> float:
    if truth is None:
        return math.nan
    time, held = timeline.held_time, timeline.held
    rows = (time >= start) & (time <= until) & (held["quality"] == Quality.GOOD)
    errors = np.abs(held["wind_speed"][rows] - truth.at(time[rows]))
    return float(np.fmax.reduce(errors, initial=math.nan))
