"""The `windobs` command. Only the chosen subcommand is imported."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from windobs import __version__
from windobs.errors import InputError, printable

# Subcommand: (package, summary). The module is `<package>.commands.<subcommand>`.
COMMANDS = {
    "demo": ("windobs_hil", "replay a shipped gust through PLC, service and subscriber"),
    "design": ("windobs_design", "solve the LMIs for a turbine and freeze them into a bundle"),
    "calibrate": ("windobs_files", "fit a turbine's uncertain constants to a reference wind"),
    "analyse": ("windobs_design", "run the paper's stability tests on its observer designs"),
    "export": ("windobs_design", "write the observer as C source, an FMU or a controller library"),
    "verify": ("windobs", "re-check a bundle's checksum and stability claims"),
    "estimate": ("windobs_files", "run the observer over a file"),
    "run": ("windobs", "run the service"),
    "check": ("windobs", "show live signals and name likely wiring mistakes"),
    "browse": ("windobs", "list an OPC UA server's variables and propose the signals"),
    "certs": ("windobs", "make an OPC UA certificate and key"),
    "plc": ("windobs_hil", "serve a trace as a simulated PLC"),
    "hil": ("windobs_hil", "replay a trace through PLC, service and subscriber, and score it"),
    "suite": ("windobs_hil", "run the test cases of a file, offline or over the wires"),
    "compare": ("windobs_hil", "show what got better or worse between two bundles or results"),
    "campaign": ("windobs_hil", "inject every fault and print how the quality flag held"),
    "simulate": ("windobs_hil", "simulate the reduced-order turbine in closed loop"),
    "experiments": ("windobs_hil", "redraw the paper's gust and turbulence experiments"),
    "bench": ("windobs_hil", "measure accuracy and speed"),
}
_NEEDS_BOTH_EXTRAS = {"calibrate", "experiments", "bench"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand. Exit status: 0 done, 1 failed verdict, 2 bad input, 130 interrupted."""
    words = list(sys.argv[1:] if argv is None else argv)
    name = words[0] if words and words[0] in COMMANDS else None
    # Our matrices are tiny, and idle BLAS threads cost the controller PC memory and wake-ups.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        args = _parser(name).parse_args(words)
        return int(args.run(args))
    except ModuleNotFoundError as error:
        if name is None or COMMANDS[name][0] == "windobs":
            raise
        extra = "all" if name in _NEEDS_BOTH_EXTRAS else COMMANDS[name][0].removeprefix("windobs_")
        if (error.name or "").startswith("openfast_io"):
            extra = "design"  # Whichever command was given an OpenFAST model.
        return _refuse(
            f"'{name}' needs the extra '{extra}' (no module {error.name!r}): "
            f"in the windobs checkout, run pip install '.[{extra}]'"
        )
    except InputError as error:
        return _refuse(str(error))
    except BrokenPipeError:
        # The reader of our output left, as `head` does. Keep Python's final flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        return 130


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="windobs", description="Rotor-effective wind speed from drivetrain signals."
    )
    parser.add_argument("--version", action="version", version=f"windobs {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, (package, summary) in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = import_module(f"{package}.commands.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def _refuse(message: str) -> int:
    print(f"windobs: {printable(message)}", file=sys.stderr)
    return 2
