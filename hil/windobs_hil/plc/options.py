"""The command-line options that `plc` and `hil` share."""

import argparse
import math
from pathlib import Path

from windobs.bundle import BUILT_IN, Bundle
from windobs.errors import InputError
from windobs_files.arguments import add_bundle_argument, add_fault_argument
from windobs_files.faults import parse_fault
from windobs_files.readers import add_read_arguments, read_options, read_trace
from windobs_files.trace import locate
from windobs_hil.plc.program import Program, Setup, build_program, check_setup, default_rate
from windobs_hil.plc.tags import LAYOUTS
from windobs_hil.plc.wire import PROTOCOLS


def add_plc_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that `read_program` collects, with --bundle, --protocol and --lock-step."""
    parser.add_argument(
        "trace",
        metavar="TRACE",
        type=locate,
        nargs="?",
        help="a file, a recording, or a shipped name",
    )
    add_bundle_argument(parser)
    parser.add_argument(
        "--protocol", choices=PROTOCOLS, default=PROTOCOLS[0], help="of the PLC (default: TCP)"
    )
    parser.add_argument("--write-back", action="store_true", help="let the service write back")
    replay = parser.add_argument_group("replay")
    add = replay.add_argument
    add("--start", type=float, default=-math.inf, metavar="S", help="in the trace's time")
    add("--end", type=float, default=math.inf, metavar="S", help="in the trace's time")
    add(
        "--rate",
        type=float,
        metavar="HZ",
        help="of the PLC (default: the bundle's, or a slower trace's)",
    )
    add("--lock-step", action="store_true", help="advance when a sample is taken, not by the clock")
    add_fault_argument(replay, links=True)
    add = parser.add_argument_group("sensors").add_argument
    add("--noise", action="store_true", help="add white noise, and an anemometer that reads high")
    add("--seed", type=int, default=0, help="of the noise, and a plant's turbulence (default: 0)")
    add("--encoders", action="store_true", help="serve two encoders in place of torsion")
    add(
        "--encoder-bits",
        type=int,
        default=Setup.encoder_bits,
        metavar="N",
        help="an encoder has 2^N counts a turn (default: %(default)d)",
    )
    add(
        "--registers",
        choices=LAYOUTS,
        default=LAYOUTS[0],
        help="floats and integers in several byte orders (default), or 16-bit integers only",
    )
    add_read_arguments(parser)


def read_setup(args: argparse.Namespace, default_rate_hz: float) -> Setup:
    """Check and collect the options that say how the PLC measures and serves."""
    if math.isnan(args.start) or math.isnan(args.end):
        raise InputError("--start and --end must be numbers")
    setup = Setup(
        rate_hz=default_rate_hz if args.rate is None else args.rate,
        start=args.start,
        end=args.end,
        faults=tuple(map(parse_fault, args.fault)),
        noise_seed=args.seed if args.noise else None,
        encoders=args.encoders,
        encoder_bits=args.encoder_bits,
        layout=args.registers,
    )
    check_setup(setup)
    return setup


def read_program(args: argparse.Namespace, bundle: Bundle) -> Program:
    """Read the trace and turn it into what the PLC serves."""
    trace = read_trace(args.trace, read_options(args, bundle.machine))
    setup = read_setup(args, default_rate(trace, bundle.rate_hz))
    return build_program(trace, bundle.machine, setup)


def bundle_key(bundle: str) -> str:
    """Name a bundle so that a configuration in any folder finds it."""
    return bundle if bundle in BUILT_IN else str(Path(bundle).absolute())
