"""A result for other programs: JSON, and JUnit XML with one test case for each check."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from windobs.common import page
from windobs.common.files import write_atomically
from windobs.errors import printable
from windobs.estimate import reason_text
from windobs_hil.rig.evaluation import Result
from windobs_hil.rig.outcomes import Outcome

FORMAT_VERSION = 1


def write_json(path: Path, result: Result) -> None:
    """A number that could not be measured, or a time that never came, is null."""
    run, bundle = result.run, result.run.bundle
    document = {
        "format_version": FORMAT_VERSION,
        "trace": run.trace,
        "verdict": run.verdict.outcome,
        "checks": [asdict(check) | {"outcome": check.outcome} for check in run.verdict.checks],
        "score": {key: value for key, value in asdict(run.score).items() if value is not None},
        "transport": asdict(result.transport),
        "faults": [_fault(outcome) for outcome in result.outcomes],
        **({"closed_loop": result.closed_loop} if result.closed_loop else {}),
        "protocol": result.wiring.protocol,
        "subscriber": result.wiring.subscriber,
        "lock_step": result.wiring.lock_step,
        "bundle": {
            "turbine": bundle.machine.name,
            "observer": bundle.observer,
            "rate_hz": bundle.rate_hz,
            "checksum": bundle.checksum,
        },
        "versions": page.versions("numpy", "numba", "pymodbus", "asyncua"),
        "setup": dict(run.facts),
        "notes": list(run.notes),
        "service_config": result.capture.config_text,
        "service_log": result.capture.log,
    }
    write_atomically(path, json.dumps(_finite(document), indent=2, allow_nan=False) + "\n")


def write_junit(path: Path, result: Result) -> None:
    run, checks = result.run, result.run.verdict.checks
    name = printable(f"{run.trace}: {run.setting}")
    counts = {
        "tests": str(len(checks)),
        "failures": str(len(run.verdict.failures)),
        "errors": "0",
        "skipped": str(sum(not check.judged for check in checks)),
        "time": f"{run.score.duration_s:.3f}",
    }
    root = Element("testsuites", counts, name="windobs hil")
    suite = SubElement(root, "testsuite", counts, name=name)
    properties = SubElement(suite, "properties")
    facts = {"format_version": str(FORMAT_VERSION), "bundle": run.bundle.checksum, **run.facts}
    for key, value in facts.items():
        SubElement(properties, "property", name=key, value=printable(value))
    for check in checks:
        case = SubElement(suite, "testcase", classname=name, name=check.name)
        measured = f"{check.value_text} ({check.limit_text})"
        if check.failed or not check.judged:
            SubElement(case, "failure" if check.failed else "skipped", message=measured)
        SubElement(case, "system-out").text = measured
    SubElement(suite, "system-err").text = "\n".join(map(printable, result.capture.log))
    indent(root)
    write_atomically(path, tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _fault(outcome: Outcome) -> dict[str, Any]:
    fields = asdict(outcome)
    return fields.pop("fault") | fields | {"reason": reason_text(outcome.reason)}


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_finite(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
