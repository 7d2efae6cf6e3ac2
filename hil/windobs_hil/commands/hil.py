"""`windobs hil`: a trace through PLC, service and subscriber, scored at the far end."""

import argparse
import math
import sys
from dataclasses import replace
from pathlib import Path

from windobs.bundle import load_bundle
from windobs.common import page
from windobs.common.files import check_outputs
from windobs.errors import InputError, printable
from windobs_files.arguments import add_report_argument
from windobs_files.display import aligned
from windobs_files.readers import add_truth_arguments, read_mast_options, read_options, read_truth
from windobs_files.readers.stream import warn
from windobs_files.report import write_report
from windobs_files.report.result_files import result_paths
from windobs_files.verdict import Limits, add_limit_arguments, read_limits
from windobs_hil.closed_loop.decisions import decision_rows
from windobs_hil.closed_loop.options import (
    add_loop_arguments,
    bundle_for,
    check_mode,
    loop_inputs,
    plant_turbine,
    read_plan,
)
from windobs_hil.closed_loop.wires import WiredLoop
from windobs_hil.plc import Program
from windobs_hil.plc.options import add_plc_arguments, read_program
from windobs_hil.rig.chain import Chain, Wiring
from windobs_hil.rig.evaluation import LiveLimits, Result, estimate_offline, evaluate
from windobs_hil.rig.result_files import write_json, write_junit
from windobs_hil.rig.subscriber import SUBSCRIBERS
from windobs_hil.rig.summary import progress_bar, summary
from windobs_hil.stopping import interruptible

# Field of LiveLimits: unit, meaning.
_LIVE_LIMITS = {
    "max_latency": ("MS", "the 99th percentile from a sample's deadline to the subscriber"),
    "min_samples": ("PERCENT", "the share of samples whose estimate reaches the subscriber"),
    "max_difference": ("M/S", "the RMS difference from the offline estimate, in real time"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_report_argument(parser)
    add("--subscriber", choices=SUBSCRIBERS, default=SUBSCRIBERS[0], help="default: %(default)s")
    add("--priority", type=int, default=0, metavar="1..99", help="of the service, as SCHED_FIFO")
    add("-v", "--verbose", action="store_true", help="show every check, and the service's log")
    add("--plot", metavar="PICTURE", type=Path, help="draw a closed loop: .png, .svg or .pdf")
    add_plc_arguments(parser)
    add_loop_arguments(parser)
    add_truth_arguments(parser)
    add_limit_arguments(parser)
    add = parser.add_argument_group("limits of the chain").add_argument
    for name, (unit, meaning) in _LIVE_LIMITS.items():
        default = getattr(LiveLimits, name)
        text = f"{meaning} (default: {default:g})"
        add(_option(name), type=float, default=default, metavar=unit, help=text)


def run(args: argparse.Namespace) -> int:
    check_mode(args)
    limits, live_limits, wiring = read_limits(args), _live_limits(args), _wiring(args)
    inputs = loop_inputs(args)
    files = result_paths(args.report, (args.trace, args.truth, args.bundle, *inputs.values()))
    if args.plot:
        if not args.closed_loop:
            raise InputError("--plot needs --closed-loop; a replay's picture is in its --report")
        page.picture_format(args.plot)
        check_outputs({"--plot": args.plot}, inputs)
    with interruptible():
        result = (_close_loop if args.closed_loop else _replay)(args, wiring, limits, live_limits)
        if files:  # Before any output: a reader that leaves early must not cost the run its files.
            write_report(files.page, result.run)
            write_json(files.json, result)
            write_junit(files.junit, result)
    verdict = result.run.verdict
    warn(result.run.notes)
    lines = [*(result.capture.log if args.verbose else ()), *summary(result)]
    if result.closed_loop:
        lines += [*(f"  {line}" for line in aligned(decision_rows(result.closed_loop))), ""]
    lines.append(f"  verdict  {verdict.outcome}")
    lines += [f"           {c}" for c in (verdict.checks if args.verbose else verdict.failures)]
    lines += [f"  wrote    {path}" for path in (*(files or ()), args.plot) if path]
    print(*map(printable, lines), sep="\n")
    return 0 if verdict.passed else 1


def _replay(
    args: argparse.Namespace, wiring: Wiring, limits: Limits, live_limits: LiveLimits
) -> Result:
    bundle = load_bundle(args.bundle)
    program, options = read_program(args, bundle), read_options(args, bundle.machine)
    truth = read_truth(args.trace, args.truth, options, read_mast_options(args))
    _announce(program, wiring)
    with progress_bar(program) as show, Chain(program, wiring) as chain:
        capture = chain.replay(show)
    offline = estimate_offline(program, bundle)  # The service has filled the compile cache.
    return evaluate(program, wiring, capture, bundle, truth, limits, live_limits, offline)


def _close_loop(
    args: argparse.Namespace, wiring: Wiring, limits: Limits, live_limits: LiveLimits
) -> Result:
    given = args.bundle if args.bundle_given or args.turbine in (None, args.bundle) else None
    turbine = plant_turbine(args.turbine, given)
    with bundle_for(turbine, given) as path:
        bundle = load_bundle(path)
        loop = WiredLoop(*read_plan(args, turbine, bundle))
        _announce(loop.program, wiring)
        with progress_bar(loop.program) as show:
            wiring = replace(wiring, bundle=path)
            result, decisions, served = loop.run(wiring, bundle, limits, live_limits, show)
    if not (args.plot or args.report):
        return result
    from windobs_hil.closed_loop.figure import loop_figure  # matplotlib is slow to import.

    with loop_figure(loop.plan, decisions, loop.baseline, served, result.timeline.held) as figure:
        if args.plot:
            page.save_picture(figure, args.plot)
        return replace(result, run=replace(result.run, figures={"Closed loop": page.embed(figure)}))


def _announce(program: Program, wiring: Wiring) -> None:
    if not wiring.lock_step:
        length = f"{len(program.raw) * program.cycle_s:,.0f} s"
        print(f"windobs: replaying {length} in real time; --lock-step is faster", file=sys.stderr)


def _option(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _live_limits(args: argparse.Namespace) -> LiveLimits:
    for name, (unit, _) in _LIVE_LIMITS.items():
        value, most = getattr(args, name), 100 if unit == "PERCENT" else math.inf
        if not 0 <= value <= most:
            allowed = "from 0 to 100" if unit == "PERCENT" else "0 or more"
            raise InputError(f"{_option(name)} {value:g}: must be {allowed}")
    return LiveLimits(**{name: getattr(args, name) for name in _LIVE_LIMITS})


def _wiring(args: argparse.Namespace) -> Wiring:
    if not 0 <= args.priority <= 99:
        raise InputError(f"--priority {args.priority}: must be from 0 to 99")
    wiring = Wiring(
        args.bundle, args.protocol, args.subscriber, args.lock_step, args.write_back, health=True
    )
    return replace(wiring, loop={"priority": args.priority}) if args.priority else wiring
