"""Modules that have moved stay importable under the paths with which they were released."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Released path: present path. A package's entry covers its modules.
MOVED = {
    "windobs.certificate": "windobs.bundle.certificate",
    "windobs.certificates": "windobs.common.self_signed",
    "windobs.certified_gains": "windobs.bundle.certified_gains",
    "windobs.checks.mistakes": "windobs.commissioning.mistakes",
    "windobs.checks.quality": "windobs.observer.quality",
    "windobs.checks.rest": "windobs.checks.regulation",
    "windobs.checks.selection": "windobs.checks.sources",
    "windobs.config": "windobs.service.config",
    "windobs.diagnose": "windobs.commissioning.mistakes",
    "windobs.drivetrain": "windobs.bundle.drivetrain",
    "windobs.files": "windobs.common.files",
    "windobs.jit": "windobs.kernel.jit",
    "windobs.kernel.certified": "windobs.observer.certified",
    "windobs.kernel.checks": "windobs.checks.health",
    "windobs.kernel.corrections": "windobs.observer.corrections",
    "windobs.kernel.encoders": "windobs.checks.encoders",
    "windobs.kernel.feed": "windobs.observer.step",
    "windobs.kernel.paper": "windobs.observer.paper",
    "windobs.kernel.quality": "windobs.observer.quality",
    "windobs.kernel.redundancy": "windobs.checks.voting",
    "windobs.kernel.review": "windobs.checks.sources",
    "windobs.kernel.sensor": "windobs.checks.tracker",
    "windobs.kernel.statistics": "windobs.observer.statistics",
    "windobs.kernel.steps": "windobs.checks.tracker",
    "windobs.kernel.stuck": "windobs.checks.stuck",
    "windobs.machine": "windobs.bundle.machine",
    "windobs.numbers": "windobs.common.numbers",
    "windobs.page": "windobs.common.page",
    "windobs.paper_gains": "windobs.bundle.paper_gains",
    "windobs.rotor_map": "windobs.bundle.rotor_map",
    "windobs.schema": "windobs.common.schema",
    "windobs.security": "windobs.common.security",
    "windobs.service.watched": "windobs.observer",
    "windobs.snapshot": "windobs.publish.snapshot",
    "windobs.sources.further": "windobs.sources.secondary",
    "windobs.units": "windobs.common.units",
    "windobs_hil.calibration": "windobs_files.calibration",
    "windobs_hil.commands.calibrate": "windobs_files.commands.calibrate",
    "windobs_hil.commands.estimate": "windobs_files.commands.estimate",
    "windobs_hil.estimate_csv": "windobs_files.estimate_csv",
    "windobs_hil.faults": "windobs_files.faults",
    "windobs_hil.offline": "windobs_files.offline",
    "windobs_hil.readers": "windobs_files.readers",
    "windobs_hil.report": "windobs_files.report",
    "windobs_hil.scoring": "windobs_files.scoring",
    "windobs_hil.table": "windobs_files.display",
    "windobs_hil.trace": "windobs_files.trace",
    "windobs_hil.verdict": "windobs_files.verdict",
    "windobs_hil.wiring": "windobs_files.wiring",
}


class _Finder:
    """Answers an import of a released path with the present module itself, not with a copy."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, module = name.rpartition(".")
        present = MOVED.get(name) or (package in MOVED and f"{MOVED[package]}.{module}")
        return ModuleSpec(name, self, loader_state=present) if present else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


def install() -> None:
    """Go first, or a moved package's own path would load its modules a second time."""
    sys.meta_path.insert(0, _Finder())
