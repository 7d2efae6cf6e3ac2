"""Winds to simulate in. The gust and the turbulence follow the formulas of IEC 61400-1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windobs.errors import InputError
from windobs_design.turbine import Turbine
from windobs_files.trace import Array

MAX_WIND = 80.0
MAX_DURATION_S = 86_400.0
REFERENCE_INTENSITY = {"A": 0.16, "B": 0.14, "C": 0.12}
GUST_S = 10.5
_YEARLY_EXTREME = 0.8 * 1.4 * 50.0  # V_e1 of a class I turbine, m/s.
_TURBULENCE_RATE_HZ = 20


@dataclass(frozen=True)
class Wind:
    """The wind over the rotor disc, and at the hub. Linear between times, held past the ends."""

    time: Array
    rotor: Array
    hub: Array

    def __post_init__(self) -> None:
        for speeds in (self.rotor, self.hub):
            _check_speed(float(speeds.min()))
            _check_speed(float(speeds.max()))


def _check_speed(speed: float) -> None:
    if not 0 <= speed <= MAX_WIND:
        raise InputError(f"the wind must stay within 0 to {MAX_WIND:g} m/s, not {speed:.4g}")


def check_duration(duration_s: float) -> None:
    """Refuse a run that is empty or longer than a day."""
    if not 1 <= duration_s <= MAX_DURATION_S:
        raise InputError(f"the duration must be 1 to {MAX_DURATION_S:g} s, not {duration_s:g}")


def steady(speed: float) -> Wind:
    """A uniform, constant wind."""
    return steps([speed], 1.0)


def steps(speeds: Sequence[float], hold_s: float) -> Wind:
    """A uniform wind that holds each speed in turn."""
    if not 0.01 <= hold_s <= MAX_DURATION_S:
        raise InputError(f"each step must last 0.01 to {MAX_DURATION_S:g} s, not {hold_s:g}")
    time = hold_s * np.arange(len(speeds))[:, None] + (0, hold_s - 1e-6)
    values = np.repeat(np.asarray(speeds, dtype=float), 2)
    return Wind(time.ravel(), values, values)


def gust(turbine: Turbine, mean: float, start_s: float = 60.0, turbulence_class: str = "B") -> Wind:
    """The extreme operating gust, uniform over the rotor."""
    diameter = 2 * turbine.keys.rotor_radius_m
    size = 3.3 * _deviation(mean, turbulence_class) / (1 + 0.1 * diameter / _scale(turbine))
    size = max(0.0, min(size, 1.35 * (_YEARLY_EXTREME - mean)))
    phase = np.linspace(0, 1, 1051)
    values = mean - 0.37 * size * np.sin(3 * np.pi * phase) * (1 - np.cos(2 * np.pi * phase))
    values = np.maximum(values, 0.0)
    return Wind(start_s + GUST_S * phase, values, values)


def turbulent(
    turbine: Turbine, mean: float, duration_s: float, seed: int = 0, turbulence_class: str = "B"
) -> Wind:
    """The normal turbulence model with Kaimal's spectrum, scaled to its deviation at the hub.

    The rotor's wind is the disc average of a field with the standard's coherence. It is drawn
    directly, with the spectrum that such an average has and its coherence with the hub.
    """
    check_duration(duration_s)
    deviation, length = _deviation(mean, turbulence_class), 8.1 * _scale(turbine)
    if mean < 0.5 or seed < 0:
        raise InputError("turbulence needs a mean wind of 0.5 m/s or more, and a seed of 0 or more")
    count = _TURBULENCE_RATE_HZ * math.ceil(max(duration_s, 600))
    frequency = np.fft.rfftfreq(count, 1 / _TURBULENCE_RATE_HZ)
    amplitude = (1 + 6 * frequency * length / mean) ** (-5 / 6) * (frequency > 0)
    decay = 12 * np.hypot(frequency / mean, 0.12 / length) * turbine.keys.rotor_radius_m
    with_hub, with_itself = _disc_coherence(decay)
    shared, own = np.exp(2j * np.pi * np.random.default_rng(seed).random((2, len(frequency))))
    hub = np.fft.irfft(amplitude * shared, count)
    unshared = np.sqrt(np.maximum(with_itself - with_hub**2, 0))
    rotor = np.fft.irfft(amplitude * (with_hub * shared + unshared * own), count)
    rotor, hub = (np.clip(mean + deviation / hub.std() * x, 0, MAX_WIND) for x in (rotor, hub))
    return Wind(np.arange(count) / _TURBULENCE_RATE_HZ, rotor, hub)


def _disc_coherence(decay: Array) -> tuple[Array, Array]:
    """Average exp(−decay · distance) over a unit disc: from its centre, and between any points."""
    with_centre = 2 * (1 - (1 + decay) * np.exp(-decay)) / decay**2
    half = np.geomspace(1e-6, 1, 400)  # Half the distance between two points.
    density = 16 / np.pi * half * (np.arccos(half) - half * np.sqrt(1 - half**2))
    grid = np.geomspace(decay.min(), decay.max(), 200)
    between = np.trapezoid(density * np.exp(-2 * grid[:, None] * half), half)
    return with_centre, np.exp(np.interp(np.log(decay), np.log(grid), np.log(between)))


def _deviation(mean: float, turbulence_class: str) -> float:
    """σ₁."""
    _check_speed(mean)
    if turbulence_class not in REFERENCE_INTENSITY:
        raise InputError(f"the turbulence class is A, B or C, not {turbulence_class!r}")
    return REFERENCE_INTENSITY[turbulence_class] * (0.75 * mean + 5.6)


def _scale(turbine: Turbine) -> float:
    """Λ₁. A tower of unknown height is taken as 1.4 rotor radii."""
    return 0.7 * min(turbine.keys.tower.height_m or 1.4 * turbine.keys.rotor_radius_m, 60.0)
