"""Running one case after another, offline or over the wires, and sharing what they share."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from windobs.bundle import BUILT_IN
from windobs.common.units import DEG
from windobs.errors import InputError
from windobs.signals import missing_inputs
from windobs_files.faults import inject
from windobs_files.report import Curves
from windobs_files.scoring import Score, score
from windobs_files.trace import Array, Trace, Truth
from windobs_files.verdict import Check, Limits
from windobs_files.wiring import WiringNotes
from windobs_hil import sensors
from windobs_hil.closed_loop.decisions import Decisions
from windobs_hil.closed_loop.plan import Plan
from windobs_hil.closed_loop.wires import WiredLoop
from windobs_hil.plc.program import Setup, build_program, default_rate
from windobs_hil.rig.chain import Chain, Wiring
from windobs_hil.rig.evaluation import LiveLimits, Result, estimate_offline, evaluate
from windobs_hil.rig.result_files import chain_keys
from windobs_hil.rig.summary import fault_rows
from windobs_hil.suite.case import REFUSED, SKIPPED, Case, CaseResult, Loaded, Wires
from windobs_hil.suite.judging import Judge

if TYPE_CHECKING:
    from windobs.observer import Observer


def unfinished(case: Case, outcome: str, cause: str) -> CaseResult:
    return CaseResult(
        case.name, section=case.section, group=case.group, notes=[cause], unfinished=outcome
    )


@lru_cache(maxsize=4)
def _observer(bundle: Path, changed_at: int) -> "Observer":
    from windobs.observer import Observer  # numba takes a second to load.

    return Observer(bundle)


def _wiring(case: Case, wires: Wires) -> Wiring:
    return Wiring(case.bundle, wires.protocol, wires.subscriber, wires.lock_step, health=True)


class Bench:
    """Runs cases that have one bundle and one source. With `draw`, results keep their curves."""

    def __init__(self, first: Case, draw: bool) -> None:
        self._loaded: Loaded = first.source.load()
        path = BUILT_IN.get(first.bundle, Path(first.bundle))
        self._observer = _observer(path, path.stat().st_mtime_ns)
        self._bundle, self._draw = self._observer.bundle, draw
        self._prepared_for: object = None

    def run(self, case: Case) -> CaseResult:
        if absent := [name for name in case.needs if name not in self._loaded.trace.signals]:
            return unfinished(case, SKIPPED, f"{self._loaded.trace.name} has no {absent[0]}")
        if (reach := self._bundle.rotor.pitch[-1] / DEG) < case.needs_pitch - 1e-3:
            return unfinished(case, SKIPPED, f"the rotor table ends at a pitch of {reach:.0f} deg")
        try:
            if case.plan:
                return self._closed_loop(case, case.plan)
            return self._over_wires(case, case.wires) if case.wires else self._offline(case)
        except InputError as error:
            return unfinished(case, REFUSED, str(error).replace("--fault ", "the fault "))

    def _measured(self, case: Case) -> Trace:
        """The case's window of the trace, with the signals that its turbine has."""
        trace, machine, chosen = self._loaded.trace, self._bundle.machine, case.sensors.signals
        first, last = np.searchsorted(trace.time, (case.start - 1e-9, case.end + 1e-9))
        if last - first < 2:
            raise InputError(
                f"{trace.name} runs from {trace.time[0]:g} to {trace.time[-1]:g} s, which leaves "
                "nothing between start and end"
            )
        trace = sensors.chosen(trace.rows(slice(first, last)), chosen)
        if missing := missing_inputs(trace.inputs):
            raise InputError(f"the observer needs {' and '.join(missing)} among the sensors")
        return sensors.with_encoders(trace, machine) if case.sensors.encoders else trace

    def _noisy(self, case: Case, trace: Trace) -> Trace:
        seed = case.sensors.noise_seed
        return trace if seed is None else sensors.add_noise(trace, self._bundle.machine, seed)

    def _prepare(self, case: Case) -> None:
        """Make the healthy signals and warm the observer up, unless the last case had the same."""
        wanted = (case.start, case.end, case.sensors, case.judged_from)
        if wanted == self._prepared_for:
            return
        self._prepared_for, self._clean = None, self._measured(case)
        healthy = self._noisy(case, self._clean)
        self._judged = slice(int(np.searchsorted(healthy.time, case.judged_from)), None)
        lead, self._healthy = healthy.rows(slice(self._judged.start)), healthy.rows(self._judged)
        self._observer.reset()
        if len(lead.time):
            self._observer.run(lead.time, **lead.inputs)
        self._prepared_for, self._state = wanted, self._observer.save_state()

    def _offline(self, case: Case) -> CaseResult:
        self._prepare(case)
        machine = self._bundle.machine
        if case.sensors.noise_last:
            trace = self._noisy(case, inject(self._clean, case.faults, machine)).rows(self._judged)
        else:
            trace = inject(self._healthy, case.faults, machine)
        self._observer.restore_state(self._state)
        estimates = self._observer.run(trace.time, **trace.inputs)
        return self._judge_estimates(case, trace, estimates, self._loaded.truth)

    def _closed_loop(self, case: Case, plan: Plan) -> CaseResult:
        if case.wires:
            loop = WiredLoop(plan, Setup(plan.scenario.rate, noise_seed=case.sensors.noise_seed))
            limits = Limits(settle_s=case.expect.settle)
            result = loop.run(_wiring(case, case.wires), self._bundle, limits, LiveLimits())[0]
            return self._judge_capture(case, result)
        self._prepared_for, closed = None, plan.loop()
        self._observer.reset()
        trace = closed.run(self._observer)
        self._observer.reset()  # The loop keeps no estimates, and the same samples repeat them.
        estimates = self._observer.run(trace.time, **trace.inputs)
        decisions = Decisions.of(plan, closed.simulation)
        judged = self._judge_estimates(case, trace, estimates, decisions.truth, decisions.checks())
        return replace(judged, more={"closed_loop": [decisions.as_keys()]})

    def _judge_estimates(
        self,
        case: Case,
        trace: Trace,
        estimates: NDArray[Any],
        truth: Truth | None,
        checks: Iterable[Check] = (),
    ) -> CaseResult:
        wiring = WiringNotes(self._bundle)
        if case.wiring_notes:
            wiring.inspect(trace, estimates)
        fields = ("wind_speed", "wind_speed_std", "quality", "reason")
        wind, std, quality, reason = (np.ascontiguousarray(estimates[name]) for name in fields)
        series, settle_s = (trace.time, wind, std, quality), case.expect.settle
        state = estimates["operating_state"]
        scored = score(
            *series, truth, settle_s, faults=case.faults, reason=reason, operating_state=state
        )
        result = self._judge(case, trace.time, estimates, scored, checks, wiring.notes)
        if self._draw and not (case.group and result.verdict.passed):
            anemometer = trace.signals.get("anemometer")
            return replace(result, curves=Curves(settle_s).add(*series, truth, reason, anemometer))
        return result

    def _over_wires(self, case: Case, wires: Wires) -> CaseResult:
        trace, bundle = self._measured(case), self._bundle
        rate_hz = wires.rate_hz or default_rate(trace, bundle.rate_hz)
        setup = Setup(rate_hz, faults=case.faults, noise_seed=case.sensors.noise_seed)
        program = build_program(trace, bundle.machine, setup)
        wiring = _wiring(case, wires)
        with Chain(program, wiring) as chain:
            capture = chain.replay()
        limits, offline = Limits(settle_s=case.expect.settle), estimate_offline(program, bundle)
        truth = self._loaded.truth
        result = evaluate(program, wiring, capture, bundle, truth, limits, LiveLimits(), offline)
        return self._judge_capture(case, result)

    def _judge_capture(self, case: Case, result: Result) -> CaseResult:
        run, timeline = result.run, result.timeline
        judged = self._judge(
            case, timeline.held_time, timeline.held, run.score, result.own_checks, run.notes
        )
        return replace(
            judged,
            curves=run.curves if self._draw else None,
            fault_rows=fault_rows(result.outcomes) if result.outcomes else (),
            more=chain_keys(result),
        )

    def _judge(
        self,
        case: Case,
        time: Array,
        estimates: NDArray[Any],
        scored: Score,
        checks: Iterable[Check] = (),
        notes: Iterable[str] = (),
    ) -> CaseResult:
        judge = Judge(case, time, estimates, scored)
        return CaseResult(
            case.name,
            judge.verdict(checks),
            case.section,
            case.group,
            self._loaded.trace.name,
            case.faults,
            scored,
            judge.response,
            judge.named_sensors,
            [*self._loaded.notes, *notes],
        )
