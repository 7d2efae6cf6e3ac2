"""MATLAB's `table`, `timetable` and `timeseries` in a file of any version, through mat-io."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matio import load_from_mat

from windobs_files.readers.parquet import series_of_frame
from windobs_files.readers.series import Series, even_clock, with_clock
from windobs_files.readers.table import check_size

MAX_DEPTH = 16
MAX_CHANNELS = 1000  # Of one timeseries.
_SECONDS = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_SECONDS |= {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86_400.0}


def find_series(source: Path) -> list[Series]:
    """Those of each such object, also within structs, cells and Simulink's containers."""
    check_size(source)
    with warnings.catch_warnings(action="ignore"):
        variables = load_from_mat(str(source), add_table_attrs=True)
    search = _Search()
    return [s for name, value in variables.items() for s in search.within(value, name, "", 0)]


class _Search:
    def __init__(self) -> None:
        self._seen: set[int] = set()  # Objects can refer to each other.
        self._clocks: dict[bytes, Series] = {}

    def within(self, value: Any, name: str, group: str, depth: int) -> Iterator[Series]:
        inner = f"{group}/{name}".lstrip("/")
        if depth > MAX_DEPTH:
            return
        if isinstance(value, pd.DataFrame):
            yield from _of_table(value, inner)
        elif isinstance(properties := getattr(value, "properties", None), dict):
            if id(value) in self._seen:
                return
            self._seen.add(id(value))
            name = _text(properties.get("Name")) or name
            if value.classname == "timeseries":
                yield from self._of_timeseries(properties, name, group)
                return
            for part in properties.values():
                yield from self.within(part, name, group, depth + 1)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            for record in value.ravel():
                for field in value.dtype.names:
                    yield from self.within(record[field], field, inner, depth + 1)
        elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
            for item in value.ravel():
                yield from self.within(item, name, group, depth + 1)

    def _of_timeseries(self, properties: dict[str, Any], name: str, group: str) -> Iterator[Series]:
        data, times = np.asarray(properties["Data_"]), properties["TimeInfo"].properties
        if not data.size or data.dtype.kind not in "fiub":
            return
        first = np.all(properties.get("IsTimeFirst_", True))
        data = data.reshape(len(data), -1) if first else data.reshape(-1, data.shape[-1]).T
        time = np.ravel(times["Time_"])
        if not time.size:
            start, step = (float(np.ravel(times[key])[0]) for key in ("Start_", "Increment_"))
            time = even_clock(len(data), start, step).values[:]
        time = time * _SECONDS[_text(times.get("Units")) or "seconds"]
        clock = self._clocks.setdefault(time.tobytes(), Series("time", time, "s"))
        units = properties["DataInfo"].properties.get("Units")
        unit = _text(getattr(units, "properties", {}).get("Name", units))  # Simulink's own class.
        for number, values in enumerate(data.T[:MAX_CHANNELS], 1):
            heading = f"{name}:{number}" if data.shape[1] > 1 else name
            yield Series(heading, values, unit or None, group, clock)


def _of_table(frame: pd.DataFrame, group: str) -> list[Series]:
    stated = frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or ()
    units = dict(zip(frame, stated, strict=True)) if len(stated) == frame.shape[1] else {}
    frame = frame.apply(lambda column: column.map(_text) if column.dtype == object else column)
    frame.attrs = {}
    found = series_of_frame(frame)
    for series in found:
        series.group, series.unit = group, units.get(series.heading) or None
    return with_clock(found)


def _text(value: Any) -> str:
    """A character array or a string. Anything else is no text."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.strip() if isinstance(value, str) and value != "unnamed" else ""
