"""`windobs design`."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import get_args

from windobs.bundle import ObserverKind, save_bundle
from windobs.common.files import check_outputs, relative_to
from windobs.errors import printable
from windobs_design.extension import short_table_warning
from windobs_design.freeze import design
from windobs_design.report import write_report
from windobs_design.turbine_options import (
    TURBINE_HELP,
    add_openfast_arguments,
    chosen_turbine,
    save_turbine,
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("turbine", metavar="TURBINE", help=TURBINE_HELP)
    parser.add_argument("-o", "--output", metavar="BUNDLE", type=Path, required=True)
    parser.add_argument(
        "--observer", choices=get_args(ObserverKind), default="certified", help="default: certified"
    )
    parser.add_argument("--rate", metavar="HZ", type=float, default=100.0, help="default: 100")
    parser.add_argument("--save-turbine", metavar="TOML", type=Path, help="also write its keys")
    parser.add_argument("--report", metavar="OUT.html", type=Path, help="also write a page on it")
    add_openfast_arguments(parser)


def run(args: Namespace) -> int:
    turbine = chosen_turbine(args)
    named = turbine.keys.rotor_table
    table = relative_to(turbine.path.parent, named) if named else None
    check_outputs(
        {"-o": args.output, "--report": args.report, "--save-turbine": args.save_turbine},
        {"the turbine": turbine.path, "the rotor table": table},
    )
    bundle = design(turbine, args.observer, args.rate)
    if warning := short_table_warning(turbine):
        print(f"windobs: warning: {printable(warning)}", file=sys.stderr)
    if args.save_turbine:
        save_turbine(turbine, args.save_turbine)
    if args.report:
        write_report(args.report, bundle)
    save_bundle(bundle, args.output)
    print(f"{args.output}: {bundle.observer} observer at {bundle.rate_hz:g} Hz, verified")
    if "table_offset" not in turbine.keys.calibration:
        print("Its uncertain constants come from physics; 'windobs calibrate' can fit them.")
    return 0
