"""The kernel for one bundle, as C source."""

import hashlib
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from windobs import __version__
from windobs.bundle import Bundle
from windobs.estimate import (
    STATUS_BITS,
    STATUS_PLACES,
    OperatingState,
    Quality,
    Reason,
    SensorStatus,
)
from windobs.observer import step
from windobs_design.export.members import INPUT_MEMBERS, RESULT_MEMBERS
from windobs_design.export.translator import Translation, text, translate
from windobs_design.export.translator.kinds import FLOAT, Array, Record

Files = dict[str, str]  # By the path within the export's folder.

KERNEL_FILES = (
    "windobs.h",
    "windobs_state.h",
    "windobs_constants.h",
    "windobs_python.h",
    "windobs.c",
)
LEARNS = "learned" in step.CORE.names and hasattr(step, "resume")

_ENUMERATIONS = [
    ("QUALITY", Quality.__doc__, Quality),
    ("REASON", "The bits of `reason`, which say why an estimate is not good.", Reason),
    ("OPERATING", "The values of `operating_state`.", OperatingState),
    ("STATUS", "What windobs_status returns.", SensorStatus),
]
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters |= {
    "comment": text.comment,
    "literal": text.literal,
    "string_literal": text.string,
}
_TEMPLATES.globals |= {
    "version": __version__,
    "inputs": INPUT_MEMBERS,
    "results": RESULT_MEMBERS,
    "statuses": STATUS_PLACES,
    "learns": LEARNS,
    "int": int,
}


def render(name: str, bundle: Bundle, **values: Any) -> str:
    """Fill the template of a file."""
    return _TEMPLATES.get_template(f"{name}.j2").render(bundle=bundle, **values)


def translate_kernel(bundle: Bundle) -> Translation:
    """Raise `translator.Unsupported` for a construct that has no translation."""
    cores = np.zeros(1, step.CORE)
    step.load_core(cores[0], bundle, None)
    entries: list[Any] = [(step.feed, (Array(step.CORE, (1,)),))]
    names = {step.CORE: "state", step.ESTIMATE: "estimate", np.dtype([]): "inputs"}
    open_fields = ["sample_time", "sample", "estimate"]
    if LEARNS:
        entries.append((step.resume, (Record(step.CORE), FLOAT)))
        names[step.CORE["learned"]] = "learned"
        open_fields.append("learned")
    return translate(entries, cores, names, open_fields, given=[step.ESTIMATE])


def kernel_sources(bundle: Bundle) -> Files:
    """The files that every format compiles."""
    layout = str(step.CORE["learned"]) if LEARNS else ""
    values = {
        "kernel": translate_kernel(bundle),
        "enumerations": _ENUMERATIONS,
        "status_mask": 2**STATUS_BITS - 1,
        "learned_digest": hashlib.sha256(f"{bundle.checksum} {layout}".encode()).hexdigest()[:16],
    }
    return {name: render(name, bundle, **values) for name in KERNEL_FILES}
