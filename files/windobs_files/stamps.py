"""Dates as the result files hold them: ISO 8601 text, or Arrow's timestamps."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windobs_files.trace import Array

_MICROSECONDS = {"s": 10**6, "ms": 10**3, "us": 1}
_LAST_SECOND = 253_402_300_799  # Of the year 9999.


def as_timestamps(dates: Array, in_utc: bool) -> pa.Array:
    """From seconds since 1970. What is no date becomes null."""
    known = (dates > 0) & (dates < _LAST_SECOND)
    ticks = np.rint(np.where(known, dates, 0.0) * 1e6).astype(np.int64)
    return pa.array(ticks, pa.timestamp("us", "UTC" if in_utc else None), mask=~known)


class IsoWriter:
    """Spells timestamps with as many decimals as any so far has needed: none, three or six."""

    def __init__(self) -> None:
        self._units = list(_MICROSECONDS)

    def spell(self, stamps: pa.Array) -> pa.Array:
        """As `2025-03-01T12:00:00`, with a `Z` if they are in UTC. Null becomes empty."""
        local = (
            stamps.cast(pa.int64()).cast(pa.timestamp(stamps.type.unit)).cast(pa.timestamp("us"))
        )
        ticks = local.cast(pa.int64()).fill_null(0).to_numpy()
        while (ticks % _MICROSECONDS[self._units[0]]).any():
            self._units.pop(0)
        texts = local.cast(pa.timestamp(self._units[0])).cast(pa.string())
        texts = pc.binary_replace_slice(texts, 10, 11, "T")
        if stamps.type.tz:
            texts = pc.binary_join_element_wise(texts, "Z", "")
        return texts.fill_null("")
