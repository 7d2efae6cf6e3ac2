"""Numbers and tables for people to read."""

import math
from collections.abc import Sequence

from windobs_files.means import FAST_HZ, MastScore, period_name


def with_unit(value: float, unit: str, form: str = ",.2f") -> str:
    """Write a value, or a dash if it could not be measured."""
    return "-" if math.isnan(value) else f"{value:{form}} {unit}"


def mast_summary(mast: MastScore, bias: float) -> str:
    """A command's line on the comparison with a mast."""
    fast = with_unit(mast.fast_ratio, "times the mast's")
    mean = with_unit(mast.reference_mean, "m/s")
    return (
        f"  mast     bias {with_unit(bias, 'm/s', '+.2f')} at {mean}"
        f"; {period_name(mast.period_s)} means differ by {with_unit(mast.rms, 'm/s RMS')}; "
        f"content above {FAST_HZ:g} Hz {fast}"
    )


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indent the rows, and pad each column to its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
