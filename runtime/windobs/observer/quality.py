"""Whether the estimate may be called good, and what to publish when it may not.

`judge` alone decides the quality, from the reasons of the sensors, of the turbine's state and of
the estimate itself.
"""

import math
from typing import Any

from windobs.estimate import Quality, Reason
from windobs.kernel.jit import jit
from windobs.kernel.records import record
from windobs.observer.validity import IMPLAUSIBLE, MAX_WIND

GOOD, UNCERTAIN, BAD = (int(quality) for quality in Quality)
WARM_UP, ANEMOMETER_FALLBACK = int(Reason.WARM_UP), int(Reason.ANEMOMETER_FALLBACK)
SENSOR_BIAS, YAW_MISALIGNMENT = int(Reason.SENSOR_BIAS), int(Reason.YAW_MISALIGNMENT)
CAUSE_SHARE = 0.2  # A part with this share of the largest allowed error is given as a reason.

QUALITY = record(
    lapse=float,  # For how long there has been a reason.
    hold_off=float,  # For how long there must now be none.
    warm=bool,  # It has been good since the observer last started.
)


@jit
def bias_reason(limits: Any, bias: Any) -> int:
    """The reason if the suspect signals alone could shift the wind too far; or 0."""
    return SENSOR_BIAS | bias.reason if bias.bound > limits.most_bias_m_s else 0


@jit
def error_reason(limits: Any, corrected: Any, bias: Any, ringing: float) -> int:
    """The reason if the worst-case error is too large; or 0.

    That error is the sum of the bias bound, the yaw loss that is not corrected, the drivetrain's
    ringing, and the larger of the filters' lag and two standard deviations.
    """
    misaligned = corrected.yaw.misaligned
    lag = corrected.trailing + abs(corrected.passing.change) * limits.speed_delay_s
    own = ringing + max(lag, 2 * math.sqrt(corrected.variance))
    bound = bias.bound + misaligned
    if bound <= limits.most_bias_m_s and bound + own < limits.most_error_m_s:
        return 0
    reason = IMPLAUSIBLE if own > bound else 0
    if bias.bound > CAUSE_SHARE * limits.most_error_m_s:
        reason |= SENSOR_BIAS | bias.reason
    if misaligned > CAUSE_SHARE * limits.most_error_m_s:
        reason |= YAW_MISALIGNMENT | IMPLAUSIBLE
    return reason


@jit
def judge(state: Any, limits: Any, fallback: Any, period: float, out: Any) -> None:
    """Give an estimate its quality, from its reason. Its wind is NaN until the observer settles."""
    if math.isnan(out.wind_speed):
        state.warm, state.hold_off = False, limits.warm_up_s
        out.reason = out.reason or WARM_UP
    elif out.reason:
        # Trusting again takes longer than the lapse did, so that the flag cannot flicker.
        state.lapse += period
        state.hold_off = min(state.hold_off + 2 * period, limits.warm_up_s)
    elif state.hold_off > 0:
        state.hold_off -= period
        out.reason = WARM_UP
    else:
        state.lapse, state.warm = 0.0, True
    state.warm &= state.lapse < limits.lapse_s

    if state.warm and 0 <= out.wind_speed < MAX_WIND:
        out.quality = UNCERTAIN if out.reason else GOOD
    else:
        out.wind_speed, out.wind_speed_std = fallback.wind, fallback.std
        out.quality = BAD if math.isnan(fallback.wind) else UNCERTAIN
        out.reason |= 0 if math.isnan(fallback.wind) else ANEMOMETER_FALLBACK
