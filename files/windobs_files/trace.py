"""A run of a turbine, in memory."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windobs.signals import BLADES, INPUTS

Array = NDArray[np.float64]

DATA = Path(__file__).parent / "data"


def locate(trace: str) -> Path:
    """Return the file of that name, or else the shipped trace of that name."""
    shipped = {path.stem: path for path in DATA.glob("*.outb")}
    return shipped[trace] if trace in shipped and not Path(trace).exists() else Path(trace)


@dataclass(frozen=True)
class Truth:
    """The reference wind against rising time, and ROSCO's estimate of it if the file has one.

    `point_interval_s` is the time between the rows of a mast or lidar, which measures one point.
    It is None for the mean over the rotor.
    """

    time: Array
    wind: Array
    rosco: Array | None = None
    name: str = "reference_wind"
    point_interval_s: float | None = None

    def at(self, time: Array) -> Array:
        """Interpolate the wind. It is NaN outside the truth's span."""
        return np.interp(time, self.time, self.wind, left=np.nan, right=np.nan)


@dataclass(frozen=True)
class Trace:
    """Signals by their windobs names, in SI, against time in seconds. NaN is a missing value.

    `extras` holds other columns that the reader was asked for, in the file's own units.
    `dates` is when each row was measured, in seconds since 1970, if the file says so.
    `spacing_s` is the time between the measurements, if the rows are interpolated between them.
    """

    name: str
    time: Array
    signals: dict[str, Array]
    extras: dict[str, Array] = field(default_factory=dict)
    dates: Array | None = None
    spacing_s: float = 0.0

    @property
    def inputs(self) -> dict[str, Array]:
        """The signals that may feed an estimate: `observer.run(trace.time, **trace.inputs)`."""
        return {name: values for name, values in self.signals.items() if name in INPUTS}

    def rows(self, rows: slice) -> "Trace":
        """Those rows, which share this trace's memory."""
        signals, extras = ({k: v[rows] for k, v in d.items()} for d in (self.signals, self.extras))
        dates = None if self.dates is None else self.dates[rows]
        return replace(self, time=self.time[rows], signals=signals, extras=extras, dates=dates)

    @property
    def pitch(self) -> Array:
        """The collective pitch: the signal of that name, or else the mean of the blades."""
        names = ["pitch"] if "pitch" in self.signals else self.signals.keys() & BLADES
        angles = np.array([self.signals[name] for name in sorted(names)])
        return np.where(angles > math.pi, angles - math.tau, angles).mean(axis=0)  # 359.9 is -0.1.

    @property
    def truth(self) -> Truth | None:
        """The signal `reference_wind`, if there is one."""
        if "reference_wind" not in self.signals:
            return None
        order = np.argsort(self.time, kind="stable")
        return Truth(self.time[order], self.signals["reference_wind"][order])


@dataclass(frozen=True)
class Fault:
    """One fault of a signal or of the "link", in the trace's time. An open end is infinite."""

    target: str
    kind: str
    start: float
    duration: float = math.inf
    value: float = math.nan  # In SI.
    written: str = field(default="", compare=False)  # The value as it was given, with its unit.

    @property
    def end(self) -> float:
        return self.start + self.duration

    @property
    def label(self) -> str:
        value = self.written or ("" if math.isnan(self.value) else f"{self.value:g}")
        return f"{self.target}:{self.kind}" + (f"={value}" if value else "")

    def __str__(self) -> str:
        """As `--fault` takes it."""
        lasting = f"+{self.duration:.12g}" if 0 < self.duration < math.inf else ""
        return f"{self.label}@{self.start:.12g}{lasting}"
