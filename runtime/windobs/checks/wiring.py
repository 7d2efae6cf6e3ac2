"""The wiring check: unit mistakes that could pass for another operating point.

Most mistakes fail the range check or the vote in every sample. These three look sound for part of
the time, so each is remembered until the signals disprove it.
"""

from typing import Any

from windobs.checks.sources import SPEED_SENSOR, TORQUE_SENSOR
from windobs.checks.status import trusted
from windobs.checks.tracker import OUT_OF_RANGE, smoothed_noise
from windobs.common.units import DEG, RPM
from windobs.estimate import Reason
from windobs.kernel.jit import jit, jit_shared
from windobs.kernel.records import record

WIRING = int(Reason.WIRING | Reason.IMPLAUSIBLE)
NONE, SPEED_UNIT, PITCH_IN_RADIANS, BEYOND_RANGE = range(4)
SENTENCES = (
    "",
    "one of the speeds is in the wrong unit, or is the other shaft's",
    "the pitch looks like radians taken as degrees",
    "a speed, torque or pitch has been beyond its range from the start: check its unit and sign",
)

PROOF_S = 1.0  # For so long a mistake must show, or be disproved.
TURNING = 0.1  # Per rated. Above it, the ratio of the speeds is known
FACTOR_TOLERANCE = 0.1  # to this share.
RADIANS_REACH = 2.5 * DEG  # A quarter turn in radians, read as degrees, with room for noise.
RADIANS_TRAVEL = 0.7 * DEG  # No turbine generates over a range of 40 degrees.
RATED_POWER = 0.97  # Per rated.
# At rated power a pitch loop moves by at least this much, in radians, per share of rated speed.
# The weakest that we know has ten times that, and one read in radians a sixth.
LEAST_PITCH_GAIN = 0.06
SPEED_SWING = 0.012  # Per rated: enough to show that gain.
NEAR_RATED = 0.99  # Per rated speed: a pitch loop acts from here on.
NOISE_RANGE = 8.0  # Noise alone spans fewer standard deviations.
IN_RADIANS_S = 600.0  # Radians look sound while the blades rest, so the verdict stands this long.
BEYOND_RANGE_S = 10.0  # No overspeed or overload lasts so long.

WIRING_CHECK = record(
    gearbox_ratio=float,
    mistake=int,
    speed_unit=float,  # For how long the speeds have differed by a known factor,
    beyond_range=float,  # and a signal in use has been out of range.
    pitch_reached=float,  # For how long the pitch has been beyond RADIANS_REACH.
    in_radians=float,  # For how long that verdict still stands.
    # The extremes since the blades began to move at rated power.
    speeds=(2,),
    pitches=(2,),
    regulating=float,
)


@jit_shared
def check_wiring(checks: Any, period: float) -> int:
    """Return the reason for which no estimate may be good; or 0."""
    state = checks.wiring
    _follow_speeds(state, checks.sensors.rotor_speed, checks.sensors.generator_speed, period)
    _follow_range(state, checks, period)
    if state.pitch_reached < PROOF_S:
        _follow_pitch(state, checks, period)
    state.mistake = NONE
    if state.speed_unit >= PROOF_S:
        state.mistake = SPEED_UNIT
    elif state.in_radians > 0:
        state.mistake = PITCH_IN_RADIANS
    elif state.beyond_range >= BEYOND_RANGE_S:
        state.mistake = BEYOND_RANGE
    return WIRING if state.mistake else 0


@jit
def reset_wiring(state: Any) -> None:
    """Forget the mistakes that have shown so far."""
    state.speed_unit = state.beyond_range = state.in_radians = state.regulating = 0.0


@jit
def _follow_speeds(state: Any, rotor: Any, generator: Any, period: float) -> None:
    """One that has stepped is a failed sensor, and no mistake."""
    of_rotor, of_generator = abs(rotor.tracker.slow), abs(generator.tracker.slow)
    faster, slower = max(of_rotor, of_generator), min(of_rotor, of_generator)
    if faster > TURNING and slower > 0 and rotor.bias.count + generator.bias.count == 0:
        ratio, moving = faster / slower, rotor.tracker.frozen + generator.tracker.frozen < PROOF_S
        known = _near(ratio, 1 / RPM) or _near(ratio, 1 / DEG)
        known |= state.gearbox_ratio > 1.5 and _near(ratio, state.gearbox_ratio)
        change = period if known and moving else -period
        state.speed_unit = min(max(state.speed_unit + change, 0.0), 2 * PROOF_S)


@jit
def _near(value: float, factor: float) -> bool:
    return abs(value / factor - 1) < FACTOR_TOLERANCE


@jit
def _follow_range(state: Any, checks: Any, period: float) -> None:
    """A wrong scale or sign comes within range whenever the true value is small."""
    beyond = stepped = False
    for index in (checks.speed_source, checks.torque_source, checks.pitch_source):
        sensor = checks.sensors.all[index]
        own = sensor.tracker
        beyond |= own.reading == OUT_OF_RANGE and own.frozen < PROOF_S and sensor.bias.count == 0
        stepped |= own.jump != 0 and own.reading != OUT_OF_RANGE
    if stepped or (not beyond and state.beyond_range < BEYOND_RANGE_S):
        state.beyond_range = 0.0
    elif beyond:
        state.beyond_range += period


@jit
def _follow_pitch(state: Any, checks: Any, period: float) -> None:
    """In radians, the blades move at rated power, but far too little for the speed's swings."""
    sensor = checks.sensors.all[checks.pitch_source]
    pitch, speed = sensor.tracker.slow, checks.sensors.all[checks.speed_source].tracker.slow
    if abs(pitch) > RADIANS_REACH and trusted(sensor):
        state.pitch_reached += period
    state.in_radians = state.in_radians - period if state.pitch_reached < PROOF_S else 0.0
    noise = NOISE_RANGE * smoothed_noise(sensor.tracker)
    usable = trusted(sensor) and not checks.reason & (SPEED_SENSOR | TORQUE_SENSOR)
    rated = usable and checks.torque * speed > RATED_POWER
    if not (rated and sensor.tracker.frozen < PROOF_S and noise < abs(pitch) < RADIANS_REACH):
        state.regulating = 0.0
        return
    if state.regulating == 0:
        state.speeds[0] = state.speeds[1] = speed
        state.pitches[0] = state.pitches[1] = pitch
    state.regulating += period
    state.speeds[0], state.speeds[1] = min(state.speeds[0], speed), max(state.speeds[1], speed)
    state.pitches[0], state.pitches[1] = min(state.pitches[0], pitch), max(state.pitches[1], pitch)
    swing, travel = state.speeds[1] - state.speeds[0], state.pitches[1] - state.pitches[0]
    shown = state.regulating > PROOF_S and swing > SPEED_SWING and state.speeds[1] > NEAR_RATED
    if travel > RADIANS_TRAVEL:
        state.in_radians = 0.0
    elif shown and noise < travel < LEAST_PITCH_GAIN * swing:
        state.in_radians = IN_RADIANS_S
