"""What the observer has learned, kept in a file across restarts."""

import json
import logging
import os
import threading
import time
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from pydantic import Field, model_validator

from windobs.common.files import read_text, write_atomically
from windobs.common.schema import Table, validate
from windobs.errors import InputError
from windobs.kernel.records import fill
from windobs.observer import Observer
from windobs.observer.corrections.efficiency import MAX_EXCESS
from windobs.observer.decisions import power, transfer
from windobs.observer.learned import resume
from windobs.observer.step import CORE

SAVE_EVERY_S = 60.0
MAX_BYTES = 2**16

log = logging.getLogger("windobs.state")

_Part = Annotated[float, Field(ge=-MAX_EXCESS, le=MAX_EXCESS)]
_Row = tuple[_Part, _Part, _Part]


_Sum = Annotated[float, Field(ge=0, le=1e10)]
_Bins = Annotated[list[_Sum], Field(min_length=transfer.BINS, max_length=transfer.BINS)]
_Evidence = Annotated[float, Field(ge=0, le=transfer.ALARM)]
_NODES = Field(min_length=power.NODES, max_length=power.NODES)


class SavedTransfer(Table):
    """See observer/decisions/transfer.py. The bins are 2 m/s wide, from 0."""

    spans_s: _Bins = [0.0] * transfer.BINS
    winds_m: _Bins = [0.0] * transfer.BINS
    readings_m: _Bins = [0.0] * transfer.BINS
    rise: _Evidence = 0.0
    fall: _Evidence = 0.0
    change: Literal[-1, 0, 1] = 0


class SavedPower(Table):
    """See observer/decisions/power.py. The nodes are 0.5 m/s apart, from 0."""

    spans_s: Annotated[list[_Sum], _NODES] = [0.0] * power.NODES
    offsets: Annotated[
        list[Annotated[float, Field(ge=-power.MAX_OFFSET, le=power.MAX_OFFSET)]], _NODES
    ] = [0.0] * power.NODES


class SavedState(Table):
    """The file. `parts` and `covariance` are those of observer/corrections/efficiency.py.

    Version 1 ends with `efficiency_low`. What it lacks has not been learned yet.
    """

    format: Literal["windobs-state"]
    format_version: Literal[1, 2]
    bundle_checksum: str
    saved_at: float  # Unix time.
    compared_s: float = Field(ge=0)
    parts: _Row
    covariance: tuple[_Row, _Row, _Row]
    efficiency_low: bool
    anemometer: SavedTransfer = SavedTransfer()
    power_curve: SavedPower = SavedPower()

    @model_validator(mode="after")
    def _check_covariance(self) -> Self:
        matrix = np.array(self.covariance)
        if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise ValueError("covariance: is not symmetric and positive definite")
        return self


def state_path(config_path: Path) -> Path:
    """The file is named after the configuration, and lies beside it unless systemd has a place."""
    folder = os.environ.get("STATE_DIRECTORY", "").partition(":")[0] or config_path.parent
    return Path(folder, f"{config_path.stem}.state.json")


def read_state(path: Path) -> SavedState:
    """Read a state file, or raise an InputError that says what is wrong with it."""
    try:
        return validate(SavedState, json.loads(read_text(path, MAX_BYTES)), path)
    except (json.JSONDecodeError, RecursionError):
        raise InputError(f"{path}: not a windobs state file, or a damaged one") from None


def capture(observer: Observer) -> SavedState:
    """Copy what the observer has learned. A step holds the GIL, so any thread may call this."""
    learned = np.frombuffer(observer.save_state(), CORE)[0]["learned"]
    efficiency, anemometer, curve = learned["efficiency"], learned["transfer"], learned["power"]
    return SavedState(
        format="windobs-state",
        format_version=2,
        bundle_checksum=observer.bundle.checksum,
        saved_at=time.time(),
        compared_s=efficiency["span"],
        parts=efficiency["parts"].tolist(),
        covariance=efficiency["covariance"].tolist(),
        efficiency_low=bool(efficiency["low"]),
        anemometer=SavedTransfer(
            spans_s=anemometer["bins"]["spans"].tolist(),
            winds_m=anemometer["bins"]["winds"].tolist(),
            readings_m=anemometer["bins"]["readings"].tolist(),
            rise=anemometer["rise"],
            fall=anemometer["fall"],
            change=cast(Any, int(anemometer["change"])),
        ),
        power_curve=SavedPower(spans_s=curve["spans"].tolist(), offsets=curve["offsets"].tolist()),
    )


def restore(observer: Observer, saved: SavedState) -> None:
    """Give a state to the observer, less what it would have forgotten since it was saved."""
    cores = np.frombuffer(bytearray(observer.save_state()), CORE)
    learned, anemometer, curve = cores[0]["learned"], saved.anemometer, saved.power_curve
    fill(learned["efficiency"], parts=saved.parts, covariance=saved.covariance)
    fill(learned["efficiency"], span=saved.compared_s, low=saved.efficiency_low)
    fill(learned["transfer"], rise=anemometer.rise, fall=anemometer.fall, change=anemometer.change)
    bins = learned["transfer"]["bins"]
    fill(bins, spans=anemometer.spans_s, winds=anemometer.winds_m, readings=anemometer.readings_m)
    fill(learned["power"], spans=curve.spans_s, offsets=curve.offsets)
    resume.py_func(cores.view(np.recarray)[0], time.time() - saved.saved_at)  # type: ignore[attr-defined]
    observer.restore_state(cores.tobytes())


class StateKeeper:
    """Restores the state when it is made, and saves it from a thread while it is entered.

    Trouble with the file is logged, and costs only what was learned.
    """

    def __init__(self, path: Path, observer: Observer) -> None:
        self._path, self._observer, self._problem = path, observer, ""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="state", daemon=True)
        try:
            if path.exists():
                saved = read_state(path)
                if saved.bundle_checksum != observer.bundle.checksum:
                    raise InputError(f"{path}: was learned with another bundle")
                restore(observer, saved)
                log.info("what was learned goes on from %s", path)
        except (InputError, OSError) as error:
            log.warning("%s; learning starts afresh", error)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(2.0)

    def _run(self) -> None:
        self._save()  # At once, so that a place that cannot be written shows at the start.
        while not self._closing.wait(SAVE_EVERY_S):
            self._save()
        self._save()

    def _save(self) -> None:
        try:
            write_atomically(self._path, capture(self._observer).model_dump_json(indent=1) + "\n")
            self._problem = ""
        except (InputError, OSError) as error:
            if str(error) != self._problem:
                log.warning("%s; what is learned will not survive a restart", error)
            self._problem = str(error)
