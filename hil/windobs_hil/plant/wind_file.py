"""A wind from a file: a table of time and wind, a trace's truth, or InflowWind's uniform wind."""

from pathlib import Path

import numpy as np

from windobs.errors import InputError
from windobs_files.readers import ReadOptions, read_truth_file
from windobs_files.readers.wind_files import UNIFORM_SUFFIXES, read_uniform
from windobs_hil.plant.wind import Wind


def read_wind(path: Path, options: ReadOptions | None = None) -> Wind:
    """Read a wind that is uniform over the rotor. Its time starts at zero; gaps are bridged."""
    if path.suffix.lower() in UNIFORM_SUFFIXES:
        given = read_uniform(path)  # Its shear and its vertical wind are left out.
        time, speed = given.time, (given.speed + given.gust) * np.cos(given.direction)
    else:
        truth = read_truth_file(path, None, options) or read_truth_file(path, path, options)
        assert truth is not None  # A truth that is named is read or refused.
        known = np.isfinite(truth.wind)
        time, speed = truth.time[known], truth.wind[known]
    try:
        return Wind(time - time[0], speed, speed)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
