"""A revolution in sectors, and the harmonics of a signal's means over them. Needs no numba.

A harmonic h is a phasor c, which stands for Re(c exp(i h angle)).
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

SECTORS = 16
SECTOR = math.tau / SECTORS
HARMONICS = 2  # 1P and 2P. Blade passing comes from the wind, and the corrections notch it out.
MAX_STEP = math.tau / 4  # In radians between samples. Beyond it the harmonics alias.
LEAST_SPEED = 0.2  # Of rated. A slower rotor may stop, and then its integrated angle drifts.
_WHITE_NOISE = 0.5  # A sensor's variance, over what turbulence adds within one radian.


@cache
def harmonic_weights() -> NDArray[np.complex128]:
    """Per harmonic, the weights that give its phasor from the means of two revolutions.

    They are blind to a trend and to the other harmonics, and otherwise pass the least of a speed
    that integrates turbulence: generalised least squares for a spectrum of f^(-11/3).
    """
    angles = SECTOR * (np.arange(2 * SECTORS) + 0.5)
    orders = np.r_[1 : SECTORS // 2 + 1, 1 - SECTORS // 2 : 0]
    waves = np.exp(1j * np.outer(angles, orders)) * np.sinc(orders / SECTORS)
    terms = np.c_[waves, np.vander(angles, 2)]
    covariance = abs(angles[:, None] - angles) ** (8 / 3) + _WHITE_NOISE * np.eye(len(angles))
    weighted = np.linalg.solve(covariance, terms).conj().T
    return 2 * np.linalg.solve(weighted @ terms, weighted)[:HARMONICS].astype(np.complex128)
