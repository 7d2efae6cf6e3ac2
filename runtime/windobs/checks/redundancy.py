"""Two signals that should agree: the two speeds, or torque and torsion."""

from typing import Any

from windobs.checks.sensor import OK, SMOOTH_S, readable
from windobs.kernel.jit import jit
from windobs.kernel.records import record

DISAGREE_S = 0.15
AGREE_S = 1.0  # To be trusted again, a signal must agree for this long.

PAIR = record(
    residual=float,  # The second signal minus what the first one implies.
    disagree=bool,
    disagreed=float,  # For how long.
    agreed=float,
    proven=bool,  # They have agreed at least once.
    use_first=bool,
    use_second=bool,
    mismatch=bool,  # They disagree, and nothing tells which is right.
)


@jit
def arbitrate(pair: Any, first: Any, second: Any, limit: float, period: float) -> None:
    """Decide which to use. `pair.residual` is up to date if both are readable.

    A signal that is suspect but alone stays in use: the caller weighs what its error could be.
    """
    pair.use_first, pair.use_second = readable(first), readable(second)
    both = (first.status == OK) & (second.status == OK)
    pair.disagree = both & (abs(pair.residual) > (0.7 * limit if pair.disagree else limit))
    pair.disagreed = pair.disagreed + period if pair.disagree else 0.0
    lasting, pair.mismatch = pair.disagreed > DISAGREE_S, False
    if not (pair.use_first & pair.use_second):
        # After more than a short dropout, a signal must prove itself against the other.
        if pair.use_first & (second.stuck | (second.blind > SMOOTH_S)):
            second.blamed = True
        if pair.use_second & (first.stuck | (first.blind > SMOOTH_S)):
            first.blamed = True
        if first.jumped | second.jumped | first.blamed | second.blamed:
            pair.agreed = 0.0
        return

    # A noisy second signal can hide a step from its own check, but not from this one.
    first_trend, second_trend = abs(first.smooth - first.slow), abs(second.smooth - second.slow)
    doubt_first = first.suspect | first.blamed
    if (second_trend > 0.55 * limit) & (first_trend < 0.3 * second_trend) & ~doubt_first:
        second.blamed, pair.agreed = True, 0.0
    doubt_second = second.suspect | second.blamed
    pair.agreed = 0.0 if pair.disagree else pair.agreed + period
    pair.proven |= pair.agreed > AGREE_S
    if not (doubt_first | doubt_second):
        pair.mismatch = lasting
    elif pair.agreed > AGREE_S:
        first.blamed = second.blamed = False
        if not (first.suspect & second.suspect):  # Two that jumped together prove nothing.
            first.suspect = second.suspect = False
    elif doubt_first & doubt_second:
        pair.mismatch = lasting
    else:
        pair.use_first, pair.use_second = doubt_second, doubt_first
