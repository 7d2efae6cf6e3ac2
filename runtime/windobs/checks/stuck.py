"""Stuck tests. A constant value is no fault: it is one when something shows that it must move."""

from typing import Any

from windobs.checks.tracker import is_lively, longest_pause
from windobs.kernel.jit import jit

BY_RESIDUAL, BY_MEAN_RESIDUAL, BY_PHYSICS = range(3)  # The anchors of a sensor.
PARTNER_MOVES = 0.6  # Of the tolerance. A frozen signal is named before the vote finds a mismatch.
LONG_SILENCE = 4.0  # Times the longest pause: more than a pitch lingers where it turns round.
TURNING = 0.01  # Per rated speed. Below it, the rotor may stand still.
NOISE_REVERSALS = 0.55  # True motion reverses less often than this.
FROZEN_SHARE = 0.12  # Of the gate, for a signal that moved in every sample and now never does.
ANEMOMETER_S, ANEMOMETER_FOLLOWS = 3.0, 0.1  # It shows such a share of the wind in this time.


@jit
def silence_ratio(own: Any, limits: Any) -> float:
    """The pause of a value that used to change in nearly every sample, over the longest."""
    return own.frozen / longest_pause(own, limits) if is_lively(own, limits) else 0.0


@jit
def may_rest(sensor: Any) -> bool:
    """Whether it has rested at its present value before, as at a limit of the controller."""
    return abs(sensor.tracker.value - sensor.rest_level) < sensor.tracker.slack / 10


@jit
def frozen_ratio(sensor: Any, limits: Any, generating: bool) -> float:
    """The pause of a signal that cannot rest: by its nature, or because it carried noise."""
    own = sensor.tracker
    if sensor.stuck_time > 0 and generating and own.changes > limits.frozen_updates:
        return own.frozen / max(sensor.stuck_time, longest_pause(own, limits))
    noisy = own.reversals > NOISE_REVERSALS and own.period < limits.refresh_s / 2
    forced_to_zero = own.value == 0  # As by a dead band in the PLC.
    return (
        silence_ratio(own, limits) / 2
        if noisy and not (forced_to_zero or may_rest(sensor))
        else 0.0
    )


@jit
def unmoved_ratio(sensor: Any, limits: Any, test: int, other: float, gate: float) -> float:
    """How far another signal has moved, over `gate`, since this one last changed."""
    own = sensor.tracker
    if own.frozen < limits.refresh_s:
        sensor.anchors[test] = other
    frozen = own.frozen > max(limits.frozen_s, 3 * own.interval)
    return abs(other - sensor.anchors[test]) / gate if frozen else 0.0


@jit
def partner_ratio(sensor: Any, limits: Any, regulating: bool) -> float:
    """How far its partners have moved away since a signal last changed, both now and on average.

    A `regulating` pitch that moved in every sample and has long been silent needs less.
    """
    if may_rest(sensor):  # Then it may be they that are wrong, which is for the vote to decide.
        return 0.0
    silent = regulating and silence_ratio(sensor.tracker, limits) > LONG_SILENCE
    gate = (limits.pitch_band if silent else PARTNER_MOVES * sensor.tolerance) + sensor.scatter
    now = unmoved_ratio(sensor, limits, BY_RESIDUAL, sensor.residual, gate)
    now = min(now, abs(sensor.residual) / gate)
    mean = unmoved_ratio(sensor, limits, BY_MEAN_RESIDUAL, sensor.mean_residual, gate)
    return now if silent else min(now, mean)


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
def anemometer_ratio(sensor: Any, limits: Any, wind: float) -> float:
    """An anemometer may be slow, but it follows the wind in the end."""
    own, anchors = sensor.tracker, sensor.anchors
    if own.frozen < ANEMOMETER_S + longest_pause(own, limits) or not anchors[BY_PHYSICS] > 0:
        anchors[BY_PHYSICS] = wind
    return abs(wind / anchors[BY_PHYSICS] - 1) / ANEMOMETER_FOLLOWS if wind > 0 else 0.0
