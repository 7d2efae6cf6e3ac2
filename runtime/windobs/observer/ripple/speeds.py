"""The ripple of a speed: a phasor for each harmonic, as a share of the speed.

The wind moves the speed at 1P too, often as much as the ripple does. But it differs from one
revolution to the next while the ripple repeats, so only a significant mean is removed.
"""

import math
from typing import Any

import numpy as np

from windobs.bundle.drivetrain import generator_inertia
from windobs.bundle.machine import Machine
from windobs.kernel.aero import clamp
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record
from windobs.kernel.sectors import HARMONICS, SECTORS, harmonic_weights

MAX_RIPPLE = 0.05  # More than this is a faulty sensor.
SIGNIFICANCE = 2.2  # Standard deviations. Wind alone reaches so many about 1 % of the time.
DRIFT, BLIND_DRIFT = 0.04, 0.12  # Of a phasor per revolution: while it is measured, and while not.
MEMORY = 30  # Revolutions, for the noise and for a weak ripple.
MEAN_PER_GEOMETRIC = 1.78  # Of a noisy phasor's power. A gust hardly moves the geometric mean.
TREND_MEMORY, CHANGED = 8, 0.8  # Revolutions, and the trend that wind alone hardly reaches.
CHANGE = 0.05  # Of the innovation's power, added to the variance while there is such a trend.
FADE = 0.25  # Per sector. A step in the correction would look like a gust.

# These are torques, as shares of rated. The inertia turns them into ripples.
WIND_TORQUE = 0.05  # What turbulence puts into one measurement, until that is known.
LEAST_TORQUE = 0.002  # A smaller ripple shifts the wind by under 0.01 m/s, and is left alone.
TORQUE_PER_PITCH = 15.0  # Per radian, above rated wind.
NEGLIGIBLE = 0.01  # Of the least ripple's power.

_PHASORS = np.dtype((complex, (2, HARMONICS)))

SPEED_RIPPLE = record(
    # Per harmonic. A power is a phasor's squared size.
    weights=np.dtype((complex, (HARMONICS, 2 * SECTORS))),
    per_torque=(HARMONICS,),  # The power of the ripple that rated torque would cause.
    # Per speed and harmonic.
    measured=_PHASORS,  # In the latest two revolutions.
    learned=_PHASORS,
    significant=_PHASORS,
    removed=_PHASORS,
    trend=_PHASORS,  # The mean innovation, in standard deviations.
    count=(2, HARMONICS),
    noise=(2, HARMONICS),  # The variance of `measured`.
    variance=(2, HARMONICS),  # That of `learned`.
)


def load_speeds(state: Any, machine: Machine) -> None:
    """Fill the constants of a SPEED_RIPPLE record."""
    inertia = machine.rotor_inertia_kg_m2 + generator_inertia(machine)
    at_1p = machine.rated_shaft_torque / (inertia * machine.rated_rotor_speed**2)
    fill(state, weights=harmonic_weights(), per_torque=(at_1p / np.arange(1, HARMONICS + 1)) ** 2)


@jit
def power(phasor: complex) -> float:
    return phasor.real * phasor.real + phasor.imag * phasor.imag


@jit
def speed_errors(state: Any, turn: complex) -> tuple[float, float]:
    """Each speed's ripple, as a share of it, where exp(i angle) is `turn`."""
    removed, twice = state.removed, turn * turn
    rotor = removed[0, 0] * turn + removed[0, 1] * twice
    generator = removed[1, 0] * turn + removed[1, 1] * twice
    return rotor.real, generator.real


@jit
def forget_speeds(state: Any) -> None:
    for i in range(2):
        for h in range(HARMONICS):
            state.measured[i, h], state.trend[i, h] = math.nan, 0j
            state.learned[i, h] = state.significant[i, h] = state.removed[i, h] = 0j
            state.count[i, h], state.variance[i, h] = 0.0, MAX_RIPPLE**2
            state.noise[i, h] = WIND_TORQUE**2 * state.per_torque[h]


@jit
def fade_speeds(state: Any) -> bool:
    """Move what is removed toward what is significant. Return whether there is any."""
    active = False
    for i in range(2):
        for h in range(HARMONICS):
            removed = state.removed[i, h] + FADE * (state.significant[i, h] - state.removed[i, h])
            matters = power(removed) > NEGLIGIBLE * LEAST_TORQUE**2 * state.per_torque[h]
            state.removed[i, h] = removed if matters else 0j
            active |= matters
    return active


@jit
def learn_speed(state: Any, i: int, h: int, measured: complex, pitch: complex) -> None:
    """One step of a Kalman filter, with the phasors of speed `i` and of the pitch at harmonic `h`.

    Half the squared difference of two measurements estimates their noise. A measurement counts for
    less if it differs much from the last, as in a gust, or if the pitch may have caused it.
    """
    before, state.measured[i, h] = state.measured[i, h], measured
    learned, noise, variance = state.learned[i, h], state.noise[i, h], state.variance[i, h]
    least = LEAST_TORQUE**2 * state.per_torque[h]
    difference = 0.5 * power(measured - before) + NEGLIGIBLE * least
    if math.isnan(difference):
        variance = min(variance + BLIND_DRIFT**2 * power(learned), MAX_RIPPLE**2)
    else:
        state.count[i, h] = min(state.count[i, h] + 1, MEMORY)
        noise *= (MEAN_PER_GEOMETRIC * difference / noise) ** (1 / (state.count[i, h] + 1))
        variance += DRIFT**2 * min(power(learned), power(measured)) + noise * (1 / MEMORY**2)
        from_pitch = TORQUE_PER_PITCH**2 * state.per_torque[h] * power(pitch)
        scatter = max(max(noise, 0.5 * difference), from_pitch)
        innovation = (measured + before) * 0.5 - learned
        # Innovations that keep one direction mean that the ripple has changed.
        ratio = innovation * (1 / math.sqrt(max(variance + scatter, power(innovation) / 4)))
        state.trend[i, h] += (ratio - state.trend[i, h]) * (1 / TREND_MEMORY)
        variance += CHANGE * power(innovation) * (power(state.trend[i, h]) > CHANGED**2)
        gain = variance / (variance + scatter)
        learned += gain * innovation
        variance *= 1 - gain
    state.learned[i, h], state.noise[i, h], state.variance[i, h] = learned, noise, variance
    # None of it at the threshold, and all of it at twice that power.
    size = power(learned)
    share = 2 - 2 * (SIGNIFICANCE**2 * variance + least) / size
    state.significant[i, h] = learned * clamp(share, 0.0, min(1.0, MAX_RIPPLE / math.sqrt(size)))
