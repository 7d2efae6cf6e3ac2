"""What the observer has learned from a trusted anemometer, kept in a file across restarts."""

import json
import logging
import math
import os
import threading
import time
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from windobs.common.files import read_text, write_atomically
from windobs.common.schema import Table, validate
from windobs.errors import InputError
from windobs.observer import Observer
from windobs.observer.corrections.efficiency import FORGETTING_S, MAX_EXCESS
from windobs.observer.step import CORE

SAVE_EVERY_S = 60.0
MAX_BYTES = 4096

log = logging.getLogger("windobs.state")

_Part = Annotated[float, Field(ge=-MAX_EXCESS, le=MAX_EXCESS)]
_Row = tuple[_Part, _Part, _Part]


class SavedState(Table):
    """The file. `parts` and `covariance` are those of observer/corrections/efficiency.py."""

    format: Literal["windobs-state"]
    format_version: Literal[1]
    bundle_checksum: str
    saved_at: float  # Unix time.
    compared_s: float = Field(ge=0)
    parts: _Row
    covariance: tuple[_Row, _Row, _Row]
    efficiency_low: bool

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


def _efficiency(cores: Any) -> Any:
    return cores[0]["corrections"]["efficiency"]


def capture(observer: Observer) -> SavedState:
    """Copy what the observer has learned. A step holds the GIL, so any thread may call this."""
    learned = _efficiency(np.frombuffer(observer.save_state(), CORE))
    return SavedState(
        format="windobs-state",
        format_version=1,
        bundle_checksum=observer.bundle.checksum,
        saved_at=time.time(),
        compared_s=learned["span"],
        parts=learned["parts"].tolist(),
        covariance=learned["learner"]["covariance"].tolist(),
        efficiency_low=bool(learned["low"]),
    )


def restore(observer: Observer, saved: SavedState) -> None:
    """Give a state to the observer, less what it would have forgotten since it was saved."""
    cores = np.frombuffer(bytearray(observer.save_state()), CORE)
    learned, kept = (
        _efficiency(cores),
        math.exp(min(saved.saved_at - time.time(), 0) / FORGETTING_S),
    )
    prior = np.diag(learned["learner"]["prior"])
    learned["learner"]["covariance"] = prior + kept * (saved.covariance - prior)
    learned["parts"] = math.sqrt(kept) * np.array(saved.parts)
    learned["span"], learned["low"] = kept * saved.compared_s, saved.efficiency_low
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
                log.info("the anemometer's correction goes on from %s", path)
        except (InputError, OSError) as error:
            log.warning("%s; the anemometer's correction starts from zero", error)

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
                log.warning("%s; the anemometer's correction will not survive a restart", error)
            self._problem = str(error)
