"""Timing the extended Kalman filter in ROSCO's controller library, from the `rosco` wheel."""

import ctypes
import itertools
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

from windobs.errors import InputError
from windobs_files.trace import Trace
from windobs_hil.rig.processes import Remote

_FILTER, _NO_FILTER = 2, 0  # WE_Mode
_TEXT_BYTES = 1024
# Places in the array of the Bladed interface, counted from zero.
_STATUS, _TIME, _PERIOD, _BLADES = 0, 1, 2, 60
_TEXT_LENGTHS = [48, 49, 50]
_PLACES = {
    "pitch": (3, 32, 33),
    "generator_speed": (19,),
    "rotor_speed": (20,),
    "generator_torque": (22,),
    "anemometer": (26,),
}


class NotInstalled(Exception):
    """The `rosco` wheel is absent, or lacks its library or its 5 MW example."""


@contextmanager
def controllers(trace: Trace) -> Iterator[Callable[[], tuple[float, float]]]:
    """Yield a function that replays the trace, and returns the seconds per call of DISCON.

    The first is with the filter, and the second without.
    """
    try:
        wheel = metadata.distribution("rosco")
    except metadata.PackageNotFoundError:
        raise NotInstalled from None
    library = Path(str(wheel.locate_file("rosco/lib/libdiscon.so")))
    example = Path(str(wheel.locate_file("Examples/Test_Cases/NREL-5MW")))
    if not (library.is_file() and example.is_dir()):
        raise NotInstalled
    # The library keeps its state in globals and prints a banner: each mode gets a process.
    with (
        tempfile.TemporaryDirectory(prefix="windobs-rosco-") as folder,
        Remote("ROSCO", _controller, library, example, folder, _FILTER, trace) as with_filter,
        Remote("ROSCO", _controller, library, example, folder, _NO_FILTER, trace) as without,
    ):
        yield lambda: (with_filter.call("call_time"), without.call("call_time"))


@contextmanager
def _controller(
    library: Path, example: Path, scratch: str, mode: int, trace: Trace
) -> Iterator[SimpleNamespace]:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    discon = ctypes.CDLL(str(library)).DISCON
    discon.argtypes, discon.restype = [ctypes.c_void_p] * 5, None
    places = np.array([place for places in _PLACES.values() for place in places])
    rows = np.column_stack([trace.signals[name] for name, at in _PLACES.items() for _ in at])
    period = float(np.median(np.diff(trace.time)))
    folder = tempfile.mkdtemp(dir=scratch)
    settings = (example / "DISCON.IN").read_text()
    for key, value in (("WE_Mode", mode), ("LoggingLevel", 0)):
        settings = re.sub(rf"(?m)^\S+(\s+! {key}\b)", rf"{value}\1", settings)
    Path(folder, "DISCON.IN").write_text(settings)
    shutil.copy(example / "Cp_Ct_Cq.NREL5MW.txt", folder)
    names = [os.fsencode(Path(folder, name)) for name in ("DISCON.IN", "run")]
    texts = [ctypes.create_string_buffer(text, _TEXT_BYTES) for text in (*names, b"")]
    swap, failure = np.zeros(3000, np.float32), ctypes.c_int()
    swap[[_PERIOD, _BLADES]] = period, 3
    swap[_TEXT_LENGTHS] = _TEXT_BYTES, *(len(name) + 1 for name in names)
    pointers = (swap.ctypes.data, *map(ctypes.addressof, (failure, *texts)))
    _replay(discon, pointers, swap, places, rows[:1], 0.0)
    first_steps = itertools.count(1, len(rows))

    def call_time() -> float:
        started = time.process_time()
        _replay(discon, pointers, swap, places, rows, next(first_steps) * period)
        if failure.value < 0:
            raise InputError(f"ROSCO failed: {texts[2].value.decode(errors='replace')}")
        return (time.process_time() - started) / len(rows)

    yield SimpleNamespace(call_time=call_time)


@numba.njit
def _replay(discon: Any, pointers: Any, swap: Any, places: Any, rows: Any, start: float) -> None:
    for k in range(len(rows)):
        swap[_TIME] = start + k * swap[_PERIOD]
        for column, place in enumerate(places):
            swap[place] = rows[k, column]
        discon(pointers[0], pointers[1], pointers[2], pointers[3], pointers[4])
        swap[_STATUS] = 1
