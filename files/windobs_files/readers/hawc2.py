"""HAWC2's results, a `.sel` file that describes a `.dat` file, through weio."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from windobs.errors import InputError
from windobs_files.readers import names
from windobs_files.readers.series import Lazy, Series
from windobs_files.readers.table import check_size

# A controller's outputs mean what its author chose. Of the usual ones, only the electrical power
# has the same sign, and needs no gear ratio, in every model.
_CONTROLLER = re.compile(r"\bdll\b|inpvec|outvec", re.IGNORECASE)
_POWER = re.compile(r"\b(pelec|electrical power|generator power)\b", re.IGNORECASE)
_WIND = re.compile(r"free wind speed vy,? gl", re.IGNORECASE)


def find_series(source: Path) -> list[Series]:
    from weio.wetb.hawc2.Hawc2io import ReadHawc2  # HDF5 results do without it.

    data = source.with_suffix(".dat")
    check_size(data)
    result = ReadHawc2(str(source))
    if result.FileFormat == "HAWC2_BINARY" and data.stat().st_size < 2 * result.NrSc * result.NrCh:
        raise InputError(f"{data}: cut off: {source.name} claims {result.NrSc:,} time steps")
    everything = cache(result.ReadAll)

    def values(index: int) -> Lazy:
        return Lazy(result.NrSc, lambda rows: everything()[rows, index])

    found = name_channels(result.ChInfo, values)
    if result.FileFormat == "HAWC2_BINARY":
        # Packed into 16 bits, a long run's times repeat. Its steps are even.
        for series in (series for series in found if series.signal == "time"):
            series.values = _evened(series.values[:], result.Time / result.NrSc)
    return found


def _evened(time: Any, step: float) -> Any:
    ticks = np.arange(len(time))
    start = step * round(float(np.mean(time - step * ticks)) / step)
    even = np.round(start + step * ticks, 9)
    return even if np.abs(even - time).max() <= step + np.abs(time).max() / 16_000 else time


def name_channels(labels: list[list[str]], values: Callable[[int], Lazy]) -> list[Series]:
    """`labels` are the channels' names, their units and their descriptions."""
    rows = enumerate(zip(*labels, strict=True))
    return [_channel(name, unit, text, values(index)) for index, (name, unit, text) in rows]


def _channel(name: str, unit: str, description: str, values: Any) -> Series:
    """Name a channel by its description, since HAWC2's names repeat: `bea2 angle` is any pitch."""
    name, description = " ".join(name.split()), " ".join(description.split())
    heading, own_unit = names.split_heading(description)
    others = (name, description, heading)
    if _CONTROLLER.search(f"{name} {description}"):
        unit = own_unit or unit
        heading = "Electrical power" if _POWER.search(description) else f"DLL {heading}"
    elif _WIND.match(description):
        heading = "Free wind speed Vy"
    elif not heading or (names.recognise(name) and not names.recognise(heading)):
        heading = name
    series = Series(heading.replace("DLL DLL", "DLL"), values, unit, other_names=others)
    if series.signal == "azimuth":
        series.heading = f"{heading} from below"  # It needs --offset azimuth=180.
    return series
