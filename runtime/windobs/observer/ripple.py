"""The periodic error of speeds and pitch against the rotor's angle."""

from typing import Any

from windobs.bundle import Bundle
from windobs.kernel.jit import jit
from windobs.kernel.records import record

RIPPLE = record(angle=float)


def load_ripple(state: Any, bundle: Bundle) -> None:
    """Fill the constants of a RIPPLE record."""


@jit
def remove_ripple(state: Any, inputs: Any, period: float, reviewed: bool, running: bool) -> None:
    """Correct the speeds and the pitch of a checked sample that comes `period` after the last.

    With `reviewed`, `inputs.healthy` is of this sample. `running` says that the observer runs.
    """


@jit
def report_ripple(state: Any, out: Any) -> None:
    """Write the ripple's size into an estimate."""
