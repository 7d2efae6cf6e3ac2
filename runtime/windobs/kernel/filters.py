"""A second-order filter that stays stable when its frequency moves, at any step size."""

from typing import Any

from windobs.jit import jit
from windobs.kernel.records import record

FILTER = record(band=float, low=float)

Tuned = tuple[float, float, float]


@jit
def tune(frequency: float, damping: float, period: float) -> Tuned:
    """Return the coefficients for poles at s² + 2 ζ ω s + ω², by the trapezoidal rule."""
    half_step = frequency * period / 2
    feedback = 2 * damping + half_step
    return half_step, feedback, 1 / (1 + feedback * half_step)


@jit
def split(state: Any, tuned: Tuned, value: float, hold: bool) -> tuple[float, float, float]:
    """Return `value` times ω², ω s and s², each over the poles. `hold` makes it a steady value."""
    if hold:
        state.band, state.low = 0.0, value
    half_step, feedback, scale = tuned
    high = (value - feedback * state.band - state.low) * scale
    band = half_step * high + state.band
    low = half_step * band + state.low
    state.band, state.low = 2 * band - state.band, 2 * low - state.low
    return low, band, high
