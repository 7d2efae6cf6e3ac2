"""Where the observer's model holds: the reasons of the turbine's state, and of the estimate."""

from typing import Any

import numpy as np

from windobs.bundle.certified_gains import RULES
from windobs.checks.operation import PARKED, UNLOADED
from windobs.common.units import DEG
from windobs.estimate import Reason
from windobs.kernel.aero import locate
from windobs.kernel.jit import jit

NOT_GENERATING, IMPLAUSIBLE = int(Reason.NOT_GENERATING), int(Reason.IMPLAUSIBLE)
OUTSIDE_REGION, UNOBSERVABLE = int(Reason.OUTSIDE_REGION), int(Reason.UNOBSERVABLE)

PITCH_MARGIN = 1.0 * DEG  # By which the pitch may lie below the table's first column.
MAX_WIND = 45.0
MAX_LEAD = 3.5  # In m/s. No gust over a whole rotor runs so far ahead of the smoothed wind.


@jit
def operating_reason(checks: Any, density: float, observer: Any, rotor: Any) -> int:
    """Why the turbine's state, as measured, allows no estimate; or 0."""
    if not checks.operation.load_known:
        return NOT_GENERATING
    pitch = checks.facts.pitch
    cell = np.uint64(locate(rotor, 0.0, pitch)[1])
    premise = checks.facts.speed * checks.rated_speed * density * observer.premise_scales[cell]
    inside = observer.first_tsr[cell] < observer.last_tsr[cell]
    column = (pitch - rotor.first_pitch) * rotor.per_pitch
    inside &= -PITCH_MARGIN * rotor.per_pitch <= column <= rotor.last_column
    inside &= observer.premises[0] <= premise <= observer.premises[RULES - 1]
    return 0 if inside else OUTSIDE_REGION


@jit
def estimate_reason(corrected: Any, observer: Any, rotor: Any) -> int:
    """Why the estimate itself cannot be believed; or 0."""
    tsr = corrected.speed * rotor.radius / max(corrected.wind, 1e-3)
    _, cell, _, across = locate(rotor, tsr, corrected.pitch)
    column = np.uint64(cell)
    unique, after = observer.unique_tsr[column], observer.unique_tsr[column + np.uint64(1)]
    reason = UNOBSERVABLE if tsr < unique + across * (after - unique) else 0
    if not observer.first_tsr[column] < corrected.table_tsr < observer.last_tsr[column]:
        reason |= OUTSIDE_REGION
    plausible = corrected.wind < MAX_WIND and abs(corrected.lead) < MAX_LEAD
    return reason if plausible else reason | IMPLAUSIBLE


@jit
def with_state(reason: int, operating_state: int) -> int:
    """Whatever else keeps the estimate from being good, say so if the turbine does not generate."""
    stopped = PARKED <= operating_state <= UNLOADED
    return reason | NOT_GENERATING if reason and stopped else reason
