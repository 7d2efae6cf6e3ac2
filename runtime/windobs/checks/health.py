"""From a raw sample to the inputs that the observers may use, and the reasons if there are none.

Each sample of the drivetrain's signals is watched. Comparing the signals costs more, so while all
is well that review comes only every REVIEW_S; any event brings it on at once.

Speeds, torque and torsion are held as shares of their rated values.
"""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.bundle.certified_gains import NOISE_CLASSES
from windobs.bundle.drivetrain import generator_inertia
from windobs.checks import stuck
from windobs.checks.encoders import ENCODERS, step_encoders
from windobs.checks.redundancy import PAIR
from windobs.checks.review import review
from windobs.checks.sensor import (
    INCONSISTENT,
    MISSING,
    OK,
    SENSOR,
    load_sensor,
    published_status,
    trusted,
    watch,
)
from windobs.checks.steps import STEPS, watch_steps
from windobs.common.units import DEG
from windobs.estimate import STATUS_BITS
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record
from windobs.signals import MONITORED

(
    ROTOR_SPEED,
    GENERATOR_SPEED,
    TORQUE,
    PITCH,
    TORSION,
    ROTOR_ANGLE,
    GENERATOR_ANGLE,
    ANEMOMETER,
    AIR_DENSITY,
    TOWER_ACCELERATION,
) = range(10)

REVIEW_S = 0.05
ANEMOMETER_DOUBT_S, DENSITY_DOUBT_S = 90.0, 600.0  # After a jump. Neither can harm much.

CHECKS = record(
    rated_speed=float,
    rated_torque=float,  # On the low-speed shaft.
    rated_generator_torque=float,
    rated_torsion=float,  # NaN for a rigid drivetrain.
    per_rotor_speed=float,
    per_generator_speed=float,
    per_generator_torque=float,
    per_torsion=float,
    efficiency=float,
    friction=float,
    inertia=float,  # The generator's, in rated torque per rated speed per second.
    tip_speed=float,
    wind_per_torque=float,  # At rated speed.
    class_limits=(NOISE_CLASSES - 1,),
    **dict.fromkeys(MONITORED[:8], SENSOR),
    pitch_steps=STEPS,
    speeds=PAIR,
    torques=PAIR,
    encoders=ENCODERS,
    stuck=stuck.STUCK_STATE,
    idle=bool,  # Set by the caller: the last usable signals showed an idle or impossible state.
    unreviewed=float,  # The time since the last review.
    reviewed=float,  # The time that this sample's review covers, or 0 if it has none.
    # What the latest review found.
    has_rotor=bool,  # The signals in use.
    has_generator=bool,
    has_torsion=bool,
    torque_from_torsion=bool,
    speed=float,  # The best there is, smoothed.
    speed_trusted=bool,
    speed_noise=float,
    acceleration=float,
    torque=float,  # Likewise.
    reason=int,
    broken=bool,  # The observer cannot go on, and must start again afterwards.
    doubt=float,  # In m/s: how far suspect signals could shift the wind.
    statuses=int,  # `Estimate.sensors`
)


def load_checks(checks: Any, bundle: Bundle, slope_per_premise: float) -> None:
    """Fill the constants of a CHECKS record."""
    machine, noise, speed = bundle.machine, bundle.noise, bundle.machine.rated_rotor_speed
    generator_speed, generator_torque = (
        speed * machine.gearbox_ratio,
        machine.rated_generator_torque,
    )
    torque = generator_torque * machine.gearbox_ratio / machine.gearbox_efficiency
    torsion = torque / (machine.shaft_stiffness_nm_rad or math.nan)
    fill(
        checks,
        rated_speed=speed,
        rated_torque=torque,
        rated_generator_torque=generator_torque,
        rated_torsion=torsion,
        per_rotor_speed=1 / speed,
        per_generator_speed=1 / generator_speed,
        per_generator_torque=1 / generator_torque,
        per_torsion=1 / torsion,
        friction=machine.friction_torque_nm,
        efficiency=machine.gearbox_efficiency,
        inertia=generator_inertia(machine) * speed / torque,
        tip_speed=speed * machine.rotor_radius_m,
        wind_per_torque=torque / (slope_per_premise * machine.air_density_kg_m3 * speed),
        class_limits=[limit / speed for limit in bundle.certified.class_limits],
    )
    fill(checks["encoders"], ratio=machine.gearbox_ratio, slip_limit=0.6 * torsion)
    stuck.load_stuck(checks["stuck"], bundle)
    for_speed = (-0.3, 1.6, 0.8 * speed, 0.005, 0.1)
    # The range, the fastest change per second, the slack, and the most noise; then the least.
    limits = {
        "rotor_speed": (*for_speed, noise.rotor_speed_rad_s / speed),
        "generator_speed": (*for_speed, noise.generator_speed_rad_s / generator_speed),
        "generator_torque": (
            -1.2,
            1.8,
            2,
            0.03,
            0.15,
            noise.generator_torque_nm / generator_torque,
        ),
        "torsion": (-2.5, 3, 6, 0.03, 0.3, noise.torsion_rad / torsion),
        "pitch": tuple(DEG * limit for limit in (-12, 100, 20, 0.3, 2, noise.pitch_deg)),
        "anemometer": (-2, 75, 20, 8, 5, 0),
        "air_density": (0.7, 1.6, 0.001, 0.05, 0.05, 0),
        "tower_acceleration": (-10, 10, 200, 2, 5, 0),
    }
    for name in MONITORED[:8]:
        load_sensor(checks[name], *limits[name])


@jit
def run_checks(checks: Any, sample: Any, period: float, wind: float, inputs: Any) -> None:
    """Judge a sample that comes `period` after the last, and fill `inputs` from it.

    `wind` is the latest good estimate.
    """
    named, sample = sample, sample.all
    torque, pitch = sample[TORQUE] * checks.per_generator_torque, named.pitch
    if math.isnan(pitch):
        pitch = (named.pitch_1 + named.pitch_2 + named.pitch_3) / 3
    if torque * checks.speed < 0:  # The gearbox's losses now take from a motor's drive.
        torque *= checks.efficiency**2
    event = watch(checks.rotor_speed, sample[ROTOR_SPEED] * checks.per_rotor_speed, period)
    generator_speed = sample[GENERATOR_SPEED] * checks.per_generator_speed
    event |= watch(checks.generator_speed, generator_speed, period)
    event |= watch(checks.generator_torque, torque, period)
    event |= watch(checks.pitch, pitch, period)
    event |= watch_steps(checks.pitch_steps, checks.pitch, period)
    event |= _watch_torsion(checks, sample, period)
    event |= _came_or_went(checks.anemometer, sample[ANEMOMETER])
    event |= _came_or_went(checks.air_density, sample[AIR_DENSITY])
    event |= _came_or_went(checks.tower_acceleration, sample[TOWER_ACCELERATION])

    checks.unreviewed += period
    checks.reviewed = 0.0
    if event or checks.reason or checks.unreviewed > 0.9 * REVIEW_S:
        checks.reviewed, checks.unreviewed = checks.unreviewed, 0.0
        review(checks, period, wind, inputs)
        _watch_surroundings(checks, sample, wind, inputs)
        for i in range(len(sample)):
            inputs.healthy.all[i] = sample[i]
        checks.statuses = _packed_statuses(checks)
    _pass_on(checks, period, inputs)


@jit
def _came_or_went(sensor: Any, value: float) -> bool:
    return (sensor.low <= value <= sensor.high) != (sensor.status == OK)


@jit
def _watch_torsion(checks: Any, sample: Any, period: float) -> bool:
    torsion, torque, encoders = checks.torsion, checks.generator_torque, checks.encoders
    value = sample[TORSION]
    from_encoders = math.isnan(value) and not math.isnan(checks.per_torsion)
    if from_encoders and (encoders.seen or not math.isnan(sample[ROTOR_ANGLE])):
        expected = math.nan
        if trusted(torque):
            expected = (torque.smooth + checks.inertia * checks.acceleration) * checks.rated_torsion
            # Encoders know only changes, so in a disagreement it is they that give way.
            encoders.tracking &= not checks.torques.disagree
        value = step_encoders(
            encoders, sample[ROTOR_ANGLE], sample[GENERATOR_ANGLE], expected, period
        )
        if math.isnan(value) and encoders.seen:
            torsion.suspect, torsion.count = False, 0
            torsion.status = INCONSISTENT if encoders.tracking else MISSING
            torsion.blind += period
            return True
    return watch(torsion, value * checks.per_torsion, period)


@jit
def _watch_surroundings(checks: Any, sample: Any, wind: float, inputs: Any) -> None:
    """Take the signals that change slowly or feed no estimate. A doubted density is held."""
    anemometer, density, period = checks.anemometer, checks.air_density, checks.reviewed
    watch(anemometer, sample[ANEMOMETER], period)
    anemometer.suspect = _still_doubted(anemometer, ANEMOMETER_DOUBT_S, period)
    stuck.check_anemometer(checks.stuck, anemometer, wind)
    inputs.anemometer = max(anemometer.value, 0.0) if trusted(anemometer) else math.nan

    watch(density, sample[AIR_DENSITY], period)
    density.suspect = _still_doubted(density, DENSITY_DOUBT_S, period)
    if trusted(density):
        inputs.air_density = density.smooth

    watch(checks.tower_acceleration, sample[TOWER_ACCELERATION], period)
    checks.tower_acceleration.suspect = False


@jit
def _still_doubted(sensor: Any, limit: float, period: float) -> bool:
    sensor.doubted = sensor.doubted + period if sensor.suspect else 0.0
    return 0 < sensor.doubted < limit


@jit
def _pass_on(checks: Any, period: float, inputs: Any) -> None:
    rotor, generator, torsion = checks.rotor_speed, checks.generator_speed, checks.torsion
    speed = checks.rated_speed
    inputs.rotor_speed = rotor.value * speed if checks.has_rotor else math.nan
    inputs.generator_speed = generator.value * speed if checks.has_generator else math.nan
    inputs.torsion = torsion.value * checks.rated_torsion if checks.has_torsion else math.nan
    inputs.pitch = checks.pitch.value
    inputs.torque = checks.generator_torque.value * checks.rated_torque + checks.friction
    if checks.torque_from_torsion:
        # What the shaft delivers, less what accelerates the generator. Without any smoothing, a
        # true loss of load is then no gust.
        acceleration = checks.acceleration
        if checks.has_generator:
            acceleration = generator.change / period if generator.frozen == 0 else 0.0
        inputs.torque = (torsion.value - checks.inertia * acceleration) * checks.rated_torque


@jit
def _packed_statuses(checks: Any) -> int:
    """The last of `signals.MONITORED` goes into the highest bits."""
    packed = published_status(checks.tower_acceleration)
    packed = packed << STATUS_BITS | published_status(checks.air_density)
    packed = packed << STATUS_BITS | published_status(checks.anemometer)
    packed = packed << STATUS_BITS | published_status(checks.torsion)
    packed = packed << STATUS_BITS | published_status(checks.pitch)
    packed = packed << STATUS_BITS | published_status(checks.generator_torque)
    packed = packed << STATUS_BITS | published_status(checks.generator_speed)
    return packed << STATUS_BITS | published_status(checks.rotor_speed)


@jit
def acquit(checks: Any) -> None:
    """Drop every suspicion that a jump left behind."""
    checks.rotor_speed.suspect = checks.generator_speed.suspect = False
    checks.generator_torque.suspect = checks.pitch.suspect = False
