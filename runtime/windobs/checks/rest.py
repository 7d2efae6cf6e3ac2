"""Whether a constant pitch or torque is at rest or stuck, from how the speed behaves.

A controller may hold either at any level, for any time. But it never leaves the speed to itself:
while one of the two rests, the other answers the speed. Speed and torque are per rated value.
"""

from typing import Any

from windobs.checks.stuck import BY_PHYSICS, FROZEN_SHARE, silence_ratio, unmoved_ratio
from windobs.checks.tracker import smoothed_noise, trend
from windobs.kernel.jit import jit
from windobs.kernel.records import record

# A typical pitch loop: its natural frequency per rated speed, and its damping ratio.
LOOP_FREQUENCY, LOOP_DAMPING = 0.45, 0.7
SET_POINT_S = 30.0  # The speed's set point is its mean over this time.
ERROR_MEMORY_S = 20.0  # Over longer, a small error in that mean would add up.
FULL_LOAD = 0.95  # From here on, whatever the torque does, it cannot hold an overspeed.
PART_LOAD, PART_LOAD_MARGIN = 0.8, 0.05  # Of rated torque, and of rated speed.
FULL_SPEED = 0.97  # A turbine that is not curtailed pitches only above it.
MOST_ERROR = 0.035  # A lasting error beyond this may be a new set point.
SLOW_LOOP = 2.5  # Times the speed's usual error: the least swing that a pitch must answer.
# A pitch that turns round lingers for less than this time, or this phase of its loop in radians.
REST_S, TURNING_PHASE = 2.0, 1.3
# Per the law k ω²: a torque limit lies under the first, and a torque that follows the law, up to
# rated, under the second. More is a turbine that is held at a lowered speed.
LIMITED_TORQUE, FOLLOWING_TORQUE = 1.1, 1.45
SETTLED_RATE = 0.0004  # In rad/s. An actuator moves less in its last change before it rests.

REST = record(
    # In m/s per unit of speed: the wind that a typical pitch loop answers, at once and per second.
    proportional=float,
    integral=float,
    turning_time=float,
    optimal_gain=float,  # k
    resting_pitch=float,
    # Since the torque last moved:
    torque=float,
    torque_speed=float,
    torque_time=float,
    limited=bool,  # The speed has moved, so the torque is at a limit.
    set_point=float,
    # Since the pitch last moved:
    pitch=float,
    pitch_speed=float,
    pitch_time=float,
    error=float,  # The speed's, integrated.
    overspeed=float,  # The same, but never below zero.
    worst=float,  # The highest test ratio.
    torque_controls=bool,
    fine_pitch=float,  # The level at which it rested when the torque last did the controlling.
    pitched=float,  # For how long the pitch has regulated, up to SET_POINT_S,
    scatter=float,  # and the mean size of the speed's error in that time.
    doubt=float,  # In m/s: the lull that a stuck pitch would hide.
)


@jit
def follow_torque(
    rest: Any, limits: Any, torque: float, noise: float, speed: Any, period: float
) -> None:
    """Tell a torque that answers the speed from one that is held at a limit of torque or power."""
    moved, swing = torque - rest.torque, speed.slow - rest.torque_speed
    # At constant power it moves against the speed, and a little late.
    against = -1.5 * swing * torque / max(speed.slow, 0.1)
    band = abs(torque) * (limits.torque_band_pu + abs(trend(speed)) / 2)
    band += limits.torque_band_pu / 10 + 3 * noise
    at_limit = min(against, 0.0) - band < moved < max(against, 0.0) + band
    saturated = min(torque, rest.torque) > FULL_LOAD and speed.slow > 1 - limits.speed_band_pu
    if not (at_limit or saturated):
        rest.torque, rest.torque_speed = torque, speed.slow
        rest.torque_time, rest.limited = 0.0, False
        rest.pitch_speed, rest.error, rest.overspeed = speed.slow, 0.0, 0.0
        below_rated = speed.slow < FULL_SPEED and torque < PART_LOAD
        if below_rated and rest.pitch_time > REST_S:
            rest.torque_controls, rest.fine_pitch = True, rest.pitch
            rest.worst = rest.worst if abs(rest.pitch) > rest.resting_pitch else 0.0
    else:
        rest.limited |= abs(swing) > limits.speed_band_pu + 3 * smoothed_noise(speed)
    rest.torque_controls &= speed.slow < 1 and torque < FULL_LOAD
    rest.torque_time += period
    if rest.pitch_time < REST_S or not rest.limited:
        weight = min(period / min(rest.torque_time, SET_POINT_S), 1.0)
        rest.set_point += (speed.slow - rest.set_point) * weight


@jit
def follow_pitch(
    rest: Any, limits: Any, level: float, noise: float, pitch: Any, speed: Any, period: float
) -> None:
    """Note whether the collective pitch, with this `level` and `noise`, has moved."""
    # Radians taken as degrees move within the band, near zero. Elsewhere only noise does.
    band = limits.pitch_band if abs(level) < rest.resting_pitch else 0.0
    moved = abs(level - rest.pitch) > band + 0.75 * noise and pitch.frozen < limits.frozen_s
    if moved or pitch.jump != 0:
        # A pitch that sat out a lull, and now rises by itself, was at fine pitch.
        sat_out = rest.doubt > 0 and rest.worst < 1 and pitch.jump == 0
        rest.fine_pitch = min(rest.pitch if sat_out else rest.fine_pitch, level)
        rest.pitch_speed, rest.torque_controls = speed.slow, False
        rest.pitch_time = rest.error = rest.overspeed = rest.worst = 0.0
    rest.pitch_time += period
    rest.pitch += (level - rest.pitch) * period / rest.pitch_time


@jit
def _set_point(rest: Any, limits: Any, speed: Any, at_fine_pitch: bool) -> float:
    """The speed from which the pitch must act."""
    # The set point is the rated speed, unless the speed is nearer to a mean that differs from it.
    nearer = abs(speed.slow - rest.set_point) < abs(speed.slow - 1)
    own_set_point = rest.limited and nearer and abs(rest.set_point - 1) > limits.speed_band_pu
    set_point = rest.set_point if own_set_point else 1.0
    if not at_fine_pitch:
        return set_point
    # While the torque still answers the speed, well below rated, the pitch need not act yet.
    torque_acts = not rest.limited and rest.torque < PART_LOAD
    return max(set_point, 1.0) + (PART_LOAD_MARGIN if torque_acts else limits.speed_band_pu / 4)


@jit
def pitch_ratio(
    rest: Any, limits: Any, level: float, pitch: Any, speed: Any, period: float
) -> float:
    """The wind that a pitch loop would have answered since the pitch came to rest, over its gate.

    Only overspeed proves a fault, since in a lull the blades may have met their fine pitch.
    """
    at_fine_pitch = level < max(rest.resting_pitch, rest.fine_pitch + 2 * limits.pitch_band)
    set_point = _set_point(rest, limits, speed, at_fine_pitch)
    error = speed.slow - set_point if speed.frozen < limits.frozen_s else 0.0
    if rest.pitch_time < REST_S and not at_fine_pitch:
        rest.pitched = min(rest.pitched + period, SET_POINT_S)
        rest.scatter += (abs(error) - rest.scatter) * min(period / rest.pitched, 1.0)
    error = min(max(error, -MOST_ERROR), MOST_ERROR)
    kept = max(1 - period * (1 / ERROR_MEMORY_S), 0.0)
    rest.error = kept * rest.error + error * period
    rest.overspeed = max(kept * rest.overspeed + error * period, 0.0)
    rise = max(speed.slow, set_point) - max(rest.pitch_speed, set_point)
    # A lull counts less, since at fine pitch the speed sags further than any loop would let it.
    gust = rest.proportional * rise + rest.integral * rest.overspeed
    lull = rest.proportional / 2 * (rest.pitch_speed - speed.slow) - rest.integral * rest.error
    # A slow loop lets the speed stray further, and any loop is slow where the pitch turns round.
    gate = max(limits.stuck_pitch_m_s, SLOW_LOOP * rest.proportional * rest.scatter)
    gate *= max(1.0, rest.turning_time / rest.pitch_time)
    margin = 2 * rest.proportional * smoothed_noise(speed)
    rest.worst = max(rest.worst, gust / (gate + margin))
    lull, frozen = lull * rest.limited, silence_ratio(pitch, limits) >= 2
    rest.doubt = lull if not at_fine_pitch and (frozen or lull > gate + margin) else 0.0
    if at_fine_pitch or not frozen:
        return rest.worst
    # Blades settle on their fine pitch gently, and seldom high.
    abrupt = abs(pitch.change) > SETTLED_RATE * pitch.period and level > 2 * rest.resting_pitch
    return max(gust, lull * abrupt) / (FROZEN_SHARE * limits.stuck_pitch_m_s + margin)


@jit
def torque_ratio(rest: Any, limits: Any, sensor: Any, speed: float) -> float:
    """How far the speed has fallen under a torque that stays above the law, with pitch at rest."""
    ratio = unmoved_ratio(sensor, limits, BY_PHYSICS, speed, 3 * limits.speed_band_pu)
    before = sensor.anchors[BY_PHYSICS] = (
        speed if rest.pitch_time < REST_S else sensor.anchors[BY_PHYSICS]
    )
    law = sensor.tracker.value / rest.optimal_gain
    above = LIMITED_TORQUE * speed * speed < law < FOLLOWING_TORQUE * before * before
    return ratio if above and speed < min(before, 1 - 6 * limits.speed_band_pu) else 0.0
