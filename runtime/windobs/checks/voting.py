"""The consistency test: signals that measure the same thing are compared with their median."""

import math
from typing import Any

from windobs.checks.status import trusted
from windobs.checks.tracker import OK
from windobs.kernel.jit import jit
from windobs.kernel.records import record

MOST_MEMBERS = 5
GROSS = 4.0  # A mean residual of so many tolerances fails at once.
RELEASE = 0.7  # Of the tolerance: a disagreement ends only below this.
SWING = 2.5  # The peak of a healthy residual's swing, per its mean size.
DISPUTE_S = 2.0  # A disagreement that no other test has explained in this time makes all suspect.
SCATTER_S = 30.0  # Individual pitch control changes its amplitude about this slowly.

GROUP = record(
    members=("u8", MOST_MEMBERS),  # Their places among the sensors, the preferred first.
    size=int,
    present=int,
    levels=(MOST_MEMBERS,),  # Of the trusted ones, sorted.
    mismatch=bool,  # They disagree, and no majority tells which is right.
    disputed=float,  # For how long.
)


@jit
def vote(group: Any, sensors: Any, limits: Any, turn: float, period: float) -> None:
    """Test each member's `level` against its `tolerance`. A member with a NaN level abstains.

    Blades differ once per turn of the rotor, so they are averaged over `turn`. For others it is 0.
    """
    levels, voters, unstepped, tolerance = group.levels, 0, 0, 0.0
    for i in range(group.size):
        sensor = sensors[group.members[i]]
        if trusted(sensor) and not math.isnan(sensor.level):
            place, voters, tolerance = voters, voters + 1, max(tolerance, sensor.tolerance)
            unstepped += sensor.bias.count == 0
            while place > 0 and levels[place - 1] > sensor.level:
                levels[place], place = levels[place - 1], place - 1
            levels[place] = sensor.level
    lower, upper = levels[max(voters - 1, 0) // 2], levels[voters // 2]

    passed = 0
    for i in range(group.size):
        sensor = sensors[group.members[i]]
        tests, votes = sensor.tests, trusted(sensor)
        tests.has_partner = voters > votes and not math.isnan(sensor.level)
        tests.vouched = unstepped > (votes and sensor.bias.count == 0)
        if tests.has_partner and sensor.tracker.jump == 0 and sensor.tracker.reading == OK:
            # Of two middle values the further one counts, so that in an even split all fail.
            residual = sensor.level - (upper if sensor.level <= lower else lower)
            gate = max(tolerance, sensor.tolerance)
            tests.consistency = _consistency(sensor, limits, residual, gate, turn, period)
            tests.agrees = max(_lasting(sensor), unexplained(sensor)) < RELEASE * gate
            tests.outvoted = tests.consistency >= 1 and _lasting(sensor) > gate
            passed += votes and tests.consistency < 1
        else:
            sensor.residual = sensor.mean_residual = sensor.beyond = 0.0
    group.mismatch = voters > 1 and 2 * passed <= voters
    group.disputed = group.disputed + period if group.mismatch else 0.0
    for i in range(group.size):
        sensor = sensors[group.members[i]]
        sensor.tests.outvoted &= not group.mismatch
        sensor.tests.disputed = group.disputed > DISPUTE_S and sensor.tests.consistency >= 1


@jit
def _consistency(
    sensor: Any, limits: Any, residual: float, gate: float, turn: float, period: float
) -> float:
    sensor.residual = residual
    sensor.mean_residual += (residual - sensor.mean_residual) * period / max(turn, period)
    # A healthy residual changes its sign as the rotor turns, and a fault's does not. So the usual
    # swing is learned only from residuals whose sign differs from their mean's.
    swing = (
        2 * min(abs(residual), gate + 2 * sensor.scatter) * (residual * sensor.mean_residual < 0)
    )
    sensor.scatter += (swing - sensor.scatter) * min(period * (1 / SCATTER_S), 1.0)
    ratio = _lasting(sensor) / gate
    sensor.beyond = (
        sensor.beyond + period if ratio > (RELEASE if sensor.beyond > 0 else 1.0) else 0.0
    )
    return max(ratio * (1 / GROSS), sensor.beyond / max(turn, limits.disagreement_s, 1.5 * period))


@jit
def _lasting(sensor: Any) -> float:
    """The size of the mean residual, as far as the present one still bears it out."""
    return min(abs(sensor.mean_residual), abs(sensor.residual) + SWING * sensor.scatter)


@jit
def unexplained(sensor: Any) -> float:
    """The size of the residual beyond its usual swing."""
    return max(abs(sensor.residual) - SWING * sensor.scatter, 0.0)
