"""A Bladed-style controller library that gives the estimate to another one."""

import os
import sys
from collections.abc import Collection
from pathlib import Path

from windobs.bundle import Bundle
from windobs.errors import InputError, suggest
from windobs.estimate import RESULTS
from windobs.signals import missing_inputs
from windobs_design.export.compiler import LIBRARY_SUFFIX, shared_library
from windobs_design.export.members import INPUT_MEMBERS, RESULT_MEMBERS
from windobs_design.export.sources import Files, render

LIBRARY = f"libwindobs_discon{LIBRARY_SUFFIX}"
LOG_SUFFIX = ".windobs.csv"

# The records of avrSWAP, counted from 1 as the interface does. All are in SI.
RECORDS = {
    "rotor_speed": 21,
    "generator_speed": 20,
    "generator_torque": 23,
    "generator_power": 15,
    "anemometer": 27,
    "tower_acceleration": 53,
    "azimuth": 60,
    "yaw_error": 24,
    **{f"root_moment_{blade}": 29 + blade for blade in (1, 2, 3)},
}
SIGNALS = ("pitch", *RECORDS)  # The pitch is read from the record of each blade.
DEFAULT_SIGNALS = ("rotor_speed", "generator_speed", "generator_torque", "pitch", "anemometer")

_LIBRARY_MARKS = (b"\x7fELF", b"MZ", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")
OWN_MARK = b"WINDOBS_CONTROLLER"  # The variable that the wrapper reads.


def wrapper_source(
    bundle: Bundle, controller: Path, signals: Collection[str] = DEFAULT_SIGNALS
) -> Files:
    """`controller` is the library that the wrapper will load."""
    for name in signals:
        if name not in SIGNALS:
            raise InputError(f"--signals: avrSWAP has no {name!r}: {suggest(name, SIGNALS)}")
    if missing := missing_inputs(signals):
        raise InputError(f"--signals: the observer needs {' and '.join(missing)}")
    records = {name: record for name, record in RECORDS.items() if name in signals}
    diagnostic = {name for name, result in RESULTS.items() if result.diagnostic}
    wrapper = render(
        "windobs_discon.c",
        bundle,
        controller=os.fsencode(controller.absolute()),
        log_suffix=LOG_SUFFIX,
        records=records,
        logged_inputs=[member for member in INPUT_MEMBERS if member.name in records],
        logged_results=[
            member
            for member in RESULT_MEMBERS
            if member.name in {*RESULTS, "quality", "reason"} - diagnostic
        ],
    )
    return {"windobs_discon.c": wrapper}


def build_discon(files: Files) -> bytes:
    return shared_library(files, ["-ldl"] if sys.platform == "linux" else [])


def check_controller(path: Path) -> None:
    """The library is not loaded here, since that would run its code."""
    if not path.is_file():
        raise InputError(f"--controller {path}: there is no such file")
    with path.open("rb") as file:
        if not file.read(4).startswith(_LIBRARY_MARKS):
            raise InputError(f"--controller {path}: not a shared library, such as libdiscon.so")
        content = file.read()
    if OWN_MARK in content:
        raise InputError(f"--controller {path}: is a wrapper itself: name the controller within it")
    if b"DISCON\0" not in content:
        raise InputError(f"--controller {path}: has no function DISCON")
