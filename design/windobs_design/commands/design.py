"""`windobs design`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import get_args

from windobs.bundle import ObserverKind, save_bundle
from windobs_design.freeze import design
from windobs_design.turbine import load_turbine


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("turbine", metavar="TURBINE", help="a TOML file, or nrel5mw")
    parser.add_argument("-o", "--output", metavar="BUNDLE", type=Path, required=True)
    parser.add_argument("--observer", choices=get_args(ObserverKind), default="published")
    parser.add_argument("--rate", metavar="HZ", type=float, default=100.0, help="default: 100")


def run(args: Namespace) -> int:
    bundle = design(load_turbine(args.turbine), args.observer, args.rate)
    save_bundle(bundle, args.output)
    print(f"{args.output}: {bundle.observer} observer at {bundle.rate_hz:g} Hz")
    return 0
