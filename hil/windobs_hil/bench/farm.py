"""A farm's log for the benchmarks: many turbines at 1 Hz, row by row in one file."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from windobs.common.units import DEG, RPM
from windobs_files.readers import read_trace
from windobs_files.trace import DATA

_START = np.datetime64("2025-03-01T00:00:00")
_BLOCK_S = 3600
_APART_S = 37  # By which each turbine is ahead of the one before.


def write_farm(path: Path, turbines: int, duration_s: float) -> int:
    """Play the shipped turbulent run forth and back, without a jump. Return the number of rows."""
    signals = read_trace(DATA / "nrel5mw_turb18.outb").signals
    columns = {
        "rotor_speed [rpm]": np.round(signals["rotor_speed"] / RPM, 3),
        "generator_power [kW]": np.round(signals["generator_power"] / 1e3, 1),
        "pitch [deg]": np.round(signals["pitch" if "pitch" in signals else "pitch_1"] / DEG, 2),
        "anemometer [m/s]": np.round(signals["anemometer"], 2),
    }
    cycle = {k: np.r_[v[::100], v[::100][-2:0:-1]] for k, v in columns.items()}
    names = pa.array([f"WTG{number + 1:02}" for number in range(turbines)])
    seconds = round(duration_s)
    with path.open("wb") as file:
        for first in range(0, seconds, _BLOCK_S):
            rows = np.arange(first * turbines, min(first + _BLOCK_S, seconds) * turbines)
            second, turbine = np.divmod(rows, turbines)
            values = {k: v[(second + _APART_S * turbine) % len(v)] for k, v in cycle.items()}
            table = pa.table(
                {"timestamp": _START + second, "turbine": names.take(turbine), **values}
            )
            options = csv.WriteOptions(include_header=first == 0, quoting_style="none")
            csv.write_csv(table, file, options)
    return seconds * turbines
