"""PLC, service and subscriber: started together, replayed, and stopped whatever happens."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from windobs_hil.plc import Plc, Program, Wire
from windobs_hil.plc.options import bundle_key
from windobs_hil.plc.replay import Served
from windobs_hil.rig.processes import ANSWER_WITHIN_S, START_WITHIN_S, Remote, RigError
from windobs_hil.rig.service import LOOPBACK, Service, publish_table, reserved_port
from windobs_hil.rig.subscriber import Subscriber
from windobs_hil.rig.update import TIMEOUT_S, Update

PUBLISHING_INTERVAL_S = 0.01
_POLL_S = 0.002
_WATCH_S = 0.2
# The last sample's estimate has this long to arrive.
_TAIL_S = 0.1
# A subscription queues every step, so in lock-step the PLC may run this far ahead of it.
_LOCK_STEP_LEAD = 250
# An estimate that a polling subscriber has not fetched by then has gone stale, and never comes.
_LOST_AFTER_S = 2.0

Progress = Callable[[float, Update], None]  # Seconds replayed, and the latest update.


@dataclass(frozen=True)
class Wiring:
    """How the three processes are joined."""

    bundle: str = "nrel5mw"
    protocol: str = "modbus-tcp"
    subscriber: str = "opcua"
    lock_step: bool = False
    write_back: bool = False
    endless: bool = False  # The PLC starts again at the end of its program.
    loop: Mapping[str, Any] = field(default_factory=dict)  # More keys for the service's [loop].
    servers: tuple[str, ...] = ()  # Servers of the service besides the subscriber's.
    health: bool = False  # The subscriber also follows the sensors' statuses.


@dataclass(frozen=True)
class Capture:
    """All that one replay leaves behind."""

    updates: list[Update]
    served: Served
    writes: int
    written: dict[str, float]
    timing: dict[str, Any]  # What `windobs run --timing` writes.
    config_text: str
    log: list[str]


class Chain:
    """On entering the `with` block, the PLC's first sample has reached the subscriber."""

    def __init__(self, program: Program, wiring: Wiring) -> None:
        self.program, self.wiring = program, wiring
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._start(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def replay(self, progress: Progress | None = None) -> Capture:
        """Replay the whole program, and stop the service."""
        updates = list(self._first)
        for replayed_s, news in self._in_lock_step() if self.wiring.lock_step else self._in_time():
            updates += news
            if progress:
                progress(replayed_s, updates[-1])
        served, writes, written = map(self.plc.call, ("replay.served", "writes", "written"))
        timing, service = self.service.stop(), self.service
        return Capture(updates, served, writes, written, timing, service.config_text, service.log)

    def take(self, wait_s: float = 0.0) -> list[Update]:
        """Return the subscriber's latest updates, or raise a RigError if a process has failed."""
        self.service.check()
        return list(self.subscriber.call("take", wait_s))

    def await_update(self, wanted: Callable[[Update], bool], what: str) -> Update:
        """Return the first update to come that is `wanted`, and forget the others."""
        deadline = time.monotonic() + ANSWER_WITHIN_S
        while time.monotonic() < deadline:
            if found := next(filter(wanted, self.take(_WATCH_S)), None):
                return found
        raise self.service.failure(f"has not published {what} within {ANSWER_WITHIN_S:g} s")

    def _start(self, stack: ExitStack) -> None:
        wiring, enter = self.wiring, stack.enter_context
        folder = Path(enter(tempfile.TemporaryDirectory(prefix="windobs-hil-")))
        self.ports = {name: enter(reserved_port()) for name in (wiring.subscriber, *wiring.servers)}
        self.plc = enter(self._remote_plc())
        address = (LOOPBACK, self.ports[wiring.subscriber], self._interval_s, wiring.health)
        self.subscriber = enter(Remote("subscriber", Subscriber, wiring.subscriber, *address))
        tables = self.plc.call("service_config", wiring.write_back)
        loop = {"rate_hz": 1 / self.program.cycle_s, **tables.get("loop", {}), **wiring.loop}
        config = {"bundle": bundle_key(wiring.bundle), **tables, "loop": loop}
        config["publish"] = publish_table(self.ports)
        self.service = enter(Service(config, folder))
        self._first = self._await_start()
        if priority := loop.get("priority"):  # A real PLC has a processor of its own.
            self.plc.set_priority(max(priority - 10, 1))

    def _remote_plc(self) -> Remote:
        modes = {"lock_step": self.wiring.lock_step, "loop": self.wiring.endless}
        return Remote("PLC", Plc, self.program, Wire(self.wiring.protocol), **modes)

    @property
    def _interval_s(self) -> float:
        if self.wiring.subscriber == "opcua":
            return PUBLISHING_INTERVAL_S
        return 0.0 if self.wiring.lock_step else _POLL_S

    def _await_start(self) -> list[Update]:
        """Wait until the service has read the resting PLC, and the subscriber hears the service."""
        deadline = time.monotonic() + START_WITHIN_S
        while self.plc.call("replay.reads") < 2:
            self.service.check()
            if time.monotonic() > deadline:
                raise self.service.failure(f"has not read the PLC within {START_WITHIN_S:g} s")
            time.sleep(0.05)
        if updates := self.take(TIMEOUT_S):
            return updates
        problem = self.subscriber.call("problem")
        raise RigError(f"the subscriber has heard nothing for {TIMEOUT_S:g} s: {problem}")

    def _in_time(self) -> Iterator[tuple[float, list[Update]]]:
        self.plc.call("play")
        started_at = self.plc.call("replay.started_at")
        length_s = len(self.program.raw) * self.program.cycle_s
        while (left_s := started_at + length_s + _TAIL_S - time.monotonic()) > 0:
            time.sleep(min(left_s, _WATCH_S))
            self.plc.call("check")
            yield min(time.monotonic() - started_at, length_s), self.take()

    def _in_lock_step(self) -> Iterator[tuple[float, list[Update]]]:
        """Release each sample only when the subscriber cannot miss its estimate any more."""
        lead = _LOCK_STEP_LEAD if self.wiring.subscriber == "opcua" else 1
        row, moved_at = 0, time.monotonic()
        while row < len(self.program.raw) - 1:
            self.plc.call("release", row + lead)
            news = self.take(_WATCH_S)
            times = [update.sample_time for update in news if not math.isnan(update.sample_time)]
            reached, idle_s = row, time.monotonic() - moved_at
            if not times:
                self.plc.call("check")
            if times:
                reached = round(times[-1] / self.program.cycle_s)
            elif idle_s > ANSWER_WITHIN_S:
                raise self.service.failure(f"has taken no sample for {ANSWER_WITHIN_S:g} s")
            elif idle_s > _LOST_AFTER_S:
                reached = self.plc.call("replay.cycle")
            if reached > row:
                row, moved_at = reached, time.monotonic()
            yield row * self.program.cycle_s, news
