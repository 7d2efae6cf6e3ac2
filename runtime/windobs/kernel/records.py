"""Declaring the records that hold the kernel's constants and state."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def record(**fields: Any) -> np.dtype[np.void]:
    """Make a record type. A field is float, int, bool, a record, a shape of floats, or a
    pair of a type's name and a length.
    """
    return np.dtype(
        [
            (name, float, kind)
            if isinstance(kind, tuple) and isinstance(kind[0], int)
            else (name, kind)
            for name, kind in fields.items()
        ],
        align=True,
    )


def fill(target: Any, **values: Any) -> None:
    """Set several fields of a record."""
    for name, value in values.items():
        target[name] = value


def uniform_record(names: Sequence[str], kind: Any) -> np.dtype[np.void]:
    """Make a record of like fields. Its field `all` is the same memory as an array, for loops."""
    size = np.dtype(kind).itemsize
    layout: Any = {
        "names": [*names, "all"],
        "formats": [kind] * len(names) + [(kind, (len(names),))],
        "offsets": [*range(0, size * len(names), size), 0],
    }
    return np.dtype(layout, align=True)
