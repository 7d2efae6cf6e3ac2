"""The readings of all devices, joined into one sample in SI."""

import math
import time
from typing import Self

from windobs.errors import InputError
from windobs.estimate import Estimate
from windobs.signals import ENCODERS, INPUTS, missing_inputs
from windobs.sources.config import Devices
from windobs.sources.further import FurtherDevice
from windobs.sources.link import Link, Reading
from windobs.sources.points import conversions

# After the source has answered, other devices get this long to do so too.
_GRACE_S = 0.0008
# In lock-step a lost reply is a lost sample, and a busy bench is no reason to lose one.
_LOCK_STEP_TIMEOUT_S = 3.0
_CLOSE_WITHIN_S = 1.0


class Inputs:
    """Every link. Making one checks keys and passwords, and connects to nothing."""

    def __init__(self, config: Devices, period_s: float) -> None:
        self.links = make_links(config)
        self.source = self.links[0]
        self._lock_step = config.lock_step
        self._conversions = conversions(self.source.config.signals)
        names = {name for link in self.links for name in link.config.signals}
        self.signals = tuple(name for name in INPUTS if name in names)
        self._further = [
            FurtherDevice(link, period_s, needed=_is_needed(link, names)) for link in self.links[1:]
        ]
        self._asked_at = math.nan
        if self._lock_step:
            for link in self.links:
                link.device.timeout_s = max(link.device.timeout_s, _LOCK_STEP_TIMEOUT_S)

    def __enter__(self) -> Self:
        for device in self._further:
            device.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Close the further devices at once, and leave behind any that is stuck in a call."""
        deadline = time.monotonic() + _CLOSE_WITHIN_S
        for device in self._further:
            device.stop()
        for device in self._further:
            device.join(deadline - time.monotonic())

    def read(self, now: float) -> Reading | None:
        """Read the source in this thread, and meanwhile the other devices in theirs."""
        self._asked_at = now
        if not self._lock_step:
            for device in self._further:
                device.ask(now)
        return self.source.read()

    def offer(self, estimate: Estimate) -> None:
        """Hand over an estimate for writing back. The source's `write_back` is the caller's."""
        self.source.offer(estimate)
        for device in self._further:
            device.offer(estimate)

    def sample(self, reading: Reading) -> tuple[tuple[float, ...], float]:
        """Join the source's reading with the others'. Return the sample and when it goes stale."""
        numbers = reading.numbers
        values = {name: numbers[name] * gain + bias for name, gain, bias in self._conversions}
        expiry = reading.fresh_until
        for device in self._further:
            if self._lock_step:
                values |= device.read_in_step()
                continue
            device.collect_by(reading.received_at + _GRACE_S, self._asked_at)
            values |= device.current(reading.received_at)
            if device.needed:
                expiry = min(expiry, device.fresh_until)
        for name in ENCODERS:
            if name in values:
                values[name] %= math.tau
        sample = tuple([values.get(name, math.nan) for name in INPUTS])
        return sample, math.inf if self._lock_step else expiry


def make_links(config: Devices) -> list[Link]:
    """Return a link to each device, the source first."""
    links = []
    for table, source in config.sources.items():
        try:
            links.append(Link(table, source, config.base_dir))
        except InputError as error:
            raise InputError(f"{config.path}: {table}: {error}") from None
    return links


def _is_needed(link: Link, names: set[str]) -> bool:
    own = link.config.signals.keys()
    return bool(missing_inputs(names - own))
