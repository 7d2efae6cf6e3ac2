"""Numbers and tables for people to read."""

import math
from collections.abc import Sequence


def with_unit(value: float, unit: str, form: str = ",.2f") -> str:
    """Write a value, or a dash if it could not be measured."""
    return "-" if math.isnan(value) else f"{value:{form}} {unit}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indent the rows, and pad each column to its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
