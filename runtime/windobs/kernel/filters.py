"""A second-order filter that stays stable when its frequency moves, at any step size."""

from typing import Any

from windobs.kernel.jit import jit
from windobs.kernel.records import record

FILTER = record(band=float, low=float)
TUNING = record(half_step=float, feedback=float, scale=float)


@jit
def tune(tuning: Any, frequency: float, damping: float, period: float) -> None:
    """Set the coefficients for poles at s² + 2 ζ ω s + ω², by the trapezoidal rule."""
    half_step = frequency * period / 2
    feedback = 2 * damping + half_step
    tuning["half_step"], tuning["feedback"] = half_step, feedback
    tuning["scale"] = 1 / (1 + feedback * half_step)


@jit
def split(state: Any, tuning: Any, value: float, hold: bool) -> tuple[float, float, float]:
    """Return `value` times ω², ω s and s², each over the poles. `hold` makes it a steady value."""
    if hold:
        state.band, state.low = 0.0, value
        return value, 0.0, 0.0
    high = (value - (tuning.feedback * state.band + state.low)) * tuning.scale
    band = tuning.half_step * high + state.band
    low = tuning.half_step * band + state.low
    state.band, state.low = 2 * band - state.band, 2 * low - state.low
    return low, band, high
