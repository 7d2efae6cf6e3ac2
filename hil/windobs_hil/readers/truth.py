"""The reference wind that goes with a trace."""

from pathlib import Path

import numpy as np

from windobs_hil.readers.options import ReadOptions
from windobs_hil.readers.stream import TraceStream
from windobs_hil.trace import Truth


def read_truth_file(trace_path: Path | str, truth_path: Path | str | None = None) -> Truth | None:
    """Read `truth_path`, or else NAME.truth.csv beside the trace if there is one."""
    path = Path(truth_path or Path(trace_path).with_suffix(".truth.csv"))
    if truth_path is None and not path.exists():
        return None
    time, wind, *rosco = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    return Truth(time, wind, rosco[0] if rosco else None, path.name)


def read_truth(
    trace_path: Path | str, truth_path: Path | str | None = None, options: ReadOptions | None = None
) -> Truth | None:
    """Read the truth file of a trace, or else its signal `reference_wind`, or return None."""
    if truth := read_truth_file(trace_path, truth_path):
        return truth
    stream = TraceStream(trace_path, options, signals=["reference_wind"])
    return stream.read().truth if "reference_wind" in stream.channels.sources else None
