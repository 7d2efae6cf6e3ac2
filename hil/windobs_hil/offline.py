"""The observer over a trace of any length, scored as it goes."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.bundle import Bundle
from windobs_hil.readers import TraceStream
from windobs_hil.readers.stream import MAX_STEP_S
from windobs_hil.report import Curves, Run
from windobs_hil.scoring import Scorer
from windobs_hil.trace import Array, Trace, Truth
from windobs_hil.verdict import Limits, judge


class OfflineRun:
    """Iterating yields times and estimates, chunk by chunk. `result` then sums them up."""

    def __init__(
        self,
        stream: TraceStream,
        bundle: Bundle,
        truth: Truth | None,
        limits: Limits,
        initial_state: Sequence[float] | None = None,
    ) -> None:
        self._stream, self._bundle, self._truth, self._limits = stream, bundle, truth, limits
        self._initial_state = initial_state
        self._scorer, self._curves = Scorer(limits.settle_s), Curves()
        self._breaks: dict[str, tuple[int, float]] = {}  # By kind: how many, and the first's time.
        self._last_time: float | None = None

    def __iter__(self) -> Iterator[tuple[Array, NDArray[Any]]]:
        chunks = iter(self._stream)
        first = next(chunks)
        from windobs.observer import Observer  # After a bad file has had its chance to be refused.

        observer = Observer(self._bundle, self._initial_state)
        for chunk in chain([first], chunks):
            estimates = observer.run(chunk.time, **chunk.inputs)
            self._account(chunk, estimates)
            yield chunk.time, estimates

    def _account(self, chunk: Trace, estimates: NDArray[Any]) -> None:
        fields = ("wind_speed", "wind_speed_std", "quality", "reason")
        wind, std, quality, reason = (np.ascontiguousarray(estimates[name]) for name in fields)
        truth, anemometer = self._truth or chunk.truth, chunk.signals.get("anemometer")
        self._scorer.add(chunk.time, wind, std, quality, truth, reason)
        self._curves.add(chunk.time, wind, std, quality, truth, reason, anemometer)
        before = chunk.time[0] if self._last_time is None else self._last_time
        steps, self._last_time = np.diff(chunk.time, prepend=before), chunk.time[-1]
        for kind, rows in (
            (f"gaps of over {MAX_STEP_S:g} s", np.flatnonzero(steps > MAX_STEP_S + 1e-6)),
            ("steps back in time", np.flatnonzero(steps < 0)),
        ):
            if len(rows):
                count, first = self._breaks.get(kind, (0, chunk.time[rows[0]] - steps[rows[0]]))
                self._breaks[kind] = (count + len(rows), first)

    def result(self) -> Run:
        """The run so far, as a report wants it."""
        score = self._scorer.result()
        facts = {f"Signal {k}": source for k, source in self._stream.channels.describe().items()}
        if self._truth:
            facts["Truth"] = self._truth.name
        if self._initial_state:
            facts["Initial state"] = ", ".join(f"{value:g}" for value in self._initial_state)
        verdict = judge(score, self._limits)
        name = self._stream.path.name
        return Run(
            name, self._bundle, score, verdict, self._curves, facts=facts, notes=self._notes()
        )

    def _notes(self) -> list[str]:
        notes = [
            f"{kind}: {count:,}, the first after {first:.12g} s; each restarts the observer"
            for kind, (count, first) in self._breaks.items()
        ]
        if self._truth and self._curves.envelope("truth") is None:
            notes.append(
                f"runs from {self._curves.start:.12g} to {self._curves.end:.12g} s, and its truth "
                f"{self._truth.name} from {self._truth.time[0]:.12g} to {self._truth.time[-1]:.12g}"
                " s, so nothing is scored"
            )
        return self._stream.notes + [f"{self._stream.path}: {note}" for note in notes]
