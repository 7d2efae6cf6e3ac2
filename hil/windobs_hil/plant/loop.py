"""The plant under a supervisor that knows only what is measured and estimated."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from windobs.estimate import Estimate
from windobs_files.trace import Trace
from windobs_hil.plant.supervisor import SUPERVISOR_PERIOD_S, Supervisor, View, ask

if TYPE_CHECKING:
    from windobs.observer import Observer
    from windobs_hil.plant.simulation import Simulation


class ClosedLoop:
    """Makes a run piece by piece. `measure` turns each clean piece into what the sensors read."""

    def __init__(
        self,
        simulation: "Simulation",
        supervisor: Supervisor,
        period_s: float = SUPERVISOR_PERIOD_S,
        measure: Callable[[Trace], Trace] = lambda trace: trace,
    ) -> None:
        self.simulation, self._supervisor, self._measure = simulation, supervisor, measure
        self._count = simulation.rows_in(period_s)
        self._last: Trace | None = None

    @property
    def finished(self) -> bool:
        return self.simulation.made == len(self.simulation.time)

    def advance(self, estimate: Estimate) -> tuple[slice, Trace]:
        """Let the supervisor decide, and return the next rows. The first call makes one row."""
        run = self.simulation
        if self._last is None:
            rows = run.advance(1, run.command)
        else:
            sample = {name: float(values[-1]) for name, values in self._last.inputs.items()}
            view = View(float(self._last.time[-1]), sample, estimate, run.command)
            rows = run.advance(self._count, ask(self._supervisor, view))
        self._last = self._measure(run.trace(rows))
        return rows, self._last

    def run(self, observer: "Observer | None" = None) -> Trace:
        """Make all of the run, with the estimate of `observer`, and return what was measured."""
        estimate, pieces = Estimate(), []
        while not self.finished:
            pieces.append(piece := self.advance(estimate)[1])
            if observer is not None:
                estimate = Estimate(*observer.run(piece.time, **piece.inputs)[-1].tolist())
        signals = {k: np.concatenate([p.signals[k] for p in pieces]) for k in pieces[0].signals}
        clean = self.simulation.trace(demands=False)
        return Trace(clean.name, clean.time, signals, clean.extras)
