"""The readings of all devices, joined into one sample in SI."""

import math
import time
from typing import Self

from windobs.errors import InputError
from windobs.estimate import Estimate
from windobs.signals import ENCODERS, INPUTS, missing_inputs
from windobs.sources.config import FAST_CYCLE_S, Devices
from windobs.sources.device import stale_after_s
from windobs.sources.link import Link, Reading
from windobs.sources.secondary import SecondaryDevice

# After the source has answered, other devices get this share of a period to do so too.
_GRACE = 0.08
# The observer takes a sample that ends after this many values, or after any later one.
_SHORTEST = INPUTS.index("tower_acceleration") + 1
# In lock-step a lost reply is a lost sample, and a busy bench is no reason to lose one.
_LOCK_STEP_TIMEOUT_S = 3.0
_CLOSE_WITHIN_S = 1.0


class Inputs:
    """Every link. Making one checks keys and passwords, and connects to nothing."""

    def __init__(self, config: Devices, period_s: float) -> None:
        self.links = make_links(config, period_s)
        self.source = self.links[0]
        self._lock_step, self._grace_s = config.lock_step, _GRACE * period_s
        names = {name for link in self.links for name in link.config.signals}
        self.signals = tuple(name for name in INPUTS if name in names)
        self._blank = [math.nan] * max(_SHORTEST, INPUTS.index(self.signals[-1]) + 1)
        for link in self.links:
            for name, constant in link.config.constants.items():
                self._blank[INPUTS.index(name)] = constant.in_si(name)
        self._conversions = _conversions(self.source)
        self._secondaries = {
            SecondaryDevice(link, period_s, _is_needed(link, names)): _conversions(link)
            for link in self.links[1:]
        }
        self._encoders = [INPUTS.index(name) for name in ENCODERS if name in names]
        self._asked_at = math.nan
        if self._lock_step:
            for link in self.links:
                link.device.timeout_s = max(link.device.timeout_s, _LOCK_STEP_TIMEOUT_S)

    def __enter__(self) -> Self:
        for device in self._secondaries:
            device.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Close the secondary devices at once, and leave behind any that is stuck in a call."""
        deadline = time.monotonic() + _CLOSE_WITHIN_S
        for device in self._secondaries:
            device.stop()
        for device in self._secondaries:
            device.join(deadline - time.monotonic())

    @property
    def waiting_until(self) -> float:
        """The end of the wait for a device, if the loop is in one."""
        waited_for = self.links if self._lock_step else self.links[:1]
        return max(link.device.waiting_until for link in waited_for)

    def read(self, now: float) -> Reading | None:
        """Read the source in this thread, and meanwhile the other devices in theirs."""
        self._asked_at = now
        if not self._lock_step:
            for device in self._secondaries:
                device.ask(now)
        return self.source.read()

    def offer(self, estimate: Estimate) -> None:
        """Hand over an estimate for writing back. The source's `write_back` is the caller's."""
        self.source.offer(estimate)
        for device in self._secondaries:
            device.offer(estimate)

    def sample(self, reading: Reading) -> tuple[tuple[float, ...], float]:
        """Join the source's reading with the others'. Return the sample and when it goes stale."""
        sample, numbers, expiry = self._blank.copy(), reading.numbers, reading.fresh_until
        for slot, name, gain, bias in self._conversions:
            sample[slot] = numbers[name] * gain + bias
        for device, conversions in self._secondaries.items():
            if self._lock_step:
                numbers = device.read_in_step()
            else:
                device.collect_by(reading.received_at + self._grace_s, self._asked_at)
                numbers = device.current(reading.received_at)
            for slot, name, gain, bias in conversions:
                sample[slot] = numbers.get(name, math.nan) * gain + bias
            if device.needed:
                expiry = min(expiry, device.fresh_until)
        for slot in self._encoders:
            sample[slot] %= math.tau
        return tuple(sample), math.inf if self._lock_step else expiry


def make_links(config: Devices, period_s: float) -> list[Link]:
    """Return a link to each device, the source first, for a loop with this period."""
    names = {name for source in config.sources.values() for name in source.signals} - {"counter"}
    links: list[Link] = []
    for table, source in config.sources.items():
        stale_s = math.inf if config.lock_step else stale_after_s(period_s)
        if links and source.cycle_s and source.cycle_s > FAST_CYCLE_S:
            stale_s = max(stale_s, 2.5 * source.cycle_s)  # It may miss one update.
        try:
            links.append(Link(table, source, config.base_dir, stale_s, names))
        except InputError as error:
            raise InputError(f"{config.path}: {table}: {error}") from None
    return links


def _conversions(link: Link) -> list[tuple[int, str, float, float]]:
    """Each signal's place in a sample, its name, and the gain and bias that lead to SI."""
    return [
        (INPUTS.index(name), name, *point.conversion(name))
        for name, point in link.config.points.items()
        if name != "counter"
    ]


def _is_needed(link: Link, names: set[str]) -> bool:
    return bool(missing_inputs(names - link.config.points.keys()))
