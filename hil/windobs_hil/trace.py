"""A run of a turbine, in memory."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windobs.signals import INPUTS

Array = NDArray[np.float64]

DATA = Path(__file__).parent / "data"


@dataclass(frozen=True)
class Trace:
    """Signals by their windobs names, in SI, against time in seconds. NaN is a missing value.

    `extras` holds other columns that the reader was asked for, in the file's own units.
    """

    name: str
    time: Array
    signals: dict[str, Array]
    extras: dict[str, Array] = field(default_factory=dict)

    @property
    def inputs(self) -> dict[str, Array]:
        """The signals that may feed an estimate: `observer.run(trace.time, **trace.inputs)`."""
        return {name: values for name, values in self.signals.items() if name in INPUTS}
