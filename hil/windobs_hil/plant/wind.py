"""Winds to simulate in. The gusts and the turbulence follow the formulas of IEC 61400-1."""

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
COHERENT_GUST_M_S, COHERENT_RISE_S = 15.0, 10.0
_REFERENCE_WIND = 50.0  # V_ref of a class I turbine, m/s.
_YEARLY_EXTREME = 0.8 * 1.4 * _REFERENCE_WIND  # V_e1
_ANNUAL_MEAN = 0.2 * _REFERENCE_WIND  # V_ave
_TURBULENCE_RATE_HZ = 20

# Pairs of a time in seconds and a value. It is linear between them, and held past the ends.
Course = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Wind:
    """The wind over the rotor disc, and at the hub. Linear between times, held past the ends.

    `direction` is its angle from the shaft in radians, if it turns. The nacelle does not follow.
    """

    time: Array
    rotor: Array
    hub: Array
    direction: Array | None = None

    def __post_init__(self) -> None:
        for speeds in (self.rotor, self.hub):
            _check_speed(float(speeds.min()))
            _check_speed(float(speeds.max()))

    @property
    def along_shaft(self) -> Array:
        """The part that drives the rotor."""
        if self.direction is None:
            return self.rotor
        return self.rotor * np.maximum(np.cos(self.direction), 0.0)

    def signals(self, time: Array) -> dict[str, Array]:
        """The truth, and what a perfect anemometer and vane read."""
        series = {"anemometer": self.hub, "reference_wind": self.rotor, "yaw_error": self.direction}
        return {name: np.interp(time, self.time, x) for name, x in series.items() if x is not None}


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


def coherent_gust(mean: float, start_s: float = 60.0, direction_change: bool = False) -> Wind:
    """The extreme coherent gust: the wind rises by 15 m/s within 10 s, and stays there.

    With `direction_change` it turns meanwhile by 720 deg m/s over the mean, and at most 180 deg.
    """
    _check_speed(mean)
    phase = np.linspace(0, 1, 1001)
    share = (1 - np.cos(np.pi * phase)) / 2
    values = mean + COHERENT_GUST_M_S * share
    direction = math.radians(720 / max(mean, 4.0)) * share if direction_change else None
    return Wind(start_s + COHERENT_RISE_S * phase, values, values, direction)


def turbulent(
    turbine: Turbine,
    mean: float | Course,
    duration_s: float,
    seed: int = 0,
    turbulence_class: str = "B",
    extreme: bool = False,
) -> Wind:
    """The normal or the extreme turbulence model, about a constant mean or the course of one.

    A changing mean carries one frozen field past the rotor at its own speed, and scales it to the
    standard deviation that belongs to that speed.
    """
    check_duration(duration_s)
    count = _TURBULENCE_RATE_HZ * math.ceil(max(duration_s, 600))
    time = np.arange(count) / _TURBULENCE_RATE_HZ
    times, speeds = _course(mean)
    deviations = [_deviation(speed, turbulence_class, extreme) for speed in speeds]
    if min(speeds) < 0.5 or seed < 0:
        raise InputError("turbulence needs a mean wind of 0.5 m/s or more, and a seed of 0 or more")
    means, deviation = np.interp(time, times, speeds), np.interp(time, times, deviations)
    average = float(means.mean())
    field_time = (np.cumsum(means) - means[0]) / (average * _TURBULENCE_RATE_HZ)
    rotor, hub = (
        np.clip(means + deviation * np.interp(field_time, time, x), 0, MAX_WIND)
        for x in _unit_turbulence(turbine, average, count, seed)
    )
    return Wind(time, rotor, hub)


def _course(mean: float | Course) -> tuple[Array, Array]:
    points = np.array([(0.0, mean)] if np.ndim(mean) == 0 else mean, dtype=float)
    if not (np.diff(points[:, 0]) > 0).all() or not np.isfinite(points[:, 0]).all():
        raise InputError("the times of the mean wind must rise")
    return points[:, 0], points[:, 1]


def _unit_turbulence(turbine: Turbine, mean: float, count: int, seed: int) -> tuple[Array, Array]:
    """Kaimal's spectrum over the rotor and at the hub, where its standard deviation is 1.

    The rotor's wind is the disc average of a field with the standard's coherence. It is drawn
    directly, with the spectrum that such an average has and its coherence with the hub.
    """
    length = 8.1 * _scale(turbine)
    frequency = np.fft.rfftfreq(count, 1 / _TURBULENCE_RATE_HZ)
    amplitude = (1 + 6 * frequency * length / mean) ** (-5 / 6) * (frequency > 0)
    decay = 12 * np.hypot(frequency / mean, 0.12 / length) * turbine.keys.rotor_radius_m
    with_hub, with_itself = _disc_coherence(decay)
    shared, own = np.exp(2j * np.pi * np.random.default_rng(seed).random((2, len(frequency))))
    hub = np.fft.irfft(amplitude * shared, count)
    unshared = np.sqrt(np.maximum(with_itself - with_hub**2, 0))
    rotor = np.fft.irfft(amplitude * (with_hub * shared + unshared * own), count)
    return rotor / hub.std(), hub / hub.std()


def _disc_coherence(decay: Array) -> tuple[Array, Array]:
    """Average exp(−decay · distance) over a unit disc: from its centre, and between any points."""
    with_centre = 2 * (1 - (1 + decay) * np.exp(-decay)) / decay**2
    half = np.geomspace(1e-6, 1, 400)  # Half the distance between two points.
    density = 16 / np.pi * half * (np.arccos(half) - half * np.sqrt(1 - half**2))
    grid = np.geomspace(decay.min(), decay.max(), 200)
    between = np.trapezoid(density * np.exp(-2 * grid[:, None] * half), half)
    return with_centre, np.exp(np.interp(np.log(decay), np.log(grid), np.log(between)))


def _deviation(mean: float, turbulence_class: str, extreme: bool = False) -> float:
    """σ₁, of the normal or the extreme turbulence model. Both are linear in the mean."""
    _check_speed(mean)
    if turbulence_class not in REFERENCE_INTENSITY:
        raise InputError(f"the turbulence class is A, B or C, not {turbulence_class!r}")
    intensity = REFERENCE_INTENSITY[turbulence_class]
    if extreme:
        c = 2.0  # In m/s.
        return c * intensity * (0.072 * (_ANNUAL_MEAN / c + 3) * (mean / c - 4) + 10)
    return intensity * (0.75 * mean + 5.6)


def _scale(turbine: Turbine) -> float:
    """Λ₁. A tower of unknown height is taken as 1.4 rotor radii."""
    return 0.7 * min(turbine.keys.tower.height_m or 1.4 * turbine.keys.rotor_radius_m, 60.0)
