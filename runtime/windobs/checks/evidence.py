"""Evidence on a lone signal: resting points, the continuity of the wind, and the anemometer.

A partner's agreement and a step back are evidence too, and `status.py` takes them.
"""

import math
from typing import Any

from windobs.checks import bias
from windobs.checks.operation import PARKED
from windobs.checks.regulation import FULL_SPEED
from windobs.checks.status import LONGEST_GAP_S, add_step, gap_spread, trusted
from windobs.checks.tracker import OK, smoothed_noise
from windobs.common.units import DEG
from windobs.kernel.jit import jit, jit_shared
from windobs.kernel.records import record
from windobs.signals import INPUTS

SPEEDS, TORQUES, PITCHES = range(3)  # The first of the groups.
RESTING_S = 8.0  # No signal that only passes through a resting point stays there so long.
FEATHER = 90 * DEG
# Rated torque, per rated value: with the generator's losses, and with constant power at a speed
# within RATED_SPEED_BAND.
RATED_TORQUE, RATED_TORQUE_BAND, RATED_SPEED_BAND = 1.035, 0.085, 0.05
LAW_TOLERANCE = 0.15  # A controller keeps this near to the table's best torque.
POWER_SLOT = INPUTS.index("generator_power")

# The disc's mean wind changes by this share in a second (one standard deviation, class B), and
# with this power of the time. The estimate's own error adds the third figure.
WIND_CHANGE, WIND_CHANGE_POWER, ESTIMATE_CHANGE = 0.016, 0.8, 0.02
CHANGE_SIGMAS = 3.0
LEAST_CHANGE_M_S = 1.2  # In light wind, a smaller change shows nothing.

# One point departs from the disc's mean by about 11 % for about 12 s: this is 2 σ² T, in seconds.
POINT_NOISE_S = 0.3
COMPARED_S = 600.0  # The means forget, so that they show a fault's end within this time.
# A nacelle anemometer's mean may be off by this share, or by so many standard deviations of the
# gain that has been learned for it.
MOST_ANEMOMETER_ERROR, GAIN_SIGMAS = 0.085, 2.5
PLAUSIBLE_GAIN = 0.15  # A gain further from 1 may have been learned from a faulty estimate.

COMPARISON = record(
    span=float,
    gap=float,  # The means of the anemometer's distance from the estimate,
    shift=float,  # and of the least that a fault would have caused. Both are per wind speed.
)


@jit_shared
def weigh_resting_point(checks: Any, sensor: Any, period: float) -> None:
    """A suspect signal that rests where the true value is known to rest reads right there.

    A step that was never known to be the sensor's is taken as true, if the turbine generates.
    """
    tolerance = _resting_tolerance(checks, sensor)
    resting = tolerance > 0 and sensor.state == OK and sensor.tracker.reading == OK
    sensor.resting = sensor.resting + period if resting else 0.0
    if sensor.resting > RESTING_S:
        true = checks.operation.generating and not sensor.bias.named
        bias.keep_within(sensor.bias, sensor.tracker.smooth, 0.0 if true else 2 * tolerance)


@jit
def _resting_tolerance(checks: Any, sensor: Any) -> float:
    """How near the signal is known to be to a resting point; 0 if it is at none."""
    own, regulation, generating = sensor.tracker, checks.regulation, checks.operation.generating
    parked = checks.operation.state == PARKED
    near = own.slack + 4 * smoothed_noise(own)
    if sensor.group == PITCHES:
        fine = regulation.torque_controls and abs(own.smooth - regulation.known_fine_pitch) < near
        feathered = parked and abs(own.smooth - FEATHER) < checks.limits.pitch_tolerance
        return checks.limits.pitch_tolerance if fine or feathered else 0.0
    if not generating:
        return near if parked and abs(own.smooth) < near else 0.0
    return (
        RATED_TORQUE_BAND if sensor.group == TORQUES and _is_usual_torque(checks, sensor) else 0.0
    )


@jit
def _is_usual_torque(checks: Any, sensor: Any) -> bool:
    """Whether a torque is at rated while the blades regulate, or else follows the law k ω²."""
    regulation, speed = checks.regulation, checks.speed
    torque = sensor.tracker.slow / (speed if sensor.slot == POWER_SLOT else 1.0)
    rated = abs(speed - 1) < RATED_SPEED_BAND
    if checks.broken or checks.sensors.all[checks.speed_source].bias.named:
        return False
    if sensor.bias.named:  # A turbine's own k is not known well enough to refute a proven step.
        pitched = checks.pitch > 2 * regulation.resting_pitch
        sound = trusted(checks.sensors.all[checks.pitch_source])
        return rated and pitched and sound and abs(torque - RATED_TORQUE) < RATED_TORQUE_BAND
    usual = RATED_TORQUE if speed > FULL_SPEED else regulation.optimal_gain * speed * speed
    return abs(torque / usual - 1) < LAW_TOLERANCE


@jit_shared
def weigh_return(sensor: Any, wind: float) -> None:
    """A signal has returned wrong if the wind would have had to change too much in its dropout."""
    change, before = abs(wind - sensor.reference_wind), sensor.reference_wind
    std = math.hypot(WIND_CHANGE * sensor.unseen**WIND_CHANGE_POWER, ESTIMATE_CHANGE)
    if change > max(CHANGE_SIGMAS * std * before, LEAST_CHANGE_M_S):
        add_step(sensor, gap_spread(sensor), True)
    sensor.awaits_wind = math.isnan(wind) and sensor.unseen < 2 * LONGEST_GAP_S


@jit
def restart(comparison: Any) -> None:
    comparison.span = comparison.gap = comparison.shift = 0.0


@jit
def anemometer_gap(feedback: Any, anemometer: float, wind: float) -> tuple[float, float]:
    """The share by which the anemometer exceeds a wind, and the most that it may be off itself."""
    gain, error = feedback.anemometer_gain, GAIN_SIGMAS * feedback.anemometer_gain_std
    if abs(gain - 1) > PLAUSIBLE_GAIN:
        gain, error = 1.0, MOST_ANEMOMETER_ERROR
    return anemometer / (gain * wind) - 1, min(error, MOST_ANEMOMETER_ERROR)


@jit_shared
def anemometer_refutes(
    comparison: Any, limits: Any, gap: float, error: float, shift: float, period: float
) -> bool:
    """Whether the anemometer has for minutes been too near the estimate for a fault to be there.

    `gap` and `error` are those of `anemometer_gap`, and `shift` is the least that the fault causes.
    """
    comparison.span = min(comparison.span + period, COMPARED_S)
    weight = period / max(min(comparison.span, COMPARED_S / 2), period)
    comparison.gap += (gap - comparison.gap) * weight
    comparison.shift += (shift - comparison.shift) * weight
    allowed = error + 2 * math.sqrt(POINT_NOISE_S / comparison.span)
    distance = abs(comparison.gap)
    long_enough = comparison.span > limits.anemometer_agreement_s
    return long_enough and distance < allowed and distance + allowed < abs(comparison.shift)
