"""What every file format offers: named columns, and their numbers block by block."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from windobs.errors import InputError
from windobs_files.readers import names
from windobs_files.trace import Array

if TYPE_CHECKING:
    import pyarrow as pa

BLOCK_BYTES = 2**20
MAX_ROWS_IN_MEMORY = 10_000_000
MAX_WHOLE_BYTES = 2**31  # Of a file that can only be read, or unpacked, in one piece.
MAX_USUAL_STEPS = 2.5  # A longer step between two samples is a gap.
MAX_LABELS = 100_000  # Different names in a column of turbines or tags.
# A cell that says "bad" or "NaN" ends a held value, and a blank one does not. Both are NaN to all
# other code, and only the sign tells them apart.
WRITTEN_MISSING = -np.nan
# Unix time from 2001 to 2096, in each unit. No count of a log's own seconds is that large.
_UNIX_TIME = {"s": 1e9, "ms": 1e12, "us": 1e15, "ns": 1e18}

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
    other_names: tuple[str, ...] = ()  # By which --map finds it too.
    is_tag: bool = False  # Of a long table, which often has no place for a unit.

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
        self.zoned = False  # The dates state their time zone, so `epochs` are in UTC.
        self.dates: int | None = None  # A column of seconds since 1970, apart from the time.
        # The columns that hold names. `blocks` numbers each name here, and yields those numbers.
        self.labels: dict[int, dict[str, int]] = {}
        self.turbine = ""  # Whose rows these are, if the file says so.
        self.merged = False  # The channels have their own times, and each row only some of them.
        self.aligned = False  # Every row is one sample of all channels, and they are in order.

    @abstractmethod
    def blocks(self, wanted: Sequence[int], time: int | None) -> Iterator[Block]:
        """Yield the `wanted` columns in the file's units. The one at `time` is always finite."""

    def peak(self, index: int) -> float:
        """The largest size that a column reaches, outliers apart. This reads the whole file."""
        trial = copy(self)
        trial.notes, trial.optional, trial.labels = [], {index}, {}
        sizes = (abs(block[index]) for block in trial.blocks([index], None))
        known = (size[np.isfinite(size)] for size in sizes)
        return max((float(np.quantile(size, 0.99)) for size in known if len(size)), default=0.0)

    def of_turbine(self, name: str) -> Self:
        """The same table, with notes of its own."""
        part = copy(self)
        part.turbine, part.notes = name, []
        return part

    def number_labels(self, index: int, cells: "pa.Array") -> Array:
        """The number that `labels` has, or now gets, for the name in each cell."""
        numbers, found = self.labels[index], cells.dictionary_encode()
        codes = [numbers.setdefault(name, len(numbers)) for name in found.dictionary.to_pylist()]
        if len(numbers) > MAX_LABELS:
            raise InputError(
                f"{self.path}: column {index + 1} ({self.columns[index].name[:60]}) holds more "
                f"than {MAX_LABELS:,} different names"
            )
        return np.array(codes, np.float64)[found.indices.to_numpy()]

    def find_unix_time(self, first_value: Callable[[int], float]) -> None:
        """Give its unit to a column such as `timestamp` whose first value is a Unix time."""
        for index, column in enumerate(self.columns):
            match = names.recognise(column.name)
            if not match or match.signal != "time" or match.kinship != names.Kinship.ALIAS:
                continue
            if column.unit or match.unit or column.dated:
                continue
            with suppress(ValueError, TypeError, IndexError):
                value = first_value(index)
                for unit in (u for u, least in _UNIX_TIME.items() if least <= value < 4 * least):
                    self.columns[index] = replace(column, unit=unit)
                    self.note(f"column {index + 1} ({column.name}) is read as Unix time in {unit}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def check_size(path: Path) -> None:
    """Refuse a file that is too large to be read in one piece."""
    if path.stat().st_size > MAX_WHOLE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_WHOLE_BYTES // 2**30} GiB")


@contextmanager
def library_errors(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises, or its absence, into one message."""
    try:
        yield
    except (InputError, KeyboardInterrupt, GeneratorExit, SystemExit):
        raise
    except ModuleNotFoundError as error:
        extra = "files" if (error.name or "").startswith(("pyarrow", "scipy")) else "formats"
        raise InputError(
            f"{path}: {kind} needs the extra '{extra}' (no module {error.name!r}): "
            f"in the windobs checkout, run pip install '.[{extra}]'"
        ) from None
    except BaseException as error:  # A library in Rust panics with a BaseException.
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"{error.filename}: {error.strerror}") from None
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path}: cannot be read as {kind}; it may be damaged: {cause}") from None
