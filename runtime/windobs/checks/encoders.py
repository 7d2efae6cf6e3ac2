"""Torsion from two absolute encoders, whose zero offset is learned from the torque."""

import math
from typing import Any

from windobs.kernel.jit import jit
from windobs.kernel.records import record

LEARN_S = 1.0  # The offset is averaged for this long before the torsion is used.
OFFSET_TIME_S = 60.0  # After that it follows this slowly, which absorbs an inexact ratio.
# Per rated torsion: no shaft twists faster than this per second, or strays so far from its torque.
FASTEST_TWIST, FARTHEST_TWIST = 30.0, 0.6

ENCODERS = record(
    ratio=float,
    rated=float,  # The torsion at rated torque.
    in_use=bool,
    tracking=bool,
    rotor_angle=float,
    generator_angle=float,
    torsion=float,
    learned=float,
)


@jit
def wrap(angle: float) -> float:
    """The same angle within half a turn of zero."""
    return angle - math.tau * math.floor(angle * (1 / math.tau) + 0.5)


@jit
def step_encoders(
    state: Any, rotor_angle: float, generator_angle: float, expected: float, period: float
) -> float:
    """Return the torsion, or NaN while it is unknown. `expected` is NaN if the torque is suspect.

    Only changes of angle are used, so the ratio need not be whole. The rotor's change tells how
    many turns the generator made in between.
    """
    if not abs(rotor_angle) + abs(generator_angle) < 1e12:
        state.tracking = False
        return math.nan
    turned = state.ratio * wrap(rotor_angle - state.rotor_angle)
    twist = wrap(turned - (generator_angle - state.generator_angle)) / state.ratio
    state.torsion += twist
    state.rotor_angle, state.generator_angle = rotor_angle, generator_angle
    slipped = abs(twist) > state.rated * FASTEST_TWIST * max(period, 0.01)
    if (
        slipped
        or not state.tracking
        or abs(state.torsion - expected) > FARTHEST_TWIST * state.rated
    ):
        state.tracking, state.learned = True, 0.0
    if not math.isnan(expected):
        state.learned = min(state.learned + period, OFFSET_TIME_S)
        state.torsion += (expected - state.torsion) * period / state.learned
    return state.torsion if state.learned > LEARN_S else math.nan
