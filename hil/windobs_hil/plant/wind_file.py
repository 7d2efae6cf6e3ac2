"""A wind from a file: a table of time and wind, a trace's truth, or InflowWind's uniform wind."""

import math
from pathlib import Path

import numpy as np

from windobs.common.files import read_text
from windobs.errors import InputError
from windobs_files.readers import ReadOptions, read_truth_file
from windobs_files.trace import Array
from windobs_hil.plant.wind import Wind

_UNIFORM_SUFFIXES = (".wnd", ".hh")
_DIRECTION, _GUST = 2, 7  # Columns of a uniform wind file, after time and speed.


def read_wind(path: Path, options: ReadOptions | None = None) -> Wind:
    """Read a wind that is uniform over the rotor. Its time starts at zero; gaps are bridged."""
    if path.suffix.lower() in _UNIFORM_SUFFIXES:
        time, speed = _read_uniform(path)
    else:
        truth = read_truth_file(path, None, options) or read_truth_file(path, path, options)
        assert truth is not None  # A truth that is named is read or refused.
        known = np.isfinite(truth.wind)
        time, speed = truth.time[known], truth.wind[known]
    try:
        return Wind(time - time[0], speed, speed)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_uniform(path: Path) -> tuple[Array, Array]:
    """Take speed plus gust speed, along the shaft. Shear and vertical wind are left out."""
    rows: list[tuple[float, float]] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        words = line.partition("!")[0].replace(",", " ").split()
        if not words or words[0][0] in "#%":
            continue
        try:
            values = [float(word) for word in words]
        except ValueError:
            values = []
        if len(values) not in (_GUST + 1, _GUST + 2) or not np.isfinite(values).all():
            raise InputError(
                f"{path}, line {number}: expected the 8 or 9 numbers of a uniform wind file; "
                "full-field files are not read"
            )
        if rows and values[0] <= rows[-1][0]:
            raise InputError(f"{path}, line {number}: time does not rise")
        speed = (values[1] + values[_GUST]) * math.cos(math.radians(values[_DIRECTION]))
        rows.append((values[0], speed))
    if not rows:
        raise InputError(f"{path}: has no rows of wind")
    time, speeds = np.array(rows).T
    return time, speeds
