"""A simulated trace as a CSV file, with a unit in each column's name."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from windobs.common.files import atomic_path
from windobs.signals import SIGNALS
from windobs_files.trace import Array, Trace
from windobs_hil.plant.simulation import DEMANDS, EXTRAS


def write_trace(path: Path, trace: Trace) -> None:
    """Write the signals in their default units, to 7 digits; then extras, and any demands."""

    def in_default_units(names: Iterable[str]) -> dict[str, Array]:
        signals = (SIGNALS[name] for name in names if name in trace.signals)
        return {f"{s.name} [{s.default_unit}]": trace.signals[s.name] / s.to_si() for s in signals}

    values = in_default_units(name for name in SIGNALS if name not in DEMANDS)
    values |= {f"{name} [{unit}]": trace.extras[name] for name, unit in EXTRAS.items()}
    values |= in_default_units(DEMANDS)
    rounded = {name: np.round(x, 12).astype(np.float32) + 0 for name, x in values.items()}
    columns = {"time [s]": np.round(trace.time, 9), **rounded}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        file.write(f"{','.join(columns)}\n".encode())
        csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=False))
