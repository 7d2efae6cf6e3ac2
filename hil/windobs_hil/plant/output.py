"""A simulated trace as a CSV file, with a unit in each column's name."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from windobs.common.files import atomic_path
from windobs.signals import SIGNALS
from windobs_files.trace import Trace
from windobs_hil.plant.simulation import EXTRAS


def write_trace(path: Path, trace: Trace) -> None:
    """Write the signals in their default units, to 7 digits, and then the plant's extras."""
    values = {
        f"{name} [{signal.default_unit}]": trace.signals[name] / signal.to_si()
        for name, signal in SIGNALS.items()
        if name in trace.signals
    }
    values |= {f"{name} [{unit}]": trace.extras[name] for name, unit in EXTRAS.items()}
    rounded = {name: np.round(x, 12).astype(np.float32) + 0 for name, x in values.items()}
    columns = {"time [s]": np.round(trace.time, 9), **rounded}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        file.write(f"{','.join(columns)}\n".encode())
        csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=False))
