"""Whether a wiring or unit mistake spoils the estimates, for the service and for files alike.

The kernel judges sample by sample, so a mistake that looks like another operating point can pass
it. Minutes of signals show it. A sensor that fails on the way is no mistake of this kind: where the
kernel has set it aside, the kernel's verdict stands.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.bundle import Bundle
from windobs.checks.mistakes import RADIANS_REACH, Mistake, collective_pitch, find_mistakes
from windobs.estimate import (
    FIELDS,
    RESULTS,
    Estimate,
    Quality,
    Reason,
    SensorStatus,
    status_numbers,
)
from windobs.signals import MONITORED

SPOILED = Estimate(reason=int(Reason.IMPLAUSIBLE | Reason.WIRING))
# What a spoiled estimate loses. The sensors' health and the diagnostics stay.
DERIVED = (
    "quality",
    "reason",
    *(f for f, r in RESULTS.items() if not r.diagnostic and FIELDS[f] is float),
)


class WiringCheck:
    """Looks at one stretch of signals after another."""

    def __init__(self, bundle: Bundle) -> None:
        self._machine = bundle.machine
        uses_anemometer = bundle.observer != "certified" or bundle.tuning.trust_anemometer
        self._harmless = set() if uses_anemometer else {"anemometer"}
        self.spoiled_by: Mistake | None = None

    def inspect(self, inputs: Mapping[str, NDArray[Any]], estimates: NDArray[Any]) -> list[Mistake]:
        """Return the mistakes in a stretch, and note any on which good estimates rest."""
        mistakes = find_mistakes(self._machine, inputs)
        before, good = self.spoiled_by, estimates["quality"] == Quality.GOOD
        if (
            before
            and "pitch" in before.signals
            and before.certain
            and not np.nanmax(abs(collective_pitch(inputs))) > RADIANS_REACH
        ):
            return mistakes  # Radians look sound while the blades rest, which vouches for nothing.
        found = [mistake for mistake in mistakes if mistake.certain]
        if mistakes and good.any():
            used = {
                name: np.where(status_numbers(estimates, name) == SensorStatus.OK, values, np.nan)[
                    good
                ]
                for name, values in inputs.items()
                if name in MONITORED
            }
            found += find_mistakes(self._machine, used)
        self.spoiled_by = next((m for m in found if not m.signals <= self._harmless), None)
        return mistakes


def spoil(estimates: NDArray[Any], rows: NDArray[np.bool_]) -> None:
    """Turn these estimates bad."""
    for field in DERIVED:
        estimates[field][rows] = getattr(SPOILED, field)
