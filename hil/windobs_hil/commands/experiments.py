"""`windobs experiments`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from windobs.common.page import PICTURE_FORMATS
from windobs_design.paper import OBSERVERS
from windobs_hil.experiments import EXPERIMENTS, flank_delays, paper_bundle, run_experiment
from windobs_hil.plant.figures import draw_experiment


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="FOLDER", type=Path, default=Path(), help="default: this one")
    add("--observer", choices=OBSERVERS, default="published", help="default: published")
    add("--format", choices=PICTURE_FORMATS, default="png", help="default: png")


def run(args: Namespace) -> int:
    args.output.mkdir(parents=True, exist_ok=True)
    bundle = paper_bundle(args.observer)
    for name in EXPERIMENTS:
        trace, truth, estimates, score = outcome = run_experiment(name, bundle)
        path = args.output / f"{args.observer}_{name}.{args.format}"
        figures = f"error {score.rms:.3f} m/s, bias {score.bias:+.3f} m/s, lag {score.lag_s:.2f} s"
        title = f"{name.capitalize()} at 18 m/s, {args.observer} gains: {figures}"
        draw_experiment(path, title, trace, truth, estimates)
        if name == "gust":
            figures += "; at half height {:.2f} s rising, {:.2f} s falling".format(
                *flank_delays(outcome)
            )
        print(f"{path}: {figures}")
    return 0
