"""A yawed rotor meets only the wind's axial part, and its skewed wake gives a little back.

    Δv = v (cos(γ)^−p − 1),    p = 1.1 − 0.8 a

γ is the vane's smoothed reading and a the induction. What the vane shows beyond the correction is
returned as `misaligned`, for the quality to judge.
"""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.common.units import DEG
from windobs.kernel.aero import clamp
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

EXPONENT = 1.1  # Above 1, since wind along the disc also adds drag.
SKEW_RELIEF = 0.8
# One point's direction scatters far more than the disc's. γ is a long mean, which starts anew
# when a short mean departs from it by more than TURN: the nacelle or the wind has turned.
SHORT_S = 20.0
LONG_S = 200.0
TURN = 8 * DEG
TURN_S = 45.0  # For so long it then stays as short.
FADE_S = 10.0  # With which the correction comes with the vane.
LOST_S = 60.0  # And with which it goes, since the nacelle seldom turns meanwhile.
MAX_YAW = 75 * DEG  # The equation is used up to here, where it far exceeds any limit.
# A sudden turn of the wind shows in a mean over QUICK_S, if it is beyond what turbulence gives.
QUICK_S, QUICK_SCATTER = 0.4, 6 * DEG
VANE_OFFSET = 7 * DEG  # A smaller γ is as likely the vane's own offset, and is mostly ignored.
MAX_CORRECTION = 2.0  # m/s. A larger one would rest too much on the vane.
STD_YAW = 2.8 * DEG  # Of γ: the vane's offset and its scatter.

YAW = record(
    on=bool,
    span=float,  # For how long the vane has been read.
    short=float,
    long=float,
    quick=float,
    turning=float,  # What remains of TURN_S.
    share=float,  # From 0 to 1: how far the vane is believed.
    loss=float,  # −ln cos γ
    quick_loss=float,
    # The results.
    sine=float,  # sin γ
    correction=float,
    misaligned=float,  # In m/s.
    variance=float,
)


def load_yaw(state: Any, bundle: Bundle) -> None:
    fill(state, on=bundle.tuning.uses("yaw"))


@jit
def read_vane(state: Any, vane: float, refuted: bool, period: float) -> None:
    """Take a reading, NaN if there is none, that comes `period` after the last."""
    if not state.on or (math.isnan(vane) and state.share == 0):
        return
    if math.isnan(vane):
        kept = LOST_S / (LOST_S + period) if state.share > 1e-3 and not refuted else 0.0
        state.share, state.sine = state.share * kept, state.sine * kept
        state.span, state.quick_loss = state.span * kept, state.quick_loss * kept
        return
    vane = clamp(vane - 2 * math.pi * (vane > math.pi), -MAX_YAW, MAX_YAW)
    state.span = min(state.span, LONG_S) + period
    state.quick += (vane - state.quick) * period / min(state.span, QUICK_S + period)
    state.short += (vane - state.short) * period / min(state.span, SHORT_S + period)
    state.turning = TURN_S if abs(state.short - state.long) > TURN else state.turning - period
    if state.turning > 0:
        state.span = min(state.span, SHORT_S + period)
    state.long += (vane - state.long) * period / state.span
    state.share += (1 - state.share) * period / (FADE_S + period)
    beyond = (state.long * state.long * (1 / (VANE_OFFSET * VANE_OFFSET))) ** 2
    loss = -math.log(math.cos(state.long)) * beyond / (beyond + 1)
    state.loss += (loss - state.loss) * min(period, 1.0)
    state.sine = state.share * math.sin(state.long)
    state.quick_loss = -math.log(math.cos(max(abs(state.quick) - QUICK_SCATTER, 0.0)))


@jit
def yaw_loss(state: Any, point: Any, wind: float) -> float:
    power = EXPONENT - SKEW_RELIEF * point.induction
    wanted = _gain(state.share * state.loss * power) * wind
    state.correction = min(wanted, MAX_CORRECTION)
    state.misaligned = max(wanted, _gain(state.quick_loss * power) * wind) - state.correction
    if wanted > MAX_CORRECTION:  # Then it is the vane that is in question.
        state.misaligned += state.correction * min(wanted / MAX_CORRECTION - 1, 1.0)
    state.variance = (wind * state.sine * STD_YAW) ** 2
    return state.correction


@jit
def _gain(exponent: float) -> float:
    """exp(exponent) − 1, to second order."""
    return exponent * (1 + exponent / 2)
