"""Whether a step in a torque signal is true: a true one accelerates the drivetrain.

    H dω/dt = T_a − T_g

The aerodynamic torque T_a changes slowly. So a step ΔT in T_g moves the speed away from its trend
by −∫ΔT dt / H, and a step in a sensor does not. Speed and torque are per rated value.
"""

import math
from typing import Any

from windobs.checks.generator_load import LEAST_SPEED, smooth_load_of
from windobs.checks.status import STEP, in_dropout, trusted
from windobs.checks.tracker import OK, SMOOTH_S, TREND_S, smoothed_noise, trend
from windobs.kernel.jit import jit
from windobs.kernel.records import record

USUAL_S = 20.0  # The speed's usual departure from its trend is averaged over this time.
LEAST_TORQUE_CHANGE = 0.04  # What even a steady wind may do to T_a during the test.
GATE_SIZES = 5.0  # Wind and noise stay within so many times their usual size.
LIKELY = 0.75  # Of the gate. The wind alone seldom reaches it.
PITCH_WIND = 0.5  # A radian of pitch offsets a wind of at most about this share of the tip speed.
SHAFT_LAG_S = 0.1  # By which a flexible shaft delays the rotor's answer.

TORQUE_STEP = record(
    inertia=float,  # H, in seconds.
    age=float,  # Of the running test, or 0.
    ride_through=float,  # What is left of the time after a true step.
    source=int,  # The sensor under test.
    before=float,  # Its level before the step.
    size=float,
    speed=float,  # The speed's level and trend at the step.
    trend=float,
    impulse=float,  # The change of speed that a true step would have caused,
    expected=float,  # and that, smoothed like the speed.
    torque_per_pitch=float,  # The most, per radian.
    pitch=float,  # At the step,
    pitching=float,  # and the most that its change since then has done to the speed.
    best=float,  # The most that the speed has shown, over the gate.
    usual_trend=float,
    change=float,  # Of the trend within TREND_S, at the last review,
    usual_change=float,  # and its mean size.
)


@jit
def check_torque_step(checks: Any, period: float) -> None:
    """Test the first measured torque that departs. Within a ride-through, all may step and ring."""
    test, group, sensors = checks.torque_step, checks.groups.torques, checks.sensors.all
    speed_sensor, limits = sensors[checks.speed_source], checks.limits
    speed = speed_sensor.tracker
    has_speed = speed.reading == OK and not (in_dropout(speed_sensor) or speed.jump != 0)
    test.ride_through, running = max(test.ride_through - period, 0.0), test.age > 0
    for i in range(group.size - 1):
        sensor = sensors[group.members[i]]
        departs = sensor.tracker.departed > 0 and sensor.state in (OK, STEP) and has_speed
        if departs and test.ride_through > 0:
            test.ride_through = max(test.ride_through, limits.torque_step_s)
        elif departs and not running:
            index, running = int(group.members[i]), True
            begin_step(test, index, smooth_load_of(checks, index, sensor.tracker.value), speed)
            test.pitch = sensors[checks.pitch_source].tracker.smooth
            period = min(speed.period, 0.01)  # The speed at this sample is the reference.
    ratio = -1.0 if test.ride_through > 0 else 0.0
    if running and has_speed:
        ratio = _continue_test(checks, sensors[test.source], speed, period)
    else:
        test.age = 0.0
        follow_speed(test, speed, period)
    for i in range(group.size):
        sensors[group.members[i]].tests.step = math.nan if test.age > 0 else ratio


@jit
def _continue_test(checks: Any, source: Any, speed: Any, period: float) -> float:
    test, limits, own = checks.torque_step, checks.limits, source.tracker
    size = smooth_load_of(checks, test.source, own.latest) - test.before
    shift = abs(size) * checks.wind_per_torque / max(checks.speed, LEAST_SPEED)
    pitch = checks.sensors.all[checks.pitch_source].tracker.smooth
    test.pitching -= (pitch - test.pitch) * test.torque_per_pitch * period / test.inertia
    ratio = step_ratio(test, limits, size, speed, shift, period)
    curtailed = checks.sensors.curtailed
    if ratio == 0 and test.age > limits.torque_step_s and trusted(curtailed):
        ratio = -curtailed.tracker.latest  # An undecided step is then the operator's.
    if own.departed > 0 or own.jump != 0:  # It has not yet reached the state STEP.
        ratio = min(ratio, 0.0)
    elif source.state != STEP:  # It was a spike, or the step has been explained otherwise.
        small = abs(size) + abs(test.impulse) * test.inertia < own.slack
        test.age = 0.0 if small or source.state != OK or source.age < test.age else test.age
    test.ride_through = limits.ride_through_s if ratio <= -1 else 0.0
    if abs(ratio) >= 1 or test.age > limits.torque_step_s + 2 * period:
        test.age = 0.0
    return ratio


@jit
def begin_step(test: Any, source: int, before: float, speed: Any) -> None:
    """Take the speed's level and trend from before this sample, which may hold the step already."""
    unexpected = speed.change - test.trend * speed.period
    test.speed = speed.smooth - unexpected * min(speed.period * (1 / SMOOTH_S), 1.0)
    test.source, test.before = source, before
    test.impulse = test.expected = test.best = test.pitching = 0.0


@jit
def follow_speed(test: Any, speed: Any, period: float) -> None:
    """Learn how much wind and ringing change the speed's trend, while no test runs."""
    test.trend = trend(speed)
    change = test.change = test.trend - test.usual_trend
    test.usual_trend += change * min(period * (1 / TREND_S), 1.0)
    test.usual_change += (abs(change) - test.usual_change) * min(period * (1 / USUAL_S), 1.0)


@jit
def step_ratio(
    test: Any, limits: Any, size: float, speed: Any, shift: float, period: float
) -> float:
    """Return -1 or less if the speed confirms the step, and 1 or more if it refutes it.

    `size` is the signal's present distance from its level before, and `shift` that in m/s.
    """
    test.age, test.size = test.age + period, size
    test.impulse -= size * period / test.inertia
    test.expected += (test.impulse - test.expected) * min(period * (1 / SMOOTH_S), 1.0)
    expected = abs(test.expected)
    seen = (speed.smooth - test.speed - test.trend * test.age) * math.copysign(1.0, test.expected)
    drift = (
        max(GATE_SIZES * test.usual_change, 2 * abs(test.change))
        + LEAST_TORQUE_CHANGE / test.inertia
    )
    gate = drift * (test.age + SMOOTH_S) * (1 + test.age) + GATE_SIZES * smoothed_noise(speed)
    # The blades' doing must not pass for the step's, nor hide it.
    pitching = test.pitching * math.copysign(1.0, test.expected)
    seen, most = seen - max(pitching, 0.0), seen - min(pitching, 0.0)
    test.best = max(test.best, seen / gate)
    if test.age > limits.torque_step_s:
        # The time is up, and the controller has begun to answer. A step that would shift the wind
        # little is left undecided, since the wind may have done as much.
        if test.best > LIKELY and seen > expected / 2:
            return -1.0
        return 1.0 if most < expected / 2 and shift > 0.8 * limits.most_bias_m_s else 0.0
    if seen > expected / 2:  # In its first moments, that much is easily seen by chance.
        return -seen / (gate + max(gate - expected, 0.0))
    # The step came at some time between two samples.
    late = SHAFT_LAG_S + speed.period + limits.speed_delay_s
    return max(expected - most - late * abs(size) / test.inertia, 0.0) / gate
