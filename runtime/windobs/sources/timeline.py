"""From the PLC's cycle counter to the time of each sample."""

import logging
import math

from windobs.signals import STALE_AFTER_S
from windobs.sources.device import stale_after_s

# The counter's time may differ from the clock's by the age at which a sample is stale, plus this
# share. That bends only the inertia term of the torque balance, by the same share, and passes soft
# PLCs that run slow.
RATE_TOLERANCE = 0.1
_JUMPS_FOR_MISMATCH = 3
_CHECK_EVERY_S = 0.1
# Both grow for slow data as that age does. A break is longer than any gap that the observer
# bridges, so that it warms up anew.
_WINDOW_S = 2.5
BREAK_S = 1.5

log = logging.getLogger("windobs.counter")


class Timeline:
    """Unwraps the counter, and checks it against the monotonic clock unless `timed` is false.

    `stride` counter steps make one sample, for a PLC that is faster than the loop.
    """

    def __init__(self, cycle_s: float, stride: int = 1, timed: bool = True) -> None:
        self.cycle_s, self._stride, self._timed = cycle_s, stride, timed
        self._slack_s = stale_after_s(cycle_s * stride)
        self._slowness = self._slack_s / STALE_AFTER_S
        self.mismatch = False  # The counter does not advance once in `cycle_s`.
        self._raw: int | None = None
        self._at = math.nan
        self._count = 0
        self._ticks = 0
        self._jumps = 0
        self._window = (0, math.nan)
        self._check_at = -math.inf

    @property
    def time(self) -> float:
        """The observer's time. It starts at zero, only rises, and has a gap at each break."""
        return self._ticks * self.cycle_s

    @property
    def plc_time(self) -> float:
        """The unwrapped counter in seconds. It starts again when the PLC does."""
        return self._count * self.cycle_s

    def advance(self, raw: int, at: float, wrap: int | None = None) -> int:
        """Take a counter read at `at`. Return the number of samples since the last; 0 if none."""
        last, elapsed_s = self._raw, at - self._at
        if raw == last:
            return 0
        self._raw, self._at = raw, at
        if last is None:
            self._count, self._window = raw, (0, at)
            return 1
        steps = (raw - last) % wrap if wrap else raw - last
        forward = 0 < steps < (wrap or math.inf) / 2
        if not (steps > 0 and self._agrees(steps, elapsed_s) if self._timed else forward):
            self._count = self._count + steps if forward else raw
            self._break(last, raw, elapsed_s)
            return 1
        before = self._count
        self._count += steps
        self._ticks += steps
        self._jumps = 0
        if self._timed and at >= self._check_at:
            self._check_at = at + _CHECK_EVERY_S
            self._check_rate()
        samples = self._count // self._stride - before // self._stride
        # A PLC that refreshes its registers once in a slow stride may be a step short of it.
        return samples or int(self._slowness > 1.01 and 2 * steps > self._stride)

    def _agrees(self, steps: int, elapsed_s: float, slack: bool = True) -> bool:
        bound_s = RATE_TOLERANCE * elapsed_s + (self._slack_s if slack else 0.0)
        return -bound_s <= steps * self.cycle_s - elapsed_s <= bound_s

    def _break(self, last: int, raw: int, elapsed_s: float) -> None:
        gap_s = max(elapsed_s if self._timed else 0, BREAK_S * self._slowness)
        self._ticks += math.ceil(gap_s / self.cycle_s)
        self._window = (self._ticks, self._at)
        self._jumps += 1
        if self.mismatch:
            return
        log.warning("the counter went from %d to %d in %.3f s; warming up", last, raw, elapsed_s)
        if self._timed and self._jumps >= _JUMPS_FOR_MISMATCH:
            self._set_mismatch(abs(raw - last), elapsed_s)

    def _check_rate(self) -> None:
        steps, elapsed_s = self._ticks - self._window[0], self._at - self._window[1]
        if not self._agrees(steps, elapsed_s):
            self._set_mismatch(steps, elapsed_s)
        elif elapsed_s < _WINDOW_S * self._slowness:
            return
        elif self.mismatch and self._agrees(steps, elapsed_s, slack=False):
            self.mismatch = False
            log.info("the counter agrees with cycle_s again")
        self._window = (self._ticks, self._at)

    def _set_mismatch(self, steps: int, elapsed_s: float) -> None:
        if not self.mismatch:
            self.mismatch = True
            log.error(
                "the counter steps every %.3g s, but cycle_s is %g s; try 'windobs check'",
                elapsed_s / steps,
                self.cycle_s,
            )
