"""Histograms of the loop's timing, which `windobs run --timing FILE` writes when it stops.

The file is JSON: `format_version`, `loop` (the fields of LoopStats), and for each measure its
`count`, `p50_s`, `p99_s`, `p999_s`, `max_s`, and `bins`, a list of [upper edge in s, count].
There is one entry per sample taken. Bins are 2 % wide, so memory does not grow with the run.

- `lateness`: from a deadline to the loop's wake-up, as cyclictest measures it.
- `read`: from the request to the PLC's decoded reply.
- `reply_to_publish`: from that reply until the publishers, the write-back and the recorder have
  been handed the estimate. What the publisher process adds shows only at a subscriber.
"""

import json
import math
from itertools import accumulate
from pathlib import Path
from typing import Any

from windobs.common.files import write_atomically
from windobs.publish.snapshot import LoopStats

FORMAT_VERSION = 1
_BINS_PER_E = 50
_BINS = 1000  # Up to eight minutes.


class Histogram:
    def __init__(self) -> None:
        self._counts = [0] * _BINS
        self._max_s = 0.0

    def add(self, seconds: float) -> None:
        self._counts[min(int(_BINS_PER_E * math.log1p(seconds * 1e6)), _BINS - 1)] += 1
        self._max_s = max(self._max_s, seconds)

    def percentile(self, share: float) -> float:
        """Return a time that at least `share` of the entries do not exceed."""
        totals = list(accumulate(self._counts))
        index = next(i for i, total in enumerate(totals) if total >= share * totals[-1])
        return min(_upper_edge(index), self._max_s)

    def summary(self) -> dict[str, Any]:
        return {
            "count": sum(self._counts),
            "p50_s": self.percentile(0.5),
            "p99_s": self.percentile(0.99),
            "p999_s": self.percentile(0.999),
            "max_s": self._max_s,
            "bins": [[_upper_edge(i), count] for i, count in enumerate(self._counts) if count],
        }


class Timing:
    def __init__(self) -> None:
        self._histograms = {name: Histogram() for name in ("lateness", "read", "reply_to_publish")}

    def add(self, *seconds: float) -> None:
        """Take one cycle's lateness, read time and time from reply to publishing."""
        for histogram, value in zip(self._histograms.values(), seconds, strict=True):
            histogram.add(value)

    def write(self, path: Path, stats: LoopStats) -> None:
        document = {"format_version": FORMAT_VERSION, "loop": stats._asdict()}
        document |= {name: histogram.summary() for name, histogram in self._histograms.items()}
        write_atomically(path, json.dumps(document) + "\n")


def _upper_edge(index: int) -> float:
    return math.expm1((index + 1) / _BINS_PER_E) * 1e-6
