"""The wind files of OpenFAST's InflowWind, and the mean that a rotor's disc sees of them."""

import math
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from windobs.bundle.machine import Machine
from windobs.common.files import read_text
from windobs.common.units import DEG
from windobs.errors import InputError
from windobs_files.readers.table import library_errors
from windobs_files.trace import Array, Truth

FIELD_SUFFIX, UNIFORM_SUFFIXES = ".bts", (".wnd", ".hh")
MAX_FIELD_BYTES = 2**29  # The library holds four times as much in memory.
MAX_POINTS = 2**24  # Of a field that is repeated until the trace ends.
MAX_WIND_M_S = 100.0
USUAL_OVERHANG = 0.08  # Per rotor radius. The public reference turbines have 0.07 to 0.1.
USUAL_HUB_HEIGHT = 1.4  # Per rotor radius. From 1.2 to 2, the mean of a 0.2 shear moves by 1 %.
# Coned blades, and a hub that stands lower on a tilted shaft, sweep less than the stated radius.
OFF_GRID = 0.02  # Per rotor radius.

_COUNTS = struct.Struct("<h4l")  # The kind, and the points up, across, on the tower and in time.
_HEADER_BYTES, _BYTES_PER_POINT = 70, 6
_ONCE, _PERIODIC = 7, 8
_BLADED_MARK = struct.pack("<h", -99)
_RINGS, _SPOKES = 40, 72


class UniformWind(NamedTuple):
    """The columns of a uniform wind file, in SI."""

    time: Array
    speed: Array
    direction: Array
    vertical_speed: Array
    horizontal_shear: Array
    shear_exponent: Array
    linear_shear: Array
    gust: Array


def is_wind_file(path: Path) -> bool:
    return path.suffix.lower() in (FIELD_SUFFIX, *UNIFORM_SUFFIXES)


def disc_truth(path: Path, machine: Machine | None, end_s: float) -> Truth:
    """The disc's mean wind, as OpenFAST would apply the file from time zero to `end_s`."""
    if machine is None:
        raise InputError(f"{path}: its mean over the disc needs the turbine: give options.machine")
    read = _field_mean if path.suffix.lower() == FIELD_SUFFIX else _uniform_mean
    time, wind = read(path, machine, end_s)
    if not (np.abs(wind) <= MAX_WIND_M_S).all():
        raise InputError(f"{path}: its wind is not a number, or exceeds {MAX_WIND_M_S:g} m/s")
    return Truth(time, wind, name=path.name)


def read_uniform(path: Path) -> UniformWind:
    """Read a uniform wind file. A ninth column, the upflow, is left out."""
    with library_errors(path, "a uniform wind file"), path.open("rb") as file:
        if file.read(len(_BLADED_MARK)) == _BLADED_MARK:
            raise InputError(f"{path}: this is a full field in Bladed's format; give it as .bts")
    columns, rows = len(UniformWind._fields), list[list[float]]()
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        words = line.partition("!")[0].replace(",", " ").split()
        if not words or words[0][0] in "#%":
            continue
        try:
            values = [float(word.lower().replace("d", "e")) for word in words]
        except ValueError:
            values = []
        if len(values) not in (columns, columns + 1) or not np.isfinite(values).all():
            raise InputError(
                f"{path}, line {number}: expected the 8 or 9 numbers of a uniform wind file, with "
                "decimal points; full-field files are not read"
            )
        if rows and values[0] <= rows[-1][0]:
            raise InputError(f"{path}, line {number}: time does not rise")
        rows.append(values[:columns])
    if not rows:
        raise InputError(f"{path}: has no rows of wind")
    wind = UniformWind(*np.array(rows).T)
    return wind._replace(direction=wind.direction * DEG)


def _uniform_mean(path: Path, machine: Machine, end_s: float) -> tuple[Array, Array]:
    """The horizontal speed. With the reference height at the hub, linear shears average to zero."""
    wind, radius = read_uniform(path), machine.rotor_radius_m
    hub = machine.hub_height_m or USUAL_HUB_HEIGHT * radius
    if hub < radius:
        raise InputError(f"{path}: the turbine's hub_height_m is less than its rotor's radius")
    # The disc's width at a height is the weight of Gauss-Chebyshev quadrature of the second kind.
    angles = np.arange(1, _RINGS + 1) * math.pi / (_RINGS + 1)
    heights, weights = 1 + radius / hub * np.cos(angles), np.sin(angles) ** 2
    with np.errstate(all="ignore"):
        profile = heights ** wind.shear_exponent[:, None] @ weights / weights.sum()
        mean = wind.speed * profile + wind.gust
    # InflowWind holds the first row before its time, and the last one after.
    time = np.unique([0.0, *wind.time, max(end_s, 1.0)])
    return time, np.interp(time, wind.time, mean)


def _field_mean(path: Path, machine: Machine, end_s: float) -> tuple[Array, Array]:
    """The downwind speed. The field is frozen, and passes the turbine at its mean speed."""
    from openfast_io.turbsim_file import TurbSimFile

    with library_errors(path, "a TurbSim file"), np.errstate(all="ignore"):
        _check_header(path)
        field = TurbSimFile(str(path))
    across, up, step, speed = field["y"], field["z"], float(field["dt"]), float(field["uRef"])
    if not (0 < step < math.inf and 0 < speed <= MAX_WIND_M_S):
        raise InputError(f"{path}: is damaged: its step is {step:g} s and its wind {speed:g} m/s")
    radius, hub = machine.rotor_radius_m, machine.hub_height_m or float(field["zRef"])
    reach = (1 - OFF_GRID) * radius
    if not (across[-1] >= reach and up[0] <= hub - reach and hub + reach <= up[-1] < math.inf):
        raise InputError(
            f"{path}: its grid is {2 * across[-1]:.4g} m wide, from {up[0]:.4g} to {up[-1]:.4g} m "
            f"high, and does not cover a rotor of {2 * radius:.4g} m around {hub:.4g} m: is it "
            "for another turbine?"
        )
    mean = np.tensordot(field["u"][0], _disc_weights(across, up - hub, radius), axes=2)
    upwind = USUAL_OVERHANG * radius if machine.overhang_m is None else machine.overhang_m
    if field["ID"] == _ONCE:  # InflowWind starts such a field half its width downwind.
        return np.arange(len(mean)) * step - (upwind + across[-1]) / speed, mean
    lead = upwind / speed
    first, last = math.floor(lead / step), math.ceil((max(end_s, step) + lead) / step)
    if last - first > MAX_POINTS:
        raise InputError(
            f"{path}: starts at 0 s, and is not repeated until the trace's end at {end_s:.12g} s: "
            f"the limit is {MAX_POINTS:,} steps"
        )
    rows = np.arange(first, last + 1)
    return rows * step - lead, mean[rows % len(mean)]


def _check_header(path: Path) -> None:
    """The library allocates whatever the header claims."""
    size = path.stat().st_size
    if size > MAX_FIELD_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FIELD_BYTES >> 20} MiB")
    with path.open("rb") as file:
        kind, up, across, tower, steps = _COUNTS.unpack(file.read(_COUNTS.size).ljust(_COUNTS.size))
    if kind not in (_ONCE, _PERIODIC) or min(up, across, steps) < 2 or tower < 0:
        raise InputError(f"{path}: not a full-field file of TurbSim")
    if size < _HEADER_BYTES + _BYTES_PER_POINT * (up * across + tower) * steps:
        raise InputError(f"{path}: ends before the {steps:,} steps that its header states")


def _disc_weights(across: Array, up: Array, radius: float) -> Array:
    """Each grid point's share in the disc's mean of a field that is linear between the points."""
    rings = radius * np.sqrt((np.arange(_RINGS) + 0.5) / _RINGS)  # Of equal area.
    points = np.outer(rings, np.exp(1j * math.tau * np.arange(_SPOKES) / _SPOKES)).ravel()

    def shares(grid: Array, at: Array) -> Array:
        distance = np.abs(np.clip(at, grid[0], grid[-1]) - grid[:, None])
        return np.maximum(1 - distance / (grid[1] - grid[0]), 0.0)

    return shares(across, points.real) @ shares(up, points.imag).T / len(points)
