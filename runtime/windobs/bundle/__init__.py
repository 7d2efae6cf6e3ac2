"""The bundle: one versioned, checksummed JSON file with everything that the runtime needs."""

import hashlib
import json
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from windobs.bundle.certified_gains import CertifiedGains, Corrections, SensorNoise, Tuning
from windobs.bundle.machine import Machine, Positive
from windobs.bundle.paper_gains import PaperGains
from windobs.bundle.power_curve import PowerCurve
from windobs.bundle.rotor_map import RotorMap
from windobs.bundle.thresholds import Thresholds
from windobs.common.files import read_text, write_atomically
from windobs.common.schema import Table, validate
from windobs.errors import InputError

FORMAT = "windobs-bundle"
FORMAT_VERSION = 3  # What an earlier version lacks gets its default.
MIN_RATE_HZ, MAX_RATE_HZ = 10.0, 1000.0
BUILT_IN = {"nrel5mw": Path(__file__).parents[1] / "data" / "nrel5mw.json"}

ObserverKind = Literal["certified", "paper", "published", "bergsten"]


class Bundle(Table):
    """A frozen design. A paper observer has the certified one beside it, to judge its quality."""

    observer: ObserverKind
    rate_hz: float = Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)
    machine: Machine
    blade_count: int = Field(ge=1)
    rated_thrust_n: Positive
    corrections: Corrections
    noise: SensorNoise
    tuning: Tuning
    thresholds: Thresholds = Thresholds()
    certified: CertifiedGains
    paper: PaperGains | None = None
    rotor: RotorMap
    power_curve: PowerCurve | None = None  # Without one, the rotor table gives it.

    @model_validator(mode="after")
    def _check_parts_fit(self) -> Self:
        region, rows, columns = self.certified.region, len(self.rotor.tsr), len(self.rotor.pitch)
        spans = list(zip(region.first_rows, region.last_rows, strict=True))
        if len(spans) != columns - 1 or len(region.unique_tsr) != columns:
            raise ValueError("the region and the rotor map differ in their pitches")
        if not all(0 <= first <= last < rows for first, last in spans):
            raise ValueError("the region leaves the rotor map")
        if sorted(set(region.premises)) != region.premises:
            raise ValueError("the region's premises must rise")
        if (self.paper is None) != (self.observer == "certified"):
            raise ValueError(f"the gains are not those of a {self.observer} observer")
        return self

    @property
    def period_s(self) -> float:
        return 1 / self.rate_hz

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the content, as the file states it."""
        return _checksum(self.model_dump(mode="json"))


def _checksum(content: Any) -> str:
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def save_bundle(bundle: Bundle, path: Path) -> None:
    """Write a bundle atomically, one section to a line."""
    content = bundle.model_dump(mode="json")
    head = {"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": _checksum(content)}
    sections = ",\n".join(
        f'"{key}": {json.dumps(value, separators=(",", ":"))}' for key, value in content.items()
    )
    write_atomically(path, f'{json.dumps(head)[:-1]}, "content": {{\n{sections}\n}}}}\n')


def load_bundle(name_or_path: str | Path = "nrel5mw") -> Bundle:
    """Return the Bundle in a file, or a built-in one. Raise InputError if it is invalid."""
    path = BUILT_IN.get(str(name_or_path), Path(name_or_path))
    if not path.exists():
        raise InputError(f"{path}: no such file, nor a built-in bundle ({', '.join(BUILT_IN)})")
    try:
        document = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: not a bundle, or a damaged one ({error}); 'windobs design' makes one"
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path}: not a windobs bundle; make one with 'windobs design'")
    if document.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path}: bundle format {document.get('format_version')!r} is unknown to this "
            f"release, which reads formats 1 to {FORMAT_VERSION}; upgrade windobs"
        )
    if _checksum(document.get("content")) != document.get("sha256"):
        raise InputError(f"{path}: the checksum does not match: the bundle is damaged or edited")
    bundle = validate(Bundle, document["content"], path)
    bundle.__dict__["checksum"] = document["sha256"]
    return bundle
