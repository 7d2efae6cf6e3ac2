"""What a report is about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from windobs.bundle import Bundle
from windobs_files.named_sensors import NamedSensor
from windobs_files.report.curves import Curves
from windobs_files.scoring import Score
from windobs_files.trace import Array, Fault
from windobs_files.verdict import Verdict


@dataclass(frozen=True)
class Run:
    """One replay of a trace, from a file or over the wire."""

    trace: str
    bundle: Bundle
    score: Score
    verdict: Verdict
    curves: Curves
    setting: str = "File replay"  # Or, say, "HIL run over Modbus TCP".
    faults: Sequence[Fault] = ()
    # Series in seconds by their titles, such as the latency and the interval of each update.
    timings: Mapping[str, Array] = field(default_factory=dict)
    facts: Mapping[str, str] = field(default_factory=dict)  # More rows for the set-up table.
    notes: Sequence[str] = ()  # Warnings, shown under the verdict.
    figures: Mapping[str, str] = field(default_factory=dict)  # More, from `page.embed`, by title.
    named_sensors: Sequence[NamedSensor] = ()
