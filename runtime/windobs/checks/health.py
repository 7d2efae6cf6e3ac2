"""From a raw sample to the status of every sensor: track, test, update, choose.

The drivetrain's signals are tracked in every sample, and the others every READ_S. The tests cost
more, so while nothing happens they are reviewed only every REVIEW_S.
"""

import math
from typing import Any

from windobs.checks import stuck
from windobs.checks.encoders import step_encoders, wrap
from windobs.checks.operation import update_operation
from windobs.checks.rest import follow_pitch, follow_torque, pitch_ratio, torque_ratio
from windobs.checks.selection import TORSION, choose, pass_on, torque_of, wind_per_torque
from windobs.checks.status import STEP, trusted, update_status
from windobs.checks.torque_step import begin_step, follow_speed, step_ratio
from windobs.checks.tracker import ABSENT, JUMP, MISSING, OK, smoothed_noise, track, trend
from windobs.checks.voting import RELEASE, vote
from windobs.common.units import DEG
from windobs.kernel.jit import jit, jit_shared
from windobs.signals import MONITORED

READ_S, REVIEW_S = 0.05, 0.2
SPEEDS, TORQUES, PITCHES = range(3)  # The first of the groups.
SLOWEST_TURN = 0.4  # Per rated speed. Below it, averages over a turn last no longer.
AZIMUTH_S = 3.0  # The integrated speed is drawn to the measured azimuth in this time.
ANEMOMETER_SCATTER = 0.02  # Of its mean over ten minutes around the rotor's, per wind speed.


@jit
def run_checks(checks: Any, sample: Any, period: float, wind: float, inputs: Any) -> float:
    """Judge a sample that comes `period` after the last, and fill `inputs` from it.

    `wind` is the latest estimate. Return the time that this sample's review covers, or 0.
    """
    checks.unreviewed += period
    checks.unread += period
    unread = inputs.read_period = checks.unread if checks.unread > 0.9 * READ_S else 0.0
    due = checks.torque_step.age > 0
    if unread:
        checks.unread, frozen = 0.0, checks.sensors.all[checks.speed_source].tracker.frozen
        due |= checks.unreviewed > 0.9 * REVIEW_S or checks.broken or checks.idle or frozen > READ_S
        if due:
            _admit(checks, sample)
    torsion = _from_encoders(checks, sample, period) if checks.encoders.in_use else sample.torsion
    for i in range(checks.present_count if unread else checks.fast_count):
        index = checks.present[i]
        sensor = checks.sensors.all[index]
        value = torsion if index == TORSION else sample.all[sensor.slot]
        elapsed = period if i < checks.fast_count else unread
        due |= track(sensor.tracker, checks.limits, value * sensor.scale, elapsed)
    reviewed = checks.unreviewed if due else 0.0
    if due:
        _review(checks, wind, inputs)
    for i in range(checks.present_count if unread else 0):
        sensor = checks.sensors.all[checks.present[i]]
        healthy = sensor.tracker.latest / sensor.scale if sensor.status == OK else math.nan
        inputs.healthy.all[sensor.slot] = healthy
    pass_on(checks, inputs)
    return reviewed


@jit
def _admit(checks: Any, sample: Any) -> None:
    """Begin to watch the signals that come for the first time. Absent ones cost nothing more."""
    checks.encoders.in_use |= not math.isnan(sample.rotor_angle * checks.rated_torsion)
    for index in range(len(MONITORED)):
        sensor = checks.sensors.all[index]
        arrives = not math.isnan(sample.all[sensor.slot] * sensor.scale)
        if (arrives or (index == TORSION and checks.encoders.in_use)) and sensor.status == ABSENT:
            place = checks.fast_count if sensor.fast else checks.present_count
            checks.present[checks.present_count] = checks.present[place]
            checks.present[place], sensor.tracker.reading = index, MISSING
            checks.present_count += 1
            checks.fast_count += sensor.fast
            checks.groups.all[sensor.group].present += sensor.grouped


@jit
def _from_encoders(checks: Any, sample: Any, period: float) -> float:
    """Encoders know only changes, so in a disagreement it is they that give way."""
    encoders, torsion, test = checks.encoders, checks.sensors.torsion, checks.torque_step
    if not math.isnan(sample.torsion):
        return sample.torsion
    source, expected = checks.sensors.all[checks.torque_source], math.nan
    if trusted(source) and checks.torque_source != TORSION and test.age + test.ride_through == 0:
        acceleration = trend(checks.sensors.all[checks.speed_source].tracker)
        expected = (checks.torque + checks.generator_inertia * acceleration) * encoders.rated
        failed = torsion.tests.consistency >= 1 or torsion.state == JUMP
        encoders.tracking &= not (failed and torsion.tracker.reading == OK)
    return step_encoders(encoders, sample.rotor_angle, sample.generator_angle, expected, period)


@jit_shared
def _review(checks: Any, wind: float, inputs: Any) -> None:
    limits, sensors = checks.limits, checks.sensors.all
    cleared = _anemometer_agrees(checks, wind) or _is_cut_in_time(checks)
    for i in range(checks.present_count):
        sensor = sensors[checks.present[i]]
        own, tests = sensor.tracker, sensor.tests
        tests.has_partner = tests.outvoted = tests.agrees = False
        tests.stuck = (
            stuck.frozen_ratio(sensor, limits, checks.operation.generating) if own.frozen else 0.0
        )
        tests.consistency = tests.step = 0.0
        # A jump out of an idle or impossible state, but not to zero, is a signal that comes alive.
        alive = checks.idle and own.jump != 0 and abs(own.smooth) > own.slack
        tests.cleared = sensor.fast and (cleared or alive)
    _test_torque_step(checks)
    _test_partners(checks)
    _test_actuators(checks)
    _test_surroundings(checks, wind)

    checks.status_changed = False
    for i in range(checks.present_count):
        sensor = sensors[checks.present[i]]
        before = sensor.status
        update_status(sensor, limits, checks.doubt * sensor.fast, checks.unreviewed)
        checks.status_changed |= sensor.status != before
    choose(checks, wind, inputs)
    test = checks.torque_step
    inputs.ride_through = limits.ride_through_s if test.age > 0 else test.ride_through
    if not checks.broken:
        _note_facts(checks, inputs.ride_through > 0)
        update_operation(checks.operation, limits, checks.facts, checks.unreviewed)
    checks.unreviewed = 0.0
    for i in range(checks.present_count):
        sensors[checks.present[i]].tracker.jump = 0.0


@jit
def _note_facts(checks: Any, riding_through: bool) -> None:
    facts, sensors, rest = checks.facts, checks.sensors, checks.rest
    facts.speed, facts.pitch = checks.speed, checks.pitch
    facts.torque, facts.riding_through = checks.torque - checks.friction, riding_through
    facts.fine_pitch = max(rest.resting_pitch, rest.fine_pitch + DEG)
    facts.torque_confirmed = sensors.all[checks.torque_source].tests.agrees
    generating, brake = sensors.generating, sensors.brake
    facts.generating_flag = generating.tracker.latest if trusted(generating) else math.nan
    facts.brake_flag = brake.tracker.latest if trusted(brake) else math.nan


@jit
def _is_cut_in_time(checks: Any) -> bool:
    """Whether two of speed, torque and pitch jump at once and not to zero, as in a replay."""
    jumps = 0
    for source in (checks.speed_source, checks.torque_source, checks.pitch_source):
        own = checks.sensors.all[source].tracker
        jumps += own.jump != 0 and abs(own.smooth) > own.slack + 4 * own.noise
    return jumps > 1


@jit
def _anemometer_agrees(checks: Any, wind: float) -> bool:
    """Whether a doubted estimate has kept far closer to the anemometer than the fault would allow.

    A jump may have been the end of a fault that began unseen, and nothing else can tell.
    """
    anemometer, period = checks.sensors.anemometer, checks.unreviewed
    if checks.doubt == 0:
        checks.witnessed = checks.witness_gap = checks.witness_doubt = 0.0
    elif trusted(anemometer) and wind > 0 and not checks.broken:
        checks.witnessed += period
        checks.witness_gap += (anemometer.tracker.value - wind) * period
        checks.witness_doubt += checks.doubt * period
        scatter = ANEMOMETER_SCATTER * wind * math.sqrt(600 * checks.witnessed)
        close = abs(checks.witness_gap) + scatter < checks.witness_doubt / 3
        return close and checks.witnessed > checks.limits.anemometer_agreement_s
    return False


@jit
def _test_torque_step(checks: Any) -> None:
    """Test the first measured torque that departs. Within a ride-through, all may step and ring."""
    test, group, sensors = checks.torque_step, checks.groups.torques, checks.sensors.all
    period, speed = checks.unreviewed, sensors[checks.speed_source].tracker
    test.ride_through, running = max(test.ride_through - period, 0.0), test.age > 0
    for i in range(group.size - 1):
        sensor = sensors[group.members[i]]
        departs = sensor.tracker.departed > 0 and sensor.state in (OK, STEP) and not checks.broken
        if departs and test.ride_through > 0:
            test.ride_through = max(test.ride_through, checks.limits.torque_step_s)
        elif departs and not running:
            index, running = int(group.members[i]), True
            begin_step(test, index, torque_of(checks, index, sensor.tracker.value), speed)
            period = min(speed.period, 0.01)  # The speed at this sample is the reference.
    ratio = -1.0 if test.ride_through > 0 else 0.0
    if running:
        source = sensors[test.source]
        size = torque_of(checks, test.source, source.tracker.latest) - test.before
        harm = abs(size) * wind_per_torque(checks) * (test.source == checks.torque_source)
        ratio = step_ratio(test, checks.limits, size, speed, harm, period)
        stepped = source.tracker.departed > 0 or source.tracker.jump != 0
        ratio = min(ratio, 0.0) if stepped else ratio  # It has not yet reached the state STEP.
        test.ride_through = checks.limits.ride_through_s if ratio <= -1 else 0.0
        spike = not stepped and abs(size) + abs(test.impulse) * test.inertia < source.tracker.slack
        if spike or abs(ratio) >= 1 or test.age > checks.limits.torque_step_s + 2 * period:
            test.age = 0.0
    else:
        follow_speed(test, speed, period)
    for i in range(group.size):
        sensors[group.members[i]].tests.step = ratio


@jit
def _test_partners(checks: Any) -> None:
    limits, sensors = checks.limits, checks.sensors.all
    turn = math.tau / (max(checks.speed, SLOWEST_TURN) * checks.rated_speed)
    for kind in range(len(checks.groups.all)):
        group = checks.groups.all[kind]
        if group.present < 2:
            continue
        for i in range(group.size):
            _set_level(checks, kind, group.members[i])
        vote(group, sensors, limits, turn if kind >= PITCHES else 0.0, checks.unreviewed)
        for i in range(group.size):
            sensor = sensors[group.members[i]]
            if sensor.tests.has_partner:
                sensor.tests.stuck = max(sensor.tests.stuck, stuck.partner_ratio(sensor, limits))


@jit
def _set_level(checks: Any, kind: int, index: int) -> None:
    """Bring a signal into the unit that it shares with its partners."""
    limits, sensor = checks.limits, checks.sensors.all[index]
    own, speed = sensor.tracker, checks.sensors.all[checks.speed_source]
    if own.reading == ABSENT:
        return
    level, noise = own.slow, smoothed_noise(own)
    if kind == SPEEDS:
        tolerance = limits.speed_tolerance_pu
    elif kind == TORQUES:
        level = torque_of(checks, index, level)
        noise += checks.generator_inertia * smoothed_noise(speed.tracker) * 3
        tolerance = limits.torque_tolerance_pu * (1 + abs(checks.torque))
        # In a voltage dip the converter leaves its demand, and the shaft rings.
        if checks.torque_step.age + checks.torque_step.ride_through > 0 or not trusted(speed):
            level = math.nan
    elif kind == PITCHES:
        level, noise, tolerance = own.smooth, noise / 4, limits.pitch_tolerance
        if own.can_step:  # The blades lag their demand by an unknown time, up to TREND_S.
            pitch = checks.sensors.all[checks.pitch_source].tracker.smooth
            level = min(max(pitch, min(own.smooth, own.slow)), max(own.smooth, own.slow))
    else:
        tolerance = limits.moment_tolerance_pu * (1 + abs(level))
    sensor.level, sensor.tolerance = level, tolerance + 4 * noise


@jit
def _test_actuators(checks: Any) -> None:
    """The stuck tests that need no partner: speed, torque and pitch must answer one another."""
    limits, rest, sensors = checks.limits, checks.rest, checks.sensors.all
    speed, torque = sensors[checks.speed_source], sensors[checks.torque_source]
    for sensor in (checks.sensors.rotor_speed, checks.sensors.generator_speed):
        ratio = stuck.speed_ratio(sensor, limits, checks.pitch, checks.torque)
        sensor.tests.stuck = max(sensor.tests.stuck, ratio)
    if not (trusted(speed) and checks.operation.generating):
        rest.doubt = 0.0
        return
    ratio = torque_ratio(rest, limits, torque, checks.speed)
    torque.tests.stuck = max(torque.tests.stuck, ratio)
    load = torque_of(checks, checks.torque_source, torque.tracker.slow)
    noise = smoothed_noise(torque.tracker)
    follow_torque(rest, limits, load, noise, speed.tracker, checks.unreviewed)

    level, weight, members = 0.0, 0.0, checks.groups.pitches.members
    for i in range(len(checks.pitch_weights)):
        level += checks.pitch_weights[i] * sensors[members[i]].tracker.slow
        weight = max(weight, checks.pitch_weights[i])
    pitch = sensors[checks.pitch_source].tracker
    noise = pitch.noise * math.sqrt(weight)
    follow_pitch(rest, limits, level, noise, pitch, speed.tracker, checks.unreviewed)
    ratio = pitch_ratio(rest, limits, level, pitch, speed.tracker, checks.unreviewed)
    if trusted(checks.sensors.pitch_demand) and checks.sensors.pitch_demand.tests.agrees:
        ratio = rest.doubt = 0.0
    for i in range(len(checks.pitch_weights)):
        sensor = sensors[members[i]]
        if checks.pitch_weights[i] > 0:
            sensor.tests.stuck = max(sensor.tests.stuck, ratio)
            at_rest = rest.torque_controls and abs(level) < rest.resting_pitch
            sensor.tests.cleared |= at_rest and sensor.state not in (JUMP, STEP)


@jit
def _test_surroundings(checks: Any, wind: float) -> None:
    period, speed = checks.unreviewed, checks.speed * checks.rated_speed
    limits, anemometer, azimuth = checks.limits, checks.sensors.anemometer, checks.sensors.azimuth
    anemometer.tests.stuck = max(
        anemometer.tests.stuck, stuck.anemometer_ratio(anemometer, limits, wind)
    )
    checks.azimuth += speed * period
    if azimuth.tracker.reading == OK and trusted(checks.sensors.all[checks.speed_source]):
        error = wrap(azimuth.tracker.value + speed * checks.unread - checks.azimuth)
        weight = 1.0 if azimuth.tracker.count < 3 or checks.broken else min(period / AZIMUTH_S, 1.0)
        checks.azimuth = wrap(checks.azimuth + weight * error)
        ratio = azimuth.tests.consistency = abs(error) / limits.azimuth_tolerance * (weight < 1)
        azimuth.tests.has_partner, azimuth.tests.outvoted = True, ratio >= 1
        azimuth.tests.agrees = ratio < RELEASE
