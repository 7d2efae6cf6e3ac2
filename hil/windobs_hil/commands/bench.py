"""`windobs bench`: the benchmarks. Exit status 1 means that a target was missed."""

import argparse
from pathlib import Path

from windobs.errors import InputError, printable, suggest
from windobs_hil.bench import (
    accuracy,
    control,
    decisions,
    export,
    first_demo,
    kernel,
    loop,
    measured,
    models,
    soak,
    states,
    stream,
)
from windobs_hil.stopping import interruptible

# Each part is a module with `add_arguments(parser)`, and `measure(args)` that yields Sections.
PARTS = {
    "accuracy": accuracy,
    "models": models,
    "measured": measured,
    "states": states,
    "decisions": decisions,
    "kernel": kernel,
    "export": export,
    "control": control,
    "loop": loop,
    "soak": soak,
    "stream": stream,
    "demo": first_demo,
}
DEFAULT_PARTS = ("accuracy", "kernel", "loop")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "parts:\n" + "\n".join(f"  {n:10}{m.__doc__}" for n, m in PARTS.items())
    parser.add_argument(
        "part",
        metavar="PART | FOLDER",
        nargs="?",
        help=f"a folder of traces means accuracy (default: {', '.join(DEFAULT_PARTS)})",
    )
    parser.add_argument("options", nargs=argparse.REMAINDER, help="see windobs bench PART --help")


def run(args: argparse.Namespace) -> int:
    jobs: list[tuple[str, list[str]]]
    if args.part is None:
        jobs = [(name, []) for name in DEFAULT_PARTS]
    elif args.part in PARTS:
        jobs = [(args.part, args.options)]
    elif Path(args.part).exists():
        jobs = [("accuracy", [args.part, *args.options])]
    else:
        raise InputError(f"{args.part}: neither a folder nor a part: {suggest(args.part, PARTS)}")
    missed = False
    with interruptible():
        for name, options in jobs:
            part = PARTS[name]
            parser = argparse.ArgumentParser(f"windobs bench {name}", description=part.__doc__)
            part.add_arguments(parser)
            for section in part.measure(parser.parse_args(options)):
                print(*map(printable, section.lines()), "", sep="\n", flush=True)
                missed |= any(figure.missed for figure in section.figures)
    return int(missed)
