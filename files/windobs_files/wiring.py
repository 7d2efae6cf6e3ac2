"""The wiring check over a file's chunks, and what to tell the user of it."""

from typing import Any

from numpy.typing import NDArray

from windobs.bundle import Bundle
from windobs.checks import wiring
from windobs.estimate import Quality
from windobs_files.trace import Trace

# Of a chunk, about so many rows are inspected. A short last one keeps the verdict before.
INSPECTED_ROWS, LEAST_LATER_ROWS = 3000, 1000


class WiringCheck:
    """Names each mistake once, and counts the estimates that it has spoiled."""

    def __init__(self, bundle: Bundle) -> None:
        self._check, self._turbine = wiring.WiringCheck(bundle), bundle.machine.name
        self._found: dict[tuple[frozenset[str], str], str] = {}
        self._inspected, self._start, self._first_spoiled, self._spoiled = False, 0.0, 0.0, 0

    def inspect(self, chunk: Trace, estimates: NDArray[Any]) -> None:
        """Look for mistakes in the next chunk."""
        self._start = float(chunk.time[0])
        if self._inspected and len(chunk.time) < LEAST_LATER_ROWS:
            return
        self._inspected, rows = True, slice(None, None, len(chunk.time) // INSPECTED_ROWS + 1)
        inputs = {name: values[rows] for name, values in chunk.inputs.items()}
        for mistake in self._check.inspect(inputs, estimates[rows]):
            key = mistake.signals, mistake.split()[0]
            self._found.setdefault(key, f"from {self._start:.12g} s, {mistake}")

    def demote(self, estimates: NDArray[Any]) -> None:
        """Turn the chunk's good estimates bad, if they rest on a mistake."""
        if self._check.spoiled_by:
            good = estimates["quality"] == Quality.GOOD
            self._first_spoiled = self._first_spoiled if self._spoiled else self._start
            self._spoiled += int(good.sum())
            wiring.spoil(estimates, good)

    @property
    def notes(self) -> list[str]:
        notes = list(self._found.values())
        if notes:
            notes[-1] += (
                f" (the --bundle is for {self._turbine}; see also --unit, --scale and --map)"
            )
        if self._spoiled:
            notes.append(
                f"for that reason, {self._spoiled:,} estimates from {self._first_spoiled:.12g} s "
                "on that would have been good are bad, with the reason 'wiring'"
            )
        return notes
