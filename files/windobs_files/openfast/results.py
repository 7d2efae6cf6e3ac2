"""A finished run as a trace and its truth."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from windobs.bundle.machine import Machine
from windobs.errors import InputError
from windobs_files.openfast.runs import CONTROLLER_LOG, TRACE, WIND
from windobs_files.readers import ReadOptions, read_trace
from windobs_files.readers.table import library_errors
from windobs_files.readers.wind_files import disc_truth
from windobs_files.trace import Trace, Truth

_ROSCO_WIND = "WE_Vw"


def read_run(folder: Path, machine: Machine) -> tuple[Trace, Truth]:
    """The trace is named by its wind and seed."""
    try:
        trace = read_trace(folder / TRACE, ReadOptions(machine=machine))
        truth = disc_truth(folder / WIND, machine, float(trace.time[-1]))
    except InputError as error:
        raise InputError(f"{error}. Delete {folder} to have this run made again") from None
    return replace(trace, name=folder.name.rpartition("-")[0]), truth


def with_rosco(truth: Truth, folder: Path) -> Truth:
    """Add the estimate that ROSCO logged in that run."""
    path = folder / CONTROLLER_LOG
    with library_errors(path, "a log of ROSCO"), path.open() as file:
        _, names, _ = (file.readline().split() for _ in range(3))  # A title, names and units.
        time, wind = np.loadtxt(file, usecols=(0, names.index(_ROSCO_WIND)), unpack=True)
    return replace(truth, rosco=np.interp(truth.time, time, wind))
