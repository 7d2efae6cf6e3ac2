"""The observer, for Python users and for the service alike."""

import struct
from collections.abc import Iterable, Sequence
from math import isfinite, nan
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from windobs.bundle import Bundle, load_bundle
from windobs.checks.wiring import SENTENCES
from windobs.errors import InputError, suggest
from windobs.estimate import FIELDS, Estimate
from windobs.kernel.jit import compiling
from windobs.observer import step as kernel
from windobs.signals import INPUTS, missing_inputs

MAX_GAP_S = kernel.MAX_GAP_S

_CORES = numba.from_dtype(kernel.CORE)[::1]
_TIMES = numba.types.Array(numba.float64, 1, "C", readonly=True)
_ROWS = (_TIMES, numba.uint64[::1], numba.float64[:, ::1], numba.from_dtype(kernel.ESTIMATE)[::1])
_unpack = struct.Struct(
    "".join("q" if kind is int else "d" for kind in FIELDS.values())
).unpack_from
# A sample is written into the kernel's record, behind its time.
_SAMPLE_OFFSET = kernel.ESTIMATE.itemsize
_SLOTS = {name: slot for slot, name in enumerate(INPUTS)}
_SHORTEST = INPUTS.index("tower_acceleration") + 1
_PACKERS = {n: struct.Struct(f"{n + 1}d").pack_into for n in range(_SHORTEST, len(INPUTS) + 1)}
_pack_shortest = _PACKERS[_SHORTEST]
_new = tuple.__new__


def _compiled(entry: Any, *types: Any) -> Any:
    """Compile for these types, and return the bare function, which skips numba's type dispatch."""
    if types not in entry.overloads:
        with compiling():
            entry.compile(types)
    return entry.overloads[types].entry_point


class Observer:
    """The wind estimator for one turbine, with its health checks and its state.

    `bundle` is a Bundle, a bundle's path, or a built-in name. All values are SI, with angles in
    radians. `initial_state` is (torsion, rotor speed, generator speed over the gearbox ratio,
    wind); by default the first samples set it. Use an Observer from one thread at a time.
    """

    def __init__(
        self, bundle: Bundle | str | Path = "nrel5mw", initial_state: Sequence[float] | None = None
    ) -> None:
        self.bundle = bundle if isinstance(bundle, Bundle) else load_bundle(bundle)
        if initial_state is not None and not (
            len(initial_state) == 4 and all(isfinite(x) and abs(x) <= 100 for x in initial_state)
        ):
            raise InputError("the initial state needs four numbers of at most 100 in size")
        self._cores = np.zeros(1, kernel.CORE)
        self._bytes = self._cores.view(np.uint8).data
        kernel.load_core(self._cores[0], self.bundle, initial_state)
        self._fresh, self._period = self.save_state(), self.bundle.period_s
        self._time = -self._period
        self._feed = _compiled(kernel.feed, _CORES)
        self._sample = self._cores["sample"]["all"][0]
        self._written = _SHORTEST  # The values after so many are NaN.

    @property
    def wiring_mistake(self) -> str:
        """Why estimates now have the reason `WIRING`, in a sentence; empty if they do not."""
        return SENTENCES[self._cores[0]["checks"]["wiring"]["mistake"]]

    def reset(self) -> None:
        """Forget every sample."""
        self.restore_state(self._fresh)

    def interpolated_over(self, seconds: float) -> None:
        """Say that the next samples were interpolated between measurements so far apart.

        The standard deviation and the quality then allow for that. A `Trace` has it as `spacing_s`.
        """
        self._cores["measured_spacing"] = seconds

    def save_state(self) -> bytes:
        """Return the whole state. It suits only this bundle and this release."""
        return self._bytes.tobytes()

    def restore_state(self, state: bytes) -> None:
        """Go on from what `save_state` returned."""
        self._bytes[:] = state
        self._written = len(INPUTS)
        self._read_time()

    def _read_time(self) -> None:
        time = float(self._cores[0]["time"])
        self._time = time if isfinite(time) else -self._period

    def feed(self, time: float, sample: Sequence[float]) -> Estimate:
        """Take a sample that was measured at `time` seconds, and return its Estimate.

        The sample holds the first ten or more of `signals.INPUTS`, with NaN where one is missing.
        Samples may be up to 5 seconds apart. A repeated time returns the last estimate. A gap, a
        step back, or a time that is no number starts the warm-up again.
        """
        if len(sample) not in _PACKERS:
            raise InputError(
                f"a sample has {_SHORTEST} values, or up to {len(INPUTS)}: {', '.join(INPUTS)}"
            )
        if self._written > len(sample):
            self._sample[:] = nan
        self._written = len(sample)
        _PACKERS[len(sample)](self._bytes, _SAMPLE_OFFSET, time, *sample)
        self._feed(self._cores)
        self._time = time if isfinite(time) else -self._period
        return _new(Estimate, _unpack(self._bytes))

    def step(
        self,
        *,
        generator_torque: float = nan,
        pitch: float = nan,
        rotor_speed: float = nan,
        generator_speed: float = nan,
        torsion: float = nan,
        rotor_angle: float = nan,
        generator_angle: float = nan,
        anemometer: float = nan,
        air_density: float = nan,
        tower_acceleration: float = nan,
        **others: float,
    ) -> Estimate:
        """Take the next sample, one bundle period after the last, and return its Estimate.

        Give each signal by its name.
        """
        if self._written > _SHORTEST:
            self._sample[:], self._written = nan, _SHORTEST
        if others:
            _check_names(others)
            self._written = len(INPUTS)
            for name, value in others.items():
                self._sample[_SLOTS[name]] = value
        self._time += self._period
        _pack_shortest(
            self._bytes, _SAMPLE_OFFSET, self._time,
            rotor_speed, generator_speed, generator_torque, pitch, torsion,
            rotor_angle, generator_angle, anemometer, air_density, tower_acceleration,
        )  # fmt: skip
        self._feed(self._cores)
        return _new(Estimate, _unpack(self._bytes))

    def run(self, time: Any, **signals: ArrayLike) -> NDArray[Any]:
        """Feed a sample for each time. Return a structured array with the fields of Estimate.

        Each signal is an array as long as `time`, or one number. The state carries on from call
        to call, so a long record can be fed in pieces.

        In place of `time`, a pandas DataFrame gives the columns that are named as signals, in SI,
        and its column `time` or else its index; `DataFrame(result, index=frame.index)` gives one
        back. For other names and units, pass it through `windobs_files.readers.read_trace` first.
        """
        if hasattr(time, "columns"):
            signals = {name: time[name] for name in INPUTS if name in time.columns} | signals
            time = _seconds(time)
        times = _numbers("time", time)
        if times.ndim != 1:
            raise InputError("time must be a one-dimensional array")
        _check_names(signals)
        columns = np.empty((len(signals), len(times)))
        for column, (name, values) in zip(columns, signals.items(), strict=True):
            if np.shape(values) not in ((), times.shape):
                raise InputError(f"{name} has shape {np.shape(values)}, but time has {times.shape}")
            column[:] = _numbers(name, values)
        if missing := missing_inputs(signals):
            raise InputError(f"the observer needs {' and '.join(missing)}")
        slots = np.array([_SLOTS[name] for name in signals], np.uint64)
        estimates = np.empty(len(times), kernel.ESTIMATE)
        self._sample[:], self._written = nan, len(INPUTS)
        feed_rows = _compiled(kernel.feed_rows, _CORES, *_ROWS)
        feed_rows(self._cores, np.ascontiguousarray(times), slots, columns, estimates)
        self._read_time()
        return estimates


def _check_names(names: Iterable[str]) -> None:
    for name in names:
        if name not in _SLOTS:
            raise InputError(f"{name!r} is not an input: {suggest(name, INPUTS)}")


def _numbers(name: str, values: Any) -> NDArray[np.float64]:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None


def _seconds(frame: Any) -> Any:
    """A DataFrame's times: numbers as they are, dates as seconds since 1970."""
    times = frame["time"] if "time" in frame.columns else getattr(frame, "index", None)
    kind = getattr(getattr(times, "dtype", None), "kind", "")
    if times is None or (kind in "iu" and times.name != "time"):  # Such an index counts rows.
        raise InputError("the DataFrame needs a column 'time', or times as its index")
    if kind not in ("m", "M"):
        return times
    stamps = times.to_numpy(f"{kind}8[ns]")
    return (stamps - np.zeros((), stamps.dtype)) / np.timedelta64(1, "s")
