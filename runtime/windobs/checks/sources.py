"""Which signals the observer gets, and the reason if those will not do."""

import math
from typing import Any

from windobs.checks.bias import is_suspect
from windobs.checks.generator_load import TORQUE, TORSION, load_of, smooth_load_of
from windobs.checks.status import STEP, in_dropout
from windobs.checks.stuck import TURNING, silence_ratio
from windobs.checks.tracker import ABSENT, FIRST_SAMPLES, INCONSISTENT, MISSING, OK, trend
from windobs.estimate import Reason
from windobs.kernel.jit import jit, jit_shared
from windobs.signals import MONITORED

SPEED_SENSOR, TORQUE_SENSOR = int(Reason.SPEED_SENSOR), int(Reason.TORQUE_SENSOR)
PITCH_SENSOR, STALE = int(Reason.PITCH_SENSOR), int(Reason.STALE)
SPEED_MISMATCH, TORQUE_MISMATCH = int(Reason.SPEED_MISMATCH), int(Reason.TORQUE_MISMATCH)
ROTOR, GENERATOR = MONITORED.index("rotor_speed"), MONITORED.index("generator_speed")
# How fit a signal is for use, from least to most.
UNSEEN, FAILED, UNBOUNDED, SUSPECT, UNDECIDED, SOUND = range(6)

STALE_SHARE = 0.56  # Of the longest pause. All signals at once need less evidence than one.
# A speed that is so many times as noisy as the other only serves to check it; and it is used
# again below the second factor.
NOISIER, NO_LONGER_NOISIER = 2.0, 1.5
FIRST_S = 3.0  # Slow data cannot wait for FIRST_SAMPLES.


@jit
def choose(checks: Any) -> None:
    """Set the sources, the smoothed signals, `reason` and `broken`."""
    checks.reason, checks.broken = 0, False
    _choose_speed(checks)
    _choose_torque(checks)
    _choose_pitch(checks)
    speed = checks.sensors.all[checks.speed_source].tracker
    if silence_ratio(speed, checks.limits) > STALE_SHARE and abs(checks.speed) > TURNING:
        moving = False  # A PLC whose program has stopped freezes every signal at once.
        for i in range(checks.fast_count):
            own = checks.sensors.all[checks.present[i]].tracker
            moving |= own.reading == OK and own.frozen < STALE_SHARE * checks.limits.frozen_s
        _refuse(checks, STALE, not moving)


@jit
def _refuse(checks: Any, reason: int, applies: bool) -> None:
    checks.reason |= reason if applies else 0
    checks.broken |= applies


@jit_shared
def _rely_on(checks: Any, sensor: Any, reason: int) -> None:
    """Note what is wrong with a signal that nothing can replace."""
    own = sensor.tracker
    if own.reading != OK:
        checks.reason |= reason
        checks.broken |= not 0 < own.blind + own.departed < checks.limits.hold_s + own.period / 2
    # The observer must not go on from what a wrong value has done to it.
    checks.broken |= own.jump != 0 and not own.can_step
    _refuse(checks, reason, in_dropout(sensor) or sensor.state == INCONSISTENT)


@jit_shared
def rank(sensor: Any) -> int:
    own, bias = sensor.tracker, sensor.bias
    if own.reading != OK or (sensor.state != OK and sensor.state != STEP):
        return FAILED if own.reading != ABSENT else UNSEEN
    if bias.named or bias.unbounded:
        return UNBOUNDED if bias.unbounded else SUSPECT
    undecided = sensor.state == STEP or (own.can_step and own.departed > 0)
    return UNDECIDED if undecided or is_suspect(bias) else SOUND


@jit
def _choose_speed(checks: Any) -> None:
    rotor, generator = checks.sensors.rotor_speed, checks.sensors.generator_speed
    for_rotor, for_generator = rank(rotor), rank(generator)
    if for_rotor != for_generator:
        checks.has_rotor = for_rotor > for_generator
        checks.has_generator = for_generator > for_rotor
    elif for_rotor > FAILED:
        ratio = NOISIER if checks.has_rotor and checks.has_generator else NO_LONGER_NOISIER
        of_rotor, of_generator = rotor.tracker.noise, generator.tracker.noise
        negligible = rotor.tracker.slack / 4
        checks.has_generator = of_generator < max(ratio * of_rotor, negligible)
        checks.has_rotor = of_rotor < max(ratio * of_generator, negligible)
    checks.speed_source = ROTOR if checks.has_rotor and not checks.has_generator else GENERATOR
    sensor = checks.sensors.all[checks.speed_source]
    own, checks.speed = sensor.tracker, sensor.tracker.smooth
    _rely_on(checks, sensor, SPEED_SENSOR)
    _refuse(checks, SPEED_MISMATCH, checks.groups.speeds.mismatch)
    checks.broken |= own.count < min(FIRST_SAMPLES, FIRST_S / own.period)


@jit
def _choose_torque(checks: Any) -> None:
    group, sensors = checks.groups.torques, checks.sensors.all
    best, first_with_values = FAILED, True
    for i in range(group.size - 1):  # The last is the demand.
        index = int(group.members[i])
        sensor = sensors[index]
        if sensor.tracker.reading == ABSENT:
            continue
        if first_with_values:
            checks.torques_agreed |= sensor.agreed > checks.limits.agreement_s
        # One that has never agreed with the preferred signal proves a wiring mistake, at best.
        eligible = checks.torques_agreed or (first_with_values and index != TORSION)
        fitness = rank(sensor)
        # In a ride-through nobody votes, and a frozen torque is the one that has missed the step.
        frozen = silence_ratio(sensor.tracker, checks.limits) > 1 and sensor.tracker.value != 0
        fitness = min(fitness, SUSPECT) if frozen and checks.torque_step.ride_through else fitness
        if eligible and (fitness > best or sensors[checks.torque_source].status == ABSENT):
            best, checks.torque_source = fitness, index
        first_with_values &= sensor.tracker.reading == MISSING
    sensor = sensors[checks.torque_source]
    checks.torque = smooth_load_of(checks, checks.torque_source, sensor.tracker.smooth)
    checks.has_torsion = rank(checks.sensors.torsion) == SOUND and checks.torque_source != TORSION
    _rely_on(checks, sensor, TORQUE_SENSOR)
    given_way = checks.encoders.in_use and not checks.encoders.tracking
    _refuse(checks, TORQUE_MISMATCH, group.mismatch and checks.speed > TURNING and not given_way)


@jit
def _choose_pitch(checks: Any) -> None:
    """The collective pitch is the mean of the fittest signals. If none is fit, the last stay."""
    sensors, weights = checks.sensors.all, checks.pitch_weights
    members = checks.groups.pitches.members
    best, count, checks.pitch = UNBOUNDED if checks.has_pitch else FAILED, 0, 0.0
    for i in range(len(weights)):
        fitness = rank(sensors[members[i]])
        best, count = (fitness, 1) if fitness > best else (best, count + (fitness == best))
    checks.has_pitch |= count > 0
    for i in range(len(weights) - 1, -1, -1):
        sensor = sensors[members[i]]
        if count:
            weights[i] = (rank(sensor) == best) / count
        if weights[i] > 0:
            checks.pitch += weights[i] * sensor.tracker.smooth
            checks.pitch_source = members[i]
    sensor, regulation = sensors[checks.pitch_source], checks.regulation
    # A pitch that dropped to zero may have come back unseen while the blades are at fine pitch.
    reads_fine = sensor.tracker.reading == OK and abs(checks.pitch) < checks.limits.pitch_tolerance
    may_be_alive = in_dropout(sensor) and sensor.tests.stuck < 1
    if not (reads_fine and may_be_alive and regulation.at_fine_pitch):
        _rely_on(checks, sensor, PITCH_SENSOR)
    _refuse(checks, PITCH_SENSOR, checks.groups.pitches.mismatch)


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
    load = load_of(checks, checks.torque_source, value, speed.latest, acceleration)
    inputs.torque = load * checks.rated_torque
