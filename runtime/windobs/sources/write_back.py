"""The order of writes that never leaves a good quality or status beside a value that is not."""

from collections.abc import Callable, Mapping
from operator import attrgetter

from windobs.estimate import RESULTS, Estimate, Quality, ValueStatus
from windobs.sources.points import Output

_HEARTBEAT_RANGE = 2**15  # Fits every register type.


class Writes:
    """Turns estimates into the raw numbers of one device's outputs."""

    def __init__(self, points: Mapping[str, Output]) -> None:
        self._points, self._heartbeat = points, 0
        self._results = [name for name in RESULTS if name in points]
        self._statuses = [name for name in self._results if RESULTS[name].status_of]
        self._held: dict[str, int] = {}  # The statuses that the device is known to hold.
        integers = (name for name in self._results if RESULTS[name].states)
        # A change in what this returns is written at once.
        self.state = attrgetter("quality", "reason", *integers)

    def forget(self) -> None:
        """Assume nothing about what the device holds."""
        self._held = {}

    def send(self, estimate: Estimate, write: Callable[[Mapping[str, float]], None]) -> None:
        """Write an estimate.

        One request may not reach all outputs, and each status has values of its own. So a status
        that leaves GOOD is written before the values, and one that turns GOOD after them.
        """
        self._heartbeat = (self._heartbeat + 1) % _HEARTBEAT_RANGE
        values = {name: getattr(estimate, name) for name in self._results}
        held, self._held = self._held, {}
        statuses = {name: values[name] for name in self._statuses}
        changed = {name: new for name, new in statuses.items() if new != held.get(name)}
        rising = {name: new for name, new in changed.items() if new == ValueStatus.GOOD}
        falling = {name: new for name, new in changed.items() if name not in rising}

        values |= {name: held.get(name, ValueStatus.UNKNOWN) for name in rising}
        values |= {"reason": estimate.reason & 0xFFFF, "reason_2": estimate.reason >> 16}
        quality = {"quality": estimate.quality}
        values = values | quality if estimate.quality == Quality.GOOD else quality | values
        points = self._points
        for numbers in (falling, values | {"heartbeat": self._heartbeat}, rising):
            if numbers:
                write({n: points[n].raw(float(v)) for n, v in numbers.items() if n in points})
        self._held = statuses
