"""When to read: absolute deadlines, kept just behind the PLC's own updates."""

import math

# A read that came too early is repeated after this share of a period, and later ones keep the
# delay. Each further try waits twice as long, up to one period. Slow data would go stale in
# such waits, so they stop growing at _LONGEST_RETRY_S.
_RETRY, _LONGEST_RETRY_S = 1 / 8, 0.1
# Each read that finds a new sample moves the deadlines forward by this share of a period more than
# the one before did, until one is too early again. So we also follow a PLC whose clock is fast.
_LEAD = 1e-4
_MAX_LEAD = 0.03


class Pacer:
    """Deadlines on the monotonic clock. With `follow`, they lock to the phase of the counter.

    Two free-running clocks of the same rate drift through each other's phase, and near the edge
    jitter repeats and skips samples by turns. Staying just after the edge leaves most of a period
    for lateness, and gives the freshest sample, for about 2 % more reads.
    """

    def __init__(self, period_s: float, start: float, follow: bool) -> None:
        self.period_s = period_s
        self.due = start  # Of the next read.
        self._start = self._deadline = start
        self._follow = follow
        self._tries = 0
        self._lead = 0.0
        self._probes = 0

    def cycle_at(self, moment: float) -> int:
        """Count the periods since the start. This stands in for a counter that the PLC lacks."""
        return math.floor((moment - self._start) / self.period_s + 1e-4)

    def too_early(self, now: float) -> None:
        """The read brought no new sample."""
        if self._probes:
            self._probes -= 1
            self._deadline += _RETRY * self.period_s
            self.due = max(self._deadline, now)
            return
        if self._tries == 0:
            self._deadline += _RETRY * self.period_s
        share = min(_RETRY * 2**self._tries, 1, max(_RETRY, _LONGEST_RETRY_S / self.period_s))
        self.due = max(self.due + share * self.period_s, now)
        self._tries, self._lead = min(self._tries + 1, 8), 0

    def seek(self, asked_at: float, now: float) -> None:
        """Move on from a connection's first read: look for the counter's edge in small steps."""
        if not self._follow:
            self.next_cycle(asked_at, now)
            return
        self.due = self._deadline = asked_at + _RETRY * self.period_s
        self._probes, self._tries, self._lead = round(1 / _RETRY), 0, 0

    def missed(self, now: float) -> int:
        """Count the deadlines that have passed since the current read was due."""
        late_s = now - self.due
        return 0 if late_s < self.period_s else math.floor(late_s / self.period_s)

    def next_cycle(self, asked_at: float, now: float) -> None:
        """Move on. Of the deadlines that have passed, only the latest is kept: never a burst."""
        periods = 1
        if now >= self._deadline + self.period_s:
            periods = max(
                math.floor((asked_at - self._deadline) / self.period_s) + 1,
                math.floor((now - self._deadline) / self.period_s),
            )
        if self._follow and self._lead < _MAX_LEAD:
            self._lead += _LEAD
        self._deadline += (periods - self._lead) * self.period_s
        self.due, self._tries, self._probes = self._deadline, 0, 0
