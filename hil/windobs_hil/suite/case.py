"""A test case, and what came of it."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from windobs.errors import InputError
from windobs_design.turbine import Turbine
from windobs_files.named_sensors import NamedSensor
from windobs_files.readers import Mast, ReadOptions, TraceStream, read_truth_file
from windobs_files.report import Curves
from windobs_files.scoring import Score
from windobs_files.trace import Fault, Trace, Truth
from windobs_files.verdict import Verdict
from windobs_hil.closed_loop.plan import Plan
from windobs_hil.plant.scenario import Scenario
from windobs_hil.sensors import Sensors
from windobs_hil.suite.expect import Expect

REFUSED, SKIPPED = "refused", "skipped"


@dataclass(frozen=True, eq=False)
class Loaded:
    """A healthy run in memory, which is also the simplest Source."""

    trace: Trace
    truth: Truth | None
    notes: Sequence[str] = ()

    def load(self) -> "Loaded":
        return self


class Source(Protocol):
    """Cases in a row whose sources are equal share one call of `load`."""

    def load(self) -> Loaded: ...


@dataclass(frozen=True)
class TraceFile:
    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    truth: Path | None = None
    mast: Mast | None = None

    def load(self) -> Loaded:
        stream = TraceStream(self.path, self.options)
        trace = stream.read()
        truth = read_truth_file(self.path, self.truth, self.options, self.mast) or trace.truth
        return Loaded(trace, truth, stream.notes)


@dataclass(frozen=True)
class Simulated:
    """The built-in plant, which starts and stops by the true wind."""

    turbine: Turbine = field(compare=False)  # A suite has only one.
    scenario: Scenario

    def load(self) -> Loaded:
        with spelled_as_keys():
            run = self.scenario.simulation(self.turbine, ReadOptions(machine=self.turbine.keys))
        trace = run.trace(run.advance(len(run.time)))
        return Loaded(trace, trace.truth)


@contextmanager
def spelled_as_keys() -> Iterator[None]:
    """Let an error name a scenario's key, where it would name the option of `simulate`."""
    try:
        yield
    except InputError as error:
        text = re.sub(r"(?<!\S)--([a-z-]+)", lambda m: m[1].replace("-", "_"), str(error))
        raise InputError(f"scenario: {text}") from None


@dataclass(frozen=True)
class Wires:
    """How a case goes through PLC, service and subscriber."""

    protocol: str = "modbus-tcp"
    subscriber: str = "opcua"
    lock_step: bool = True
    rate_hz: float | None = None


@dataclass(frozen=True)
class Case:
    """Times are the trace's. Reports sum up the cases of one `section` and `group` in one row."""

    name: str
    bundle: str
    source: Source
    expect: Expect
    faults: tuple[Fault, ...] = ()
    start: float = -math.inf
    end: float = math.inf
    sensors: Sensors = field(default_factory=Sensors)
    wires: Wires | None = None
    needs: tuple[str, ...] = ()  # Without these signals the case is skipped.
    plan: Plan | None = None  # In a closed loop, this makes the run in place of the source.
    needs_pitch: float = -math.inf  # Likewise if the rotor table ends below this, in degrees.
    # Earlier rows are healthy and only warm the observer up, once for all cases in a row.
    judged_from: float = -math.inf
    wiring_notes: bool = True  # Name likely wiring mistakes in the result, which takes time.
    event_s: float | None = None  # What is to be noticed begins here, if it is no fault.
    section: str = ""
    group: str = ""


@dataclass(frozen=True)
class Response:
    """How quality and health records behaved. Infinite means never, and NaN nothing to measure."""

    noticed_s: float = math.nan  # From the first fault until not good, or its sensor is named.
    longest_lapse_s: float = math.nan  # Of those after the settling time.
    false_alarms: float = math.nan  # Times that a sensor without a fault was named.


@dataclass(frozen=True)
class CaseResult:
    """`unfinished` is REFUSED or SKIPPED if the case did not run, and the first note says why."""

    name: str
    verdict: Verdict = field(default_factory=lambda: Verdict(()))
    section: str = ""
    group: str = ""
    trace: str = ""
    faults: Sequence[Fault] = ()
    score: Score | None = None
    response: Response = Response()
    named_sensors: Sequence[NamedSensor] = ()
    notes: Sequence[str] = ()
    unfinished: str = ""
    curves: Curves | None = None
    fault_rows: Sequence[tuple[str, ...]] = ()  # Over the wires: a table of each fault's course.
    more: Mapping[str, Any] = field(default_factory=dict)  # Further keys for the JSON file.

    @property
    def outcome(self) -> str:
        return self.unfinished or self.verdict.outcome

    @property
    def problems(self) -> list[str]:
        """Why it did not pass."""
        return list(self.notes[:1] if self.unfinished else map(str, self.verdict.failures))
