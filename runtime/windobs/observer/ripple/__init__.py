"""The periodic error of speeds and pitch against the rotor's angle, learned and subtracted.

An eccentric encoder or an unbalanced rotor adds 1P and 2P to a speed. Individual pitch control adds
1P to a blade's pitch. The observer would take either for wind. The error is predicted from the
angle, so removing it adds no lag. It is learned from measurements alone and is bounded: to the
certificate, what remains of it is measurement noise.

This module follows the angle and averages each signal over the sectors of a revolution. All
learning works on those means, so its cost does not grow with the sample rate.
"""

import math
from typing import Any

import numpy as np

from windobs.bundle import Bundle
from windobs.kernel.aero import clamp
from windobs.kernel.jit import jit, jit_shared
from windobs.kernel.records import fill, record
from windobs.kernel.sectors import HARMONICS, LEAST_SPEED, MAX_STEP, SECTOR, SECTORS
from windobs.observer.ripple.blade import BLADE_RIPPLE, forget_blade, learn_blade
from windobs.observer.ripple.speeds import (
    LEAST_TORQUE,
    SPEED_RIPPLE,
    fade_speeds,
    forget_speeds,
    learn_speed,
    load_speeds,
    power,
    speed_errors,
)

ROTOR, GENERATOR, PITCH = range(3)
MIDDLES = np.exp(1j * SECTOR * (np.arange(SECTORS) + 0.5))

MAX_COAST = math.tau  # In radians. After a longer gap the angle is unknown.
AZIMUTH_GAIN = 0.1  # Per sector. It averages a coarse or late azimuth over half a revolution.
# A speed with a wrong gain makes the angle slip, and the learned ripple turn. That turn is fed
# back with this gain, up to a slip of 2 %, in radians per revolution.
SLIP_GAIN, MAX_SLIP = 0.05, 0.02 * math.tau

RIPPLE = record(
    on=bool,
    rated_speed=float,
    ratio=float,
    speed=float,
    angle=float,  # Of the latest sample, from an arbitrary zero.
    active=bool,  # Something is removed.
    turn=complex,  # exp(i angle), while active.
    reviewed=float,  # The angle of the latest review.
    covered=float,  # The angle up to which `sums` reach.
    azimuth_offset=float,  # NaN while there is no azimuth.
    slip=float,
    sector=int,
    # Of each signal, about the low-speed shaft.
    values=(3,),
    sums=(3,),
    means=(3, 2 * SECTORS),  # In the last revolution and in this one.
    sizes=(3,),
    speeds=SPEED_RIPPLE,
    blade=BLADE_RIPPLE,
)


def load_ripple(state: Any, bundle: Bundle) -> None:
    """Fill the constants of a RIPPLE record."""
    machine = bundle.machine
    fill(state, rated_speed=machine.rated_rotor_speed, ratio=machine.gearbox_ratio)
    state["on"] = bundle.tuning.uses("ripple")
    fill(state, sizes=math.nan, reviewed=-math.inf)  # The first review finds a gap.
    load_speeds(state["speeds"], machine)


@jit
def remove_ripple(state: Any, inputs: Any, period: float, reviewed: bool) -> None:
    """Correct the speeds and the pitch of a checked sample that comes `period` after the last.

    With `reviewed`, `inputs.healthy` is of this sample.
    """
    step = state.speed * period
    state.angle += step
    if state.active:  # A step is less than a sector, or else the review sets this anew.
        state.turn *= complex(1 - 0.5 * step * step, step - step * step * step * (1 / 6))
    if reviewed:
        _review(state, inputs, period)
    if state.active and state.on:  # Switched off, it still measures the ripple.
        of_rotor, of_generator = speed_errors(state.speeds, state.turn)
        inputs.rotor_speed *= 1 - of_rotor
        inputs.generator_speed *= 1 - of_generator
        inputs.pitch -= (state.blade.removed * state.turn).real


@jit
def report_ripple(state: Any, out: Any) -> None:
    """Write the ripple's size into an estimate."""
    out.rotor_speed_ripple = state.sizes[ROTOR]
    out.generator_speed_ripple = state.sizes[GENERATOR] * state.ratio
    out.pitch_ripple = state.sizes[PITCH]


@jit
def _either(value: float, other: float) -> float:
    return other if math.isnan(value) else value


@jit
def _review(state: Any, inputs: Any, period: float) -> None:
    """Add the sample to the sectors that lie within half a step of it."""
    healthy, values = inputs.healthy, state.values
    speed = _either(_either(inputs.rotor_speed, inputs.generator_speed), state.speed)
    state.angle += 0.5 * (speed - state.speed) * period
    step, state.speed = state.angle - state.reviewed, speed
    if not (step < MAX_COAST and speed > LEAST_SPEED * state.rated_speed):
        _forget(state)
        return
    # A speed that is not in use is learned too, so that it can take over at once.
    usable = 1.0 if step < MAX_STEP and not inputs.disturbed else math.nan
    generator_speed = _either(inputs.generator_speed, healthy.generator_speed / state.ratio)
    values[ROTOR] = usable * _either(inputs.rotor_speed, healthy.rotor_speed)
    values[GENERATOR], values[PITCH] = usable * generator_speed, usable * inputs.pitch
    ahead = 0.5 * min(step, MAX_STEP)
    for _ in range(2 * SECTORS):  # More than the longest step spans.
        reach, edge = state.angle + ahead, (state.sector + 1) * SECTOR
        span = min(reach, edge) - state.covered
        state.covered += span
        for i in range(3):
            state.sums[i] += span * values[i]
        if reach < edge:
            break
        _end_sector(state, healthy)
    state.reviewed = state.angle


@jit_shared
def _forget(state: Any) -> None:
    """Start again, from an angle of zero."""
    state.angle = state.reviewed = state.covered = state.slip = 0.0
    state.sector, state.active, state.azimuth_offset = 0, False, math.nan
    for i in range(3):
        state.sums[i], state.sizes[i], state.means[i, 0] = 0.0, math.nan, math.nan
    forget_speeds(state.speeds)
    forget_blade(state.blade)


@jit_shared
def _end_sector(state: Any, healthy: Any) -> None:
    sector, means, blade = state.sector, state.means, state.blade
    column, middle = SECTORS + sector, MIDDLES[sector]
    for i in range(3):
        means[i, column], state.sums[i] = state.sums[i] * (1 / SECTOR), 0.0
    best = ROTOR if math.isnan(means[GENERATOR, column]) else GENERATOR
    speed = means[best, column] * (1 - speed_errors(state.speeds, middle)[best])
    # The mean of all three blades is the collective already. The signal `pitch` may be one blade's.
    complete = math.isfinite(healthy.pitch_1 + healthy.pitch_2 + healthy.pitch_3)
    pitch = math.nan if complete else means[PITCH, column]
    learn_blade(blade, sector, middle, pitch, speed / state.rated_speed)
    means[PITCH, column] -= (blade.removed * middle).real
    state.sizes[PITCH] = math.sqrt(power(blade.removed))
    state.sector = (sector + 1) % SECTORS
    if state.sector == 0:
        _end_revolution(state)

    # The angle keeps a constant offset from a measured azimuth, so that it cannot drift.
    offset = healthy.azimuth - state.angle
    behind = _either(offset - state.azimuth_offset, 0.0)
    state.azimuth_offset = offset - behind
    behind = clamp(behind - math.tau * np.rint(behind * (1 / math.tau)), -math.pi, math.pi)
    state.angle += AZIMUTH_GAIN * behind + state.slip * (1 / SECTORS)
    fading = state.active or state.sector == 0  # Only a revolution's end finds a new ripple.
    state.active = (fading and fade_speeds(state.speeds)) or blade.active
    if state.active:
        state.turn = complex(math.cos(state.angle), math.sin(state.angle))


@jit
def _end_revolution(state: Any) -> None:
    speeds, means = state.speeds, state.means
    state.angle -= math.tau
    state.covered = turned = 0.0
    strength = LEAST_TORQUE**2 * speeds.per_torque[0]
    for i in range(2):
        before, size = speeds.significant[i, 0], 0.0
        for h in range(HARMONICS):
            phasor, pitch, total = 0j, 0j, 0.0
            for j in range(2 * SECTORS):
                phasor += speeds.weights[h, j] * means[i, j]
                pitch += speeds.weights[h, j] * means[PITCH, j]
                total += means[i, j]
            learn_speed(speeds, i, h, phasor * (2 * SECTORS / total), pitch)
            size += power(speeds.significant[i, h])
        state.sizes[i] = math.sqrt(size) * means[i, SECTORS] if speeds.count[i, 0] else math.nan
        turned += (speeds.significant[i, 0] * before.conjugate()).imag
        strength += power(speeds.significant[i, 0])
    state.slip = clamp(state.slip + SLIP_GAIN * turned / strength, -MAX_SLIP, MAX_SLIP)
    for i in range(3):
        for j in range(SECTORS):
            means[i, j] = means[i, SECTORS + j]
