"""A serial cable without hardware: two pseudo-terminals, joined."""

import asyncio
import os
import tty
from contextlib import suppress


class NullModem:
    """What is written to one of `ports` is read from the other, at once whatever the baud rate."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        # Our own copies of the ports stay open, so that either side may close and open again.
        self._ends = (os.openpty(), os.openpty())
        for controller, port in self._ends:
            tty.setraw(port)
            os.set_blocking(controller, False)
        self.ports = tuple(os.ttyname(port) for _, port in self._ends)
        first, second = (controller for controller, _ in self._ends)
        self._loop.add_reader(first, _carry, first, second)
        self._loop.add_reader(second, _carry, second, first)

    def close(self) -> None:
        for controller, port in self._ends:
            self._loop.remove_reader(controller)
            os.close(controller)
            os.close(port)


def _carry(source: int, sink: int) -> None:
    with suppress(BlockingIOError):  # Like a cable, it loses what nobody reads.
        os.write(sink, os.read(source, 4096))
