"""Which sensors the health records name as faulty. Works chunk by chunk, in constant memory."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from windobs.estimate import STATUS_BITS, STATUS_PLACES, STATUS_WORDS, SensorStatus, status_number
from windobs_files.scoring import holding_times
from windobs_files.trace import Array


@dataclass(frozen=True)
class NamedSensor:
    """A signal whose status was neither `ok` nor `absent` for some time."""

    signal: str
    status: str  # The one that it had for longest.
    first_s: float  # In the trace's time.
    share: float  # Of the run's time.
    times: int  # How often it turned faulty.

    def __str__(self) -> str:
        share = f"{100 * self.share:.1f} %" if self.share >= 0.001 else "under 0.1 %"
        return f"{self.signal} is {self.status} for {share} of the time, from {self.first_s:.2f} s"


class _Account:
    def __init__(self, first_s: float) -> None:
        self.first_s, self.times, self.last_row = first_s, 0, -2
        self.seconds = np.zeros(2**STATUS_BITS)  # By status.


class NamedSensors:
    """Takes what `Observer.run` returns, whole or in order."""

    def __init__(self) -> None:
        self._accounts: dict[str, _Account] = {}
        self._rows, self._seconds = 0, 0.0

    def add(self, time: Array, estimates: NDArray[Any]) -> Self:
        if len(time) == 0:
            return self
        held = holding_times(time)
        words = {name: np.ascontiguousarray(estimates[name]) for name in STATUS_WORDS}
        ever = {name: int(np.bitwise_or.reduce(word)) for name, word in words.items()}
        for signal, (word, _) in STATUS_PLACES.items():
            if status_number(ever[word], signal) > SensorStatus.OK:
                self._add_signal(signal, time, held, status_number(words[word], signal))
        self._rows += len(time)
        self._seconds += float(held.sum())
        return self

    def _add_signal(self, signal: str, time: Array, held: Array, statuses: NDArray[Any]) -> None:
        rows = np.flatnonzero(statuses > SensorStatus.OK)
        account = self._accounts.setdefault(signal, _Account(float(time[rows[0]])))
        account.seconds += np.bincount(statuses[rows], held[rows], len(account.seconds))
        account.times += int(np.sum(np.diff(self._rows + rows, prepend=account.last_row) > 1))
        account.last_row = self._rows + int(rows[-1])

    def result(self) -> list[NamedSensor]:
        """The sensor that was faulty for longest comes first."""
        named = [
            NamedSensor(
                signal,
                SensorStatus(int(account.seconds.argmax()) or SensorStatus.MISSING).name.lower(),
                account.first_s,
                float(account.seconds.sum()) / (self._seconds or 1.0),
                account.times,
            )
            for signal, account in self._accounts.items()
        ]
        return sorted(named, key=lambda sensor: -sensor.share)
