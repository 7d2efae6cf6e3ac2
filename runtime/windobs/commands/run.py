"""`windobs run`: the service."""

import argparse
import signal
from collections.abc import Callable
from pathlib import Path

from windobs.errors import InputError


class _StopError(BaseException):
    """A signal came before the loop ran. No `except Exception` on the way may swallow it."""


class _Switch:
    """Turns SIGTERM, SIGINT and SIGHUP into a clean stop, at whatever stage they come."""

    def __init__(self) -> None:
        self._stop: Callable[[], None] | None = None
        self._pressed = False
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._press)
        if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # As it is under nohup.
            signal.signal(signal.SIGHUP, self._press)

    def connect(self, stop: Callable[[], None]) -> None:
        self._stop = stop
        if self._pressed:  # The exception was lost in a callback of the compiler.
            stop()

    def _press(self, *_: object) -> None:
        first, self._pressed = not self._pressed, True
        if self._stop:
            self._stop()
        elif first:
            raise _StopError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG.toml")
    parser.add_argument(
        "--timing",
        type=Path,
        metavar="OUT.json",
        help="on stopping, write histograms of wake-up lateness and of reply-to-publish time",
    )


def run(args: argparse.Namespace) -> int:
    if args.timing and not args.timing.absolute().parent.is_dir():
        raise InputError(f"--timing {args.timing}: its folder does not exist")
    try:
        switch = _Switch()
        # Imported only now, so that a signal during these seconds is a clean stop too.
        from windobs.service.config import load_config
        from windobs.service.main import serve

        serve(load_config(args.config), lambda loop: switch.connect(loop.stop), args.timing)
    except _StopError:
        pass
    return 0
