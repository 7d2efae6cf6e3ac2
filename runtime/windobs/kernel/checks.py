"""From a raw sample to the inputs that the observers may use, and the reasons if there are none.

Speeds, torque and torsion are watched as shares of their rated values.
"""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.certified_gains import NOISE_CLASSES
from windobs.drivetrain import generator_inertia
from windobs.estimate import STATUS_BITS, Reason
from windobs.jit import jit
from windobs.kernel import stuck
from windobs.kernel.encoders import ENCODERS, step_encoders
from windobs.kernel.records import fill, record
from windobs.kernel.redundancy import PAIR, arbitrate
from windobs.kernel.sensor import (
    FLAT_S,
    INCONSISTENT,
    MISSING,
    OK,
    SENSOR,
    SMOOTH_S,
    TREND_S,
    load_sensor,
    possible_error,
    published_status,
    readable,
    trusted,
    watch,
)
from windobs.signals import INPUTS, MONITORED
from windobs.units import DEG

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
) = range(len(INPUTS))

SPEED_SENSOR, TORQUE_SENSOR = int(Reason.SPEED_SENSOR), int(Reason.TORQUE_SENSOR)
PITCH_SENSOR = int(Reason.PITCH_SENSOR)
SPEED_MISMATCH, TORQUE_MISMATCH = int(Reason.SPEED_MISMATCH), int(Reason.TORQUE_MISMATCH)

HOLD_S = 0.12  # The observer bridges a dropout this short with the last value.
SPEED_TOLERANCE = 0.025
TORQUE_TOLERANCE, STIFFNESS_TOLERANCE = 0.08, 0.08  # Of rated torque, and of the load.
# A suspect signal stays in use while its error could shift the wind by less than this, in m/s.
MAX_DOUBT = 2.3
BRAKED = 0.1  # Below this share of rated speed, a brake may twist the shaft.
DENSITY_DOUBT_S = 600.0

CHECKS = record(
    rated_speed=float,
    rated_torque=float,  # On the low-speed shaft.
    rated_generator_torque=float,
    rated_torsion=float,
    per_rotor_speed=float,
    per_generator_speed=float,
    per_generator_torque=float,
    per_torsion=float,  # NaN for a rigid drivetrain.
    efficiency=float,
    inertia=float,  # The generator's, in rated torque per rated speed per second.
    tip_speed=float,
    wind_per_torque=float,  # At rated speed.
    class_limits=(NOISE_CLASSES - 1,),
    **dict.fromkeys(MONITORED, SENSOR),
    speeds=PAIR,
    torques=PAIR,
    encoders=ENCODERS,
    stuck=stuck.STUCK_STATE,
    smoothed_noise=float,  # Four deviations after smoothing, per deviation of a sample.
    has_rotor=bool,  # Which speeds were last in use.
    has_generator=bool,
    speed=float,  # The best of them, smoothed.
    speed_trusted=bool,
    acceleration=float,
    speed_noise=float,
    noise_class=int,
    torque=float,  # The best there is, smoothed.
    density=float,
    density_doubted=float,
    # The results.
    reason=int,
    broken=bool,  # The observer cannot go on, and must start again afterwards.
    doubt=float,  # In m/s.
)


def load_checks(checks: Any, bundle: Bundle, slope_per_premise: float) -> None:
    """Fill the constants of a CHECKS record."""
    machine, noise, speed = bundle.machine, bundle.noise, bundle.machine.rated_rotor_speed
    torque = machine.rated_generator_torque * machine.gearbox_ratio / machine.gearbox_efficiency
    per_torsion = (machine.shaft_stiffness_nm_rad or math.nan) / torque
    fill(
        checks,
        rated_speed=speed,
        rated_torque=torque,
        rated_generator_torque=machine.rated_generator_torque,
        rated_torsion=1 / per_torsion,
        per_rotor_speed=1 / speed,
        per_generator_speed=1 / (speed * machine.gearbox_ratio),
        per_generator_torque=1 / machine.rated_generator_torque,
        per_torsion=per_torsion,
        efficiency=machine.gearbox_efficiency,
        inertia=generator_inertia(machine) * speed / torque,
        tip_speed=speed * machine.rotor_radius_m,
        wind_per_torque=torque / (slope_per_premise * machine.air_density_kg_m3 * speed),
        class_limits=[limit / speed for limit in bundle.certified.class_limits],
        density=machine.air_density_kg_m3,
    )
    fill(checks["encoders"], ratio=machine.gearbox_ratio, slip_limit=0.6 / per_torsion)
    stuck.load_stuck(checks["stuck"], bundle)
    for name, least in (
        ("rotor_speed", noise.rotor_speed_rad_s * checks["per_rotor_speed"]),
        ("generator_speed", noise.generator_speed_rad_s * checks["per_generator_speed"]),
    ):
        limits = {"low": -0.3, "high": 1.6, "rate": 0.8 * speed, "slack": 0.005, "most_noise": 0.1}
        load_sensor(checks[name], 1.0, least, **limits)
    least_torque = noise.generator_torque_nm * checks["per_generator_torque"]
    least_torsion = noise.torsion_rad * per_torsion if machine.shaft_stiffness_nm_rad else 0.0
    for name, unit, least, (low, high, rate, slack, most_noise) in (
        ("generator_torque", 1.0, least_torque, (-1.2, 1.8, 2.0, 0.03, 0.15)),
        ("torsion", 1.0, least_torsion, (-2.5, 3.0, 6.0, 0.03, 0.3)),
        ("pitch", DEG, noise.pitch_deg * DEG, (-12.0, 100.0, 20.0, 0.3, 2.0)),
        ("anemometer", 1.0, 0.0, (-2.0, 75.0, 50.0, 8.0, 5.0)),
        ("air_density", 1.0, 0.0, (0.7, 1.6, 0.001, 0.05, 0.05)),
        ("tower_acceleration", 1.0, 0.0, (-10.0, 10.0, 200.0, 2.0, 2.0)),
    ):
        load_sensor(
            checks[name], unit, least, low=low, high=high, rate=rate, slack=slack,
            most_noise=most_noise,
        )  # fmt: skip


@jit
def run_checks(checks: Any, sample: Any, period: float, wind: float, inputs: Any) -> None:
    """Judge a sample that comes `period` after the last, and fill `inputs` from it.

    `wind` is the latest good estimate.
    """
    checks.reason, checks.broken, checks.doubt = 0, False, 0.0
    checks.smoothed_noise = 4 * math.sqrt(min(period * (0.6 / SMOOTH_S), 1.0))
    torque = sample[TORQUE] * checks.per_generator_torque
    if torque * checks.speed < 0:  # The gearbox's losses now take from a motor's drive.
        torque *= checks.efficiency**2
    watch(checks.rotor_speed, sample[ROTOR_SPEED] * checks.per_rotor_speed, period)
    watch(checks.generator_speed, sample[GENERATOR_SPEED] * checks.per_generator_speed, period)
    watch(checks.generator_torque, torque, period)
    watch(checks.pitch, sample[PITCH], period)
    _choose_speed(checks, period, wind, inputs)
    _watch_torsion(checks, sample, period)
    _choose_torque(checks, period, inputs)
    _choose_pitch(checks, period, inputs)
    _choose_weather(checks, sample, period, wind, inputs)


@jit
def _rely_on(checks: Any, sensor: Any, reason: int, wind_per_error: float) -> None:
    """Note what is wrong with a signal that the observer cannot do without."""
    if not readable(sensor):
        checks.reason |= reason
        dropout = sensor.blind + sensor.pending
        checks.broken |= sensor.jumped | sensor.stuck | (dropout > HOLD_S) | (dropout == 0)
    elif sensor.suspect:
        doubt = possible_error(sensor) * wind_per_error
        checks.doubt += doubt
        checks.reason |= reason if checks.doubt > MAX_DOUBT else 0


@jit
def _classify(checks: Any, noise: float, period: float) -> int:
    # At a low sample rate the drivetrain's own ringing looks like noise.
    noise -= 0.02 * period
    noise_class = 0
    for i in range(NOISE_CLASSES - 1):
        noise_class += noise > checks.class_limits[i] * (0.7 if checks.noise_class > i else 1.0)
    return noise_class


@jit
def _choose_speed(checks: Any, period: float, wind: float, inputs: Any) -> None:
    rotor, generator, pair = checks.rotor_speed, checks.generator_speed, checks.speeds
    both = (rotor.status == OK) & (generator.status == OK)
    pair.residual = rotor.smooth - generator.smooth if both else 0.0
    pitch, torque = checks.pitch.smooth, checks.generator_torque.smooth
    # A mismatch counts against a frozen speed only while the other one is alive and unsuspected.
    for_rotor = pair.residual if generator.frozen < FLAT_S and not generator.suspect else 0.0
    for_generator = pair.residual if rotor.frozen < FLAT_S and not rotor.suspect else 0.0
    stuck.check_speed(checks.stuck.rotor, rotor, pitch, torque, for_rotor)
    stuck.check_speed(checks.stuck.generator, generator, pitch, torque, for_generator)
    limit = SPEED_TOLERANCE + checks.smoothed_noise * max(rotor.noise, generator.noise)
    arbitrate(pair, generator, rotor, limit, period)
    if pair.mismatch:
        checks.reason |= SPEED_MISMATCH
        checks.broken = True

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
    checks.speed, checks.speed_noise = best.smooth, best.noise
    checks.speed_trusted = not (best.suspect | best.stuck | pair.mismatch)
    checks.acceleration = (best.smooth - best.slow) * (1 / TREND_S)
    checks.noise_class = inputs.noise_class = _classify(checks, best.noise, period)
    inputs.speed_noise_density = (best.noise * checks.rated_speed) ** 2 * min(period, 0.02)
    inputs.rotor_speed = rotor.value * checks.rated_speed if checks.has_rotor else math.nan
    inputs.generator_speed = (
        generator.value * checks.rated_speed if checks.has_generator else math.nan
    )


@jit
def _watch_torsion(checks: Any, sample: Any, period: float) -> None:
    torsion, torque, encoders = checks.torsion, checks.generator_torque, checks.encoders
    value = sample[TORSION]
    from_encoders = math.isnan(value) and not math.isnan(checks.per_torsion)
    if from_encoders and (encoders.seen or not math.isnan(sample[ROTOR_ANGLE])):
        expected = (torque.smooth + checks.inertia * checks.acceleration) * checks.rated_torsion
        if trusted(torque) and checks.torques.disagree:
            encoders.tracking = False  # Encoders know only changes: it is they that give way.
        value = step_encoders(
            encoders, sample[ROTOR_ANGLE], sample[GENERATOR_ANGLE],
            expected if trusted(torque) else math.nan, period,
        )  # fmt: skip
        if math.isnan(value) and encoders.seen:
            torsion.suspect, torsion.count = False, 0
            torsion.status = INCONSISTENT if encoders.tracking else MISSING
            torsion.blind += period
            return
    watch(torsion, value * checks.per_torsion, period)


@jit
def _choose_torque(checks: Any, period: float, inputs: Any) -> None:
    torque, torsion, pair = checks.generator_torque, checks.torsion, checks.torques
    inertial = checks.inertia * checks.acceleration
    limit = TORQUE_TOLERANCE + STIFFNESS_TOLERANCE * abs(torque.slow)
    if torsion.status == OK:
        pair.residual = torsion.slow - torque.slow - inertial
        noise = torsion.noise + torque.noise + checks.inertia * checks.speed_noise * (1 / TREND_S)
        limit += checks.smoothed_noise * noise
        alive = torque.frozen < FLAT_S or torque.value > 0.9
        if torsion.frozen > FLAT_S and alive and not torque.suspect:
            torsion.stuck |= pair.disagree or torsion.frozen > 20 * torsion.interval + 1
    disagree = pair.disagree and trusted(torsion)
    if checks.speed_trusted:
        stuck.check_torque(checks.stuck, torque, checks.speed, checks.pitch.smooth, disagree)
    arbitrate(pair, torque, torsion, limit, period)
    if pair.mismatch and not checks.encoders.seen and checks.speed > BRAKED:
        checks.reason |= TORQUE_MISMATCH
        checks.broken = True

    inputs.torsion = math.nan
    if trusted(torsion) and pair.proven and not pair.use_first:
        # What the shaft delivers, less what accelerates the generator. Without any smoothing, a
        # true loss of load is then no gust.
        generator = checks.generator_speed
        checks.torque = torsion.smooth - inertial
        if checks.has_generator:
            inertial = checks.inertia * generator.change / period if generator.frozen == 0 else 0.0
        inputs.torque = (torsion.value - inertial) * checks.rated_torque
        return
    _rely_on(checks, torque, TORQUE_SENSOR, checks.wind_per_torque / max(checks.speed, 0.1))
    checks.torque, inputs.torque = torque.smooth, torque.value * checks.rated_torque
    if pair.use_second and trusted(torsion):
        inputs.torsion = torsion.value * checks.rated_torsion


@jit
def _choose_pitch(checks: Any, period: float, inputs: Any) -> None:
    pitch = checks.pitch
    if checks.speed_trusted:
        stuck.check_pitch(checks.stuck, pitch, checks.speed, checks.torque, period)
    if pitch.jumped and pitch.from_rest:
        # A leap from a low, constant pitch to one that suits the torque is a stuck signal's return.
        low = pitch.value - pitch.suspect_offset < checks.stuck.resting_pitch
        rated = checks.torque > stuck.RATED
        highest = stuck.HIGHEST_WORKING_PITCH if rated else checks.stuck.resting_pitch
        pitch.suspect &= not (low and -DEG < pitch.value < highest)
    _rely_on(checks, pitch, PITCH_SENSOR, _wind_per_pitch(checks) if pitch.suspect else 0.0)
    inputs.pitch = pitch.value


@jit
def _wind_per_pitch(checks: Any) -> float:
    """∂v/∂β, half-way between the suspect pitch and what it may really be."""
    pitch = checks.pitch
    if stuck.below_rated(checks.stuck, pitch.smooth, checks.speed, checks.torque):
        return 0.0
    between = abs(pitch.smooth - math.copysign(possible_error(pitch), pitch.suspect_offset) / 2)
    # Per tip speed it rises with pitch, toward the share of the radius where the torque arises.
    return min(0.1 + 1.8 * between, 0.65) * checks.tip_speed * checks.speed


@jit
def _choose_weather(checks: Any, sample: Any, period: float, wind: float, inputs: Any) -> None:
    """Take the signals that no estimate depends on. A density in doubt keeps its last value."""
    anemometer, density = checks.anemometer, checks.air_density
    watch(anemometer, sample[ANEMOMETER], period)
    stuck.check_anemometer(checks.stuck, anemometer, wind)
    inputs.anemometer = max(anemometer.value, 0.0) if trusted(anemometer) else math.nan

    watch(density, sample[AIR_DENSITY], period)
    checks.density_doubted = checks.density_doubted + period if density.suspect else 0.0
    density.suspect &= checks.density_doubted < DENSITY_DOUBT_S
    if trusted(density):
        checks.density = density.smooth
    inputs.air_density = checks.density

    watch(checks.tower_acceleration, sample[TOWER_ACCELERATION], period)
    checks.tower_acceleration.suspect = False


@jit
def packed_statuses(checks: Any) -> int:
    """`Estimate.sensors`, in the order of `signals.MONITORED`."""
    packed = 0
    for sensor in (
        checks.tower_acceleration,
        checks.air_density,
        checks.anemometer,
        checks.torsion,
        checks.pitch,
        checks.generator_torque,
        checks.generator_speed,
        checks.rotor_speed,
    ):
        packed = packed << STATUS_BITS | published_status(sensor)
    return packed


@jit
def acquit(checks: Any) -> None:
    """Drop every suspicion that a jump left behind."""
    checks.rotor_speed.suspect = checks.generator_speed.suspect = False
    checks.generator_torque.suspect = checks.pitch.suspect = checks.anemometer.suspect = False
