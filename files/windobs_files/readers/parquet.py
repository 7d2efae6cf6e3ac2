"""Parquet files and data frames, through pyarrow."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from windobs_files.readers.series import BLOCK_ROWS, Series


def find_series(source: Path) -> list[Series]:
    file = parquet.ParquetFile(source)
    return _series(file.schema_arrow, lambda name: _Column(file, name))


def series_of_frame(frame: Any) -> list[Series]:
    """The columns, and the index, of a DataFrame of pandas or polars."""
    table = pa.table(frame)
    return _series(table.schema, lambda name: _to_numpy(table[name]))


def _series(schema: pa.Schema, values: Callable[[str], Any]) -> list[Series]:
    """One series for each column. A lone column of dates is the time, whatever its name."""
    fields = [field for field in schema if not pa.types.is_nested(field.type)]
    found = [Series(field.name, values(field.name), _unit(field)) for field in fields]
    for series, field in zip(found, fields, strict=True):
        series.zoned = bool(getattr(field.type, "tz", None))
    dated = [s for s, f in zip(found, fields, strict=True) if pa.types.is_temporal(f.type)]
    if len(dated) == 1 and not any(series.signal == "time" for series in found):
        dated[0].heading, dated[0].other_names = "time", (dated[0].heading,)
    return found


def _unit(field: pa.Field) -> str | None:
    facts = {key.lower(): value for key, value in (field.metadata or {}).items()}
    return (facts.get(b"unit") or facts.get(b"units") or b"").decode(errors="replace") or None


class _Column:
    """Reads batch after batch, so that a row group of any size takes little memory."""

    def __init__(self, file: parquet.ParquetFile, name: str) -> None:
        self._file, self._name = file, name
        self._batches: Iterator[pa.RecordBatch] = iter(())
        self._rest: list[pa.Array] = []
        self._next_row = -1

    def __len__(self) -> int:
        return int(self._file.metadata.num_rows)

    def __getitem__(self, rows: slice) -> np.ndarray:
        first, stop, _ = rows.indices(len(self))
        if first != self._next_row:
            assert first == 0, "rows are read in order"
            self._batches = self._file.iter_batches(BLOCK_ROWS, None, [self._name], False)
            self._rest = []
        while sum(map(len, self._rest)) < stop - first:
            self._rest.append(next(self._batches).column(0))
        values = pa.chunked_array(self._rest)
        self._rest, self._next_row = values[stop - first :].chunks, stop
        return _to_numpy(values[: stop - first])


def _to_numpy(values: pa.ChunkedArray) -> np.ndarray:
    """A category's nulls survive only as plain values."""
    plain = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    return values.cast(plain).to_numpy()
