"""The plant in open loop, under the wind, pitch and torque of a run that it should resemble."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from windobs.bundle.machine import Machine
from windobs.errors import InputError
from windobs.kernel.jit import jit_entry
from windobs_files.readers import ReadOptions, TraceStream, read_trace, read_truth
from windobs_files.scoring import SETTLE_S
from windobs_files.trace import Array, Trace, Truth
from windobs_hil.plant.model import PITCH_LAG_S, Drive, Plant, State, advance
from windobs_hil.plant.simulation import ROW, as_trace, record
from windobs_hil.plant.wind import check_duration

_TOWER_COLUMNS = ("ttdspfa", "tower_deflection")  # OpenFAST's and ours, in metres.
_RATE_HZ = 100


class Comparison(NamedTuple):
    """One quantity of the plant beside the reference run's, from the settling time on."""

    name: str
    unit: str
    time: Array
    plant: Array
    reference: Array

    @property
    def rms(self) -> float:
        return math.sqrt(np.mean((self.plant - self.reference) ** 2))

    @property
    def bias(self) -> float:
        return float(np.mean(self.plant - self.reference))

    @property
    def worst(self) -> float:
        return float(np.abs(self.plant - self.reference).max())

    @property
    def relative(self) -> float:
        """The RMS error per RMS of the reference."""
        return self.rms / max(math.sqrt(np.mean(self.reference**2)), 1e-300)


def read_reference(path: Path, options: ReadOptions | None = None) -> tuple[Trace, Truth]:
    """Read a run with its true wind, and its tower deflection if it has one."""
    names = [column.name for column in TraceStream(path, options).table.columns]
    tower = [name for name in names if name.lower() in _TOWER_COLUMNS]
    truth = read_truth(path, None, options)
    if truth is None:
        raise InputError(
            f"{path}: the plant needs the true wind: put {path.stem}.truth.csv beside it, or "
            "name a uniform wind's column with --map reference_wind=COLUMN"
        )
    return read_trace(path, options, tower[:1]), truth


def replay(plant: Plant, machine: Machine, trace: Trace, truth: Truth) -> Trace:
    """Start at the run's first speed, undeflected. Nothing corrects the plant after that."""
    check_duration(trace.time[-1] - trace.time[0])
    time = np.arange(
        max(trace.time[0], truth.time[0]), min(trace.time[-1], truth.time[-1]), 1 / _RATE_HZ
    )
    if len(time) <= (SETTLE_S + 1) * _RATE_HZ:
        raise InputError(f"{trace.name}: needs more than {SETTLE_S + 1:g} s with a true wind")
    middles = time + 0.5 / _RATE_HZ
    pitch = _resampled(trace, "pitch", np.append(time, time[-1]))
    # The demand that makes the plant's lagging pitch pass through the measured one.
    demand = pitch[:-1] + np.diff(pitch) / -math.expm1(-1 / (_RATE_HZ * PITCH_LAG_S))
    torque = _resampled(trace, "generator_torque", middles) * machine.gearbox_ratio
    known = np.isfinite(truth.wind)
    wind = np.interp(middles, truth.time[known], truth.wind[known])
    speed = float(_rotor_speed(trace, machine, time[:1])[0])
    rows = np.empty(len(time), ROW)
    start = State(rotor_speed=speed, generator_speed=speed, pitch=float(pitch[0]))
    _follow(plant, start, wind, demand, torque, rows)
    return as_trace(trace.name, time, rows, machine)


def compare(plant: Plant, machine: Machine, trace: Trace, truth: Truth) -> list[Comparison]:
    """Compare rotor speed, and torsion and tower deflection where both sides have them."""
    ours = replay(plant, machine, trace, truth)
    settled = ours.time >= ours.time[0] + SETTLE_S
    time, values = ours.time[settled], ours.signals | ours.extras
    references = {("rotor_speed", "rad/s"): _rotor_speed(trace, machine, time)}
    if "torsion" in trace.signals and "torsion" in values:
        references["torsion", "rad"] = _resampled(trace, "torsion", time)
    for column in trace.extras:
        if column.lower() in _TOWER_COLUMNS:
            references["tower_deflection", "m"] = _resampled(trace, column, time)
    return [
        Comparison(name, unit, time, values[name][settled], reference)
        for (name, unit), reference in references.items()
    ]


def _resampled(trace: Trace, name: str, time: Array) -> Array:
    values = (trace.signals | trace.extras)[name]
    known = np.isfinite(values)
    if not known.any():
        raise InputError(f"{trace.name}: {name} has no values")
    return np.interp(time, trace.time[known], values[known])


def _rotor_speed(trace: Trace, machine: Machine, time: Array) -> Array:
    if "rotor_speed" in trace.signals:
        return _resampled(trace, "rotor_speed", time)
    return _resampled(trace, "generator_speed", time) / machine.gearbox_ratio


@jit_entry
def _follow(plant: Plant, x: State, wind: Array, demand: Array, torque: Array, rows: Any) -> None:
    for step in range(len(rows)):
        drive = Drive(wind[step], demand[step], torque[step], False)
        record(rows[step], plant, x, drive, drive.torque)
        x = advance(plant, x, drive, 1 / _RATE_HZ)
