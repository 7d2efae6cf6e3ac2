"""The readings of all devices, joined into one sample in SI."""

import logging
import math
import time
from collections.abc import Mapping
from typing import Self

from windobs.config import ServiceConfig
from windobs.errors import InputError
from windobs.signals import ENCODERS, INPUTS, missing_inputs
from windobs.snapshot import STALE_AFTER_S
from windobs.sources.link import Link, Reading
from windobs.sources.points import BLADES, Input, signal_of

# However long the answer took, a value is stale this long after we asked for it.
_MAX_AGE_S = 0.18
# After the source has answered, other devices get this long to do so too.
_GRACE_S = 0.0008
# In lock-step a lost reply is a lost sample, and a busy bench is no reason to lose one.
_LOCK_STEP_TIMEOUT_S = 3.0
_CLOSE_WITHIN_S = 1.0


def to_si(points: Mapping[str, Input]) -> list[tuple[str, float, float]]:
    """Return each signal's name, with the gain and the bias that turn its raw number into SI."""
    return [
        (name, point.scale * point.to_si(name), point.offset * point.to_si(name))
        for name, point in points.items()
        if name != "counter"
    ]


def fresh_until(reading: Reading) -> float:
    """The moment at which a reading goes stale."""
    return min(reading.received_at + STALE_AFTER_S, reading.asked_at + _MAX_AGE_S)


class _Further:
    """A device other than the source. Its latest values hold until they go stale."""

    def __init__(self, link: Link, period_s: float, needed: bool) -> None:
        self.link, self.needed = link, needed
        self.values: dict[str, float] = {}
        self.fresh_until = -math.inf
        self._conversions = to_si(link.config.signals)
        cycle_s = link.config.cycle_s or period_s
        self._interval_s = min(cycle_s / 2, 0.5) if cycle_s > 2 * period_s else 0.0
        self._extra_hold_s = max(2.5 * cycle_s - STALE_AFTER_S, 0) if cycle_s > 0.1 else 0.0
        # An angle is out of date as soon as the shaft has turned on.
        self._angle_hold_s = 1.5 * period_s
        self._counter = math.nan
        self._asked_at = self._received_at = -math.inf
        self._round_trip_s = math.inf
        self._frozen = False

    def ask(self, now: float) -> None:
        self.collect()
        if not self.link.waiting and now - self._asked_at >= self._interval_s:
            self._asked_at = now
            self.link.ask()

    def collect_by(self, deadline: float, asked_at: float) -> None:
        """Wait for this cycle's answer, but only if the last one would have been in time."""
        prompt = self._asked_at >= asked_at and self._asked_at + self._round_trip_s < deadline
        self.collect(deadline - time.monotonic() if prompt else 0.0)

    def collect(self, timeout_s: float = 0.0) -> bool:
        reading = self.link.take(timeout_s) if self.link.waiting else None
        if reading is None:
            return False
        self._round_trip_s = reading.received_at - reading.asked_at
        counter = reading.numbers.get("counter")
        if counter is None or (counter != self._counter and math.isfinite(counter)):
            self.values = {n: reading.numbers[n] * g + b for n, g, b in self._conversions}
            self.fresh_until = fresh_until(reading) + self._extra_hold_s
            self._counter, self._received_at = counter or 0, reading.received_at
        if (frozen := reading.received_at > self.fresh_until) != self._frozen:
            self._frozen = frozen
            news = "its data is stale: frozen counter or slow answers" if frozen else "fresh again"
            logging.getLogger(f"windobs.{self.link.table}").warning("%s: %s", self.link.table, news)
        return True

    def current(self, now: float) -> dict[str, float]:
        if now > self.fresh_until:
            return {}
        if now - self._received_at > self._angle_hold_s:
            return {name: value for name, value in self.values.items() if name not in ENCODERS}
        return self.values


class Inputs:
    """Every link. Making one checks keys and passwords; only entering it connects."""

    def __init__(self, config: ServiceConfig, period_s: float) -> None:
        self.links = make_links(config)
        self.source = self.links[0]
        self._lock_step = config.loop.pace == "source"
        self._conversions = to_si(config.source.signals)
        names = {name for link in self.links for name in link.config.signals}
        self._blades = [name for name in BLADES if name in names]
        self.signals = tuple(name for name in INPUTS if name in map(signal_of, names))
        self._further = [
            _Further(link, period_s, needed=_is_needed(link, names)) for link in self.links[1:]
        ]
        self._asked_at = math.nan
        if self._lock_step:
            for link in self.links:
                link.device.timeout_s = max(link.device.timeout_s, _LOCK_STEP_TIMEOUT_S)

    def __enter__(self) -> Self:
        for link in self.links:
            link.start()
        return self

    def __exit__(self, *_: object) -> None:
        close_links(self.links)

    def ask(self, now: float) -> None:
        self._asked_at = now
        self.source.ask()
        if not self._lock_step:
            for device in self._further:
                device.ask(now)

    def sample(self, reading: Reading) -> tuple[tuple[float, ...], float]:
        """Join the source's reading with the others'. Return the sample and when it goes stale."""
        numbers = reading.numbers
        values = {name: numbers[name] * gain + bias for name, gain, bias in self._conversions}
        expiry = fresh_until(reading)
        for device in self._further:
            if self._lock_step:
                values |= _read_in_step(device)
                continue
            device.collect_by(reading.received_at + _GRACE_S, self._asked_at)
            values |= device.current(reading.received_at)
            if device.needed:
                expiry = min(expiry, device.fresh_until)
        if self._blades:
            values["pitch"] = sum(values.get(b, math.nan) for b in self._blades) / len(self._blades)
        for name in ENCODERS:
            if name in values:
                values[name] %= math.tau
        sample = tuple([values.get(name, math.nan) for name in INPUTS])
        return sample, math.inf if self._lock_step else expiry


def make_links(config: ServiceConfig) -> list[Link]:
    """Return a link to each device, the source first. None is started."""
    links = []
    for table, source in config.sources.items():
        try:
            links.append(Link(table, source, config.base_dir))
        except InputError as error:
            raise InputError(f"{config.path}: {table}: {error}") from None
    return links


def close_links(links: list[Link]) -> None:
    """Close all links at once, and leave behind any that is stuck in a call."""
    deadline = time.monotonic() + _CLOSE_WITHIN_S
    for link in links:
        link.stop()
    for link in links:
        link.join(deadline - time.monotonic())


def _is_needed(link: Link, names: set[str]) -> bool:
    own = link.config.signals.keys()
    return bool(missing_inputs({signal_of(n) for n in names} - {signal_of(n) for n in own}))


def _read_in_step(device: _Further) -> dict[str, float]:
    link = device.link
    link.ask()
    return device.values if device.collect(0.0 if link.problem else link.device.timeout_s) else {}
