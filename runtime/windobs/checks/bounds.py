"""What the observer's inputs may be off by, from the bias of the signals in use."""

from typing import Any

from windobs.checks.bias import error_range, is_suspect
from windobs.checks.generator_load import LEAST_SPEED, POWER, smooth_load_of
from windobs.checks.sources import PITCH_SENSOR, SPEED_SENSOR, TORQUE_SENSOR
from windobs.checks.status import STEP
from windobs.checks.tracker import INCONSISTENT, OK, smoothed_noise, trend
from windobs.checks.voting import unexplained
from windobs.kernel.jit import jit, jit_shared

DEMAND_GAP_S = 8.0  # Longer than the fast part of a gust.
IN_A_GUST = 2.0  # Until the wake has followed, a pitch error has so many times its steady effect.
# The corrections after the observer rest on the same signals, and add to a fault's steady effect.
FAULT_MARGIN = 1.25
GAP_SIGMAS = 5.0  # Noise alone keeps pitch and demand within so many standard deviations.


@jit
def set_bounds(checks: Any, bounds: Any, period: float) -> None:
    """Fill the speed, torque and pitch of a BOUNDS record."""
    sensors, speed, torque, pitch = checks.sensors, bounds.speed, bounds.torque, bounds.pitch
    speed.low = speed.high = speed.least = torque.low = torque.high = torque.least = 0.0
    pitch.low = pitch.high = pitch.least = 0.0
    bounds.unbounded = checks.reason * checks.broken & (SPEED_SENSOR | TORQUE_SENSOR | PITCH_SENSOR)
    if checks.any_suspect:
        share = checks.rated_speed / (2.0 if checks.has_rotor and checks.has_generator else 1.0)
        _add(bounds, speed, sensors.rotor_speed, share * checks.has_rotor, SPEED_SENSOR)
        _add(bounds, speed, sensors.generator_speed, share * checks.has_generator, SPEED_SENSOR)
        _bound_torque(checks, bounds)
        for i in range(len(checks.pitch_weights)):
            blade = sensors.all[checks.groups.pitches.members[i]]
            _add(bounds, pitch, blade, checks.pitch_weights[i], PITCH_SENSOR)
    source, test = sensors.all[checks.torque_source], checks.torque_step
    if source.state == STEP or source.tracker.departed > 0:  # It is not yet known to be true.
        before = smooth_load_of(checks, checks.torque_source, source.reference)
        size = test.size if test.age > 0 else (checks.torque - before) * (test.ride_through == 0)
        _widen(torque, size * checks.rated_torque)
    _bound_by_demand(checks, pitch, period)
    bounds.hidden_lull = checks.regulation.hidden_lull


@jit_shared
def _add(bounds: Any, errors: Any, sensor: Any, scale: float, reason: int) -> None:
    if scale > 0 and is_suspect(sensor.bias):
        low, high, least = error_range(sensor.bias, sensor.tracker.smooth)
        margin = FAULT_MARGIN if sensor.bias.named else 1.0
        errors.low += margin * scale * low
        errors.high += margin * scale * high
        errors.least += scale * least
        bounds.unbounded |= reason if sensor.bias.unbounded else 0


@jit
def _widen(errors: Any, error: float) -> None:
    errors.low += min(error, 0.0)
    errors.high += max(error, 0.0)


@jit
def _bound_torque(checks: Any, bounds: Any) -> None:
    scale, from_power = checks.rated_torque, checks.torque_source == POWER
    speed = max(checks.speed, LEAST_SPEED)
    source = checks.sensors.all[checks.torque_source]
    _add(bounds, bounds.torque, source, scale / speed if from_power else scale, TORQUE_SENSOR)
    if from_power:  # A speed that reads high makes the torque read low.
        per_speed = -checks.torque * scale / (speed * checks.rated_speed)
        _widen(bounds.torque, per_speed * bounds.speed.low)
        _widen(bounds.torque, per_speed * bounds.speed.high)
        bounds.torque.least += per_speed * bounds.speed.least


@jit
def _bound_by_demand(checks: Any, errors: Any, period: float) -> None:
    """A pitch's gap to its demand counts before it fails its test. Fast motion hides that gap."""
    limits, demand = checks.limits, checks.sensors.pitch_demand
    pitch = checks.sensors.all[checks.pitch_source].tracker
    comparable = demand.state in (OK, INCONSISTENT) and not demand.bias.named
    if not (comparable and demand.tests.has_partner) or checks.broken:
        checks.demand_gap = 0.0
        return
    hidden = abs(trend(demand.tracker)) > limits.pitch_tolerance  # Per second.
    kept = 1 - min(period / (DEMAND_GAP_S if hidden else limits.agreement_s), 1.0)
    checks.demand_gap = max(unexplained(demand), kept * checks.demand_gap)
    if checks.demand_gap > max(limits.pitch_band, GAP_SIGMAS * smoothed_noise(pitch)):
        _widen(errors, IN_A_GUST * checks.demand_gap)
        _widen(errors, -IN_A_GUST * checks.demand_gap)
