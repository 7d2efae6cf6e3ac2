"""Wiring and unit mistakes in a file: they are named, and their estimates are never good.

The kernel judges sample by sample, so a mistake that looks like another operating point can pass
it. A file shows minutes at once. A sensor that fails on the way is no mistake of this kind: where
the kernel has set it aside, the kernel's verdict stands.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.bundle import Bundle
from windobs.checks.mistakes import MIN_ROWS, find_mistakes
from windobs.common.units import DEG
from windobs.estimate import Estimate, Quality, Reason, SensorStatus, status_number
from windobs.signals import MONITORED, SPEEDS
from windobs_files.trace import Array, Trace

_NEEDED = {*SPEEDS, "generator_torque", "pitch"}
_RADIANS_REACH = 2.5 * DEG  # A quarter turn in radians, read as degrees, with room for noise.
_DERIVED = Estimate._fields[: Estimate._fields.index("anemometer_disagrees")]


class WiringCheck:
    """Looks at a trace chunk by chunk."""

    def __init__(self, bundle: Bundle) -> None:
        self._machine = bundle.machine
        self._harmless = {"anemometer"} if bundle.observer == "certified" else set()
        self._found: dict[frozenset[str], str] = {}  # By the signals that it names.
        self._recent: dict[str, Array] = {}
        self._was_sound = False
        self._spoiled_from: float | None = None
        self._demoted = 0

    def inspect(self, chunk: Trace, estimates: NDArray[Any]) -> None:
        """Look for mistakes in the next chunk, and for whether the kernel has missed them."""
        mistakes = find_mistakes(self._machine, self._with_recent(chunk.inputs))
        for mistake in mistakes:
            self._found.setdefault(_signals_in(mistake), f"from {chunk.time[0]:.12g} s, {mistake}")
        suspects = self._suspects(mistakes)
        trusted = estimates["quality"] == Quality.GOOD
        for signal in (suspects | _NEEDED) if suspects else ():
            trusted &= status_number(estimates["sensors"], signal) <= SensorStatus.OK
        if suspects and self._spoiled_from is None:
            rows = {name: values[trusted] for name, values in chunk.inputs.items()}
            missed = suspects & self._suspects(find_mistakes(self._machine, rows))
            from_the_start = not self._was_sound and trusted.sum() < MIN_ROWS
            # Radians look sound while the blades rest at zero, so those rows vouch for nothing.
            if "pitch" in suspects and np.nanmax(abs(self._recent["pitch"])) < _RADIANS_REACH:
                from_the_start = True
            # While the kernel passes nothing, there is nothing to overrule.
            passed = (estimates["quality"] == Quality.GOOD).any()
            if missed or (from_the_start and passed and suspects & _NEEDED):
                self._spoiled_from = float(chunk.time[0])
        self._was_sound |= bool(trusted.sum() >= MIN_ROWS)

    def demote(self, estimates: NDArray[Any]) -> None:
        """Turn good estimates bad, once the kernel has been seen to miss a mistake."""
        if self._spoiled_from is not None:
            good = estimates["quality"] == Quality.GOOD
            self._demoted += int(good.sum())
            spoiled = Estimate(reason=Reason.IMPLAUSIBLE)
            for field in _DERIVED:
                estimates[field][good] = getattr(spoiled, field)

    @property
    def notes(self) -> list[str]:
        notes = list(self._found.values())
        if notes:
            notes[-1] += f" (the --bundle is for {self._machine.name}; see also --unit and --map)"
        if self._demoted:
            notes.append(
                f"for that reason, {self._demoted:,} estimates from {self._spoiled_from:.12g} s on "
                "that would have been good are bad, with the reason 'implausible'"
            )
        return notes

    def _suspects(self, mistakes: list[str]) -> set[str]:
        return {signal for mistake in mistakes for signal in _signals_in(mistake)} - self._harmless

    def _with_recent(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Lengthen a short last chunk with the one before, since a few rows prove nothing."""
        self._recent = {
            name: np.concatenate((self._recent.get(name, values[:0])[len(values) :], values))
            for name, values in inputs.items()
        }
        return self._recent


def _signals_in(mistake: str) -> frozenset[str]:
    return frozenset(re.findall(r"\w+", mistake)).intersection(MONITORED)
