"""National Instruments' TDMS, through npTDMS."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile

from windobs_files.readers.series import Lazy, Series, even_clock, with_clock

# LabVIEW counts from 1904, and gives a waveform that has no date the start of that year.
_DATED_FROM = np.datetime64("1905-01-01")


def find_series(source: Path) -> list[Series]:
    """Each channel, scaled. Its time is a channel of its group, or else its waveform's."""
    file, clock_of = TdmsFile.open(source), cache(_waveform_clock)
    found = []
    for group in file.groups():
        channels = group.channels()
        members = [Series(c.name, c, c.properties.get("unit_string"), group.name) for c in channels]
        for series, channel in zip(with_clock(members), channels, strict=True):
            keys = ("wf_increment", "wf_start_offset", "wf_start_time")
            series.clock = series.clock or clock_of(
                len(channel), *map(channel.properties.get, keys)
            )
        found += members
    return found


def _waveform_clock(
    length: int, step: float | None, offset: float | None, date: Any
) -> Series | None:
    dated = isinstance(date, np.datetime64) and date >= _DATED_FROM
    if not step or (step == 1 and not dated):  # A step of 1 is what a plain array is given.
        return None
    clock = even_clock(length, offset or 0.0, step)
    if not dated:
        return clock
    dates = Lazy(length, lambda rows: date + np.rint(1e9 * clock.values[rows]).astype("m8[ns]"))
    return Series("time", dates, zoned=True)
