"""The simulated PLC with the plant behind it. Its supervisor reads what the service writes back."""

import asyncio
import math
import time
from dataclasses import replace

import numpy as np

from windobs.estimate import FIELDS, Estimate, Reason
from windobs.sources.device import stale_after_s
from windobs_files.trace import Array, Trace
from windobs_hil.closed_loop.decisions import Decisions
from windobs_hil.closed_loop.plan import Plan
from windobs_hil.plc import Plc, Program, Setup, Wire, build_program
from windobs_hil.plc.tags import OUTPUTS, Tag

# The results that a supervisor gets besides the estimate, its quality and its reason.
WRITTEN_BACK = (
    "wind_speed_3s",
    "wind_speed_30s",
    "wind_speed_10min",
    "gust_10min",
    "available_power",
    "wind_speed_30s_status",
    "wind_speed_10min_status",
    "operating_state",
)
_LEAD_S = 0.1  # In real time, the plant is at least this far ahead of the row that is served.
_SILENT_AFTER_S = 1.0  # The PLC's watchdog on the heartbeat.


def loop_program(plan: Plan, pilot: Trace, setup: Setup) -> Program:
    """Lay out the tags for what a `pilot` run of the plan measured. Its rows hold the place."""
    as_measured = replace(setup, faults=(), noise_seed=None, encoders=False)
    program = build_program(pilot, plan.turbine.keys, as_measured)
    outputs = list(OUTPUTS)
    for name in WRITTEN_BACK:
        kind = "float32" if FIELDS[name] is float else "uint16"
        outputs.append(Tag(name, outputs[-1].registers.stop, kind))
    return replace(program, faults=plan.faults, sensors=setup.noise_text, outputs=tuple(outputs))


class LoopPlc(Plc):
    """In lock-step each decision sees the estimate of the last sample, so a run repeats exactly."""

    def __init__(self, program: Program, wire: Wire, plan: Plan, lock_step: bool = False) -> None:
        super().__init__(program, wire, lock_step=lock_step)
        self._plan, self._closed = plan, plan.loop()
        self._heartbeat, self._heard_at = 0.0, -math.inf
        rows = self._advance()
        if not lock_step:  # The clock will not wait for the first decision.
            rows = self._advance()
        self.replay.extend(rows.stop)

    def outcome(self) -> tuple[Array, Decisions]:
        """The rows that were served, and what the supervisor decided."""
        return self.program.raw, Decisions.of(self._plan, self._closed.simulation)

    async def _make_rows(self) -> None:
        replay, simulation = self.replay, self._closed.simulation
        while not self._closed.finished:
            if replay.lock_step:
                await replay.wants_more.wait()
            else:
                while (wait_s := self._due_at(simulation.made) - time.monotonic()) > 0:
                    await asyncio.sleep(min(wait_s, _LEAD_S / 2))
            self._server.refresh(rows := self._advance())
            replay.extend(rows.stop)

    def _due_at(self, row: int) -> float:
        return self.replay.started_at + row * self.program.cycle_s - _LEAD_S

    def _advance(self) -> slice:
        rows, measured = self._closed.advance(self._estimate())
        for column, tag in enumerate(self.program.tags):
            raw = tag.quantise(measured.signals[tag.name])
            if tag.type != "float32":  # The signal saturates, as in an input card.
                raw = np.clip(raw, np.iinfo(tag.type).min, np.iinfo(tag.type).max)
            self.program.raw[rows, column] = raw
        return rows

    def _estimate(self) -> Estimate:
        """What the service has written, unless its heartbeat has stopped."""
        written, cycle_s = self.written, self.program.cycle_s
        now, heartbeat = self._closed.simulation.made * cycle_s, written.pop("heartbeat")
        if heartbeat != self._heartbeat:
            self._heartbeat, self._heard_at = heartbeat, now
        if now - self._heard_at >= max(_SILENT_AFTER_S, stale_after_s(cycle_s)) - cycle_s / 2:
            return Estimate(reason=int(Reason.LOOP_SILENT))
        return Estimate(**{name: FIELDS[name](value) for name, value in written.items()})
