"""`windobs demo`: a shipped gust through PLC, service and subscriber."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

from windobs.bundle import load_bundle
from windobs.common.files import atomic_path
from windobs.errors import printable
from windobs_files.readers import read_trace, read_truth
from windobs_files.trace import DATA
from windobs_files.verdict import Limits
from windobs_hil.plc import PROTOCOLS, Program, Setup, build_program
from windobs_hil.rig.chain import Capture, Chain, Wiring
from windobs_hil.rig.evaluation import LiveLimits, evaluate
from windobs_hil.rig.plot import save_plot
from windobs_hil.rig.summary import progress_bar, summary
from windobs_hil.stopping import interruptible

TRACE = DATA / "nrel5mw_gust18.outb"
# The warm-up ends just before the gust, which lasts from 60 to 70.5 s.
START_S, END_S, SETTLE_S = 54.0, 73.0, 6.0
# A later start would leave too little of the demo's 90 s for the replay and the plot.
START_BY_S = 40.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, default=Path("windobs-demo.png"), metavar="OUT.png")
    add("--protocol", choices=PROTOCOLS, default=PROTOCOLS[0], help="default: %(default)s")
    add("--lock-step", action="store_true", help="replay as fast as the chain goes")


def run(args: argparse.Namespace) -> int:
    deadline = time.monotonic() + START_BY_S
    wiring = Wiring(protocol=args.protocol, lock_step=args.lock_step)
    bundle, truth = load_bundle(wiring.bundle), read_truth(TRACE)
    program = build_program(read_trace(TRACE), bundle.machine, Setup(start=START_S, end=END_S))
    with interruptible(), atomic_path(args.output) as picture:
        wiring, capture = _replay(program, wiring, deadline)
        limits = Limits(settle_s=SETTLE_S)
        result = evaluate(program, wiring, capture, bundle, truth, limits, LiveLimits())
        save_plot(picture, program, result)
    print("", *summary(result), f"  plot     {printable(str(args.output))}", sep="\n")
    return 0 if result.run.score.good_samples else 1


def _replay(program: Program, wiring: Wiring, start_by: float) -> tuple[Wiring, Capture]:
    print("Waiting for PLC, service and subscriber. A first start compiles the kernel.", flush=True)
    with Chain(program, wiring) as chain:
        if wiring.lock_step or time.monotonic() < start_by:
            length = f"{END_S - START_S:g} s"
            print(f"Replaying {length} of an OpenFAST run: 18 m/s, a gust at 60 s.", flush=True)
            with progress_bar(program) as show:
                return wiring, chain.replay(show)
    print("That took long, so the replay will be in lock-step instead of real time.")
    return _replay(program, replace(wiring, lock_step=True), start_by)
