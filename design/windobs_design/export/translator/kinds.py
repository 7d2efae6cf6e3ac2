"""The types of the kernel's values, as numba gives them, and their names in C."""

from dataclasses import dataclass
from typing import Any

import numpy as np


class Unsupported(Exception):
    """A construct that has no translation. `place` is added by the first caller that knows it."""

    place = ""

    def __str__(self) -> str:
        return f"{self.place}: cannot be translated to C: {self.args[0]}".removeprefix(": ")


@dataclass(frozen=True, order=True)
class Number:
    """In mixed arithmetic, the higher rank wins."""

    rank: int
    name: str
    c: str

    def __str__(self) -> str:
        return self.name


NONE = Number(-1, "None", "void")
BOOL = Number(0, "bool", "bool")
INT = Number(1, "int", "int64_t")
FLOAT = Number(2, "float", "double")
COMPLEX = Number(3, "complex", "windobs_complex")


@dataclass(frozen=True)
class Record:
    """Held by reference, like an Array."""

    dtype: np.dtype[Any]

    def __str__(self) -> str:
        return f"a record ({', '.join((self.dtype.names or ())[:3])}, ...)"


@dataclass(frozen=True)
class Array:
    item: np.dtype[Any]
    shape: tuple[int, ...]

    @property
    def element(self) -> "Kind":
        """What one index selects."""
        return Array(self.item, self.shape[1:]) if self.shape[1:] else kind_of(self.item)

    def __str__(self) -> str:
        return f"an array of shape {self.shape}"


@dataclass(frozen=True)
class Tuple:
    """Held by value, in a struct. Like items are an array `at`, and unlike ones `at0`, `at1`..."""

    items: tuple["Kind", ...]

    @property
    def uniform(self) -> bool:
        return len(set(self.items)) == 1

    @property
    def c(self) -> str:
        words = [getattr(item, "name", getattr(item, "c", "reference")) for item in self.items]
        return "tuple_" + (f"{len(words)}_{words[0]}" if self.uniform else "_".join(words))

    def member(self, index: int) -> str:
        return f"at[{index}]" if self.uniform else f"at{index}"

    def __str__(self) -> str:
        return f"({', '.join(map(str, self.items))})"


Kind = Number | Record | Array | Tuple
_NUMBERS = {"b": BOOL, "i": INT, "u": INT, "f": FLOAT, "c": COMPLEX}


def kind_of(dtype: np.dtype[Any]) -> Kind:
    """The kind of a record's field."""
    if dtype.subdtype:
        item, shape = dtype.base, dtype.shape
        while item.shape:
            item, shape = item.base, shape + item.shape
        kind_of(item)
        # An unsigned index only spares numba the test for a negative one, which C never makes.
        return Array(np.dtype(np.int64) if item == np.uint64 else item, shape)
    if dtype.names:
        return Record(dtype)
    if dtype.kind in "biu" or dtype in (np.float64, np.complex128):
        return _NUMBERS[dtype.kind]
    raise Unsupported(f"a value of the type {dtype}")


def is_reference(kind: Kind) -> bool:
    return isinstance(kind, Record | Array)


def common(first: Kind, second: Kind) -> Kind:
    """The kind that can hold either."""
    if first == second:
        return first
    if isinstance(first, Number) and isinstance(second, Number) and NONE not in (first, second):
        return max(first, second)
    if isinstance(first, Tuple) and isinstance(second, Tuple):  # noqa: SIM102
        if len(first.items) == len(second.items):
            return Tuple(tuple(map(common, first.items, second.items)))
    raise Unsupported(f"a value that is either {first} or {second}")
