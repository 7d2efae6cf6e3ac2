"""Every link fault in turn, in real time, through the real PLC, service and subscriber."""

import math
from collections.abc import Sequence
from pathlib import Path

from windobs.bundle import load_bundle
from windobs.errors import InputError
from windobs_files.faults import LINK_KINDS, Fault
from windobs_files.readers import read_trace, read_truth
from windobs_files.scoring import RECOVERY_S
from windobs_files.trace import DATA
from windobs_hil.plc import Setup, build_program
from windobs_hil.rig.chain import Chain, Wiring
from windobs_hil.rig.outcomes import Outcome, follow_faults
from windobs_hil.rig.summary import progress_bar
from windobs_hil.rig.timeline import build_timeline

FAULT_S = 1.0
_START_UP_S = 30.0  # Of a simulation, which is left out.


def run_link_campaign(
    bundle: str = "nrel5mw",
    trace: Path = DATA / "nrel5mw_turb18.outb",
    protocol: str = "modbus-tcp",
    kinds: Sequence[str] = tuple(LINK_KINDS),
    pause_s: float = RECOVERY_S,
) -> list[Outcome]:
    """Replay `trace` once with noisy sensors, with `pause_s` before and after each fault.

    With the defaults this takes a minute and a half.
    """
    loaded, source = load_bundle(bundle), read_trace(trace)
    length_s = pause_s + len(kinds) * (FAULT_S + pause_s) + FAULT_S
    start = min(source.time[0] + _START_UP_S, source.time[-1] - length_s)
    if start < source.time[0]:
        raise InputError(f"{trace}: the link faults need a trace of at least {length_s:g} s")
    starts = [float(start + pause_s + turn * (FAULT_S + pause_s)) for turn in range(len(kinds))]
    faults = tuple(
        Fault("link", kind, at, FAULT_S, LINK_KINDS[kind] or math.nan)
        for kind, at in zip(kinds, starts, strict=True)
    )
    setup = Setup(loaded.rate_hz, start, start + length_s, faults, noise_seed=0)
    program = build_program(source, loaded.machine, setup)
    with progress_bar(program) as show, Chain(program, Wiring(bundle, protocol)) as chain:
        capture = chain.replay(show)
    timeline = build_timeline(program, capture.updates, capture.served, lock_step=False)
    return follow_faults(faults, timeline, read_truth(trace))
