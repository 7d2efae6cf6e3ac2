"""The slow results: 10-minute mean, turbulence intensity, and agreement with the anemometer."""

import math
from typing import Any

from windobs.kernel.jit import jit
from windobs.kernel.records import record
from windobs.observer.decisions.means import GOOD, GOOD_SHARE, INCOMPLETE, KNOWN_SHARE, UNKNOWN

BINS, BIN_S = 60, 10.0
LEAST_SPAN_S = 30.0
# After so long without a good estimate, the mean is no longer good, and then no longer known.
FRESH_S, OLD_S = 10.0, 60.0
# The anemometer is compared over a minute, ten minutes and an hour. One point in a turbulent wind
# scatters around the rotor's mean by up to CHANCE over ten minutes, and less over longer.
WINDOWS_S = (60.0, 600.0, 3600.0)
CHANCE = 0.05

SUMS = record(span=float, wind=float, square=float, paired=float, paired_wind=float, excess=float)
STATISTICS = record(
    tolerance=float,
    clock=float,
    open=SUMS,
    bin=int,
    bins=(BINS, 3),  # Span, integral of the wind, and of its square.
    spans=(len(WINDOWS_S),),
    excesses=(len(WINDOWS_S),),  # Of the anemometer, as a share of the wind.
    age=float,  # Of the latest good estimate.
    # Their share of the time since the window's first. In a storm they may be the lulls alone.
    coverage=float,
    # The results.
    mean=float,
    intensity=float,
    disagrees=bool,
)


@jit
def step_statistics(state: Any, wind: float, anemometer: float, period: float) -> None:
    """Add an estimate that stands for `period`. `wind` is NaN unless it is good."""
    sums = state.open
    state.age += period
    if not math.isnan(wind):
        state.age = 0.0
        sums.span += period
        sums.wind += wind * period
        sums.square += wind * wind * period
        if not math.isnan(anemometer):
            sums.paired += period
            sums.paired_wind += wind * period
            sums.excess += (anemometer - wind) * period
    state.clock = min(state.clock + period, BINS * BIN_S)
    while state.clock >= BIN_S:
        state.clock -= BIN_S
        _close_bin(state)
        _compare(state)
        sums.span = sums.wind = sums.square = sums.paired = sums.paired_wind = sums.excess = 0.0


@jit
def report_statistics(state: Any, out: Any) -> None:
    known = state.age < OLD_S and state.coverage >= KNOWN_SHARE and not math.isnan(state.mean)
    whole = state.age < FRESH_S and state.coverage >= GOOD_SHARE
    out.mean_wind_speed = state.mean if known else math.nan
    out.turbulence_intensity = state.intensity if known else math.nan
    out.mean_wind_speed_status = UNKNOWN if not known else GOOD if whole else INCOMPLETE
    out.anemometer_disagrees = state.disagrees


@jit
def _close_bin(state: Any) -> None:
    bins, sums = state.bins, state.open
    state.bin = (state.bin + 1) % BINS
    bins[state.bin, 0], bins[state.bin, 1], bins[state.bin, 2] = sums.span, sums.wind, sums.square
    span = wind = square = since_first = 0.0
    for later in range(1, BINS + 1):
        i = (state.bin + later) % BINS
        since_first += BIN_S if span > 0 else bins[i, 0]
        span, wind, square = span + bins[i, 0], wind + bins[i, 1], square + bins[i, 2]
    state.mean = state.intensity = math.nan
    if span >= LEAST_SPAN_S:
        state.mean, state.coverage = wind / span, span / since_first
        state.intensity = math.sqrt(max(square / span - state.mean**2, 0.0)) / state.mean


@jit
def _compare(state: Any) -> None:
    sums = state.open
    if sums.paired == 0:
        return
    worst = 0.0
    for i, window in enumerate(WINDOWS_S):
        span = state.spans[i] = min(state.spans[i] + sums.paired, window)
        excess = sums.excess / sums.paired_wind
        state.excesses[i] += (excess - state.excesses[i]) * sums.paired / span
        limit = max(state.tolerance, CHANCE * math.sqrt(600 / span))
        if span >= LEAST_SPAN_S:
            worst = max(worst, abs(state.excesses[i]) / limit)
    state.disagrees = worst > (0.7 if state.disagrees else 1.0)
