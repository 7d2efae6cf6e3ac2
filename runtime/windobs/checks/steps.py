"""Steps that noise hides from the test on single samples.

A line is fitted to the samples before a moment, and another to those after it. A true signal may
bend there, but the two lines meet. Where they do not, it has stepped.
"""

import math
from typing import Any

import numpy as np

from windobs.checks.sensor import JUMP_DEVIATIONS, SPIKE_S, note_jump
from windobs.kernel.jit import jit
from windobs.kernel.records import record

SIDE = 20  # Samples in each fit.
LONGEST_PERIOD_S = 0.026  # Over a longer side, true motion is no line.
LATE_S = 0.05  # By how much a sample may be late, or the samples before it lost.
LEAST_GAPS, MOST_GAPS = 300, 2000  # The scatter is learned from so many.
# For white noise, the deviation of the gap between the lines per that of a sample.
GAP_PER_NOISE = math.sqrt(8 / SIDE)
DEVIATION_PER_SIZE = math.sqrt(math.pi / 2)

STEPS = record(
    samples=(4 * SIDE,),  # A ring, kept twice so that the window is always in one piece.
    taken=int,  # Since the window was last emptied.
    scatter=float,  # The deviation of the gap, as it has been.
    gaps=int,  # How many that is from.
    gap=float,  # The widest so far, while it is beyond the limit.
    before=float,  # The signal's level just before that one.
)


@jit
def watch_steps(steps: Any, sensor: Any, period: float) -> bool:
    """Take the value that `sensor` holds. Return whether it made a jump SIDE samples ago."""
    hidden = JUMP_DEVIATIONS * sensor.noise > sensor.slack and sensor.interval < 1.5 * period
    if not hidden or sensor.jumped or sensor.blind > SPIKE_S or period > LONGEST_PERIOD_S:
        steps.taken, steps.gap = 0, 0.0
        return False
    slot = np.uint64(steps.taken % (2 * SIDE))
    steps.samples[slot] = steps.samples[slot + np.uint64(2 * SIDE)] = sensor.value
    steps.taken += 1
    if steps.taken < 2 * SIDE:
        return False

    oldest = steps.taken % (2 * SIDE)
    early, early_slope = _fit(steps.samples, oldest)
    late, late_slope = _fit(steps.samples, oldest + SIDE)
    before = early + early_slope * SIDE / 2
    gap = late - late_slope * SIDE / 2 - before
    white = GAP_PER_NOISE * sensor.noise
    # Filtered noise takes long to learn, so its excess over white counts for more.
    allowed = JUMP_DEVIATIONS * (white + 1.5 * max(steps.scatter - white, 0.0))
    allowed = math.inf if steps.gaps < LEAST_GAPS else allowed
    # A moving signal leaps when samples are late or lost, and its bends need not lie in the middle.
    moved = max(abs(early_slope), abs(late_slope)) * (LATE_S / period + SIDE / 16)
    if abs(gap) > max(allowed + moved, sensor.slack, abs(steps.gap)):
        steps.gap, steps.before = gap, before
    elif steps.gap != 0:
        note_jump(sensor, steps.before, steps.before + steps.gap, allowed)
        steps.taken, steps.gap = 0, 0.0
        return True
    else:
        steps.gaps = min(steps.gaps + 1, MOST_GAPS)
        steps.scatter += (DEVIATION_PER_SIZE * min(abs(gap), allowed) - steps.scatter) / steps.gaps
    return False


@jit
def _fit(samples: Any, first: int) -> tuple[float, float]:
    """Return the mean of SIDE samples, and their slope per sample."""
    total = moment = 0.0
    for i in range(SIDE):
        sample = samples[np.uint64(first + i)]
        total += sample
        moment += (i - (SIDE - 1) / 2) * sample
    return total * (1 / SIDE), moment * (12 / (SIDE**3 - SIDE))
