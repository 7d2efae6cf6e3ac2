"""Writing estimates and their statistics: CSV, gzipped CSV or Parquet, as the file's name says."""

import csv
import gzip
import io
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from windobs.common.files import atomic_path
from windobs.errors import InputError, printable
from windobs.estimate import RESULTS
from windobs_files.estimate_csv import (
    TEXTS,
    Chunks,
    Rows,
    as_text,
    column_names,
    csv_blocks,
    text_column,
)
from windobs_files.readers.table import BLOCK_BYTES
from windobs_files.stamps import IsoWriter, as_timestamps
from windobs_files.ten_minutes import NUMBERS

FORMATS = ("csv", "csv.gz", "parquet")


@contextmanager
def open_output(path: Path | None) -> Iterator[BinaryIO]:
    """A file that appears only if the block ends well, or standard output."""
    if path is None or str(path) == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    with atomic_path(path) as temporary:
        try:
            with temporary.open("wb") as file:
                yield file
        except OSError as error:
            if error.filename or isinstance(error, BrokenPipeError):
                raise
            raise InputError(f"{path}: cannot write: {error.strerror}") from None


def format_of(path: Path | None) -> str:
    suffix = path.suffix.lower() if path else ""
    return {".parquet": "parquet", ".pq": "parquet", ".gz": "csv.gz"}.get(suffix, "csv")


def write_estimates(file: BinaryIO, form: str, chunks: Chunks, diagnostics: bool) -> None:
    if form == "parquet":
        names = column_names(diagnostics)
        units = {"time": "s"} | {name: result.unit for name, result in RESULTS.items()}
        _write_parquet(file, (_with_units(_table(Rows(*c), names), units) for c in chunks))
    else:
        _write_text(file, form, csv_blocks(chunks, diagnostics))


def part_format(form: str) -> str:
    """The format of the parts that `join_estimates` makes a file of `form` from."""
    return form.removesuffix(".gz")


def join_estimates(file: BinaryIO, form: str, parts: Iterable[Path]) -> None:
    """Write files of estimates one after the other, under one header, and delete them."""
    if form == "parquet":
        _write_parquet(file, (table for part in parts for table in _tables_of(part)))
    else:
        _write_text(file, form, (t for n, part in enumerate(parts) for t in _text_of(part, n == 0)))


def write_statistics(path: Path, tables: Sequence[tuple[str, str, pa.Table]]) -> None:
    """Write 10-minute statistics atomically, from each trace's name, turbine and table."""
    named = [
        table.add_column(0, "trace", pa.repeat(printable(trace), len(table))).add_column(
            1, "turbine", pa.repeat(turbine, len(table))
        )
        for trace, turbine, table in tables
    ]
    with open_output(path) as file:
        if (form := format_of(path)) != "parquet":
            _write_text(file, form, (_statistics_csv(t, n == 0) for n, t in enumerate(named)))
            return
        # One column has one type, so it is in UTC only if all dates are known to be.
        zones = {t["timestamp"].type.tz for t in named if t["timestamp"].null_count < len(t)}
        stamp = pa.field("timestamp", pa.timestamp("s", "UTC" if zones == {"UTC"} else None))
        units = {name: unit for name, (unit, _) in NUMBERS.items()}
        schema = named[0].schema.set(2, stamp)
        _write_parquet(file, (_with_units(table.cast(schema), units) for table in named))


def _statistics_csv(table: pa.Table, header: bool) -> bytes:
    columns = table.to_pydict()
    columns["timestamp"] = IsoWriter().spell(table["timestamp"].combine_chunks()).to_pylist()
    for name in ("trace", "turbine"):
        columns[name] = map(as_text, columns[name])
    for name, (_, places) in NUMBERS.items():
        columns[name] = ["" if v is None else f"{round(v, places):z.15g}" for v in columns[name]]
    text = io.StringIO()
    rows = zip(*columns.values(), strict=True)
    csv.writer(text, lineterminator="\n").writerows(chain([columns] * header, rows))
    return text.getvalue().encode()


def _text_of(part: Path, header: bool) -> Iterator[bytes]:
    with part.open("rb") as file:
        if not header:
            file.readline()
        yield from iter(partial(file.read, BLOCK_BYTES), b"")
    part.unlink()


def _tables_of(part: Path) -> Iterator[pa.Table]:
    from pyarrow import parquet

    with parquet.ParquetFile(part) as file:
        yield from map(file.read_row_group, range(file.num_row_groups))
    part.unlink()


def _write_text(file: BinaryIO, form: str, blocks: Iterable[bytes | memoryview]) -> None:
    if form == "csv.gz":
        with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file) as packed:
            packed.writelines(blocks)
    else:
        file.writelines(blocks)


def _write_parquet(file: BinaryIO, tables: Iterable[pa.Table]) -> None:
    """Numbers keep all their digits."""
    from pyarrow import parquet

    writer = None
    try:
        for table in tables:
            texts = [field.name for field in table.schema if field.type == pa.string()]
            writer = writer or parquet.ParquetWriter(file, table.schema, use_dictionary=texts)
            writer.write_table(table)
    finally:
        if writer:
            writer.close()


def _with_units(table: pa.Table, units: Mapping[str, str]) -> pa.Table:
    fields = (field.with_metadata({"unit": units.get(field.name, "")}) for field in table.schema)
    return pa.table(table.columns, schema=pa.schema(fields))


def _table(rows: Rows, names: list[str]) -> pa.Table:
    columns = {"time": pa.array(rows.time)}
    for name in names:
        if name in TEXTS:
            codes, texts = text_column(name, rows.estimates)
            columns[name] = pa.array(texts).take(codes)
        else:
            values = np.ascontiguousarray(rows.estimates[name])
            columns[name] = pa.array(values, mask=~np.isfinite(values))
    if rows.dates is not None:
        columns["timestamp"] = as_timestamps(rows.dates, rows.in_utc)
    if rows.turbine is not None:
        columns["turbine"] = pa.repeat(rows.turbine, len(rows.time))
    return pa.table(columns)
