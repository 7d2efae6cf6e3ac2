"""Measuring beside an older release, from a checkout of its source."""

import argparse
import os
from pathlib import Path


def add_against(parser: argparse.ArgumentParser) -> None:
    text = "also run an older release's source"
    parser.add_argument("--against", type=_checkout, metavar="CHECKOUT", help=text)


def _checkout(text: str) -> Path:
    if not Path(text, "runtime/windobs").is_dir():
        raise argparse.ArgumentTypeError(f"{text}: holds no runtime/windobs")
    return Path(text)


def environment_of(checkout: Path | None) -> dict[str, str]:
    """The environment in which Python imports windobs from `checkout`; for None, as it is."""
    if checkout is None:
        return dict(os.environ)
    folders = (checkout.absolute() / name for name in ("runtime", "design", "files", "hil"))
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
