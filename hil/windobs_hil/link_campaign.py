"""The campaign's case over the wires: every link fault in turn, in real time."""

import math
from collections.abc import Sequence

from windobs.bundle import load_bundle
from windobs.errors import InputError
from windobs_files.faults import LINK_KINDS, Fault
from windobs_files.scoring import RECOVERY_S, WRONG_M_S
from windobs_hil.records import Record
from windobs_hil.rig.outcomes import flag_within_s, starves
from windobs_hil.suite.case import Case, Loaded, Sensors, Wires
from windobs_hil.suite.expect import Expect

LINK_FAULTS = "Link faults, in real time through PLC, service and subscriber"
FAULT_S = 1.0
_START_UP_S = 30.0  # Of a simulation, which is left out.


def link_case(
    bundle: str,
    record: Record,
    kinds: Sequence[str] = tuple(LINK_KINDS),
    pause_s: float = RECOVERY_S + 0.5,  # So that each recovery is judged by itself.
) -> Case:
    """One replay with noisy sensors, with `pause_s` before and after each fault.

    With the defaults it takes a minute and a half.
    """
    time = record.trace.time
    length_s = pause_s + len(kinds) * (FAULT_S + pause_s) + FAULT_S
    start = float(min(time[0] + _START_UP_S, time[-1] - length_s))
    if start < time[0]:
        raise InputError(
            f"{record.trace.name}: the link faults need a trace of at least {length_s:g} s"
        )
    starts = [start + pause_s + turn * (FAULT_S + pause_s) for turn in range(len(kinds))]
    faults = tuple(
        Fault("link", kind, at, FAULT_S, LINK_KINDS[kind] or math.nan)
        for kind, at in zip(kinds, starts, strict=True)
    )
    period_s = load_bundle(bundle).period_s
    starving = any(starves(fault, period_s) for fault in faults)
    expect = Expect(
        defaults=False,
        settle=pause_s,
        max_error=WRONG_M_S,
        max_recovery=RECOVERY_S,
        max_stale=1000 * flag_within_s(period_s) if starving else None,
    )
    return Case(
        "link faults",
        bundle,
        Loaded(*record),
        expect,
        faults,
        start,
        start + length_s,
        Sensors(noise_seed=0),
        Wires(lock_step=False, rate_hz=1 / period_s),
        section=LINK_FAULTS,
    )
