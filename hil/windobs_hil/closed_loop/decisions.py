"""What a supervisor decided, held against what the true wind called for."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from windobs_files.display import with_unit
from windobs_files.scoring import Mask, holding_times
from windobs_files.trace import Array, Trace, Truth
from windobs_files.verdict import Check
from windobs_hil.closed_loop.plan import Plan
from windobs_hil.closed_loop.supervisors import ANEMOMETER, ByAnemometer, CutOutRules
from windobs_hil.plant.supervisor import SHORT_MEAN_S, Command

if TYPE_CHECKING:
    from windobs_hil.plant.simulation import Simulation

# A mean that grazes a limit may be decided either way. So a stop or a run counts as due only if
# the rules call for it in this much more and less wind too.
WIND_TOLERANCE = 0.05
MAX_OVERRUN_S = 10.0  # A third of the short mean's window.
MAX_DOWNTIME_S = 120.0  # A late start costs only energy.
_KEPT_EVERY_S = 1.0
_LISTED = 3  # Of the stops and starts, in a table.


@dataclass(frozen=True)
class Decisions:
    """One run, once a second. `idle` is the supervisor's own stop, and never the operator's."""

    supervisor: str
    trace: Trace  # The plant's true signals.
    truth: Truth
    idle: Mask
    must_stop: Mask
    must_run: Mask

    @classmethod
    def of(cls, plan: Plan, simulation: "Simulation") -> Self:
        whole = simulation.trace()
        kept = slice(None, None, max(round(_KEPT_EVERY_S * simulation.rate_hz), 1))
        trace, released = whole.rows(kept), simulation.released[kept]
        idle = released & (simulation.commands[kept] != Command.RUN)
        first, wind = Command.IDLE if idle[0] else Command.RUN, trace.signals["reference_wind"]
        stops = [
            _idle_by_rules(plan, first, trace.time, wind * factor)
            for factor in (1 - WIND_TOLERANCE, 1, 1 + WIND_TOLERANCE)
        ]
        must_stop, must_run = released & np.all(stops, 0), released & ~np.any(stops, 0)
        truth = Truth(whole.time, whole.signals["reference_wind"])
        return cls(plan.supervisor, trace, truth, idle, must_stop, must_run)

    @property
    def overrun_s(self) -> float:
        return float(holding_times(self.trace.time)[self.must_stop & ~self.idle].sum())

    @property
    def downtime_s(self) -> float:
        return float(holding_times(self.trace.time)[self.must_run & self.idle].sum())

    @property
    def strongest_wind(self) -> float:
        """The highest 30-second mean of the true wind in which the turbine was told to run."""
        count = round(SHORT_MEAN_S / _KEPT_EVERY_S)
        wind = self.trace.signals["reference_wind"]
        means = np.convolve(wind, np.full(count, 1 / count))[: len(wind)]
        running = ~self.idle & (self.trace.signals["generating"] > 0)
        return float(np.fmax.reduce(means[count:][running[count:]], initial=math.nan))

    def times_of(self, stops: bool) -> list[float]:
        """When the supervisor stopped the turbine, or started it."""
        changed = np.diff(self.idle.astype(np.int8)) == (1 if stops else -1)
        return list(self.trace.time[:-1][changed].tolist())

    def checks(self) -> list[Check]:
        overrun, downtime = "Running while the wind calls for a stop", "Stopped without need"
        return [
            Check(overrun, self.overrun_s, MAX_OVERRUN_S, "s", key="max_overrun"),
            Check(downtime, self.downtime_s, MAX_DOWNTIME_S, "s", key="max_downtime"),
        ]

    def as_keys(self) -> dict[str, Any]:
        """For a JSON file."""
        return {
            "supervisor": self.supervisor,
            "stops_s": self.times_of(stops=True),
            "starts_s": self.times_of(stops=False),
            "overrun_s": self.overrun_s,
            "downtime_s": self.downtime_s,
            "strongest_wind": self.strongest_wind,
        }


def _idle_by_rules(plan: Plan, first: Command, time: Array, wind: Array) -> NDArray[np.bool_]:
    rules = CutOutRules(plan.scenario.cut_in, plan.scenario.cut_out, first)
    commands = map(ByAnemometer(rules).decide, time.tolist(), wind.tolist())
    return np.array([command == Command.IDLE for command in commands])


def on_anemometer_alone(plan: Plan) -> tuple[Decisions, Trace]:
    """Run the same wind and faults without windobs. Return that, and what was measured in it."""
    loop = (plan := plan.under(ANEMOMETER)).loop()
    measured = loop.run()
    return Decisions.of(plan, loop.simulation), measured


def decision_rows(runs: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    """A table of what `Decisions.as_keys` returns."""

    def times(values: list[float]) -> str:
        listed = ", ".join(f"{value:.0f}" for value in values[:_LISTED])
        return f"{listed}{', ...' * (len(values) > _LISTED)} s" if values else "never"

    head = ("supervisor", "stops at", "starts at", "overrun", "downtime", "strongest 30 s, running")
    return [
        head,
        *(
            (
                run["supervisor"],
                times(run["stops_s"]),
                times(run["starts_s"]),
                f"{run['overrun_s']:.0f} s",
                f"{run['downtime_s']:.0f} s",
                with_unit(run["strongest_wind"], "m/s", ".1f"),
            )
            for run in runs
        ),
    ]
