"""MATLAB files before version 7.3, through scipy. Later ones are HDF5."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from windobs_files.readers.series import Series
from windobs_files.readers.tree import series_in


def find_series(source: Path) -> list[Series]:
    with warnings.catch_warnings(action="ignore"), source.open("rb") as file:
        variables = loadmat(file, simplify_cells=True)
    return series_in({k: _branch(v) for k, v in variables.items() if not k.startswith("__")})


def _branch(value: Any) -> Any:
    """Turn cell arrays into lists, and leave out objects, which only MATLAB can unpack."""
    if isinstance(value, dict):
        return {key: _branch(inner) for key, inner in value.items()}
    if isinstance(value, list) or (type(value) is np.ndarray and value.dtype.kind == "O"):
        items = [_branch(inner) for inner in value]
        return np.array(items) if items and all(isinstance(i, str) for i in items) else items
    return value if isinstance(value, str) or type(value) is np.ndarray else None
