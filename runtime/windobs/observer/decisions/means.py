"""Running means of the best wind over 3 s, 30 s and 10 minutes, the gust, and the rotor's share.

Three integrals grow from the start: of the wind, of the time in which it was known, and of the time
in which it was the rotor's. Each window notes them at the borders of its slots, so that its own
integrals are differences.
"""

import math
from typing import Any

from windobs.estimate import ValueStatus
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

GOOD, SUBSTITUTE, UNKNOWN, INCOMPLETE = (int(status) for status in ValueStatus)

SLOTS = 60
MARKS = SLOTS + 1
KNOWN_SHARE = 0.5  # Of its window. With less, a mean is unknown.
# Of its window. The rest, even if it were a fifth off, would move a good mean by 1 %.
GOOD_SHARE = 0.95

WINDOW = record(
    slot=float,  # In seconds.
    filled=float,  # The time since the latest border.
    latest=int,
    marks=(MARKS, 3),  # The integrals at the borders, as a ring.
)
MEANS = record(
    totals=(3,),
    short=WINDOW,
    middle=WINDOW,
    long=WINDOW,
    # The highest 3 s mean in the slot after each border of the long window, and its status.
    peaks=(MARKS,),
    peak_statuses=("i8", MARKS),
    gust_slot=int,
)


def load_means(state: Any) -> None:
    for name, length_s in (("short", 3.0), ("middle", 30.0), ("long", 600.0)):
        fill(state[name], slot=length_s / SLOTS)
    state["peaks"] = -1.0


@jit
def step_means(state: Any, wind: float, from_rotor: bool, period: float, out: Any) -> None:
    """Add a wind that stands for `period`, or NaN for none, and write the results."""
    rates = (0.0, 0.0, 0.0) if math.isnan(wind) else (wind, 1.0, 1.0 if from_rotor else 0.0)
    totals = state.totals
    for i in range(3):
        totals[i] += rates[i] * period
    _advance(state.short, totals, rates, period)
    _advance(state.middle, totals, rates, period)
    borders = _advance(state.long, totals, rates, period)
    out.wind_speed_3s, out.wind_speed_3s_status, _ = _mean(state.short, totals)
    out.wind_speed_30s, out.wind_speed_30s_status, _ = _mean(state.middle, totals)
    mean, status, share = _mean(state.long, totals)
    out.wind_speed_10min, out.wind_speed_10min_status, out.rotor_share_10min = mean, status, share
    _follow_gust(state, borders, out)


@jit
def _advance(window: Any, totals: Any, rates: tuple[float, float, float], period: float) -> int:
    """Note the integrals at each border that `period` has crossed. Return how many."""
    window.filled += period
    borders = 0
    while window.filled >= window.slot:
        window.filled = window.filled - window.slot if borders < MARKS else 0.0
        window.latest = window.latest + 1 if window.latest < SLOTS else 0
        borders += 1
        for i in range(3):
            window.marks[window.latest, i] = totals[i] - rates[i] * window.filled
    return borders


@jit
def _mean(window: Any, totals: Any) -> tuple[float, int, float]:
    """A window's mean, its status, and the share of the window that came from the rotor."""
    oldest = window.latest + 1 if window.latest < SLOTS else 0
    following = oldest + 1 if oldest < SLOTS else 0
    marks, per_slot = window.marks, 1 / window.slot
    part, per_length = window.filled * per_slot, per_slot * (1 / SLOTS)
    wind = totals[0] - marks[oldest, 0] - part * (marks[following, 0] - marks[oldest, 0])
    known = totals[1] - marks[oldest, 1] - part * (marks[following, 1] - marks[oldest, 1])
    rotor = totals[2] - marks[oldest, 2] - part * (marks[following, 2] - marks[oldest, 2])
    share = min(max(rotor * per_length, 0.0), 1.0)
    if known * per_length < KNOWN_SHARE:
        return math.nan, UNKNOWN, share
    if share >= GOOD_SHARE:
        return wind / known, GOOD, share
    borrowed = (known - rotor) * per_length > 1 - GOOD_SHARE
    return max(wind / known, 0.0), SUBSTITUTE if borrowed else INCOMPLETE, share


@jit
def _follow_gust(state: Any, borders: int, out: Any) -> None:
    peaks, now = state.peaks, state.long.latest
    if borders > 0:
        for back in range(min(borders, MARKS)):
            peaks[(now + MARKS - back) % MARKS] = -1.0
        for i in range(MARKS):
            if peaks[i] > peaks[state.gust_slot]:
                state.gust_slot = i
    if out.wind_speed_3s > peaks[now]:
        peaks[now], state.peak_statuses[now] = out.wind_speed_3s, out.wind_speed_3s_status
        if peaks[now] > peaks[state.gust_slot]:
            state.gust_slot = now
    # One point has higher peaks than a rotor, so a gust is a substitute if its own 3 s were.
    gust, status = peaks[state.gust_slot], out.wind_speed_10min_status
    if gust < 0:
        gust, status = math.nan, UNKNOWN
    elif state.peak_statuses[state.gust_slot] == SUBSTITUTE:
        status = SUBSTITUTE
    elif status == UNKNOWN:
        status = INCOMPLETE
    out.gust_10min, out.gust_10min_status = gust, status
