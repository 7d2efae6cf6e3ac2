"""Command-line options that several commands share."""

import argparse
from pathlib import Path
from typing import Any

from windobs_files.faults import LINK_KINDS, SENSOR_KINDS, SYNTAX


class _OneBundle(argparse.Action):
    def __call__(self, parser: Any, args: Any, value: Any, option: str | None = None) -> None:
        if args.bundle_given:
            parser.error(f"{option} is given twice; 'windobs compare' takes two bundles")
        args.bundle, args.bundle_given = value, True


def add_bundle_argument(
    parser: argparse.ArgumentParser, text: str = "a file or a built-in name (default: nrel5mw)"
) -> None:
    """Add --bundle. `args.bundle_given` tells it from the default."""
    parser.add_argument("--bundle", default="nrel5mw", action=_OneBundle, help=text)
    parser.set_defaults(bundle_given=False)


def add_fault_argument(parser: Any, links: bool = False) -> None:
    """Add --fault to a parser or a group, with the link's kinds where there is a link."""
    kinds = f"Of a signal: {', '.join(SENSOR_KINDS)}"
    kinds += f". Of the link: {', '.join(LINK_KINDS)}" if links else ""
    text = f"{SYNTAX}; repeatable. {kinds}"
    parser.add_argument("--fault", action="append", default=[], metavar="SPEC", help=text)


def add_jobs_argument(parser: Any) -> None:
    """Add -j, for `process_count`."""
    text = "processes (default: one for each core)"
    parser.add_argument("-j", "--jobs", type=int, metavar="N", help=text)


def add_report_argument(parser: argparse.ArgumentParser) -> None:
    """Add --report, for `result_paths`."""
    text = "write this page, and OUT.json and OUT.xml (JUnit) beside it"
    parser.add_argument("--report", type=Path, metavar="OUT.html", help=text)
