"""Where each step goes: to the publishers, back to the PLC, to the recorder, and to the log."""

import logging
from collections.abc import Callable
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING

from windobs.estimate import STATUS_WORDS, Estimate, Quality, Reason, reason_text
from windobs.publish.snapshot import Snapshot
from windobs.service.notify import Notifier
from windobs.service.recorder import Recorder

if TYPE_CHECKING:
    from windobs.observer import Observer

wiring_log = logging.getLogger("windobs.wiring")
estimate_log = logging.getLogger("windobs.estimate")
sensor_log = logging.getLogger("windobs.sensors")
_statuses = attrgetter(*STATUS_WORDS)
_FLAGS = {
    "anemometer_disagrees": (
        "the anemometer no longer disagrees with the estimate",
        "the anemometer disagrees with the estimate",
    ),
    "rotor_efficiency_low": (
        "the rotor's efficiency is back",
        "the rotor's efficiency has been low for a long time",
    ),
}
# All that the log reports.
_logged = itemgetter(*map(Estimate._fields.index, ("quality", "reason", *STATUS_WORDS, *_FLAGS)))


class Outlet:
    """None of these waits for anything. Only changes of state reach the log."""

    def __init__(
        self,
        publish: Callable[[Snapshot], None],
        write_back: Callable[[Estimate], None],
        notifier: Notifier,
        recorder: Recorder | None = None,
        observer: "Observer | None" = None,
    ) -> None:
        self._publish, self._write_back = publish, write_back
        self._notifier, self._recorder, self._observer = notifier, recorder, observer
        self._state = (-1, -1)
        self._logged = ()
        self._last_fed = Estimate()

    def put(self, snapshot: Snapshot, time: float, sample: tuple[float, ...], fed: bool) -> None:
        """Pass a step on. If `fed`, its estimate is the observer's for `time` and `sample`."""
        estimate = snapshot.estimate
        self._publish(snapshot)
        self._write_back(estimate)
        if self._recorder:
            self._recorder.add(snapshot.sequence, snapshot.measured_at, time, fed, sample, estimate)
        if (logged := _logged(estimate)) == self._logged:
            return
        self._logged = logged
        if (state := (estimate.quality, estimate.reason)) != self._state:
            self._state = state
            self._report_state(estimate)
        if fed:
            self._report_sensors(estimate)

    def _report_state(self, estimate: Estimate) -> None:
        text = Quality(estimate.quality).name.lower()
        text += f" ({reason_text(estimate.reason)})" if estimate.reason else ""
        estimate_log.log(logging.INFO if estimate.good else logging.WARNING, "estimate: %s", text)
        self._notifier.status(text)

    def _report_sensors(self, estimate: Estimate) -> None:
        last, self._last_fed = self._last_fed, estimate
        if _statuses(estimate) != _statuses(last):
            before = last.health
            changes = [
                f"{name} {health.status.name.lower()}"
                for name, health in estimate.health.items()
                if health.status != before[name].status
            ]
            sensor_log.info("sensors: %s", ", ".join(changes))
        if self._observer and estimate.reason & ~last.reason & Reason.WIRING:
            mistake = self._observer.wiring_mistake
            wiring_log.warning("wiring: %s; no estimate is good until that ends", mistake)
        for flag, news in _FLAGS.items():
            if getattr(estimate, flag) != getattr(last, flag):
                sensor_log.warning("%s", news[getattr(estimate, flag)])
