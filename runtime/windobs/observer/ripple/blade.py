"""The 1P that individual pitch control adds to one blade's pitch, or to the mean of two.

It changes within a revolution or two, and the collective has content at 1P as well, so a notch
would take too much. But a speed controller moves the collective with the speed. A Kalman filter
therefore fits the pitch's change over each sector with a phasor and with that controller's gains.
"""

import cmath
import math
from typing import Any

import numpy as np

from windobs.common.units import DEG
from windobs.kernel.jit import jit
from windobs.kernel.records import record
from windobs.kernel.sectors import SECTOR, SECTORS
from windobs.observer.ripple.speeds import power

# The terms: the phasor's two parts, the speed's change in this sector and in the last, its excess
# over rated, and a constant. Speeds are shares of rated. These are their factors' standard
# deviations in radians, at the start and as added by each sector.
TERMS = 6
PRIOR = np.array([2 * DEG, 2 * DEG, 1.0, 1.0, 0.5, 0.1 * DEG])
DRIFT = np.array([0.1 * DEG, 0.1 * DEG, 0.02, 0.02, 0.01, 0.002 * DEG])
NOISE = 0.06 * DEG  # What the terms leave unexplained.
OUTLIER = 3.0  # Standard deviations. A larger innovation, as at a shutdown, counts for less.
BACKWARD_DIFFERENCE = 1 - cmath.exp(-1j * SECTOR)

# The phasor is removed only while it is well above LEAST_RIPPLE and alike a revolution later.
# Their coherence runs from -1 to 1. A collective pitch stays under 0.4 even in strong turbulence.
LEAST_RIPPLE, MAX_RIPPLE = 0.3 * DEG, 10 * DEG
COHERENT, INCOHERENT = 0.45, 0.2
COHERENCE_SECTORS = 3 * SECTORS

BLADE_RIPPLE = record(
    last_pitch=float,
    last_speed=float,
    terms=(TERMS,),
    factors=(TERMS,),
    covariance=(TERMS, TERMS),
    gain=(TERMS,),
    history=np.dtype((complex, (SECTORS,))),  # The phasor, a revolution ago.
    coherence=float,
    active=bool,
    removed=complex,
)


@jit
def forget_blade(state: Any) -> None:
    state.last_pitch, state.coherence, state.active, state.removed = math.nan, 0.0, False, 0j
    for i in range(TERMS):
        state.factors[i] = 0.0
        for j in range(TERMS):
            state.covariance[i, j] = PRIOR[i] ** 2 * (i == j)


@jit
def learn_blade(state: Any, sector: int, turn: complex, pitch: float, speed: float) -> None:
    """Take a sector's means. `turn` is exp(i angle) in its middle. A NaN pitch removes nothing."""
    terms, wave = state.terms, turn * BACKWARD_DIFFERENCE
    terms[0], terms[1], terms[3] = wave.real, -wave.imag, terms[2]
    terms[2], terms[4], terms[5] = speed - state.last_speed, speed - 1, 1.0
    change, phasor = pitch - state.last_pitch, 0j
    state.last_pitch, state.last_speed = pitch, speed
    if math.isfinite(change + terms[2] + terms[3]):
        phasor = _fit(state, change)
    before, state.history[sector] = state.history[sector], phasor
    scale = 0.5 * (power(phasor) + power(before)) + LEAST_RIPPLE**2
    likeness = (phasor * before.conjugate()).real / scale
    state.coherence += (likeness - state.coherence) * (1 / COHERENCE_SECTORS)
    state.active = state.coherence > (INCOHERENT if state.active else COHERENT)
    state.removed = phasor if state.active else 0j


@jit
def _fit(state: Any, change: float) -> complex:
    terms, factors, covariance, gain = state.terms, state.factors, state.covariance, state.gain
    innovation, variance = change, NOISE**2
    for i in range(TERMS):
        covariance[i, i] += DRIFT[i] ** 2 * (covariance[i, i] < PRIOR[i] ** 2)
        total = 0.0
        for j in range(TERMS):
            total += covariance[i, j] * terms[j]
        gain[i] = total
        innovation -= factors[i] * terms[i]
        variance += total * terms[i]
    weight = 1 / max(variance, innovation * innovation * (1 / OUTLIER**2))
    for i in range(TERMS):
        factors[i] += gain[i] * weight * innovation
        for j in range(TERMS):
            covariance[i, j] -= gain[i] * gain[j] * weight
    phasor = complex(factors[0], factors[1])
    return phasor if power(phasor) < MAX_RIPPLE**2 else 0j
