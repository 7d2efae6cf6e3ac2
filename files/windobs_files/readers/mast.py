"""A mast or lidar as it comes: upwind, as a speed or as components, with gaps, at any rate."""

import argparse
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from windobs.errors import InputError
from windobs_files.readers.options import ReadOptions
from windobs_files.readers.stream import TraceStream
from windobs_files.trace import Array, Truth

MAX_POINTS = 2**21  # A longer record is averaged down to between a half and all of so many.
MAX_DISTANCE_M = 2000.0
MAX_SPEED_M_S = 75.0  # A larger value is a logger's mark for a missing one, such as 9999.
MEANS_FROM_S = 5.0  # Rows that are further apart are means, each from its time to the next row's.
BRIDGED_S, BRIDGED_STEPS = 2.0, 2.5  # A gap is longer than both. A shorter one is interpolated.
CONVECTION_S = 600.0  # The wind travels to the rotor at its mean speed over about this long.
LEAST_CONVECTION_M_S = 1.0


@dataclass(frozen=True)
class Mast:
    """How to take a measurement at one point. Without columns, it is `reference_wind`."""

    columns: tuple[str, ...] = ()  # A speed, or two horizontal components.
    distance_m: float = 0.0  # Upwind of the rotor.
    shift_s: float = 0.0  # Added to its time.


def add_truth_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `--truth`, and the options that `read_mast_options` collects."""
    about = "each --mast option says that it was measured at one point, by a mast or a lidar"
    add = parser.add_argument_group("the reference wind", about).add_argument
    add(
        "--truth",
        type=Path,
        metavar="FILE",
        help="a table, TurbSim's .bts or a uniform .wnd (default: NAME.truth.csv, or the trace)",
    )
    add("--mast", metavar="SPEED|U,V", help="its column, or those of two horizontal components")
    add("--mast-distance", type=float, metavar="M", help="upwind of the rotor (default: 0)")
    add("--mast-shift", type=float, metavar="S", help="add this to its time (default: 0)")


def read_mast_options(args: argparse.Namespace) -> Mast | None:
    """Check and collect the mast's options; None if there are none."""
    if (args.mast, args.mast_distance, args.mast_shift) == (None, None, None):
        return None
    columns = () if args.mast is None else tuple(name.strip() for name in args.mast.split(","))
    mast = Mast(columns, args.mast_distance or 0.0, args.mast_shift or 0.0)
    if len(columns) > 2 or not all(columns):
        raise InputError(f"--mast {args.mast}: expected one column, or two horizontal components")
    if not abs(mast.distance_m) <= MAX_DISTANCE_M:
        raise InputError(f"--mast-distance {mast.distance_m:g}: at most {MAX_DISTANCE_M:g} m")
    if not math.isfinite(mast.shift_s):
        raise InputError(f"--mast-shift {mast.shift_s:g}: expected a number of seconds")
    return mast


def open_mast(path: Path, options: ReadOptions, mast: Mast) -> list[TraceStream]:
    """A stream for each of the mast's columns, which gives it as `reference_wind`."""
    mappings = [{"reference_wind": (column,)} for column in mast.columns] or [{}]
    streams = []
    for mapping in mappings:
        mapped = replace(options, columns={**options.columns, **mapping})
        try:
            streams.append(TraceStream(path, mapped, signals=["reference_wind"]))
        except InputError as error:
            if not mapping:
                raise
            raise InputError(str(error).replace("--map reference_wind=", "--mast ")) from None
    return streams


def read_speed(streams: list[TraceStream]) -> tuple[Array, Array]:
    """Return the times that have a horizontal speed, and that speed, in bounded memory."""
    times, speeds, width = [np.empty(0)], [np.empty(0)], 0.0
    for time, speed in _chunks(streams):
        time, speed = _averaged(time, speed, width)
        times.append(time)
        speeds.append(speed)
        if sum(map(len, times)) > MAX_POINTS:
            time, speed = np.concatenate(times), np.concatenate(speeds)
            width = 2 * float(np.median(np.diff(time)))
            time, speed = _averaged(time, speed, width)
            times, speeds = [time], [speed]
    return np.concatenate(times), np.concatenate(speeds)


def at_rotor(time: Array, speed: Array, mast: Mast, name: str) -> Truth:
    """Mark the gaps, and move each value to the time at which it reaches the rotor."""
    steps = np.diff(time)
    interval = float(np.median(steps))
    time = time + mast.shift_s
    if interval > MEANS_FROM_S:
        gaps = 2 * np.flatnonzero(steps > 1.5 * interval) + 2
        ends = np.minimum(time + interval, np.append(time[1:], math.inf))
        time, speed = np.column_stack([time, ends]).ravel(), np.repeat(speed, 2)
    else:
        gaps = np.flatnonzero(steps > max(BRIDGED_S, BRIDGED_STEPS * interval)) + 1
    middles, means = _averaged(time - time[0], speed, _even_blocks(time[-1] - time[0]))
    convection = np.maximum(np.interp(time - time[0], middles, means), LEAST_CONVECTION_M_S)
    time = np.maximum.accumulate(time + mast.distance_m / convection)
    time = np.insert(time, gaps, (time[gaps - 1] + time[gaps]) / 2)
    return Truth(time, np.insert(speed, gaps, np.nan), name=name, point_interval_s=interval)


def _even_blocks(span: float) -> float:
    """The length, near CONVECTION_S, of equal blocks that hold the whole span."""
    return (span + 1e-3) / max(round(span / CONVECTION_S), 1)


def _chunks(streams: list[TraceStream]) -> Iterator[tuple[Array, Array]]:
    last = -math.inf
    for chunks in zip(*streams, strict=True):
        time, values = chunks[0].time, [chunk.signals["reference_wind"] for chunk in chunks]
        steps, last = np.diff(time, prepend=last), time[-1]
        if len(back := np.flatnonzero(steps < 0)):
            raise InputError(
                f"{streams[0].path}: time goes back to {time[back[0]]:.12g} s: sort the file, or "
                "split it there"
            )
        speed = np.hypot(*values) if len(values) == 2 else values[0]
        known = (speed >= 0) & (speed <= MAX_SPEED_M_S) & (steps > 0)
        yield time[known], speed[known]


def _averaged(time: Array, speed: Array, width: float) -> tuple[Array, Array]:
    """The means of both in each bin of time; as they are for a width of 0."""
    if not width or not len(time):
        return time, speed
    starts = np.flatnonzero(np.diff(np.floor(time / width), prepend=-math.inf))
    counts = np.diff(starts, append=len(time))
    return np.add.reduceat(time, starts) / counts, np.add.reduceat(speed, starts) / counts
