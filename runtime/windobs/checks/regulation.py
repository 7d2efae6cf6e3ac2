"""Whether a constant pitch or torque is at rest or stuck, from how the speed behaves.

A controller may hold either at any level, for any time. But it never leaves the speed to itself:
while one of the two rests, the other answers the speed. Speed and torque are per rated value.
"""

import math
from typing import Any

from windobs.checks.bias import error_range
from windobs.checks.generator_load import smooth_load_of
from windobs.checks.status import in_dropout, trusted
from windobs.checks.stuck import (
    BY_PHYSICS,
    FROZEN_SHARE,
    NOISE_REVERSALS,
    may_rest,
    silence_ratio,
    speed_ratio,
    unmoved_ratio,
)
from windobs.checks.tracker import OK, smoothed_noise, trend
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
# A stop lowers the speed by more than this share of rated in a second, and a start raises it by
# twice that. The blades are at fine pitch once the torque has held a steadier speed for so long.
STEADY_TREND, FINE_PITCH_S = 0.008, 8.0
REST_ROWS = 4.5  # In slow data, fewer equal rows may be a turning point.
SETTLED_RATE = 0.0004  # In rad/s. An actuator moves less in its last change before it rests.

REGULATION = record(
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
    steady_time=float,  # For how long it has, at a steady speed.
    at_fine_pitch=bool,
    fine_pitch=float,  # The level at which it rested when the torque last did the controlling.
    known_fine_pitch=float,  # The same, but only from a sound signal.
    pitched=float,  # For how long the pitch has regulated, up to SET_POINT_S,
    scatter=float,  # and the mean size of the speed's error in that time.
    hidden_lull=float,  # In m/s: the lull that a stuck pitch would hide.
)


@jit
def check_regulation(checks: Any, period: float) -> None:
    """The stuck tests that need no partner: speed, torque and pitch must answer one another."""
    limits, state, sensors = checks.limits, checks.regulation, checks.sensors.all
    speed, torque = sensors[checks.speed_source], sensors[checks.torque_source]
    for sensor in (checks.sensors.rotor_speed, checks.sensors.generator_speed):
        ratio = speed_ratio(sensor, limits, checks.pitch, checks.torque)
        sensor.tests.stuck = max(sensor.tests.stuck, ratio)
    error = error_range(speed.bias, speed.tracker.smooth)[2] if speed.bias.count else 0.0
    if not (checks.operation.generating and speed.tracker.reading == OK) or in_dropout(speed):
        state.hidden_lull, state.steady_time, state.at_fine_pitch = 0.0, 0.0, False
        return
    if abs(error) > 2 * limits.speed_band_pu or speed.tracker.jump != 0:
        # Then only its silence shows that a pitch is stuck.
        state.hidden_lull, state.steady_time, state.at_fine_pitch = 0.0, 0.0, False
        state.pitch_time = state.error = state.overspeed = state.worst = 0.0
        state.pitch_speed = state.torque_speed = speed.tracker.slow
        pitch = sensors[checks.pitch_source]
        if checks.pitch > state.resting_pitch and not may_rest(pitch):
            pitch.tests.stuck = max(pitch.tests.stuck, silence_ratio(pitch.tracker, limits) / 2)
        return
    ratio = torque_ratio(state, limits, torque, checks.speed)
    torque.tests.stuck = max(torque.tests.stuck, ratio)
    load = smooth_load_of(checks, checks.torque_source, torque.tracker.slow)
    follow_torque(state, limits, load, smoothed_noise(torque.tracker), speed.tracker, period)
    sound = not (torque.bias.named or in_dropout(torque))
    steady = (
        sound and state.torque_controls and -STEADY_TREND < trend(speed.tracker) < 2 * STEADY_TREND
    )
    state.steady_time = state.steady_time + period if steady else 0.0
    state.at_fine_pitch = state.steady_time > FINE_PITCH_S
    _check_pitch(checks, speed.tracker, period)


@jit
def _check_pitch(checks: Any, speed: Any, period: float) -> None:
    limits, state, sensors = checks.limits, checks.regulation, checks.sensors.all
    level, weight, members = 0.0, 0.0, checks.groups.pitches.members
    for i in range(len(checks.pitch_weights)):
        level += checks.pitch_weights[i] * sensors[members[i]].tracker.slow
        weight = max(weight, checks.pitch_weights[i])
    source, demand = sensors[checks.pitch_source], checks.sensors.pitch_demand
    pitch = source.tracker
    # In slow data, what looks like noise may be motion, which reverses less often.
    is_noise = pitch.period < limits.refresh_s * 2 or pitch.reversals > NOISE_REVERSALS
    noise = pitch.noise * math.sqrt(weight) if is_noise else 0.0
    follow_pitch(state, limits, level, noise, pitch, speed, period)
    ratio = pitch_ratio(state, limits, level, pitch, speed, period)
    if state.pitch_time > REST_S / 2 and checks.torque < 2 * limits.least_torque_pu:
        # In a stop the speed falls. If it rises without load, the blades rest at a raised stop.
        state.fine_pitch = state.pitch if trend(speed) > 0 else state.fine_pitch
    if state.at_fine_pitch and trusted(source):
        state.known_fine_pitch = state.pitch
    if trusted(demand) and demand.tests.agrees:
        ratio = state.hidden_lull = 0.0
    for i in range(len(checks.pitch_weights)):
        if checks.pitch_weights[i] > 0:
            sensors[members[i]].tests.stuck = max(sensors[members[i]].tests.stuck, ratio)


@jit
def follow_torque(
    state: Any, limits: Any, torque: float, noise: float, speed: Any, period: float
) -> None:
    """Tell a torque that answers the speed from one that is held at a limit of torque or power."""
    moved, swing = torque - state.torque, speed.slow - state.torque_speed
    # At constant power it moves against the speed, and a little late.
    against = -1.5 * swing * torque / max(speed.slow, 0.1)
    band = abs(torque) * (limits.torque_band_pu + abs(trend(speed)) / 2)
    band += limits.torque_band_pu / 10 + 3 * noise
    at_limit = min(against, 0.0) - band < moved < max(against, 0.0) + band
    saturated = min(torque, state.torque) > FULL_LOAD and speed.slow > 1 - limits.speed_band_pu
    unloaded = torque < 2 * limits.least_torque_pu  # That is the law's lower end, and no limit.
    if unloaded or not (at_limit or saturated):
        state.torque, state.torque_speed = torque, speed.slow
        state.torque_time, state.limited = 0.0, False
        state.pitch_speed, state.error, state.overspeed = speed.slow, 0.0, 0.0
        below_rated = speed.slow < FULL_SPEED and torque < PART_LOAD
        if below_rated and state.pitch_time > REST_S:
            state.torque_controls, state.fine_pitch = True, state.pitch
            state.worst = state.worst if abs(state.pitch) > state.resting_pitch else 0.0
    else:
        state.limited |= abs(swing) > limits.speed_band_pu + 3 * smoothed_noise(speed)
    state.torque_controls &= speed.slow < 1 and torque < FULL_LOAD
    state.torque_time += period
    if state.pitch_time < REST_S or not state.limited:
        weight = min(period / min(state.torque_time, SET_POINT_S), 1.0)
        state.set_point += (speed.slow - state.set_point) * weight


@jit
def follow_pitch(
    state: Any, limits: Any, level: float, noise: float, pitch: Any, speed: Any, period: float
) -> None:
    """Note whether the collective pitch, with this `level` and `noise`, has moved."""
    # Radians taken as degrees move within the band, near zero. Elsewhere only noise does.
    band = limits.pitch_band if abs(level) < state.resting_pitch else 0.0
    moved = abs(level - state.pitch) > band + 0.75 * noise and pitch.frozen < limits.frozen_s
    if moved or pitch.jump != 0:
        # A pitch that sat out a lull, and now rises by itself, was at fine pitch.
        sat_out = state.hidden_lull > 0 and state.worst < 1 and pitch.jump == 0
        state.fine_pitch = min(state.pitch if sat_out else state.fine_pitch, level)
        state.pitch_speed, state.torque_controls = speed.slow, False
        state.pitch_time = state.error = state.overspeed = state.worst = 0.0
    state.pitch_time += period
    state.pitch += (level - state.pitch) * period / state.pitch_time


@jit
def _set_point(state: Any, limits: Any, speed: Any, at_fine_pitch: bool) -> float:
    """The speed from which the pitch must act."""
    # The set point is the rated speed, unless the speed is nearer to a mean that differs from it.
    nearer = abs(speed.slow - state.set_point) < abs(speed.slow - 1)
    own_set_point = state.limited and nearer and abs(state.set_point - 1) > limits.speed_band_pu
    set_point = state.set_point if own_set_point else 1.0
    if not at_fine_pitch:
        return set_point
    # While the torque still answers the speed, well below rated, the pitch need not act yet.
    torque_acts = not state.limited and state.torque < PART_LOAD
    return max(set_point, 1.0) + (PART_LOAD_MARGIN if torque_acts else limits.speed_band_pu / 4)


@jit
def pitch_ratio(
    state: Any, limits: Any, level: float, pitch: Any, speed: Any, period: float
) -> float:
    """The wind that a pitch loop would have answered since the pitch came to state, over its gate.

    Only overspeed proves a fault, since in a lull the blades may have met their fine pitch.
    """
    at_fine_pitch = level < max(state.resting_pitch, state.fine_pitch + 2 * limits.pitch_band)
    set_point = _set_point(state, limits, speed, at_fine_pitch)
    error = speed.slow - set_point if speed.frozen < limits.frozen_s else 0.0
    if state.pitch_time < REST_S and not at_fine_pitch:
        state.pitched = min(state.pitched + period, SET_POINT_S)
        state.scatter += (abs(error) - state.scatter) * min(period / state.pitched, 1.0)
    error = min(max(error, -MOST_ERROR), MOST_ERROR)
    kept = max(1 - period * (1 / ERROR_MEMORY_S), 0.0)
    state.error = kept * state.error + error * period
    state.overspeed = max(kept * state.overspeed + error * period, 0.0)
    rise = max(speed.slow, set_point) - max(state.pitch_speed, set_point)
    # A lull counts less, since at fine pitch the speed sags further than any loop would let it.
    gust = state.proportional * rise + state.integral * state.overspeed
    lull = state.proportional / 2 * (state.pitch_speed - speed.slow) - state.integral * state.error
    # A slow loop lets the speed stray further, and any loop is slow where the pitch turns round.
    gate = max(limits.stuck_pitch_m_s, SLOW_LOOP * state.proportional * state.scatter)
    gate *= max(1.0, state.turning_time / state.pitch_time)
    margin = 2 * state.proportional * smoothed_noise(speed)
    rests = state.pitch_time > REST_ROWS * period
    state.worst = max(state.worst, gust / (gate + margin)) if rests else 0.0
    lull, frozen = lull * state.limited, silence_ratio(pitch, limits) >= 2
    state.hidden_lull = lull if not at_fine_pitch and (frozen or lull > gate + margin) else 0.0
    # Blades settle on their fine pitch gently, and seldom high.
    if at_fine_pitch or not frozen or abs(pitch.change) < SETTLED_RATE * pitch.period:
        return state.worst
    high = level > 2 * state.resting_pitch
    return max(gust, lull * high) / (FROZEN_SHARE * limits.stuck_pitch_m_s + margin)


@jit
def torque_ratio(state: Any, limits: Any, sensor: Any, speed: float) -> float:
    """How far the speed has fallen under a torque that stays above the law, with pitch at rest."""
    ratio = unmoved_ratio(sensor, limits, BY_PHYSICS, speed, 3 * limits.speed_band_pu)
    before = sensor.anchors[BY_PHYSICS] = (
        speed if state.pitch_time < REST_S else sensor.anchors[BY_PHYSICS]
    )
    law = sensor.tracker.value / state.optimal_gain
    above = LIMITED_TORQUE * speed * speed < law < FOLLOWING_TORQUE * before * before
    return ratio if above and speed < min(before, 1 - 6 * limits.speed_band_pu) else 0.0
