"""Stuck tests. A constant value is no fault: it is one when something shows that it must move.

A controller may hold pitch or torque at any level, for any time. But it never leaves the speed to
itself: while one of the two rests, the other answers the speed. All but pitch are per rated value.
"""

from typing import Any

from windobs.checks.tracker import longest_pause, smoothed_noise, trend
from windobs.kernel.jit import jit
from windobs.kernel.records import record

BY_PARTNER, BY_PHYSICS = range(2)  # The anchors of a sensor.
TURNING = 0.05  # Below this speed, the rotor may stand still.
LIVELY_PERIODS = 1.2
NOISE_REVERSALS = 0.55  # True motion reverses less often than this.
# A typical pitch loop: its natural frequency per rated speed, and its damping ratio.
LOOP_FREQUENCY, LOOP_DAMPING = 0.45, 0.7
SET_POINT_S = 30.0  # The speed's set point is its mean over this time.
ERROR_MEMORY_S = 20.0  # Over longer, a small error in that mean would add up.
FULL_LOAD = 0.95  # From here on, whatever the torque does, it cannot hold an overspeed.
PART_LOAD, PART_LOAD_MARGIN = 0.8, 0.05  # Of rated torque, and of rated speed.
MOST_ERROR = 0.035  # A lasting error beyond this may be a new set point.
SLOW_LOOP = 2.5  # Times the speed's usual error: the least swing that a pitch must answer.
REST_S = 2.0  # A pitch that turns round lingers for less.
# Per the law k ω²: a torque limit lies under the first, and a torque that follows the law, up to
# rated, under the second. More is a turbine that is held at a lowered speed.
LIMITED_TORQUE, FOLLOWING_TORQUE = 1.1, 1.45
FROZEN_SHARE = 0.12  # Of the gate, for a pitch that moved in every sample and now never does.
SETTLED_RATE = 0.0004  # In rad/s.
ANEMOMETER_S, ANEMOMETER_FOLLOWS = 3.0, 0.1  # It shows such a share of the wind in this time.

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
def silence_ratio(own: Any, limits: Any) -> float:
    """The pause of a value that used to change in nearly every sample, over the longest."""
    lively = own.changes > limits.frozen_updates and own.interval < LIVELY_PERIODS * own.period
    return own.frozen / longest_pause(own, limits) if lively else 0.0


@jit
def frozen_ratio(sensor: Any, limits: Any, generating: bool) -> float:
    """The pause of a signal that cannot rest: by its nature, or because it carried noise."""
    own = sensor.tracker
    if sensor.stuck_time > 0 and generating and own.changes > limits.frozen_updates:
        return own.frozen / max(sensor.stuck_time, longest_pause(own, limits))
    noisy = own.reversals > NOISE_REVERSALS and own.period < limits.refresh_s / 2
    forced_to_zero = abs(own.value) < own.slack
    return silence_ratio(own, limits) / 2 if noisy and not forced_to_zero else 0.0


@jit
def unmoved_ratio(sensor: Any, limits: Any, test: int, other: float, gate: float) -> float:
    """How far another signal has moved, over `gate`, since this one last changed."""
    own = sensor.tracker
    if own.frozen < limits.refresh_s:
        sensor.anchors[test] = other
    frozen = own.frozen > max(limits.frozen_s, 3 * own.interval)
    return abs(other - sensor.anchors[test]) / gate if frozen else 0.0


@jit
def speed_ratio(sensor: Any, limits: Any, pitch: float, torque: float) -> float:
    """A turning rotor's speed moves when pitch or torque does, by more than its resolution."""
    own = sensor.tracker
    gate = (
        FROZEN_SHARE / 4 if silence_ratio(own, limits) > 1 else 1 + 2 * abs(own.change) / own.slack
    )
    action = pitch / (6 * limits.pitch_band) + torque / limits.torque_tolerance_pu
    return unmoved_ratio(sensor, limits, BY_PHYSICS, action, gate) * (abs(own.value) > TURNING)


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
        if (
            rest.pitch_time > REST_S
            and speed.slow < 1 - 2 * limits.speed_band_pu
            and torque < PART_LOAD
        ):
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
def pitch_ratio(
    rest: Any, limits: Any, level: float, noise: float, pitch: Any, speed: Any, period: float
) -> float:
    """The wind that a pitch loop would have answered since the pitch came to rest, over its gate.

    `level` and `noise` are those of the collective pitch.
    Only overspeed proves a fault, since in a lull the blades may have met their fine pitch.
    """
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

    at_fine_pitch = level < max(rest.resting_pitch, rest.fine_pitch + 2 * limits.pitch_band)
    # The set point is the rated speed, unless the speed is nearer to a mean that differs from it.
    nearer = abs(speed.slow - rest.set_point) < abs(speed.slow - 1)
    own_set_point = rest.limited and nearer and abs(rest.set_point - 1) > limits.speed_band_pu
    set_point = rest.set_point if own_set_point else 1.0
    if at_fine_pitch:
        # While the torque still answers the speed, well below rated, the pitch need not act yet.
        torque_acts = not rest.limited and rest.torque < PART_LOAD
        set_point = max(set_point, 1.0) + (
            PART_LOAD_MARGIN if torque_acts else limits.speed_band_pu / 4
        )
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


@jit
def anemometer_ratio(sensor: Any, limits: Any, wind: float) -> float:
    """An anemometer may be slow, but it follows the wind in the end."""
    own, anchors = sensor.tracker, sensor.anchors
    if own.frozen < ANEMOMETER_S + longest_pause(own, limits) or not anchors[BY_PHYSICS] > 0:
        anchors[BY_PHYSICS] = wind
    return abs(wind / anchors[BY_PHYSICS] - 1) / ANEMOMETER_FOLLOWS if wind > 0 else 0.0
