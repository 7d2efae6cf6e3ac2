"""The reference wind that goes with a trace."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from windobs.errors import InputError
from windobs.signals import PITCHES
from windobs_files.readers.channels import list_columns
from windobs_files.readers.mast import Mast, at_rotor, open_mast, read_speed
from windobs_files.readers.options import ReadOptions
from windobs_files.readers.stream import TraceStream, read_trace, warn
from windobs_files.readers.wind_files import disc_truth, is_wind_file
from windobs_files.trace import Array, Trace, Truth

T = TypeVar("T")

_ROSCO = "rosco_ekf"
_GAP_STEPS = 10  # The truth is not interpolated over a gap of more usual steps than this.
_UNIX_TIME_FROM_S = 1e9


def read_truth(
    trace_path: Path | str,
    truth_path: Path | str | None = None,
    options: ReadOptions | None = None,
    mast: Mast | None = None,
) -> Truth | None:
    """Read the truth file of a trace, or else its signal `reference_wind`, or return None."""
    if truth := read_truth_file(trace_path, truth_path, options, mast):
        return truth
    stream = TraceStream(trace_path, options, signals=["reference_wind"])
    return stream.read().truth if "reference_wind" in stream.channels.sources else None


def read_with_truth(path: Path, options: ReadOptions) -> tuple[Trace, Truth | None]:
    """Read a whole trace and what `read_truth` would find, in one pass over the trace."""
    trace = read_trace(path, options)
    return trace, read_truth_file(path, options=options) or trace.truth


def read_truth_file(
    trace_path: Path | str,
    truth_path: Path | str | None = None,
    options: ReadOptions | None = None,
    mast: Mast | None = None,
) -> Truth | None:
    """Read `truth_path`, or else NAME.truth.csv beside the trace, into the trace's time.

    The file beside the trace gives way to a `reference_wind` that `options` maps or ignores. A
    `mast` that is in neither file is read from the trace. A wind file of OpenFAST is averaged over
    the disc of `options.machine`.
    """
    options = options or ReadOptions()
    path = Path(truth_path or truth_beside(Path(trace_path)))
    overruled = "reference_wind" in {*options.columns, *options.ignore}
    if truth_path is None and (overruled or not path.exists()):
        return _read_mast(Path(trace_path), Path(trace_path), options, mast) if mast else None
    if is_wind_file(path):
        if mast:
            raise InputError(f"{path}: gives the mean over the disc, so --mast does not apply")
        return disc_truth(path, options.machine, _end(Path(trace_path), options))
    if mast:
        return _read_mast(path, Path(trace_path), options, mast)
    stream, table = _from_other_file(partial(_read, path), options)
    warn(stream.notes)
    time = table.time + _offset(stream.table.epochs, table.time, Path(trace_path), options)
    wind, rosco = table.signals["reference_wind"], table.extras.get(_ROSCO)
    if len(time) < 2 or not np.isfinite(wind).any():
        raise InputError(f"{path}: a truth needs two rows or more, with a wind speed")
    steps = np.diff(time)
    gaps = (
        np.flatnonzero(steps > _GAP_STEPS * np.median(steps[steps > 0] if steps.any() else 0)) + 1
    )
    return Truth(
        np.insert(time, gaps, time[gaps] - steps[gaps - 1] / 2),
        np.insert(wind, gaps, np.nan),
        None if rosco is None else np.insert(rosco, gaps, np.nan),
        path.name,
    )


def truth_beside(trace_path: Path) -> Path:
    """Where the truth of a trace is, unless the user says otherwise."""
    return trace_path.parent / f"{Path(trace_path.name.removesuffix('.gz')).stem}.truth.csv"


def _end(trace_path: Path, options: ReadOptions) -> float:
    chunks = TraceStream(trace_path, options, signals=PITCHES)
    return max((float(chunk.time.max()) for chunk in chunks), default=0.0)


def _from_other_file(read: Callable[[ReadOptions], T], options: ReadOptions) -> T:
    """The trace's options may not suit another file, so they only settle what it leaves open."""
    try:
        return read(ReadOptions(date_order=options.date_order))
    except InputError:
        unmapped = replace(options, columns={}, ignore=frozenset(), sample_rate_hz=None)
        return read(replace(unmapped, constants={}, scales={}, offsets={}))


def _read_mast(path: Path, trace_path: Path, options: ReadOptions, mast: Mast) -> Truth:
    def read(options: ReadOptions) -> tuple[TraceStream, Array, Array]:
        streams = open_mast(path, options, mast)
        if "reference_wind" not in streams[0].channels.sources:
            raise InputError(
                f"{path}: name the wind speed with --mast COLUMN, or its components with "
                f"--mast U,V; {list_columns(streams[0].table)}"
            )
        return streams[0], *read_speed(streams)

    stream, time, speed = read(options) if path == trace_path else _from_other_file(read, options)
    if len(time) < 2:
        raise InputError(f"{path}: a mast needs two rows or more, with a wind speed")
    if path != trace_path:
        warn(stream.notes)
        time = time + _offset(stream.table.epochs, time, trace_path, options)
    place = f"{', '.join(mast.columns) or 'reference_wind'}, {mast.distance_m:g} m upwind"
    return at_rotor(time, speed, mast, f"{path.name} ({place})")


def _read(path: Path, options: ReadOptions) -> tuple[TraceStream, Trace]:
    stream = TraceStream(path, options, signals=["reference_wind"])
    if "reference_wind" not in stream.channels.sources:
        raise InputError(
            f"{path}: a truth needs a column named reference_wind or rews; "
            f"{list_columns(stream.table)}"
        )
    if any(column.name == _ROSCO for column in stream.table.columns):
        stream = TraceStream(path, options, [_ROSCO], ["reference_wind"])
    return stream, stream.read()


def _offset(epochs: dict[str, float], time: Array, trace_path: Path, options: ReadOptions) -> float:
    """What to add to a truth's time to reach the trace's, where either has dates."""
    if not epochs and time[0] < _UNIX_TIME_FROM_S:
        return 0.0
    trace = TraceStream(trace_path, options, signals=PITCHES)
    next(iter(trace))
    ours, theirs = (list(found.values()) or [0.0] for found in (epochs, trace.table.epochs))
    # Of the readings of a date such as 01/02/2024, the right one makes the two files overlap.
    return min((a - b for a in ours for b in theirs), key=abs)
