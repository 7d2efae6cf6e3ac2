"""Writing estimates: CSV, gzipped CSV or Parquet, as the file's name says."""

import gzip
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from windobs.common.files import atomic_path
from windobs.errors import InputError
from windobs.estimate import RESULTS
from windobs_files.estimate_csv import TEXTS, Chunks, column_names, csv_blocks, text_column
from windobs_files.trace import Array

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
        _write_parquet(file, chunks, diagnostics)
    elif form == "csv.gz":
        with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file) as packed:
            packed.writelines(csv_blocks(chunks, diagnostics))
    else:
        file.writelines(csv_blocks(chunks, diagnostics))


def _write_parquet(file: BinaryIO, chunks: Chunks, diagnostics: bool) -> None:
    """Numbers keep all their digits, and carry their unit as metadata."""
    from pyarrow import parquet

    names = column_names(diagnostics)
    units = {"time": "s"} | {name: result.unit for name, result in RESULTS.items()}
    writer = None
    try:
        for time, estimates in chunks:
            table = _table(time, estimates, names)
            schema = pa.schema(
                f.with_metadata({"unit": units.get(f.name, "")}) for f in table.schema
            )
            writer = writer or parquet.ParquetWriter(file, schema, use_dictionary=list(TEXTS))
            writer.write_table(table)
    finally:
        if writer:
            writer.close()


def _table(time: Array, estimates: NDArray[Any], names: list[str]) -> pa.Table:
    columns = {"time": pa.array(time)}
    for name in names:
        if name in TEXTS:
            codes, texts = text_column(name, estimates)
            columns[name] = pa.array(texts).take(codes)
        else:
            values = np.ascontiguousarray(estimates[name])
            columns[name] = pa.array(values, mask=~np.isfinite(values))
    return pa.table(columns)
