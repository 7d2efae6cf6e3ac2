"""Bladed's results, through weio: for each group a header `RUN.%NN` and its data `RUN.$NN`."""

import contextlib
import io
import re
from functools import cache
from pathlib import Path
from typing import Any

from weio.bladed_out_file import read_bladed_output, read_bladed_sensor_file

from windobs.errors import InputError
from windobs_files.readers.series import Lazy, Series, even_clock
from windobs_files.readers.table import check_size


def find_series(source: Path) -> list[Series]:
    """The time series of the whole run that `source` is a part of."""
    header = re.compile(re.escape(source.stem) + r"\.%\d+")
    headers = sorted(path for path in source.parent.iterdir() if header.fullmatch(path.name))
    if not headers:
        raise InputError(f"{source}: Bladed's headers, {source.stem}.%NN, are not beside it")
    clock_of, data_of = cache(even_clock), cache(_data)
    found: dict[str, Series] = {}

    def values(path: Path, length: int, index: int) -> Lazy:
        return Lazy(length, lambda rows: data_of(path)[rows, index])

    for path in headers:
        # Groups of three dimensions hold loads by station, and weio cannot read them all.
        text = path.read_text("latin-1")
        if not re.search(r"^NDIMENS\s+2\s.*^AXISLAB\s+'?Time.*^STEP", text, re.M | re.S):
            continue
        group = read_bladed_sensor_file(str(path))
        length = group["nMajor"] or len(data_of(path))  # A run that was stopped leaves 0.
        clock = clock_of(length, group.get("MIN", 0.0), float(f"{group['STEP']:.7g}"))
        channels = zip(group["ChannelName"], group["ChannelUnit"], strict=True)
        for index, (name, unit) in enumerate(channels):
            series = Series(name, values(path, length, index), unit, group["category"], clock)
            found.setdefault(name, series)  # The summary repeats other groups' variables.
    if "Blade 1 pitch angle" in found:
        found.pop("Mean pitch angle", None)  # Each blade's own pitch says more.
    return list(found.values())


def _data(header: Path) -> Any:
    check_size(header.with_suffix(header.suffix.replace("%", "$")))
    with contextlib.redirect_stdout(io.StringIO()):  # weio prints its errors before it raises them.
        return read_bladed_output(str(header))[0]
