"""From the sensors' statuses to the signals in use, and to the reason if those will not do."""

import math
from typing import Any

from windobs.checks.rest import FULL_SPEED, PART_LOAD
from windobs.checks.status import STEP, possible_error, trusted
from windobs.checks.stuck import silence_ratio
from windobs.checks.tracker import ABSENT, FIRST_SAMPLES, INCONSISTENT, JUMP, MISSING, OK, trend
from windobs.checks.voting import unexplained
from windobs.estimate import Reason
from windobs.kernel.jit import jit
from windobs.signals import MONITORED

SPEED_SENSOR, TORQUE_SENSOR = int(Reason.SPEED_SENSOR), int(Reason.TORQUE_SENSOR)
PITCH_SENSOR, STALE = int(Reason.PITCH_SENSOR), int(Reason.STALE)
SPEED_MISMATCH, TORQUE_MISMATCH = int(Reason.SPEED_MISMATCH), int(Reason.TORQUE_MISMATCH)
IMPLAUSIBLE = int(Reason.IMPLAUSIBLE)
ROTOR, GENERATOR = MONITORED.index("rotor_speed"), MONITORED.index("generator_speed")
TORQUE, POWER = MONITORED.index("generator_torque"), MONITORED.index("generator_power")
TORSION, DEMAND = MONITORED.index("torsion"), MONITORED.index("torque_demand")
ELECTRICAL = (TORQUE, POWER, DEMAND)
# How fit a signal is for use, from least to most.
UNSEEN, FAILED, SUSPECT, UNDECIDED, SOUND = range(5)

BRAKED = 0.1  # Below this speed, a brake may twist the shaft.
DEMAND_GAP_S = 8.0  # Longer than the fast part of a gust.
IN_A_GUST = 2.0  # Until the wake has followed, a pitch error has so many times its steady effect.
STALE_SHARE = 0.56  # Of the longest pause. All signals at once need less evidence than one.
# A speed's noise, as the torque that it feigns, at which the next slower gains take over. At a low
# sample rate the drivetrain's own motion looks like noise, in proportion to the load.
NOISE_CLASS_LIMITS, MOTION_AS_NOISE = (0.0025, 0.009), 2.5


@jit
def choose(checks: Any, wind: float, inputs: Any) -> None:
    """Set the sources, the smoothed signals, `reason`, `broken` and `doubt`."""
    checks.reason, checks.broken, checks.doubt = 0, False, 0.0
    _choose_speed(checks, wind, inputs)
    _choose_torque(checks)
    _choose_pitch(checks)
    if checks.doubt > checks.limits.most_doubt_m_s and not checks.reason:
        checks.reason = IMPLAUSIBLE
    speed = checks.sensors.all[checks.speed_source].tracker
    if silence_ratio(speed, checks.limits) > STALE_SHARE and abs(checks.speed) > BRAKED:
        moving = False  # A PLC whose program has stopped freezes every signal at once.
        for i in range(checks.fast_count):
            own = checks.sensors.all[checks.present[i]].tracker
            moving |= own.reading == OK and own.frozen < STALE_SHARE * checks.limits.frozen_s
        _refuse(checks, STALE, not moving)
    anemometer, density = checks.sensors.anemometer, checks.sensors.air_density
    fresh = trusted(anemometer) and not checks.reason & STALE
    inputs.anemometer = max(anemometer.tracker.latest, 0.0) if fresh else math.nan
    if trusted(density) and density.tracker.low <= density.tracker.smooth <= density.tracker.high:
        inputs.air_density = density.tracker.smooth


@jit
def _refuse(checks: Any, reason: int, applies: bool) -> None:
    checks.reason |= reason if applies else 0
    checks.broken |= applies


@jit
def _rely_on(checks: Any, sensor: Any, reason: int, wind_per_error: float) -> None:
    """Note what is wrong with a signal that nothing can replace."""
    own, limits = sensor.tracker, checks.limits
    if own.reading != OK:
        checks.reason |= reason
        dropout = own.blind + own.departed
        checks.broken |= not 0 < dropout < limits.hold_s + own.period / 2
    if sensor.state == JUMP:
        checks.doubt += possible_error(sensor) * wind_per_error
        checks.reason |= reason if checks.doubt > limits.most_doubt_m_s else 0
    # The observer must not go on from what a wrong value has done to it.
    checks.broken |= own.jump != 0 and sensor.state != STEP and not own.can_step
    _refuse(checks, reason, sensor.state not in (OK, STEP, JUMP))


@jit
def _rank(sensor: Any) -> int:
    own = sensor.tracker
    if own.reading != OK or sensor.state not in (OK, STEP, JUMP):
        return FAILED if own.reading != ABSENT else UNSEEN
    if sensor.state == JUMP:
        return SUSPECT
    return UNDECIDED if sensor.state == STEP or (own.can_step and own.departed > 0) else SOUND


@jit
def _choose_speed(checks: Any, wind: float, inputs: Any) -> None:
    rotor, generator = checks.sensors.rotor_speed, checks.sensors.generator_speed
    for_rotor, for_generator = _rank(rotor), _rank(generator)
    if for_rotor != for_generator:
        checks.has_rotor, checks.has_generator = (
            for_rotor > for_generator,
            for_generator > for_rotor,
        )
    elif for_rotor > FAILED:  # A far noisier speed only serves to check the other.
        ratio = 2.0 if checks.has_rotor and checks.has_generator else 1.5
        of_rotor, of_generator = rotor.tracker.noise, generator.tracker.noise
        floor = rotor.tracker.slack / 4
        checks.has_generator = of_generator < max(ratio * of_rotor, floor)
        checks.has_rotor = of_rotor < max(ratio * of_generator, floor)
    checks.speed_source = ROTOR if checks.has_rotor and not checks.has_generator else GENERATOR
    sensor = checks.sensors.all[checks.speed_source]
    own, checks.speed = sensor.tracker, sensor.tracker.smooth
    _rely_on(checks, sensor, SPEED_SENSOR, (wind if wind > 5 else 5.0) / max(own.smooth, BRAKED))
    _refuse(checks, SPEED_MISMATCH, checks.groups.speeds.mismatch)
    checks.broken |= own.count < min(FIRST_SAMPLES, 3 / own.period)

    period = max(own.period, min(own.interval, checks.limits.refresh_s))
    motion = MOTION_AS_NOISE * abs(checks.torque) * period * period
    noise, noise_class = (own.noise * checks.torque_per_noise - motion) * math.sqrt(period), 0
    for i, limit in enumerate(NOISE_CLASS_LIMITS):
        noise_class += noise > limit * (0.7 if inputs.noise_class > i else 1.0)
    inputs.noise_class = noise_class
    inputs.speed_noise_density = (own.noise * checks.rated_speed) ** 2 * min(own.period, 0.02)


@jit
def _choose_torque(checks: Any) -> None:
    group, sensors, test = checks.groups.torques, checks.sensors.all, checks.torque_step
    best, first_with_values = FAILED, True
    for i in range(group.size - 1):
        index = int(group.members[i])
        sensor = sensors[index]
        if sensor.tracker.reading == ABSENT:
            continue
        if first_with_values:
            checks.torques_agreed |= sensor.agreed > checks.limits.agreement_s
        # One that has never agreed with the preferred signal proves a wiring mistake, at best.
        eligible = checks.torques_agreed or (first_with_values and index != TORSION)
        rank = _rank(sensor)
        if eligible and (rank > best or sensors[checks.torque_source].status == ABSENT):
            best, checks.torque_source = rank, index
        first_with_values &= sensor.tracker.reading == MISSING
    sensor, torsion = sensors[checks.torque_source], checks.sensors.torsion
    checks.torque = torque_of(checks, checks.torque_source, sensor.tracker.smooth)
    checks.has_torsion = _rank(torsion) == SOUND and checks.torque_source != TORSION
    _rely_on(checks, sensor, TORQUE_SENSOR, wind_per_torque(checks))
    if _rank(sensor) == UNDECIDED:  # A step that is not yet known to be true.
        size = abs(test.size if test.age > 0 else checks.torque - test.before)
        most = size if test.age > 0 else abs(sensor.offset) * (sensor.state == STEP)
        checks.doubt += min(size, most) * wind_per_torque(checks)
    given_way = checks.encoders.in_use and not checks.encoders.tracking
    _refuse(checks, TORQUE_MISMATCH, group.mismatch and checks.speed > BRAKED and not given_way)


@jit
def _choose_pitch(checks: Any) -> None:
    """The collective pitch is the mean of the fittest signals. If none is fit, the last stay."""
    sensors, weights, members = (
        checks.sensors.all,
        checks.pitch_weights,
        checks.groups.pitches.members,
    )
    best, count, checks.pitch = FAILED if weights.sum() == 0 else SUSPECT, 0, 0.0
    for i in range(len(weights)):
        rank = _rank(sensors[members[i]])
        best, count = (rank, 1) if rank > best else (best, count + (rank == best))
    for i in range(len(weights) - 1, -1, -1):
        sensor = sensors[members[i]]
        if count:
            weights[i] = (_rank(sensor) == best) / count
        if weights[i] > 0:
            checks.pitch += weights[i] * sensor.tracker.smooth
            checks.pitch_source = members[i]
    sensor, demand = sensors[checks.pitch_source], checks.sensors.pitch_demand
    _rely_on(checks, sensor, PITCH_SENSOR, _wind_per_pitch(checks, sensor))
    _refuse(checks, PITCH_SENSOR, checks.groups.pitches.mismatch)
    # A difference from the demand counts before it fails its test. The lag hides it in fast motion.
    comparable = demand.status in (OK, INCONSISTENT) and demand.state != STEP
    hidden = abs(trend(demand.tracker)) > checks.limits.pitch_tolerance  # Per second.
    memory = DEMAND_GAP_S if hidden else checks.limits.agreement_s
    remembered = checks.demand_gap * (1 - min(checks.unreviewed / memory, 1.0))
    jumped = sensor.tracker.jump != 0 or checks.broken
    checks.demand_gap = max(unexplained(demand), remembered) if comparable and not jumped else 0.0
    checks.doubt += IN_A_GUST * checks.demand_gap * _wind_per_pitch(checks, demand)
    # The blades can have gone no further than to zero, where their effect is less.
    checks.doubt += min(checks.rest.doubt, checks.pitch * _wind_per_pitch(checks, demand) * 0.6)


@jit
def _wind_per_pitch(checks: Any, sensor: Any) -> float:
    """∂v/∂β, half-way between the pitch as measured and what it may really be."""
    rest, pitch = checks.rest, checks.pitch
    below_rated = not rest.limited and checks.torque < PART_LOAD and checks.speed < FULL_SPEED
    if (rest.torque_controls or below_rated) and abs(pitch) < rest.resting_pitch:
        return 0.0  # Speed and torque say that the blades are at rest, as the signal claims.
    if sensor.state == JUMP:
        pitch -= math.copysign(possible_error(sensor), sensor.offset) / 2
    # Per tip speed it rises with pitch, toward the share of the radius where the torque arises.
    return min(0.1 + 1.8 * abs(pitch), 0.65) * checks.tip_speed * checks.speed


@jit
def wind_per_torque(checks: Any) -> float:
    return checks.wind_per_torque / max(checks.speed, BRAKED)


@jit
def torque_of(checks: Any, index: int, value: float) -> float:
    """The generator's load on the shaft that a smoothed value of one of the torques stands for."""
    speed = checks.sensors.all[checks.speed_source].tracker
    return _load(checks, index, value, speed.smooth, trend(speed))


@jit
def _load(checks: Any, index: int, value: float, speed: float, acceleration: float) -> float:
    if index not in ELECTRICAL:  # What the shaft delivers also speeds the generator up.
        return value - checks.generator_inertia * acceleration
    value = value / max(speed, BRAKED) if index == POWER else value
    # In motoring, the gearbox's losses take from the drive.
    return (value if value * speed >= 0 else value * checks.efficiency**2) + checks.friction


@jit
def pass_on(checks: Any, inputs: Any) -> None:
    """Fill the observers' inputs from the latest sample of the chosen signals."""
    sensors, rated = checks.sensors, checks.rated_speed
    rotor, generator = sensors.rotor_speed.tracker, sensors.generator_speed.tracker
    inputs.rotor_speed = rotor.latest * rated if checks.has_rotor else math.nan
    inputs.generator_speed = generator.latest * rated if checks.has_generator else math.nan
    torsion = sensors.torsion.tracker.latest * checks.rated_torsion
    inputs.torsion = torsion if checks.has_torsion else math.nan
    weights = checks.pitch_weights
    inputs.pitch = weights[0] * sensors.pitch.tracker.latest
    if weights[0] < 1:
        for i in range(1, len(weights)):
            inputs.pitch += (
                weights[i] * sensors.all[checks.groups.pitches.members[i]].tracker.latest
            )

    speed, acceleration = sensors.all[checks.speed_source].tracker, 0.0
    if checks.torque_source != TORQUE:  # Without smoothing, a true loss of load is no gust.
        raw = generator.change / generator.period if generator.frozen == 0 else 0.0
        acceleration = raw if checks.has_generator else trend(speed)
    value = sensors.all[checks.torque_source].tracker.latest
    load = _load(checks, checks.torque_source, value, speed.latest, acceleration)
    inputs.torque = load * checks.rated_torque
