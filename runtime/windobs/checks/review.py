"""Comparing the drivetrain's signals: which to use, and whether those will do."""

import math
from typing import Any

from windobs.bundle.certified_gains import NOISE_CLASSES
from windobs.checks import stuck
from windobs.checks.redundancy import arbitrate
from windobs.checks.sensor import FLAT_S, OK, SMOOTH_S, TREND_S, possible_error, readable, trusted
from windobs.common.units import DEG
from windobs.estimate import Reason
from windobs.kernel.jit import jit

SPEED_SENSOR, TORQUE_SENSOR = int(Reason.SPEED_SENSOR), int(Reason.TORQUE_SENSOR)
PITCH_SENSOR, STALE = int(Reason.PITCH_SENSOR), int(Reason.STALE)
SPEED_MISMATCH, TORQUE_MISMATCH = int(Reason.SPEED_MISMATCH), int(Reason.TORQUE_MISMATCH)

HOLD_S = 0.12  # The observer bridges a dropout this short with the last value.
SPEED_TOLERANCE = 0.025  # Of rated speed.
TORQUE_TOLERANCE, STIFFNESS_TOLERANCE = 0.08, 0.08  # Of rated torque, and of the load.
BRAKED = 0.1  # Below this share of rated speed, a brake may twist the shaft.
# A suspect signal stays in use while its error could shift the wind by less than this, in m/s.
MAX_DOUBT = 2.1


@jit
def review(checks: Any, period: float, wind: float, inputs: Any) -> None:
    """Update the findings in a CHECKS record, whose samples come `period` apart."""
    checks.reason = STALE if stuck.check_all(checks, period) else 0
    checks.broken, checks.doubt = False, 0.0
    _forgive_jumps(checks)
    _compare_speeds(checks, period)
    _choose_speed(checks, period, wind, inputs)
    _compare_torques(checks, period)
    _choose_torque(checks)
    _review_pitch(checks)


@jit
def _smoothed_noise(sensor: Any, period: float) -> float:
    """The deviation of `sensor.smooth`. A value that is held has that much less averaging."""
    return sensor.noise * math.sqrt(min(max(period, sensor.interval) * (0.6 / SMOOTH_S), 1.0))


@jit
def _forgive_jumps(checks: Any) -> None:
    """Clear the jumps that are unlikely to be the start of a fault.

    One out of an idle or impossible state is a signal that comes alive. Several quantities that
    jump at once, and not to zero, are a cut in time, as when a replay starts again.
    """
    rotor, generator = checks.rotor_speed, checks.generator_speed
    torque, pitch = checks.generator_torque, checks.pitch
    speed_leapt = _leapt(rotor) or _leapt(generator)
    cut = speed_leapt + _leapt(torque) + _leapt(pitch) > 1
    if checks.idle or cut:
        for sensor in (rotor, generator, torque, pitch):
            sensor.suspect &= not _leapt(sensor)


@jit
def _leapt(sensor: Any) -> bool:
    return sensor.jumped and sensor.suspect_gain != 0


@jit
def _rely_on(checks: Any, sensor: Any, reason: int, wind_per_error: float) -> None:
    """Note what is wrong with a signal that the observer cannot do without."""
    if not readable(sensor):
        checks.reason |= reason
        dropout = sensor.blind + sensor.pending
        checks.broken |= sensor.jumped | sensor.stuck | (dropout > HOLD_S) | (dropout == 0)
    elif sensor.suspect:
        checks.doubt += possible_error(sensor) * wind_per_error
        checks.reason |= reason if checks.doubt > MAX_DOUBT else 0


@jit
def _compare_speeds(checks: Any, period: float) -> None:
    rotor, generator, pair = checks.rotor_speed, checks.generator_speed, checks.speeds
    both = (rotor.status == OK) & (generator.status == OK)
    pair.residual = rotor.smooth - generator.smooth if both else 0.0
    pitch, torque = checks.pitch, checks.generator_torque
    # A mismatch counts against a frozen speed only while the other one is alive and unsuspected.
    for_rotor = pair.residual if generator.frozen < FLAT_S and not generator.suspect else 0.0
    for_generator = pair.residual if rotor.frozen < FLAT_S and not rotor.suspect else 0.0
    stuck.check_speed(checks.stuck.rotor, rotor, pitch, torque, for_rotor)
    stuck.check_speed(checks.stuck.generator, generator, pitch, torque, for_generator)
    limit = SPEED_TOLERANCE + 4 * max(
        _smoothed_noise(rotor, period), _smoothed_noise(generator, period)
    )
    arbitrate(pair, generator, rotor, limit, checks.reviewed)
    if pair.mismatch:
        checks.reason |= SPEED_MISMATCH
        checks.broken = True


@jit
def _choose_speed(checks: Any, period: float, wind: float, inputs: Any) -> None:
    rotor, generator, pair = checks.rotor_speed, checks.generator_speed, checks.speeds
    if pair.use_first & pair.use_second:  # A far noisier speed only serves to check the other.
        ratio = 2.0 if checks.has_rotor & checks.has_generator else 1.5
        floor = checks.class_limits[0]
        checks.has_generator = generator.noise < max(ratio * rotor.noise, floor)
        checks.has_rotor = rotor.noise < max(ratio * generator.noise, floor)
    elif pair.use_first | pair.use_second:
        checks.has_generator, checks.has_rotor = pair.use_first, pair.use_second
    elif not checks.has_rotor:
        checks.has_generator = True
    best = generator if checks.has_generator else rotor
    _rely_on(checks, best, SPEED_SENSOR, max(wind, 5.0) / max(best.smooth, 0.1))
    checks.speed, checks.speed_noise = best.smooth, _smoothed_noise(best, period)
    checks.speed_trusted = readable(best) and not (best.suspect or pair.mismatch)
    checks.acceleration = (best.smooth - best.slow) * (1 / TREND_S)

    # At a low sample rate the drivetrain's own ringing looks like noise.
    noise, noise_class = best.noise - 0.02 * period, 0
    for i in range(NOISE_CLASSES - 1):
        noise_class += noise > checks.class_limits[i] * (0.7 if inputs.noise_class > i else 1.0)
    inputs.noise_class = noise_class
    inputs.speed_noise_density = (best.noise * checks.rated_speed) ** 2 * min(period, 0.02)


@jit
def _compare_torques(checks: Any, period: float) -> None:
    torque, torsion, pair = checks.generator_torque, checks.torsion, checks.torques
    limit = TORQUE_TOLERANCE + STIFFNESS_TOLERANCE * abs(torque.slow)
    if torsion.status == OK:
        pair.residual = torsion.slow - torque.slow - checks.inertia * checks.acceleration
        noise = _smoothed_noise(torsion, period) + _smoothed_noise(torque, period)
        limit += 4 * (noise + checks.inertia * checks.speed_noise * (1 / TREND_S))
        alive = torque.frozen < FLAT_S or torque.value > 0.9 or torsion.value == 0
        if torsion.frozen > FLAT_S and alive and not torque.suspect:
            torsion.stuck |= pair.disagree or torsion.frozen > 20 * torsion.interval + 1
    if checks.speed_trusted:
        disagree = pair.disagree and trusted(torsion)
        stuck.check_torque(checks.stuck, torque, checks.speed, checks.pitch.smooth, disagree)
    arbitrate(pair, torque, torsion, limit, checks.reviewed)
    if pair.mismatch and not checks.encoders.seen and checks.speed > BRAKED:
        checks.reason |= TORQUE_MISMATCH
        checks.broken = True


@jit
def _choose_torque(checks: Any) -> None:
    torque, torsion, pair = checks.generator_torque, checks.torsion, checks.torques
    checks.torque_from_torsion = trusted(torsion) and pair.proven and not pair.use_first
    checks.has_torsion = trusted(torsion) and pair.use_second and not checks.torque_from_torsion
    if checks.torque_from_torsion:
        checks.torque = torsion.smooth - checks.inertia * checks.acceleration
    else:
        checks.torque = torque.smooth
        _rely_on(checks, torque, TORQUE_SENSOR, checks.wind_per_torque / max(checks.speed, 0.1))


@jit
def _review_pitch(checks: Any) -> None:
    pitch = checks.pitch
    if checks.speed_trusted:
        stuck.check_pitch(checks.stuck, pitch, checks.speed, checks.torque, checks.reviewed)
    if pitch.jumped and pitch.from_rest:
        # A leap from a low, constant pitch to one that suits the torque is a stuck signal's return.
        low = pitch.value - pitch.suspect_offset < checks.stuck.resting_pitch
        rated = checks.torque > stuck.RATED
        highest = stuck.HIGHEST_WORKING_PITCH if rated else checks.stuck.resting_pitch
        pitch.suspect &= not (low and -DEG < pitch.value < highest)
    _rely_on(checks, pitch, PITCH_SENSOR, _wind_per_pitch(checks) if pitch.suspect else 0.0)


@jit
def _wind_per_pitch(checks: Any) -> float:
    """∂v/∂β, half-way between the suspect pitch and what it may really be."""
    pitch = checks.pitch
    if stuck.below_rated(checks.stuck, pitch.smooth, checks.speed, checks.torque):
        return 0.0
    between = abs(pitch.smooth - math.copysign(possible_error(pitch), pitch.suspect_offset) / 2)
    # Per tip speed it rises with pitch, toward the share of the radius where the torque arises.
    return min(0.1 + 1.8 * between, 0.65) * checks.tip_speed * checks.speed
