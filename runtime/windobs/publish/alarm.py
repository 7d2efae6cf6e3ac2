"""A timer for deadlines that keep moving away."""

import asyncio
from collections.abc import Callable
from math import inf

_RESOLUTION_S = 0.001  # Of the event loop's clock, by which a timer could otherwise ring early.


class Alarm:
    """Rings at the earliest time that it was set to. `ring` must check what is due by then."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring, self._at = ring, inf
        self._timer: asyncio.TimerHandle | None = None

    def set(self, at: float) -> None:
        """`at` is on the monotonic clock."""
        if at < self._at:
            self.cancel()
            self._at = at
            self._timer = asyncio.get_running_loop().call_at(at + _RESOLUTION_S, self._go_off)

    def cancel(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer, self._at = None, inf

    def _go_off(self) -> None:
        self._timer, self._at = None, inf
        self._ring()
