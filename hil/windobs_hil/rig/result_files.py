"""A HIL result for other programs: a run's JSON and JUnit files, with what the chain adds."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from windobs.estimate import reason_text
from windobs_files.report.result_files import (
    FORMAT_VERSION,
    fault_keys,
    write_run_json,
    write_run_junit,
)
from windobs_hil.rig.evaluation import Result
from windobs_hil.rig.outcomes import Outcome

__all__ = ["FORMAT_VERSION", "chain_keys", "write_json", "write_junit"]


def chain_keys(result: Result) -> dict[str, Any]:
    """What a run over the wires adds to a JSON file."""
    return {
        "transport": asdict(result.transport),
        "faults": [_fault(outcome) for outcome in result.outcomes],
        **({"closed_loop": result.closed_loop} if result.closed_loop else {}),
        "protocol": result.wiring.protocol,
        "subscriber": result.wiring.subscriber,
        "lock_step": result.wiring.lock_step,
        "service_config": result.capture.config_text,
        "service_log": result.capture.log,
    }


def write_json(path: Path, result: Result) -> None:
    write_run_json(path, result.run, **chain_keys(result))


def write_junit(path: Path, result: Result) -> None:
    write_run_junit(path, result.run, "hil", result.capture.log)


def _fault(outcome: Outcome) -> dict[str, Any]:
    figures = {key: value for key, value in asdict(outcome).items() if key != "fault"}
    return fault_keys(outcome.fault) | figures | {"reason": reason_text(outcome.reason)}
