"""The ripple of speeds and pitch in a capture. The service learns its own as it runs."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from windobs.bundle.machine import Machine
from windobs.common.units import DEG
from windobs.kernel.sectors import LEAST_SPEED, MAX_STEP, SECTOR, SECTORS, harmonic_weights
from windobs.signals import PITCHES, SPEEDS

Array = NDArray[np.float64]

LEAST_REVOLUTIONS = 4  # Three measurements of two revolutions each, so that their scatter shows.


class Ripple(NamedTuple):
    """The amplitudes at 1P and 2P, and their standard deviations, in the signal's unit."""

    amplitudes: Array
    stds: Array


def measure_ripple(angle: Array, values: Array) -> Ripple | None:
    """Measure a signal against the rotor's rising angle; None without enough revolutions."""
    known = np.isfinite(values)
    angle, values = angle[known], values[known]
    if len(angle) < 2 or angle[-1] - angle[0] <= LEAST_REVOLUTIONS * math.tau:
        return None
    integral = np.cumsum(np.r_[0, np.diff(angle) * (values[1:] + values[:-1]) / 2])
    means = np.diff(np.interp(np.arange(angle[0], angle[-1], SECTOR), angle, integral)) / SECTOR
    windows = np.lib.stride_tricks.sliding_window_view(means, 2 * SECTORS)[::SECTORS]
    phasors = windows @ harmonic_weights().T
    return Ripple(abs(phasors.mean(axis=0)), phasors.std(axis=0, ddof=1) / math.sqrt(len(phasors)))


def describe_ripple(machine: Machine, time: Array, signals: Mapping[str, Array]) -> Iterator[str]:
    """A line for each speed and pitch, or one that says why not. `signals` are in SI at `time`."""
    for name, ratio in zip(SPEEDS, (1, machine.gearbox_ratio), strict=True):
        if name in signals and (known := np.isfinite(signals[name])).sum() > 1:
            speed = np.interp(time, time[known], signals[name][known]) / ratio
            break
    else:
        return
    steps = np.diff(time) * (speed[1:] + speed[:-1]) / 2
    if speed.min() < LEAST_SPEED * machine.rated_rotor_speed:
        yield "not measured: the rotor turns too slowly"
    elif np.median(steps) > MAX_STEP:
        yield f"not measured: needs {math.tau / MAX_STEP:g} samples or more per revolution"
    elif steps.sum() <= LEAST_REVOLUTIONS * math.tau:
        seconds = (LEAST_REVOLUTIONS + 1) * math.tau / speed.mean()
        yield f"not measured: needs a capture of {math.ceil(seconds)} s at this speed"
    else:
        angle = np.r_[0, np.cumsum(steps)]
        for name in (*SPEEDS, *PITCHES):
            if name in signals and (ripple := measure_ripple(angle, signals[name])):
                yield _line(name, ripple, abs(float(np.nanmean(signals[name]))))


def _line(name: str, ripple: Ripple, mean: float) -> str:
    scale, unit = (100 / (mean or math.inf), "%") if name in SPEEDS else (1 / DEG, "deg")
    return f"{name}: " + ", ".join(
        f"{order}P {scale * amplitude:.2f} +/- {scale * std:.2f} {unit}"
        for order, (amplitude, std) in enumerate(zip(*ripple, strict=True), start=1)
    )
