"""Declaring the records that hold the kernel's constants and state."""

from typing import Any

import numpy as np


def record(**fields: Any) -> np.dtype[np.void]:
    """Make a record type. A field is float, int, bool, a record, or a shape of floats."""
    return np.dtype(
        [
            (name, float, kind) if isinstance(kind, tuple) else (name, kind)
            for name, kind in fields.items()
        ],
        align=True,
    )


def fill(target: Any, **values: Any) -> None:
    """Set several fields of a record."""
    for name, value in values.items():
        target[name] = value
