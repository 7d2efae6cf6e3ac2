"""Stuck sensors. A constant value is no fault: it is one when the turbine shows that it must move.

Speeds and torques here are shares of their rated values.
"""

import math
from typing import Any

import numpy as np

from windobs.bundle import Bundle
from windobs.checks.sensor import FLAT_S, OK
from windobs.common.units import DEG
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

JUST_NOW_S = 0.06  # Longer than the time between two reviews.
PATIENCE_TIME_S, SET_POINT_TIME_S = 900.0, 60.0
RATED = 0.85  # From this share of rated torque up, the controller may be pitching.
PITCH_BAND, REST_S = 0.25 * DEG, 2.5  # Pitch rests once it has stayed in such a band so long.
FINE_PITCH = 1.5 * DEG  # Below it, a dead signal and a resting one look alike.
HIGHEST_WORKING_PITCH = 45 * DEG  # Above it the blades are parked, and may rest.

# What the other signals were when a speed last changed.
SPEED_ANCHOR = record(pitch=float, torque=float)
STUCK_STATE = record(
    resting_pitch=float,
    most_overspeed=float,
    least_rated_speed=float,  # Below it, no controller asks for rated torque.
    rotor=SPEED_ANCHOR,
    generator=SPEED_ANCHOR,
    torque_anchor=float,  # The speed when the torque last changed.
    pitch_anchor=float,  # The middle of the band in which the pitch has stayed.
    dwell=float,  # For how long.
    overspeed=float,  # Integrated since it entered the band.
    frozen_speed=float,  # The speed when the pitch last changed at all.
    noise_anchor=float,  # The middle of a band that only noise stays within.
    unanswered=float,  # The speed's error, integrated since the pitch entered that one.
    most_unanswered=float,
    patience=float,  # The most of that which this controller has lately let pass.
    least_patience=float,
    set_point=float,  # The mean speed while pitching.
    longest_wait=float,
    anemometer_anchor=float,  # The wind when the anemometer last changed.
)


def load_stuck(state: Any, bundle: Bundle) -> None:
    """Fill the constants of a STUCK_STATE record."""
    machine, speed = bundle.machine, bundle.machine.rated_rotor_speed
    tsr, cq = np.array(bundle.rotor.tsr), np.max(bundle.rotor.cq, axis=1)
    best = np.argmax(cq * tsr)
    # The power at rated speed and the best tip-speed ratio. Torque on that line goes with speed².
    power = machine.air_density_kg_m3 * math.pi * machine.rotor_radius_m**5 / 2
    power *= speed**3 * cq[best] / tsr[best] ** 2
    fill(
        state,
        resting_pitch=bundle.tuning.resting_pitch_deg * DEG,
        # A slower rotor has a slower pitch controller, which lets the speed run over for longer.
        most_overspeed=0.035 / speed**2,
        least_patience=0.13 / speed**2,
        patience=0.1 / speed**4,
        set_point=1.0,
        longest_wait=5 / speed**2,
        least_rated_speed=min(0.9, math.sqrt(machine.rated_power_w / (1.4 * max(power, 1.0)))),
    )


@jit
def check_speed(anchor: Any, speed: Any, pitch: Any, torque: Any, mismatch: float) -> None:
    """A turning rotor's speed moves whenever the controller, or the other speed, does."""
    if speed.frozen < JUST_NOW_S or pitch.jumped or torque.jumped:
        anchor.pitch, anchor.torque = pitch.smooth, torque.smooth
    elif speed.frozen > FLAT_S and speed.status == OK:
        pitched, loaded = abs(pitch.smooth - anchor.pitch), abs(torque.smooth - anchor.torque)
        moved = max(pitched / (1.5 * DEG), loaded / 0.08)
        # A signal that used to change all the time needs far less evidence than a coarse one.
        needed = 0.03 if 20 * speed.interval < min(speed.frozen, 4.0) else 1.0
        speed.stuck &= speed.interval < 1  # One that never changed is cleared with the evidence.
        speed.stuck |= (moved > needed and abs(speed.value) > 0.05) or abs(mismatch) > 0.015


@jit
def check_all(checks: Any, period: float) -> bool:
    """Whether every signal froze at once, as a PLC's do when its program stops."""
    rotor, generator = checks.rotor_speed, checks.generator_speed
    speed = generator if generator.status == OK else rotor
    wait = max(0.14, 14 * speed.interval)
    lively = speed.interval < 2.5 * period and abs(speed.value) > 0.05
    if not (speed.status == OK and speed.frozen > wait and lively):
        return False
    signals = (rotor, generator, checks.generator_torque, checks.pitch, checks.torsion)
    for signal in signals:
        if signal.status == OK and signal.frozen < wait:
            return False
    for signal in signals:
        signal.stuck |= signal.status == OK
    checks.anemometer.stuck |= checks.anemometer.frozen > wait / 2
    return True


@jit
def check_torque(state: Any, torque: Any, speed: float, pitch: float, disagree: bool) -> None:
    """Below rated wind, torque follows speed. It may rest at zero, and at rated while pitching."""
    pitching = pitch > state.resting_pitch
    if torque.frozen < JUST_NOW_S or pitching:
        state.torque_anchor = speed
    if torque.frozen > FLAT_S and torque.status == OK:
        if torque.value > 0.9:
            too_slow = speed < state.least_rated_speed and state.dwell > REST_S
            torque.stuck = (disagree or too_slow) and not pitching
        elif abs(torque.value) < 0.01:
            torque.stuck = speed - state.torque_anchor > 0.08 and not torque.suspect
        else:
            torque.stuck |= abs(speed - state.torque_anchor) > 0.02 or disagree


@jit
def check_pitch(state: Any, pitch: Any, speed: float, torque: float, period: float) -> None:
    """Pitch may rest at its minimum. Otherwise it answers every change of speed."""
    if pitch.frozen < JUST_NOW_S:
        state.frozen_speed = speed
    swing = abs(speed - state.frozen_speed)
    restless = pitch.frozen < JUST_NOW_S or swing > 1e-9  # Not merely a set of constants.
    if abs(pitch.smooth - state.pitch_anchor) > PITCH_BAND + pitch.noise:
        state.pitch_anchor, state.overspeed, state.dwell = pitch.smooth, 0.0, 0.0
    state.dwell += period
    regulating = restless and torque > RATED
    unanswering = _ignores_speed(state, pitch, speed, regulating, period)
    if pitch.status != OK or pitch.smooth > HIGHEST_WORKING_PITCH:
        return
    if pitch.smooth > state.resting_pitch:
        # A coarse signal lingers at each turning point, so it gets more time.
        coarseness = max(1.0, abs(pitch.change) / (0.15 * DEG))
        wait = min(max(2 * FLAT_S, 15 * pitch.interval), state.longest_wait * coarseness)
        frozen = pitch.frozen > wait and swing > (0.015 if pitch.frozen < 4 * wait else 0.004)
        pitch.stuck |= (frozen and torque > 0.05) or unanswering
    elif below_rated(state, pitch.smooth, speed, torque):
        pitch.stuck, state.overspeed = False, 0.0
    else:
        state.overspeed += max(speed - 1.01, 0.0) * period if restless else 0.0
        if pitch.frozen > 2 * FLAT_S:
            pitch.stuck |= state.overspeed > state.most_overspeed
        elif state.dwell > REST_S and abs(pitch.smooth) < FINE_PITCH:  # Dead, but with noise on it.
            pitch.stuck |= state.overspeed > 2 * state.most_overspeed
        else:
            pitch.stuck |= unanswering


@jit
def _ignores_speed(state: Any, pitch: Any, speed: float, regulating: bool, period: float) -> bool:
    """With noise on top, a stuck pitch never freezes. But it lets an error in speed last."""
    limit = max(state.least_patience, 2 * state.patience)
    band = pitch.noise * (1.0 if state.most_unanswered > limit else 0.5)
    state.patience *= 1 - min(period / PATIENCE_TIME_S, 1.0)
    if abs(pitch.slow - state.noise_anchor) > band:
        if not pitch.jumped:
            state.patience = max(state.patience, min(state.most_unanswered, limit))
        state.noise_anchor, state.unanswered, state.most_unanswered = pitch.slow, 0.0, 0.0
    state.noise_anchor += (pitch.slow - state.noise_anchor) * min(period / 2, 1.0)
    step = min(period, 1.0)
    if regulating and pitch.smooth > state.resting_pitch:
        state.set_point += (speed - state.set_point) * step / SET_POINT_TIME_S
        state.unanswered += (speed - state.set_point - state.unanswered / SET_POINT_TIME_S) * step
    elif regulating and pitch.smooth > FINE_PITCH:  # It may be at rest, and answer only overspeed.
        state.unanswered = max(state.unanswered + (speed - max(state.set_point, 1.0)) * step, 0.0)
    state.most_unanswered = max(state.most_unanswered, abs(state.unanswered))
    return state.most_unanswered > limit


@jit
def check_anemometer(state: Any, anemometer: Any, wind: float) -> None:
    """An anemometer may be slow, but it follows the wind in the end."""
    if anemometer.frozen < 3 + 20 * anemometer.interval:
        state.anemometer_anchor = wind
    anemometer.stuck |= abs(wind - state.anemometer_anchor) > 0.1 * wind


@jit
def below_rated(state: Any, pitch: float, speed: float, torque: float) -> bool:
    """Whether speed and torque say that the blades are at rest, as the pitch signal claims."""
    return abs(pitch) < state.resting_pitch and speed < 1.0 and torque < RATED
