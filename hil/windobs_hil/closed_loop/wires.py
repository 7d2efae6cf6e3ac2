"""A closed loop through the simulated PLC and the real service, and its verdict."""

from dataclasses import replace

from windobs.bundle import Bundle
from windobs_files.trace import Trace
from windobs_files.verdict import Limits, Verdict
from windobs_hil.closed_loop.decisions import Decisions, on_anemometer_alone
from windobs_hil.closed_loop.plan import Plan
from windobs_hil.closed_loop.plc import LoopPlc, loop_program
from windobs_hil.plc import Program, Setup, Wire
from windobs_hil.rig.chain import Chain, Progress, Wiring
from windobs_hil.rig.evaluation import LiveLimits, Result, estimate_offline, evaluate
from windobs_hil.rig.processes import Remote


class _LoopChain(Chain):
    def __init__(self, program: Program, wiring: Wiring, plan: Plan) -> None:
        super().__init__(program, wiring)
        self._plan = plan

    def _remote_plc(self) -> Remote:
        wire, lock_step = Wire(self.wiring.protocol), self.wiring.lock_step
        return Remote("PLC", LoopPlc, self.program, wire, self._plan, lock_step)


class WiredLoop:
    """First runs the plan on the anemometer alone, which also refuses a bad one at once."""

    def __init__(self, plan: Plan, setup: Setup) -> None:
        plan.loop()
        self.plan = plan
        self.baseline, pilot = on_anemometer_alone(plan)
        self.program = loop_program(plan, pilot, setup)

    def run(
        self,
        wiring: Wiring,
        bundle: Bundle,
        limits: Limits,
        live_limits: LiveLimits,
        progress: Progress | None = None,
    ) -> tuple[Result, Decisions, Trace]:
        """Return the result, the supervisor's decisions, and the signals that the PLC served."""
        wiring = replace(wiring, write_back=True)
        with _LoopChain(self.program, wiring, self.plan) as chain:
            capture = chain.replay(progress)
            raw, decisions = chain.plc.call("outcome")
        program = replace(self.program, raw=raw)
        offline, truth = estimate_offline(program, bundle), decisions.truth
        result = evaluate(program, wiring, capture, bundle, truth, limits, live_limits, offline)
        run, checks = result.run, decisions.checks()
        run = replace(
            run,
            verdict=Verdict((*run.verdict.checks, *checks)),
            setting=f"{run.setting}, in closed loop",
            facts={"Scenario": self.plan.scenario.name, "Supervisor": self.plan.supervisor}
            | dict(run.facts),
        )
        both = [decisions.as_keys(), self.baseline.as_keys()]
        result = replace(
            result, run=run, own_checks=[*result.own_checks, *checks], closed_loop=both
        )
        return result, decisions, program.trace
