"""What every file format offers: named columns, and their numbers block by block."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from windobs_files.trace import Array

BLOCK_BYTES = 2**20

# The values of some columns, by the column's index.
Block = dict[int, Array]


@dataclass(frozen=True)
class Column:
    """A column as its file describes it."""

    name: str
    unit: str | None = None
    defect: str = ""  # Why its values cannot be used.
    other_unit: str | None = None  # From a row of units that contradicts the heading.
    first_stamp: str = ""  # If it holds dates or clock times; `blocks` counts seconds from this.

    @property
    def dated(self) -> bool:
        return bool(self.first_stamp)


class Table(ABC):
    """An open file. `notes` collects what the user should hear about it."""

    columns: list[Column]

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        self.optional: set[int] = set()  # Columns in which text is only a missing value.
        self.progress = 0.0  # The share of the file that `blocks` has read.
        # If time is a date: second 0 in seconds since 1970, by each date order that fits the file.
        self.epochs: dict[str, float] = {}

    @abstractmethod
    def blocks(self, wanted: Sequence[int], time: int | None) -> Iterator[Block]:
        """Yield the `wanted` columns in the file's units. The one at `time` is always finite."""

    def peak(self, index: int) -> float:
        """The largest size that a column reaches, outliers apart. This reads the whole file."""
        trial = copy(self)
        trial.notes, trial.optional = [], {index}
        sizes = (abs(block[index]) for block in trial.blocks([index], None))
        known = (size[np.isfinite(size)] for size in sizes)
        return max((float(np.quantile(size, 0.99)) for size in known if len(size)), default=0.0)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
