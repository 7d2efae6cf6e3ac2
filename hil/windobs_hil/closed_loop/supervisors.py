"""Supervisors that start and stop the turbine by a measured wind, and the user's own."""

import math
import sys
import traceback
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

from windobs.errors import InputError, suggest
from windobs.estimate import ValueStatus
from windobs_hil.plant.supervisor import (
    AFTER_LULL,
    AFTER_STORM,
    LONG_MEAN_S,
    LULL,
    SHORT_MEAN_S,
    STORM,
    Command,
    Supervisor,
    View,
)

WINDOBS, ANEMOMETER, TRUE_WIND = BUILT_IN = ("windobs", "anemometer", "true-wind")
_FROM_THE_ROTOR = (ValueStatus.GOOD, ValueStatus.INCOMPLETE)


class CutOutRules:
    """Start and stop by the 30-second and the 10-minute mean. An unknown mean changes nothing."""

    def __init__(self, cut_in: float, cut_out: float, command: Command) -> None:
        self._cut_in, self._cut_out = cut_in, cut_out
        self._lull, self._storm = command == Command.IDLE, False

    def decide(self, short: float, long: float, may_end_storm: bool = True) -> Command:
        cut_in, cut_out = self._cut_in, self._cut_out
        if short > AFTER_LULL * cut_in:
            self._lull = False
        elif long < cut_in or short < LULL * cut_in:
            self._lull = True
        if long > cut_out or short > STORM * cut_out:
            self._storm = True
        elif may_end_storm and short < AFTER_STORM * cut_out and long < AFTER_STORM * cut_out:
            self._storm = False
        return Command.IDLE if self._lull or self._storm else Command.RUN


class RunningMean:
    """The mean of a window's readings. It is NaN until they span half of the window."""

    def __init__(self, window_s: float) -> None:
        self._window_s, self._sum = window_s, 0.0
        self._readings: deque[tuple[float, float]] = deque()

    def add(self, time: float, reading: float) -> float:
        readings = self._readings
        if math.isfinite(reading):
            readings.append((time, reading))
            self._sum += reading
        while readings and readings[0][0] <= time - self._window_s:
            self._sum -= readings.popleft()[1]
        spans = readings and readings[-1][0] - readings[0][0] >= self._window_s / 2
        return self._sum / len(readings) if spans else math.nan


class ByAnemometer:
    """A turbine without windobs."""

    def __init__(self, rules: CutOutRules) -> None:
        self._rules = rules
        self._means = RunningMean(SHORT_MEAN_S), RunningMean(LONG_MEAN_S)

    def __call__(self, view: View) -> Command:
        return self.decide(view.time, view.signals.get("anemometer", math.nan))

    def means(self, time: float, reading: float) -> tuple[float, float]:
        short, long = self._means
        return short.add(time, reading), long.add(time, reading)

    def decide(self, time: float, reading: float) -> Command:
        return self._rules.decide(*self.means(time, reading))


class ByWindobs(ByAnemometer):
    """Takes the means of windobs, and the PLC's own of the anemometer where those are unknown.

    An iced anemometer reads low, so only a mean that comes from the rotor ends a storm stop.
    """

    def __call__(self, view: View) -> Command:
        estimate = view.estimate
        published = estimate.wind_speed_30s, estimate.wind_speed_10min
        own = self.means(view.time, view.signals.get("anemometer", math.nan))
        short, long = (b if math.isnan(a) else a for a, b in zip(published, own, strict=True))
        return self._rules.decide(short, long, estimate.wind_speed_30s_status in _FROM_THE_ROTOR)


def supervisor_named(name: str, rules: CutOutRules) -> Supervisor:
    """Return `windobs`, `anemometer`, or the user's FILE.py[:FUNCTION]."""
    if name in (WINDOBS, ANEMOMETER):
        return (ByWindobs if name == WINDOBS else ByAnemometer)(rules)
    path, function = supervisor_file(name)
    if path is None:
        raise InputError(f"--supervisor {name}: not a .py file: {suggest(name, BUILT_IN)}")
    return _load(path, function)


def supervisor_file(name: str | None) -> tuple[Path | None, str]:
    """Split FILE.py[:FUNCTION]. A built-in name has no file."""
    file, colon, function = (name or "").rpartition(".py:")
    if colon:
        return Path(f"{file}.py"), function
    return Path(name) if name and name.endswith(".py") else None, "supervisor"


def _load(path: Path, function: str) -> Supervisor:
    if not path.is_file():
        raise InputError(f"--supervisor {path}: no such file")
    spec = spec_from_file_location("windobs_users_supervisor", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = module_from_spec(spec)
    with _blaming(path):
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
        found = getattr(module, function, None)
        supervisor = found() if isinstance(found, type) else found
    if not callable(supervisor):
        raise InputError(f"--supervisor {path}: has no function {function!r}")

    def guarded(view: View) -> Command | str | None:
        with _blaming(path, f" at {view.time:g} s"):
            return supervisor(view)

    return guarded


@contextmanager
def _blaming(path: Path, when: str = "") -> Iterator[None]:
    """Turn an error of the user's code into one message with its line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"{place}{when}: {type(error).__name__}: {error}") from None
