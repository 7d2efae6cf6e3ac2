"""Statistics of a run over 10-minute periods that start on the clock, as in SCADA systems."""

import math
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from windobs.bundle.machine import Machine
from windobs.estimate import (
    OperatingState,
    Quality,
    SensorStatus,
    reason_text,
    status_numbers,
)
from windobs_files.estimate_csv import text_column
from windobs_files.trace import Array, Trace

PERIOD_S = 600.0
JOULES_PER_KWH = 3.6e6
FLAGS = ("anemometer_disagrees", "rotor_efficiency_low", "curtailed")
# The columns of numbers, with their units and their decimal places in a CSV file.
NUMBERS = {
    "time": ("s", 3),
    "covered_share": ("", 4),
    "good_share": ("", 4),
    "generating_share": ("", 4),
    "wind_speed": ("m/s", 3),
    "wind_speed_min": ("m/s", 3),
    "wind_speed_max": ("m/s", 3),
    "turbulence_intensity": ("", 4),
    "anemometer": ("m/s", 3),
    "anemometer_gain": ("", 4),
    "energy_kwh": ("kWh", 2),
    "available_energy_kwh": ("kWh", 2),
    "available_share": ("", 4),
}
# How the parts of a period are joined, where they are not added up.
_JOINS = {"start": np.fmin, "low": np.fmin, "high": np.fmax, "reasons": np.bitwise_or}


class TenMinutes:
    """Takes one turbine's run in chunks. A period that the clock repeats gets a second row."""

    def __init__(self, machine: Machine) -> None:
        self._machine, self._dated = machine, False
        self._indices: list[Array] = []
        self._sums: list[dict[str, NDArray[Any]]] = []
        self._faults: list[set[str]] = []

    def add(
        self, chunk: Trace, estimates: NDArray[Any], period_s: float, max_step_s: float
    ) -> None:
        """A row stands until the next, or for the usual `period_s` before a gap."""
        steps = np.diff(chunk.time, append=math.inf)
        held = np.where((steps >= 0) & (steps <= max_step_s), steps, period_s)
        clock, self._dated = _clock(chunk), chunk.dates is not None
        index = np.floor(clock / PERIOD_S + 1e-9)
        starts = np.flatnonzero(np.diff(index, prepend=math.nan))
        rows = self._by_row(chunk, estimates, held)
        rows["start"] = chunk.time - (clock - index * PERIOD_S)
        self._indices.append(index[starts])
        self._sums.append(_reduce(rows, starts))
        codes, texts = text_column("sensor_faults", estimates)
        for part in np.split(codes, starts[1:]):
            seen = np.unique(part) if len(texts) > 1 else [0]
            self._faults.append({word for code in seen for word in texts[code].split("|") if word})

    def _by_row(
        self, chunk: Trace, estimates: NDArray[Any], held: Array
    ) -> dict[str, NDArray[Any]]:
        """Each row's part of a period's seconds and integrals."""
        wind = np.where(estimates["quality"] == Quality.GOOD, estimates["wind_speed"], np.nan)
        power, available = _power(chunk, estimates, self._machine), estimates["available_power"]
        rows = {"seconds": held, "low": wind, "high": wind, "reasons": estimates["reason"]}
        for name, values in {
            "wind": wind,
            "square": wind**2,
            "anemometer": _sound(chunk, estimates, "anemometer"),
            "gain": estimates["anemometer_gain"],
            "power": power,
            "available": available + 0 * power,
            "unjudged_power": np.where(np.isnan(available), power, np.nan),
        }.items():
            known = np.isfinite(values)
            rows[name], rows[f"{name}_s"] = np.where(known, values * held, 0.0), known * held
        rows["generating"] = held * (estimates["operating_state"] == OperatingState.GENERATING)
        rows["curtailed"] = held * (_sound(chunk, estimates, "curtailed") > 0.5)
        return rows | {name: held * (estimates[name] != 0) for name in FLAGS[:2]}

    def flag_shares(self) -> dict[str, float]:
        """The share of the run's time for which each of FLAGS was set."""
        total = {key: sum(part[key].sum() for part in self._sums) for key in (*FLAGS, "seconds")}
        return {flag: float(total[flag] / (total["seconds"] or 1.0)) for flag in FLAGS}

    def table(self, in_utc: bool) -> pa.Table:
        """One row for each period that has any data. What is not known is null."""
        index = np.concatenate(self._indices)
        starts = np.flatnonzero(np.diff(index, prepend=math.nan))
        parts = {key: np.concatenate([part[key] for part in self._sums]) for key in self._sums[0]}
        sums = _reduce(parts, starts)
        columns = {name: pa.array(v, from_pandas=True) for name, v in _numbers(sums).items()}
        stamps = pa.array(
            (index[starts] * PERIOD_S).astype(np.int64), mask=np.full(len(starts), not self._dated)
        )
        ends = [*starts[1:], len(index)]
        faults = (set[str]().union(*self._faults[a:b]) for a, b in zip(starts, ends, strict=True))
        flags = zip(*(sums[flag] > 0 for flag in FLAGS), strict=True)
        return pa.table(
            {
                "timestamp": stamps.cast(pa.timestamp("s", "UTC" if in_utc else None)),
                **columns,
                "flags": [
                    "|".join(f for f, on in zip(FLAGS, row, strict=True) if on) for row in flags
                ],
                "reasons": [reason_text(bits) for bits in sums["reasons"].tolist()],
                "sensor_faults": ["|".join(sorted(words)) for words in faults],
            }
        )


def _clock(chunk: Trace) -> Array:
    """The dates where there are any, and else the file's own time."""
    if chunk.dates is None or not (dated := np.isfinite(chunk.dates)).any():
        return chunk.time
    if dated.all():
        return chunk.dates
    latest = np.maximum.accumulate(np.where(dated, np.arange(len(dated)), dated.argmax()))
    return chunk.dates[latest] + (chunk.time - chunk.time[latest])


def _reduce(rows: dict[str, NDArray[Any]], starts: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
    return {key: _JOINS.get(key, np.add).reduceat(values, starts) for key, values in rows.items()}


def _numbers(sums: dict[str, NDArray[Any]]) -> dict[str, Array]:
    def mean(name: str) -> Array:
        return sums[name] / np.where(sums[f"{name}_s"] > 0, sums[f"{name}_s"], np.nan)

    def energy(joules: Array, seconds: Array) -> Array:
        return np.where(seconds > 0, joules / JOULES_PER_KWH, np.nan)

    seconds, wind = np.where(sums["seconds"] > 0, sums["seconds"], np.nan), mean("wind")
    available = sums["available"] + sums["unjudged_power"]  # So no loss is claimed without proof.
    values = (
        sums["start"],
        np.minimum(sums["seconds"] / PERIOD_S, 1.0),
        sums["wind_s"] / seconds,
        sums["generating"] / seconds,
        *(wind, sums["low"], sums["high"]),
        np.sqrt(np.maximum(mean("square") - wind**2, 0.0)) / wind,
        *(mean("anemometer"), mean("gain")),
        energy(sums["power"], sums["power_s"]),
        energy(available, sums["available_s"]),
        sums["available_s"] / seconds,
    )
    return dict(zip(NUMBERS, values, strict=True))


def _sound(chunk: Trace, estimates: NDArray[Any], signal: str) -> Array:
    """A signal while its status is ok."""
    if signal not in chunk.signals:
        return np.full(len(chunk.time), np.nan)
    sound = status_numbers(estimates, signal) == SensorStatus.OK
    return np.where(sound, chunk.signals[signal], np.nan)


def _power(chunk: Trace, estimates: NDArray[Any], machine: Machine) -> Array:
    """The electrical power in W: as measured, or else from a torque and a speed."""

    def either(first: str, other: Array) -> Array:
        values = _sound(chunk, estimates, first)
        return np.where(np.isnan(values), other, values)

    ratio = machine.gearbox_ratio
    speed = either("generator_speed", _sound(chunk, estimates, "rotor_speed") * ratio)
    shaft = _sound(chunk, estimates, "shaft_torque") - machine.friction_torque_nm
    torque = either("generator_torque", shaft * machine.gearbox_efficiency / ratio)
    return either("generator_power", torque * speed * machine.generator_efficiency)
