"""Many cases in one report: a page, JSON, and JUnit XML with one test case for each."""

import math
import os
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from windobs.bundle import Bundle
from windobs.bundle.wording import describe_observer
from windobs.common import page
from windobs.errors import printable
from windobs_files import report
from windobs_files.report.result_files import (
    JUnitCase,
    ResultPaths,
    check_keys,
    fault_keys,
    score_keys,
    write_document,
    write_junit,
)
from windobs_hil.suite.case import REFUSED, SKIPPED, CaseResult

Rows = list[tuple[str, ...]]  # The first holds the headings.

_JUNIT_KINDS = {"fail": "failure", REFUSED: "error", SKIPPED: "skipped", "not judged": "skipped"}
_COUNTED = {"pass": "passed", "fail": "failed"}
_MOST_DETAILED = 200  # Of the cases that a table sums up, this many failed ones are also listed.


@dataclass(frozen=True)
class Report:
    """`tables` are shown above the cases, by title, and `more` adds keys to the JSON file."""

    command: str
    title: str
    results: Sequence[CaseResult]
    facts: Mapping[str, str]
    seconds: float
    tables: Mapping[str, Rows] = field(default_factory=dict)
    more: Mapping[str, Any] = field(default_factory=dict)

    @property
    def counts(self) -> Counter[str]:
        return Counter(_COUNTED.get(r.outcome, r.outcome) for r in self.results)

    @property
    def exit_status(self) -> int:
        """2 if a case could not run, and 1 if one failed or none was judged."""
        counts = self.counts
        return 2 if counts[REFUSED] else int(bool(counts["failed"]) or not counts["passed"])

    @property
    def outcome(self) -> str:
        return "fail" if self.exit_status else "pass"

    @property
    def conclusion(self) -> str:
        counts = ", ".join(f"{count:,} {word}" for word, count in self.counts.most_common())
        return f"{len(self.results):,} case{'s' * (len(self.results) != 1)}: {counts}"

    def write(self, paths: ResultPaths) -> None:
        cases = [case_keys(result) for result in self.results]
        head = {"verdict": self.outcome, "command": self.command, "title": self.title}
        write_document(paths.json, head | {"setup": dict(self.facts), **self.more, "cases": cases})
        suites: dict[str, list[JUnitCase]] = {}
        for result in self.results:
            suites.setdefault(result.section or self.title, []).append(_junit_case(result))
        write_junit(paths.junit, self.command, suites, self.facts, self.seconds)
        self._write_page(paths.page)

    def _write_page(self, path: Path) -> None:
        from windobs_files.report import figures  # Loading matplotlib takes a second.

        summed_up = [r for r in self.results if r.group and r.problems][:_MOST_DETAILED]
        listed = [r for r in self.results if not r.group] + summed_up
        page.write_page(
            path,
            Path(__file__).with_name("suite.html"),
            Path(report.__file__).parent,
            title=self.title,
            subtitle=f"windobs {self.command}",
            report=self,
            listed=[(r, r.curves and figures.timeline(r.curves, r.faults)) for r in listed],
        )


def case_keys(result: CaseResult) -> dict[str, Any]:
    """A case as the JSON file has it."""
    return {
        "name": result.name,
        "verdict": result.outcome,
        **({"section": result.section, "group": result.group} if result.section else {}),
        "trace": result.trace,
        "checks": [check_keys(check) for check in result.verdict.checks],
        "score": result.score and score_keys(result.score),
        "response": asdict(result.response),
        "faults": [fault_keys(fault) for fault in result.faults],
        "named_sensors": [asdict(sensor) for sensor in result.named_sensors],
        "notes": list(result.notes),
        **result.more,
    }


def _junit_case(result: CaseResult) -> JUnitCase:
    lines = map(str, (*result.verdict.checks, *result.named_sensors, *result.notes))
    kind, message = _JUNIT_KINDS.get(result.outcome, ""), "; ".join(result.problems)
    return JUnitCase(result.name, kind, message or result.outcome, "\n".join(lines))


def bundle_fact(bundle: Bundle) -> str:
    return f"{bundle.machine.name}, {describe_observer(bundle)}, checksum {bundle.checksum[:12]}"


def show(lines: Iterable[str]) -> None:
    """Print lines at once. A reader that leaves early costs the run neither report nor status."""
    try:
        sys.stdout.writelines(f"{printable(line)}\n" for line in lines)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def worst(values: Iterable[float], unit: str) -> str:
    """The largest of some figures, for a table."""
    value = float(np.fmax.reduce(list(values), initial=math.nan))
    return "-" if math.isnan(value) else "never" if math.isinf(value) else f"{value:.2f} {unit}"
