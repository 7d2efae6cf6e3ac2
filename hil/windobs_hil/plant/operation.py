"""What the grid and the operator do to a running turbine: voltage dips and curtailment."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from windobs.errors import InputError, suggest
from windobs_files.trace import Array

SYNTAX = "KIND=VALUE@START[+DURATION][/RAMP], as in dip=0.1@60+0.15/1"
# By kind: the value in normal operation, the lowest and the highest.
KINDS = {
    "dip": (1.0, 0.0, 1.0),  # The share of its demand that the converter can deliver.
    "power-limit": (1.0, 0.01, 1.0),  # Per rated power.
    "speed-limit": (1.0, 0.5, 1.0),  # Per rated speed.
    "fine-pitch": (0.0, 0.0, 20.0),  # Degrees above the usual.
}
_SPEC = re.compile(r"([a-z-]+)=([\d.]+)@([\d.]+)(?:\+([\d.]+))?(?:/([\d.]+))?")


class Restriction(NamedTuple):
    """It sets in and ends over `ramp_s`, except that a dip always sets in at once."""

    kind: str
    value: float
    start_s: float
    duration_s: float = math.inf
    ramp_s: float = 0.0


def parse_restriction(spec: str) -> Restriction:
    """Parse the argument of `--restrict`."""
    try:
        kind, value, start, duration, ramp = _SPEC.fullmatch(spec.strip().lower()).groups()  # type: ignore[union-attr]
        numbers = float(value), float(start), float(duration or math.inf), float(ramp or 0)
    except (AttributeError, ValueError):
        raise InputError(f"--restrict {spec!r}: expected {SYNTAX}") from None
    if kind not in KINDS:
        raise InputError(f"--restrict {spec!r}: unknown kind: {suggest(kind, KINDS)}")
    _, low, high = KINDS[kind]
    if not low <= numbers[0] <= high:
        raise InputError(f"--restrict {spec!r}: the value must be from {low:g} to {high:g}")
    return Restriction(kind, *numbers)


def schedule(restrictions: Iterable[Restriction], time: Array) -> Array:
    """Return a row for each time, with a column for each of KINDS. The stricter of two holds."""
    columns = {kind: np.full(len(time), normal) for kind, (normal, _, _) in KINDS.items()}
    for kind, value, start, duration, ramp in restrictions:
        if not 0 <= start <= time[-1]:
            raise InputError(f"a restriction at {start:g} s is outside 0 to {time[-1]:.0f} s")
        instant = 1e-9
        onset = (time - start + instant) / max(0 if kind == "dip" else ramp, instant)
        release = 1 - (time - start - duration) / max(ramp, instant)
        share, normal = np.clip(np.minimum(onset, release), 0, 1), KINDS[kind][0]
        stricter = np.minimum if value < normal else np.maximum
        columns[kind] = stricter(columns[kind], normal + share * (value - normal))
    return np.column_stack(list(columns.values()))
