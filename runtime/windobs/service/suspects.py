"""Which sensors are suspect, kept in a file so that a crash or a power failure forgets no fault.

The file exists only while a sensor is suspect. A clean stop deletes it, since a restart by hand
says that the sensors have been mended.
"""

import json
import logging
import threading
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator

from windobs.checks.bias import MOST_EXPLANATIONS
from windobs.checks.layout import DRIVETRAIN
from windobs.checks.tracker import JUMP, STUCK
from windobs.common.files import read_text, write_atomically
from windobs.common.schema import Table, validate
from windobs.errors import InputError
from windobs.observer import Observer
from windobs.observer.step import CORE
from windobs.signals import MONITORED

LOOK_EVERY_S = 0.25  # A fault that begins this shortly before a crash may be lost.
MAX_BYTES = 65_536
LEAST_BAND = 1e-9  # A frozen value is known to its rounding.

log = logging.getLogger("windobs.suspects")


class Explanation(Table):
    """As in checks/bias.py. Speeds and torques are per rated value, and all else is SI."""

    gain: float
    offset: float
    gain_spread: float = Field(ge=0)
    offset_spread: float = Field(ge=0)

    @field_validator("gain")
    @classmethod
    def _check_gain(cls, gain: float) -> float:
        if gain == 0:
            raise ValueError("must not be zero")
        return gain


class Suspect(Table):
    explanations: list[Explanation] = Field(default=[], max_length=MOST_EXPLANATIONS)
    named: bool = False
    unbounded: bool = False
    dead_level: float | None = None  # It is dead for as long as it reads this,
    dead_band: float = Field(default=0.0, ge=0)  # to within so much.


class Suspects(Table):
    """The file."""

    format: Literal["windobs-suspects"] = "windobs-suspects"
    format_version: Literal[1] = 1
    sensors: dict[str, Suspect]

    @field_validator("sensors")
    @classmethod
    def _check_names(cls, sensors: dict[str, Suspect]) -> dict[str, Suspect]:
        if unknown := sensors.keys() - set(MONITORED):
            raise ValueError(f"unknown signal {min(unknown)!r}")
        return sensors


def read_suspects(path: Path) -> Suspects:
    """Read the file, or raise an InputError that says what is wrong with it."""
    try:
        return validate(Suspects, json.loads(read_text(path, MAX_BYTES)), path)
    except (json.JSONDecodeError, RecursionError):
        raise InputError(f"{path}: not a list of suspect sensors, or a damaged one") from None


def capture(observer: Observer) -> Suspects:
    """Copy what the checks suspect. A step holds the GIL, so any thread may call this."""
    sensors = np.frombuffer(observer.save_state(), CORE)[0]["checks"]["sensors"]["all"]
    bias, state = sensors["bias"], sensors["state"]
    chosen = (bias["count"] > 0) | bias["unbounded"] | (state == JUMP) | (state == STUCK)
    return Suspects(sensors={MONITORED[i]: _suspect(sensors[i]) for i in np.flatnonzero(chosen)})


def _suspect(sensor: Any) -> Suspect:
    bias, own = sensor["bias"], sensor["tracker"]
    level, band = None, 0.0
    if sensor["state"] in (JUMP, STUCK) and not np.isnan(own["dead_level"]):
        level, band = own["dead_level"], own["dead_band"]
    if sensor["state"] == STUCK:  # Under fresh noise, it is taken as stuck within its slack.
        level, band = (own["value"], 0.0) if own["frozen"] else (own["smooth"], own["slack"])
    stored = bias["explanations"][: bias["count"]]
    return Suspect(
        explanations=[Explanation(**{k: e[k] for k in Explanation.model_fields}) for e in stored],
        named=bool(bias["named"]),
        unbounded=bool(bias["unbounded"]),
        dead_level=level,
        dead_band=band,
    )


def restore(observer: Observer, suspects: Suspects) -> None:
    """Make an observer that has seen no sample suspect these sensors."""
    cores = np.frombuffer(bytearray(observer.save_state()), CORE)
    for name, suspect in suspects.sensors.items():
        sensor = cores[0]["checks"]["sensors"][name]
        bias, own = sensor["bias"], sensor["tracker"]
        bias["count"], bias["named"] = len(suspect.explanations), suspect.named
        bias["unbounded"], sensor["age"] = suspect.unbounded, 0.0
        for i, each in enumerate(suspect.explanations):
            bias["explanations"][i] = (each.gain, each.offset, each.gain_spread, each.offset_spread)
        if suspect.dead_level is not None:
            sensor["state"], own["dead_level"] = JUMP, suspect.dead_level
            own["dead_band"] = max(suspect.dead_band, LEAST_BAND)
    observer.restore_state(cores.tobytes())


class SuspectKeeper:
    """Restores the suspects when it is made, and saves each change from a thread while entered."""

    def __init__(self, path: Path, observer: Observer) -> None:
        self._path, self._observer, self._problem = path, observer, ""
        self._saved: Suspects | None = Suspects(sensors={})
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="suspects", daemon=True)
        try:
            if not path.exists():
                return
            suspects = read_suspects(path)
            names = ", ".join(suspects.sensors)
            log.warning("the last run did not stop cleanly; still suspect: %s", names)
        except (InputError, OSError) as error:
            suspects = Suspects(sensors=dict.fromkeys(DRIVETRAIN, Suspect(unbounded=True)))
            log.warning("%s; every sensor is suspect until evidence or a clean restart", error)
        restore(observer, suspects)
        self._saved = None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._closing.set()
        self._thread.join(2.0)
        self._save(capture(self._observer) if failure else Suspects(sensors={}))

    def _run(self) -> None:
        while not self._closing.wait(LOOK_EVERY_S):
            self._save(capture(self._observer))

    def _save(self, suspects: Suspects) -> None:
        if suspects == self._saved:
            return
        try:
            if suspects.sensors:
                write_atomically(self._path, suspects.model_dump_json(indent=1) + "\n")
            else:
                self._path.unlink(missing_ok=True)
            self._saved, self._problem = suspects, ""
        except (InputError, OSError) as error:
            if str(error) != self._problem:
                log.warning("%s; a crash would forget which sensors are suspect", error)
            self._problem = str(error)
