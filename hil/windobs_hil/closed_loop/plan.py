"""All that defines a closed loop, in a form that can be sent to another process."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from windobs_design.turbine import Turbine
from windobs_files.faults import Injector
from windobs_files.readers import ReadOptions
from windobs_files.trace import Fault, Trace
from windobs_hil import sensors
from windobs_hil.closed_loop.supervisors import TRUE_WIND, WINDOBS, CutOutRules, supervisor_named
from windobs_hil.plant.loop import ClosedLoop
from windobs_hil.plant.scenario import Scenario
from windobs_hil.plant.supervisor import Supervisor
from windobs_hil.sensors import Sensors

if TYPE_CHECKING:
    from windobs_hil.plant.simulation import Simulation


@dataclass(frozen=True)
class Plan:
    """`faults` include the scenario's own. `options` are for a wind file."""

    turbine: Turbine
    scenario: Scenario
    faults: tuple[Fault, ...] = ()
    sensors: Sensors = field(default_factory=Sensors)
    options: ReadOptions = field(default_factory=ReadOptions)

    @property
    def supervisor(self) -> str:
        return self.scenario.supervisor or WINDOBS

    def under(self, supervisor: str) -> "Plan":
        """The same with another supervisor."""
        return replace(self, scenario=self.scenario.model_copy(update={"supervisor": supervisor}))

    def loop(self) -> ClosedLoop:
        """The run, at its start."""
        scenario = self.scenario
        simulation = scenario.simulation(self.turbine, self.options)
        if self.supervisor == TRUE_WIND:
            supervisor: Supervisor = lambda _: simulation.by_true_wind  # noqa: E731
        else:
            rules = CutOutRules(scenario.cut_in, scenario.cut_out, simulation.command)
            supervisor = supervisor_named(self.supervisor, rules)
        return ClosedLoop(
            simulation, supervisor, scenario.supervisor_period, self._measure(simulation)
        )

    def _measure(self, simulation: "Simulation") -> Callable[[Trace], Trace]:
        machine, chosen = self.turbine.keys, self.sensors
        injector = Injector(self.faults, machine)
        injector.check_span("the scenario", 0.0, simulation.time[-1])
        angle, speed = 0.0, None  # Of the generator, in the row before.

        def measure(trace: Trace) -> Trace:
            nonlocal angle, speed
            trace = sensors.chosen(trace, chosen.signals)
            if chosen.encoders:
                speeds = trace.signals.get("generator_speed", np.zeros(1))
                angle += 0.0 if speed is None else (speed + speeds[0]) / (2 * simulation.rate_hz)
                trace = sensors.with_encoders(trace, machine, first_angle=angle)
                angle, speed = angle + float(np.trapezoid(speeds, trace.time)), speeds[-1]
            if chosen.noise_seed is not None:
                trace = sensors.add_noise(trace, machine, (chosen.noise_seed, simulation.made))
            return injector.spoil(trace)

        return measure
