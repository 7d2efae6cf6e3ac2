"""Results for other programs: JSON, and JUnit XML."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from windobs.bundle import Bundle
from windobs.common import page
from windobs.common.files import write_atomically
from windobs.errors import InputError, printable
from windobs_files.report.run import Run
from windobs_files.scoring import Score
from windobs_files.trace import Fault
from windobs_files.verdict import Check

FORMAT_VERSION = 1
# What only our own result files have near their start.
_MARKS = {".json": b'"verdict"', ".xml": b'name="windobs '}
_HEAD_BYTES = 4096


class ResultPaths(NamedTuple):
    page: Path
    json: Path
    junit: Path


class JUnitCase(NamedTuple):
    """`kind` is JUnit's word, `failure`, `error` or `skipped`, and empty for a pass."""

    name: str
    kind: str
    message: str
    output: str


def beside(report: Path) -> ResultPaths | None:
    """The three files of a report, if its name is a page's."""
    if report.suffix.lower() not in (".html", ".htm"):
        return None
    return ResultPaths(report, report.with_suffix(".json"), report.with_suffix(".xml"))


def holds_other_data(path: Path) -> bool:
    """Whether a result would replace something that is no result, such as a bundle."""
    if not path.is_file():
        return path.is_dir()
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return bool(head) and _MARKS.get(path.suffix, b"") not in head


def result_paths(report: Path | None, inputs: Iterable[Path | str | None]) -> ResultPaths | None:
    """Name the files of --report, and refuse now what would fail or lose a file after the work."""
    if report is None:
        return None
    if (paths := beside(report)) is None:
        raise InputError(f"--report {report}: must end in .html; the .json and .xml go beside it")
    if not report.parent.is_dir():
        raise InputError(f"--report {report}: there is no folder {report.parent}")
    read = {Path(name).resolve() for name in inputs if name}
    for path in paths:
        if path.is_dir() or path.resolve() in read:
            what = "a folder" if path.is_dir() else "an input of this run"
            raise InputError(f"--report {report}: {path} is {what}")
        if holds_other_data(path):
            raise InputError(f"--report {report}: would overwrite {path}, which is no result")
    return paths


def check_keys(check: Check) -> dict[str, Any]:
    keys = ("name", "value", "limit", "unit", "at_least", "outcome")
    return {key: getattr(check, key) for key in keys}


def score_keys(score: Score) -> dict[str, Any]:
    return {key: value for key, value in asdict(score).items() if value is not None}


def fault_keys(fault: Fault) -> dict[str, Any]:
    return {key: value for key, value in asdict(fault).items() if key != "written"}


def bundle_keys(bundle: Bundle) -> dict[str, Any]:
    return {
        "turbine": bundle.machine.name,
        "observer": bundle.observer,
        "rate_hz": bundle.rate_hz,
        "checksum": bundle.checksum,
    }


def write_document(path: Path, document: Mapping[str, Any]) -> None:
    """A number that could not be measured, or a time that never came, is null."""
    versions = page.versions("numpy", "numba", "pymodbus", "asyncua")
    whole = _finite({"format_version": FORMAT_VERSION, **document, "versions": versions})
    write_atomically(path, json.dumps(whole, indent=2, allow_nan=False) + "\n")


def write_run_json(path: Path, run: Run, **more: Any) -> None:
    """`more` adds keys, or replaces them."""
    document = {
        "trace": run.trace,
        "verdict": run.verdict.outcome,
        "checks": [check_keys(check) for check in run.verdict.checks],
        "score": score_keys(run.score),
        "faults": [fault_keys(fault) for fault in run.faults],
        "named_sensors": [asdict(sensor) for sensor in run.named_sensors],
        "bundle": bundle_keys(run.bundle),
        "setup": dict(run.facts),
        "notes": list(run.notes),
    }
    write_document(path, document | more)


def write_run_junit(path: Path, run: Run, command: str, log: Iterable[str] = ()) -> None:
    """One test case for each check."""
    cases = []
    for check in run.verdict.checks:
        kind = "failure" if check.failed else "" if check.judged else "skipped"
        measured = f"{check.value_text} ({check.limit_text})"
        cases.append(JUnitCase(check.name, kind, measured, measured))
    facts = {"bundle": run.bundle.checksum, **run.facts}
    suites = {f"{run.trace}: {run.setting}": cases}
    write_junit(path, command, suites, facts, run.score.duration_s, log)


def write_junit(
    path: Path,
    command: str,
    suites: Mapping[str, list[JUnitCase]],
    facts: Mapping[str, str],
    seconds: float,
    log: Iterable[str] = (),
) -> None:
    """Write test suites by their names. Each carries the facts and the log."""
    every, lines = [case for cases in suites.values() for case in cases], "\n".join(log)
    root = Element("testsuites", _counts(every), name=f"windobs {command}", time=f"{seconds:.3f}")
    for name, cases in suites.items():
        share = f"{seconds * len(cases) / max(len(every), 1):.3f}"
        suite = SubElement(root, "testsuite", _counts(cases), name=printable(name), time=share)
        properties = SubElement(suite, "properties")
        for key, value in {"format_version": str(FORMAT_VERSION), **facts}.items():
            SubElement(properties, "property", name=key, value=printable(value))
        for case in cases:
            names = {"classname": printable(name), "name": printable(case.name)}
            element = SubElement(suite, "testcase", names)
            if case.kind:
                SubElement(element, case.kind, message=printable(case.message))
            SubElement(element, "system-out").text = _printable_lines(case.output)
        SubElement(suite, "system-err").text = _printable_lines(lines)
    indent(root)
    write_atomically(path, tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _counts(cases: list[JUnitCase]) -> dict[str, str]:
    kinds = {"failures": "failure", "errors": "error", "skipped": "skipped"}
    counts = {key: sum(case.kind == kind for case in cases) for key, kind in kinds.items()}
    return {key: str(count) for key, count in {"tests": len(cases), **counts}.items()}


def _printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
