"""MATLAB files before version 7.3, through scipy. Later ones are HDF5."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from windobs.errors import InputError
from windobs.signals import missing_inputs
from windobs_files.readers.series import Series
from windobs_files.readers.table import library_errors
from windobs_files.readers.tree import series_in


def find_series(source: Path) -> list[Series]:
    with warnings.catch_warnings(action="ignore"), source.open("rb") as file:
        variables = loadmat(file, simplify_cells=True)
    found = series_in({k: _branch(v) for k, v in variables.items() if not k.startswith("__")})
    return with_objects(found, source) if "__function_workspace__" in variables else found


def with_objects(found: list[Series], source: Path) -> list[Series]:
    """Add the series in a file's objects, unless its plain arrays already make a trace."""
    if not missing_inputs({series.signal or "" for series in found}):
        return found
    try:
        with library_errors(source, "a MATLAB file with objects"):
            from windobs_files.readers import matlab_objects

            found = found + matlab_objects.find_series(source)
    except InputError:
        if not found:
            raise
    if not found:
        raise InputError(
            f"{source}: holds only objects that are no table, timetable or timeseries; save the "
            "signals as one of those, or as vectors"
        )
    return found


def _branch(value: Any) -> Any:
    """Turn cell arrays into lists, and leave out objects, which scipy cannot unpack."""
    if isinstance(value, dict):
        return {key: _branch(inner) for key, inner in value.items()}
    if isinstance(value, list) or (type(value) is np.ndarray and value.dtype.kind == "O"):
        items = [_branch(inner) for inner in value]
        return np.array(items) if items and all(isinstance(i, str) for i in items) else items
    return value if isinstance(value, str) or type(value) is np.ndarray else None
