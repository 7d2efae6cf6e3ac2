"""`windobs export`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from windobs.bundle import load_bundle
from windobs.errors import InputError, printable
from windobs_design.export import export_c, export_discon, export_fmu
from windobs_design.export.discon import DEFAULT_SIGNALS, SIGNALS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("bundle", metavar="BUNDLE", help="a bundle's file, or nrel5mw")
    parser.add_argument(
        "--format",
        choices=("c", "fmu", "discon"),
        default="c",
        help="C99 source (the default), an FMI 2.0 FMU, or a Bladed-style controller library",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FOLDER",
        type=Path,
        required=True,
        help="for an FMU, also the name of a .fmu file",
    )
    parser.add_argument(
        "--prefix",
        metavar="NAME",
        help="for --format c: in place of windobs in all names, for several bundles in one program",
    )
    group = parser.add_argument_group("for --format discon")
    group.add_argument("--controller", metavar="LIBRARY", type=Path, help="the controller to wrap")
    group.add_argument(
        "--signals",
        metavar="NAME,NAME",
        type=lambda names: names.replace(",", " ").split(),
        help=f"what to read from avrSWAP (default: {', '.join(DEFAULT_SIGNALS)}). There are also "
        + ", ".join(name for name in SIGNALS if name not in DEFAULT_SIGNALS),
    )


def run(args: Namespace) -> int:
    if args.format == "discon" and not args.controller:
        raise InputError("--format discon needs --controller LIBRARY, the controller to wrap")
    if args.format != "discon" and (args.controller or args.signals is not None):
        raise InputError("--controller and --signals are for --format discon")
    if args.format != "c" and args.prefix is not None:
        raise InputError("--prefix is for --format c")
    bundle = load_bundle(args.bundle)
    if args.format == "c":
        made = export_c(bundle, args.output, "windobs" if args.prefix is None else args.prefix)
        advice = "C99 source; README.md says how to test it"
    elif args.format == "fmu":
        made, advice = export_fmu(bundle, args.output), "an FMI 2.0 co-simulation FMU"
    else:
        signals = DEFAULT_SIGNALS if args.signals is None else args.signals
        made = export_discon(bundle, args.output, args.controller, signals)
        advice = "name it in the simulation as the controller. ROSCO needs WE_Mode = 0 to use it"
    print(printable(f"{made}: {advice}"))
    return 0
