"""The anemometer's transfer function: its long-run mean over the estimate's, by wind speed.

Each bin of wind speed holds the time compared and the integrals of both winds. The gain at a speed
is a mean over the bins, each weighted by the inverse of its variance plus that of its distance. So
the first minutes serve all speeds, and the bins part as their data grow.

Two CUSUM tests watch for a change from what was learned, one in each direction. New data wait while
either holds evidence of one. If that evidence fades they are learned, and if it reaches the alarm
they are dropped. During an alarm, new data count only as fast as old ones are forgotten.
"""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.kernel.aero import clamp
from windobs.kernel.jit import jit, jit_shared
from windobs.kernel.records import fill, record

BINS, BIN_M_S = 16, 2.0  # The last takes all higher winds.
MEMORY_S = 21 * 86400.0  # Far longer than ice stays, and shorter than a season.
# 2 σ² T of one point's relative departure from the disc's mean, times the wind, in metres. In class
# B turbulence it is 0.5 s at 5 m/s and 0.1 s at 18 m/s.
NOISE_LENGTH_M = 2.5
LEAST_WIND = 2.0  # m/s. Below it a cup's friction rules, and no rotor generates.
PRIOR_STD = 0.1  # Of an unknown anemometer's gain.
SLOPE_STD = 0.01  # Of the gain's change per m/s.
LEAST_GAIN, MOST_GAIN = 0.5, 2.0
KNOWN_S = 60.0  # Of comparison, before the gain is used.
LEARNED_S = 300.0  # And before a change from it can be told.
# Until then, only a departure beyond this share is left out. No sound anemometer is so far off.
FIRST_ALLOWANCE = 0.35
# If a low gain from less than this time rises, it was probably that of an iced anemometer.
YOUNG_S = 3600.0
# Of the tolerance. The test needs a margin to find a change of the whole tolerance within the hour.
ALLOWED_SHARE = 2 / 3
# Log-likelihood ratios of a change. Turbulence alone passes the first every few minutes.
WARNING, ALARM = 1.0, 6.0
DEPARTURE_S = 60.0  # Over which the size of a change is averaged.

BINNED = record(spans=(BINS,), winds=(BINS,), readings=(BINS,))
LEARNED_TRANSFER = record(
    bins=BINNED,
    rise=float,  # The evidence that the anemometer now reads higher,
    fall=float,  # and lower.
    change=float,  # 1 or -1 during the alarm of the one or the other, else 0.
)
TRANSFER = record(
    tolerance=float,
    span=float,  # This and the next two are integrals since the last review.
    wind=float,
    reading=float,
    waiting=BINNED,
    departure=float,  # From the learned gain, as a share of it.
    # The results, near the present wind speed.
    compared=float,  # The time that the bins hold.
    gain=float,
    per_gain=float,
    gain_std=float,  # During an alarm it includes the departure.
)


def load_transfer(state: Any, bundle: Bundle) -> None:
    fill(state, tolerance=bundle.tuning.anemometer_tolerance)
    fill(state, gain=1.0, per_gain=1.0, gain_std=PRIOR_STD)


@jit_shared
def gain_at(learned: Any, wind: float) -> tuple[float, float, float]:
    """The gain at a wind speed, its standard deviation, and the time that it was learned from."""
    bins = learned.bins
    span = weights = excess = noise = distance = 0.0
    for i in range(BINS):
        if bins.spans[i] > 0 and bins.winds[i] > 0:
            gap = abs(bins.winds[i] / bins.spans[i] - wind)
            variance = NOISE_LENGTH_M / bins.winds[i]
            weight = 1 / (variance + (SLOPE_STD * gap) ** 2)
            span += bins.spans[i]
            weights += weight
            excess += weight * (bins.readings[i] / bins.winds[i] - 1)
            noise += weight * weight * variance
            distance += weight * max(gap - BIN_M_S / 2, 0.0)
    if not (span >= KNOWN_S and weights > 0):
        return 1.0, PRIOR_STD, span
    noise /= weights * weights
    believed = PRIOR_STD**2 / (PRIOR_STD**2 + noise)
    variance = believed * noise + (SLOPE_STD * distance / weights) ** 2
    gain = clamp(1 + believed * excess / weights, LEAST_GAIN, MOST_GAIN)
    return gain, min(math.sqrt(variance), PRIOR_STD), span


@jit
def pair(state: Any, anemometer: float, wind: float, period: float) -> None:
    """Add a reading and an estimate that is fit to learn from."""
    state.span += period
    state.wind += wind * period
    state.reading += anemometer * period


@jit
def review_transfer(state: Any, learned: Any, slow_wind: float) -> None:
    """Test and learn the pairs since the last review, and renew the results.

    The bin goes by the slow wind: within seconds, one point swings further than the disc's mean.
    """
    gain, std, state.compared = gain_at(learned, slow_wind)
    if state.span > 0 and slow_wind > LEAST_WIND:
        departure = (state.reading / gain - state.wind) / (state.span * slow_wind)
        state.departure += (departure - state.departure) * state.span / (DEPARTURE_S + state.span)
        allowance = math.sqrt((ALLOWED_SHARE * state.tolerance) ** 2 + (2 * std) ** 2)
        if state.compared < LEARNED_S:
            allowance = max(allowance, FIRST_ALLOWANCE)
        _test(learned, departure, allowance, state.span * slow_wind * (1 / NOISE_LENGTH_M))
        waiting, i = state.waiting, min(int(slow_wind * (1 / BIN_M_S)), BINS - 1)
        waiting.spans[i] += state.span
        waiting.winds[i] += state.wind
        waiting.readings[i] += state.reading
        if learned.change > 0 and state.compared < YOUNG_S and gain < 1 - state.tolerance:
            _start_afresh(learned)
        elif learned.change != 0:
            _learn(learned.bins, waiting, state.compared * (1 / MEMORY_S))
        elif max(learned.rise, learned.fall) < WARNING:
            _learn(learned.bins, waiting, 1.0)
    state.span = state.wind = state.reading = 0.0
    state.gain, state.per_gain = gain, 1 / gain
    state.gain_std = math.sqrt(std**2 + (learned.change * state.departure) ** 2)


@jit
def _test(learned: Any, departure: float, allowance: float, precision: float) -> None:
    """Page's test for a departure beyond the allowance. `precision` is one over its variance."""
    scale = 2 * allowance * precision
    learned.rise = clamp(learned.rise + scale * (departure - allowance), 0.0, ALARM)
    learned.fall = clamp(learned.fall - scale * (departure + allowance), 0.0, ALARM)
    if learned.change * (learned.rise if learned.change > 0 else -learned.fall) <= 0:
        learned.change = 0.0
    if max(learned.rise, learned.fall) >= ALARM:
        learned.change = 1.0 if learned.rise > learned.fall else -1.0


@jit
def _start_afresh(learned: Any) -> None:
    learned.rise = learned.fall = learned.change = 0.0
    for i in range(BINS):
        learned.bins.spans[i] = learned.bins.winds[i] = learned.bins.readings[i] = 0.0


@jit
def _learn(bins: Any, waiting: Any, weight: float) -> None:
    """Move what is waiting into the bins, which forget for as long as it lasted."""
    span = 0.0
    for i in range(BINS):
        span += waiting.spans[i]
    kept = MEMORY_S / (MEMORY_S + span)
    for i in range(BINS):
        bins.spans[i] = kept * bins.spans[i] + weight * waiting.spans[i]
        bins.winds[i] = kept * bins.winds[i] + weight * waiting.winds[i]
        bins.readings[i] = kept * bins.readings[i] + weight * waiting.readings[i]
        waiting.spans[i] = waiting.winds[i] = waiting.readings[i] = 0.0
