"""A power curve as users give it: pairs of wind in m/s and electrical power in W, kW or MW."""

import csv
from pathlib import Path

import numpy as np

from windobs.bundle.drivetrain import Array
from windobs.bundle.power_curve import MAX_POINTS
from windobs.common.files import read_text, relative_to
from windobs.common.numbers import parse_number
from windobs.errors import InputError

Points = list[tuple[float, float]]

_PARTIAL_LOAD = (0.1, 0.8)  # The shares of rated power between which the curve shows the rotor.
_PEAK_TOLERANCE = 0.15  # The share by which the curve's peak may differ from rated power.


def read_power_curve(path: Path) -> Points:
    """Read the first two columns of a text file, below any titles."""
    lines = [line.strip() for line in read_text(path, limit=2**16).replace("\0", "").split("\n")]
    # The right delimiter and decimal mark are those that explain the most lines.
    points = max(
        (
            [_pair(line, delimiter, mark) for line in lines]
            for delimiter in ";\t|, "
            for mark in ".,"
        ),
        key=lambda pairs: sum(map(bool, pairs)),
    )
    first = next((index for index, pair in enumerate(points) if pair), len(lines))
    for index in range(first, len(lines)):
        if not points[index] and lines[index].lstrip(";\t|, \"'")[:1].isdigit():
            raise InputError(f"{path}, line {index + 1}: needs a wind and a power, as numbers")
    return [pair for pair in points if pair]


def _pair(line: str, delimiter: str, mark: str) -> tuple[float, float] | None:
    cells = [cell for cell in next(csv.reader([line], delimiter=delimiter), []) if cell.strip()]
    try:
        wind, power = (parse_number(cell, mark) for cell in cells[:2])
    except ValueError:
        return None
    return (wind, power) if np.isfinite([wind, power]).all() else None


def in_watts(points: Points, rated_power_w: float, origin: Path) -> Points:
    """Check a curve and convert it. Its peak shows its unit, and own consumption counts as 0."""
    wind, power = np.array(points).reshape(-1, 2).T
    if len(wind) < 4 or (np.diff(wind, prepend=0) < 0).any():
        raise InputError(f"{origin}: the power curve needs 4 or more points, in rising wind")
    if len(wind) > MAX_POINTS:
        raise InputError(f"{origin}: the power curve has over {MAX_POINTS} points")
    unit = min((1, 1e3, 1e6), key=lambda unit: abs(unit * power.max() - rated_power_w))
    share = power * unit / rated_power_w
    if abs(share.max() - 1) > _PEAK_TOLERANCE:
        raise InputError(
            f"{origin}: the power curve peaks at {power.max():g}, which is not "
            f"rated_power_w = {rated_power_w:g} in W, kW or MW"
        )
    return list(zip(wind.tolist(), np.maximum(power * unit, 0).tolist(), strict=True))


def load_power_curve(given: str | Points, rated_power_w: float, path: Path) -> tuple[Points, Path]:
    """The points in W of a key `power_curve` in the file `path`, and the file that holds them."""
    if isinstance(given, str):
        path = relative_to(path.parent, given)
        given = read_power_curve(path)
    return in_watts(given, rated_power_w, path), path


def partial_load(points: Points, rated_power_w: float, origin: Path) -> tuple[Array, Array]:
    """The winds and the powers in W of the curve's rising part."""
    wind, power = np.array(in_watts(points, rated_power_w, origin)).T
    share = power / rated_power_w
    used = (share >= _PARTIAL_LOAD[0]) & (share <= _PARTIAL_LOAD[1]) & (wind > 0)
    used[np.argmax(power) :] = False
    if used.sum() < 2:
        raise InputError(f"{origin}: the power curve needs 2 points from 10 to 80 % of rated power")
    return wind[used], power[used]
