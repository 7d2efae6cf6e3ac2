"""Brings the signals that measure one thing into one unit, and lets them vote."""

import math
from typing import Any

from windobs.bundle.certified_gains import FEATHERED_PITCH
from windobs.checks import stuck
from windobs.checks.evidence import PITCHES, SPEEDS, TORQUES
from windobs.checks.generator_load import DEMAND, smooth_load_of
from windobs.checks.status import STEP, trusted
from windobs.checks.tracker import ABSENT, smoothed_noise, trend
from windobs.checks.voting import vote
from windobs.kernel.jit import jit

SLOWEST_TURN = 0.4  # Per rated speed. Below it, averages over a turn last no longer.
TOLERANCE_SIGMAS = 4.0  # Noise widens a tolerance by so many standard deviations.
ACTUATOR_LAG_S = 0.7  # Within this time, the blades begin to follow a step in their demand.


@jit
def check_partners(checks: Any, period: float) -> None:
    """Run the consistency test, and the stuck test that needs a partner, in each group."""
    limits, sensors = checks.limits, checks.sensors.all
    turn = math.tau / (max(checks.speed, SLOWEST_TURN) * checks.rated_speed)
    for kind in range(len(checks.groups.all)):
        group = checks.groups.all[kind]
        if group.present < 2:
            continue
        for i in range(group.size):
            if sensors[group.members[i]].tracker.reading != ABSENT:
                _set_level(checks, kind, group.members[i])
        vote(group, sensors, limits, turn if kind >= PITCHES else 0.0, period)
        # A brake loads the shaft and not the generator, so that neither is at fault.
        blameless = kind == TORQUES and not checks.operation.generating
        for i in range(group.size):
            sensor = sensors[group.members[i]]
            if blameless:
                sensor.tests.outvoted = sensor.tests.disputed = False
            elif sensor.tests.has_partner:
                sensor.tests.stuck = max(sensor.tests.stuck, _stuck_ratio(checks, kind, sensor))


@jit
def _stuck_ratio(checks: Any, kind: int, sensor: Any) -> float:
    own, is_pitch = sensor.tracker, kind == PITCHES
    regulating = is_pitch and own.value > checks.regulation.resting_pitch and not own.can_step
    ratio = stuck.partner_ratio(sensor, checks.limits, regulating)
    at_fine_pitch = is_pitch and abs(own.value) < checks.limits.pitch_tolerance
    return 0.0 if at_fine_pitch else ratio


@jit
def _set_level(checks: Any, kind: int, index: int) -> None:
    """Set a signal's level and tolerance. With a level of NaN, it abstains."""
    limits, sensor = checks.limits, checks.sensors.all[index]
    own, speed = sensor.tracker, checks.sensors.all[checks.speed_source]
    level, noise = own.slow, smoothed_noise(own)
    if kind == SPEEDS:
        tolerance = limits.speed_tolerance_pu
    elif kind == TORQUES:
        level = smooth_load_of(checks, index, level)
        noise += checks.generator_inertia * smoothed_noise(speed.tracker) * 3  # Of its trend.
        tolerance = limits.torque_tolerance_pu * (1 + abs(checks.torque))
        # In a voltage dip the converter leaves its demand, and the shaft rings. After a trip it
        # ignores its demand.
        ringing = checks.torque_step.age + checks.torque_step.ride_through > 0
        ignored = index == DEMAND and not checks.operation.generating and abs(level) > tolerance
        level = math.nan if ringing or ignored or not trusted(speed) else level
    elif kind == PITCHES:
        level, noise, tolerance = own.smooth, noise / 4, limits.pitch_tolerance  # Over a turn.
        level = _pitch_demand_level(checks, sensor) if own.can_step else level
    else:
        tolerance = limits.moment_tolerance_pu * (1 + abs(level))
        level = level if checks.speed > SLOWEST_TURN else math.nan  # Weight loads each blade apart.
    sensor.level, sensor.tolerance = level, tolerance + TOLERANCE_SIGMAS * noise


@jit
def _pitch_demand_level(checks: Any, demand: Any) -> float:
    """The blades lag their demand by an unknown time, and follow a step at their fastest rate."""
    own, pitch = demand.tracker, checks.sensors.all[checks.pitch_source].tracker
    rate, tolerance = trend(pitch), checks.limits.pitch_tolerance
    approaching = rate * math.copysign(1.0, own.smooth - pitch.smooth) > tolerance  # Per second.
    stepping = own.departed > 0 or own.jump != 0
    following = stepping or (demand.state == STEP and (approaching or demand.age < ACTUATOR_LAG_S))
    # A safety system feathers the blades whatever the controller asks for.
    feathering = rate > tolerance or pitch.smooth > FEATHERED_PITCH
    overruled = feathering and pitch.smooth > own.smooth + tolerance
    overruled &= not checks.operation.generating
    if following or overruled:
        return math.nan
    return min(max(pitch.smooth, min(own.smooth, own.slow)), max(own.smooth, own.slow))
