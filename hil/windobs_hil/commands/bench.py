"""`windobs bench`: the benchmarks. Exit status 1 means that a target was missed."""

import argparse

from windobs.errors import printable
from windobs_hil.bench import loop, soak, stream
from windobs_hil.stopping import interruptible

# Each part is a module with `add_arguments(parser)`, and `measure(args)` that yields Sections.
PARTS = {"loop": loop, "soak": soak, "stream": stream}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parts = parser.add_subparsers(metavar="PART", required=True)
    for name, module in PARTS.items():
        part = parts.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(part)
        part.set_defaults(measure=module.measure)


def run(args: argparse.Namespace) -> int:
    missed = False
    with interruptible():
        for section in args.measure(args):
            print(*map(printable, section.lines()), "", sep="\n", flush=True)
            missed |= any(figure.missed for figure in section.figures)
    return int(missed)
