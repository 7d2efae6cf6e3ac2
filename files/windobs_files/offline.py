"""The observer over a trace of any length, scored as it goes."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from windobs.bundle import Bundle
from windobs_files.estimate_csv import Rows
from windobs_files.faults import Injector
from windobs_files.named_sensors import NamedSensors
from windobs_files.readers import ReadOptions, TraceStream
from windobs_files.readers.recorded import RecordingTable
from windobs_files.report import Curves, Run
from windobs_files.scoring import Scorer
from windobs_files.ten_minutes import TenMinutes
from windobs_files.trace import Fault, Trace, Truth
from windobs_files.verdict import Check, Limits, judge
from windobs_files.wiring import WiringNotes

if TYPE_CHECKING:
    from windobs.observer import Observer

T = TypeVar("T")

_STEPS_BACK = "steps back in time"
_MANY_GAPS = 10
_OTHER_CAUSES = "another release, or rows that are now lost"


def ahead(items: Iterable[T]) -> Iterator[T]:
    """Make the next item in a thread while the caller works on this one."""
    source = iter(items)
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, source, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, source, None)
            yield item


def compile_once(bundle: Bundle) -> None:
    """Fill the compile cache, so that processes that start together need not each compile."""
    from windobs.observer import Observer

    Observer(bundle).run([0.0], rotor_speed=0.0, generator_torque=0.0, pitch=0.0)


class OfflineRun:
    """Iterating yields the rows to write, chunk by chunk. `result` then sums them up."""

    def __init__(
        self,
        stream: TraceStream,
        bundle: Bundle,
        truth: Truth | None,
        limits: Limits,
        initial_state: Sequence[float] | None = None,
        faults: Sequence[Fault] = (),
        with_statistics: bool = False,
    ) -> None:
        self._stream, self._bundle, self._truth, self._limits = stream, bundle, truth, limits
        self._initial_state = initial_state
        self._scorer, self._curves = Scorer(limits.settle_s, faults), Curves(limits.settle_s)
        self._injector, self._named = Injector(faults, bundle.machine), NamedSensors()
        self._wiring = WiringNotes(bundle)
        self._breaks: dict[str, tuple[int, float]] = {}  # By kind: how many, and the first's time.
        self._last_time: float | None = None
        self._undated = False
        self._turbine = stream.table.turbine if stream.one_of_several else None
        self.ten_minutes = TenMinutes(bundle.machine) if with_statistics else None

    def __iter__(self) -> Iterator[Rows]:
        table = self._stream.table
        as_recorded = self._stream.options == ReadOptions() and self._initial_state is None
        replay = isinstance(table, RecordingTable) and as_recorded and not self._injector.faults
        for chunk, estimates in self._replay() if replay else self._estimate():
            self._account(chunk, estimates)
            yield Rows(chunk.time, estimates, chunk.dates, self._stream.in_utc, self._turbine)
        self._injector.check_span(self._stream.name, self._curves.start, self._curves.end)

    def _observer(self) -> "Observer":
        from windobs.observer import Observer  # Late, so that a bad file is refused at once.

        return Observer(self._bundle, self._initial_state)

    def _estimate(self) -> Iterator[tuple[Trace, NDArray[Any]]]:
        observer = None
        for chunk in map(self._injector.spoil, ahead(self._stream)):
            observer = observer or self._observer()
            observer.interpolated_over(chunk.spacing_s)
            estimates = observer.run(chunk.time, **chunk.inputs)
            self._wiring.inspect(chunk, estimates)
            yield chunk, estimates

    def _replay(self) -> Iterator[tuple[Trace, NDArray[Any]]]:
        """Repeat what the service did. Mistakes are named, but nothing is changed for them."""
        table = cast(RecordingTable, self._stream.table)
        recording = table.recording
        rows = differing = 0
        for recorded, estimates in recording.replay(self._observer()):
            published, fed = recorded.rows, recorded.rows["fed"]
            inputs = {k: np.where(fed, values, np.nan) for k, values in recorded.inputs.items()}
            chunk = Trace(table.path.name, recorded.time, inputs, dates=published["measured_at"])
            self._wiring.inspect(chunk, estimates)
            same = np.isclose(estimates["wind_speed"], published["wind_speed"], equal_nan=True)
            differing += int(np.sum(~same | (estimates["quality"] != published["quality"])))
            rows += len(fed)
            table.progress = rows / recording.rows
            self._turbine = recorded.turbine_id if len(recording.turbine_ids) > 1 else None
            yield chunk, estimates
        if differing:
            other = recording.bundle_checksums != {self._bundle.checksum}
            cause = "another bundle: name it with --bundle" if other else _OTHER_CAUSES
            table.note(f"{differing:,} estimates differ from those published, which had {cause}")

    def _account(self, chunk: Trace, estimates: NDArray[Any]) -> None:
        fields = ("wind_speed", "wind_speed_std", "quality", "reason")
        wind, std, quality, reason = (np.ascontiguousarray(estimates[name]) for name in fields)
        truth, anemometer = self._truth or chunk.truth, chunk.signals.get("anemometer")
        self._scorer.add(
            chunk.time, wind, std, quality, truth, reason, estimates["operating_state"]
        )
        self._curves.add(chunk.time, wind, std, quality, truth, reason, anemometer)
        self._curves.add_values(chunk.time, estimates)
        self._undated = chunk.dates is None
        self._named.add(chunk.time, estimates)
        before = chunk.time[0] if self._last_time is None else self._last_time
        steps, self._last_time = np.diff(chunk.time, prepend=before), chunk.time[-1]
        longest = self._stream.max_step_s
        if self.ten_minutes:
            self.ten_minutes.add(chunk, estimates, self._stream.period_s, longest)
        for kind, rows in (
            (f"gaps of over {longest:.2g} s", np.flatnonzero(steps > longest + 1e-6)),
            (_STEPS_BACK, np.flatnonzero(steps < 0)),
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
        uncovered = Check("Rows that the truth covers", 0, 1, "", at_least=True)
        verdict = judge(score, self._limits, [uncovered] if self._missed_truth else [])
        return Run(
            self._stream.name,
            self._bundle,
            score,
            verdict,
            self._curves,
            faults=self._injector.faults,
            facts=facts,
            notes=self._notes(),
            named_sensors=self._named.result(),
        )

    @property
    def _missed_truth(self) -> bool:
        return self._truth is not None and self._curves.envelope("truth") is None

    def _remedy(self, kind: str, count: int) -> str:
        if kind == _STEPS_BACK:
            several = ". If the file holds several turbines, give --split-by COLUMN"
            return "" if self._stream.table.turbine else several
        on_change = ". If rows are written only when a value changes, give --empty-cells hold"
        return on_change if count >= _MANY_GAPS and not self._stream.options.empty_cells else ""

    def _notes(self) -> list[str]:
        notes = [
            f"{kind}: {count:,}, the first after {first:.12g} s; each restarts the observer"
            + self._remedy(kind, count)
            for kind, (count, first) in self._breaks.items()
        ]
        if self._undated and self._stream.has_dates:
            notes.append(
                "its dates may start with the day or with the month, so the results have no "
                "timestamp: give --date-order dmy or mdy"
            )
        if self._truth and self._missed_truth:
            notes.append(
                f"runs from {self._curves.start:.12g} to {self._curves.end:.12g} s, and its truth "
                f"{self._truth.name} from {self._truth.time[0]:.12g} to {self._truth.time[-1]:.12g}"
                " s, so nothing is scored"
            )
        return self._stream.notes + [
            f"{self._stream.place}: {note}" for note in notes + self._wiring.notes
        ]
