"""One measured figure, and the table that shows it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from windobs_files.display import aligned


@dataclass(frozen=True)
class Figure:
    """Without `most` or `least` it has no target. A NaN could not be measured."""

    name: str
    value: float
    unit: str = ""
    most: float = math.nan
    least: float = math.nan
    peer: str = ""  # What to hold the value against, as measured in the same run.

    @property
    def missed(self) -> bool:
        return bool(self.value > self.most or self.value < self.least)

    @property
    def cells(self) -> tuple[str, ...]:
        bounds = (("at most", self.most), ("at least", self.least))
        target = ", ".join(f"{k} {amount(v, self.unit)}" for k, v in bounds if not math.isnan(v))
        judged = target and not math.isnan(self.value)
        outcome = "MISSED" if self.missed else "met" if judged else ""
        return self.name, amount(self.value, self.unit), target, outcome, self.peer


@dataclass(frozen=True)
class Section:
    """Figures that were measured together."""

    title: str
    figures: Sequence[Figure]
    notes: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()  # Shown above the figures.

    def lines(self) -> list[str]:
        rows = aligned(self.table) + aligned([figure.cells for figure in self.figures])
        return [self.title, *rows, *(f"  Note: {note}" for note in self.notes)]


def amount(value: float, unit: str = "") -> str:
    """Write at least three significant digits, and a count in full."""
    if math.isnan(value):
        return "not measured"
    text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.{4 if unit == '%' else 3}g}"
    return f"{text} {unit}".strip()
