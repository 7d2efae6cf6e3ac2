"""Notes that name the likely wiring and unit mistakes in a file. The kernel decides the quality."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.bundle import Bundle
from windobs.commissioning.mistakes import find_mistakes
from windobs.estimate import Reason
from windobs_files.trace import Trace

# Of a chunk, about so many rows are inspected. A short last one would show too little.
INSPECTED_ROWS, LEAST_LATER_ROWS = 3000, 1000


class WiringNotes:
    """Names each mistake once, and counts the estimates that the wiring check has refused."""

    def __init__(self, bundle: Bundle) -> None:
        self._machine = bundle.machine
        self._found: dict[tuple[frozenset[str], str], str] = {}
        self._inspected, self._first_refused, self._refused = False, 0.0, 0

    def inspect(self, chunk: Trace, estimates: NDArray[Any]) -> None:
        """Look for mistakes in the next chunk."""
        refused = np.flatnonzero(estimates["reason"] & Reason.WIRING)
        if len(refused) and not self._refused:
            self._first_refused = float(chunk.time[refused[0]])
        self._refused += len(refused)
        if self._inspected and len(chunk.time) < LEAST_LATER_ROWS:
            return
        self._inspected, rows = True, slice(None, None, len(chunk.time) // INSPECTED_ROWS + 1)
        inputs = {name: values[rows] for name, values in chunk.inputs.items()}
        for mistake in find_mistakes(self._machine, inputs):
            key = mistake.signals, mistake.split()[0]
            cure = f"; try {mistake.cure}" if mistake.cure else ""
            self._found.setdefault(key, f"from {chunk.time[0]:.12g} s, {mistake}{cure}")

    @property
    def notes(self) -> list[str]:
        notes = list(self._found.values())
        if notes:
            notes[-1] += (
                f" (the --bundle is for {self._machine.name}; see also --unit, --scale and --map)"
            )
        if self._refused:
            notes.append(
                f"{self._refused:,} estimates from {self._first_refused:.12g} s on are not good, "
                "with the reason 'wiring'"
            )
        return notes
