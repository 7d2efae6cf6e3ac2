"""A YAML file, read by paths of keys. Messages name the file and the path."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from windobs.bundle.drivetrain import Array
from windobs.common.files import read_text
from windobs.errors import InputError

MAX_BYTES = 4 * 2**20  # The parser takes some seconds for each MiB.
MAX_ITEMS = 5000


@dataclass(frozen=True)
class Node:
    """A value and its place. A missing one is false, and an error only once it is read."""

    value: Any
    path: Path
    keys: str = ""

    @property
    def place(self) -> str:
        return f"{self.path}: {self.keys}"

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, keys: str) -> "Node":
        """Descend by keys with dots between them. A number is an index into a list."""
        value = self.value
        for key in keys.split("."):
            if isinstance(value, list) and key.isdigit():
                value = value[int(key)] if int(key) < len(value) else None
            else:
                value = value.get(key) if isinstance(value, dict) else None
        return Node(value, self.path, f"{self.keys}.{keys}".lstrip("."))

    def first(self, *keys: str) -> "Node":
        """The first of these that is there."""
        return next(filter(None, (self[key] for key in keys)), self[keys[0]])

    def items(self) -> list["Node"]:
        if not (isinstance(self.value, list) and 0 < len(self.value) <= MAX_ITEMS):
            raise self._refusal(f"a list of 1 to {MAX_ITEMS} items")
        return [self[str(index)] for index in range(len(self.value))]

    def text(self) -> str:
        if not isinstance(self.value, str | int | float):
            raise self._refusal("text")
        return str(self.value)

    def number(self, default: float | None = None) -> float:
        if default is not None and not self:
            return default
        if type(self.value) not in (int, float) or not abs(self.value) < 1e30:
            raise self._refusal("a number")
        return float(self.value)

    def numbers(self) -> Array:
        return np.array([item.number() for item in self.items()])

    def curve(self, values: str = "values") -> tuple[Array, Array]:
        """A rising `grid`, and the values on it."""
        grid, found = self["grid"].numbers(), self[values].numbers()
        if len(grid) != len(found) or (np.diff(grid) < 0).any():
            raise InputError(f"{self.place}: needs a rising grid, and {values} for each point")
        return grid, found

    def _refusal(self, wanted: str) -> InputError:
        return InputError(f"{self.place}: {f'must be {wanted}' if self else 'is missing'}")


def read_yaml(path: Path) -> Node:
    """Parse plain data. No tag can build an object or include another file."""
    from ruamel.yaml import YAML, YAMLError

    parser, text = YAML(typ="safe"), read_text(path, MAX_BYTES)
    parser.allow_duplicate_keys = True
    try:
        with warnings.catch_warnings():
            # They are about style, such as an anchor that is used twice, and change no value.
            warnings.simplefilter("ignore")
            return Node(parser.load(text), path)
    except (YAMLError, RecursionError, ValueError) as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place}: not valid YAML: {cause or error}") from None
