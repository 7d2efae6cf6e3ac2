"""The observer, for Python users and for the service alike."""

import struct
from collections.abc import Sequence
from math import isfinite, nan
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from windobs.bundle import Bundle, load_bundle
from windobs.errors import InputError, suggest
from windobs.estimate import Estimate
from windobs.observer import step as kernel
from windobs.signals import INPUTS, missing_inputs

MAX_GAP_S = kernel.MAX_GAP_S

_CORES = numba.from_dtype(kernel.CORE)[::1]
_SAMPLE = numba.types.UniTuple(numba.float64, len(INPUTS))
_COLUMN = numba.types.Array(numba.float64, 1, "A", readonly=True)
_COLUMNS = numba.types.UniTuple(_COLUMN, len(INPUTS))
_ESTIMATES = numba.from_dtype(kernel.ESTIMATE)[::1]
_unpack = struct.Struct(
    "".join("q" if kind is int else "d" for kind in Estimate.__annotations__.values())
).unpack_from
_new = tuple.__new__


def _compiled(entry: Any, *types: Any) -> Any:
    """Compile for these types, and return the bare function, which skips numba's type dispatch."""
    entry.compile(types)
    return entry.overloads[types].entry_point


class Observer:
    """A bundle's observer with its state. All values are SI: rad/s, Nm, and pitch in radians.

    `initial_state` is (torsion, rotor speed, generator speed over the gear ratio, wind). Without
    it the observer starts from the first samples. Use an Observer from one thread at a time.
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
        self._feed = _compiled(kernel.feed, _CORES, numba.float64, _SAMPLE)

    def reset(self) -> None:
        """Forget every sample."""
        self.restore_state(self._fresh)

    def save_state(self) -> bytes:
        """Return the whole state. It suits only this bundle and this release."""
        return self._bytes.tobytes()

    def restore_state(self, state: bytes) -> None:
        """Go on from what `save_state` returned."""
        self._bytes[:] = state
        self._read_time()

    def _read_time(self) -> None:
        time = float(self._cores[0]["time"])
        self._time = time if isfinite(time) else -self._period

    def feed(self, time: float, sample: Sequence[float]) -> Estimate:
        """Take a sample, ordered as `signals.INPUTS`, that was measured at `time` seconds.

        Samples may come at any spacing. A repeated time returns the last estimate. A gap of more
        than MAX_GAP_S, a step back, or a time that is no number starts the warm-up again.
        """
        if len(sample) != len(INPUTS):
            raise InputError(f"a sample has {len(INPUTS)} values: {', '.join(INPUTS)}")
        self._feed(self._cores, time, tuple(sample))
        self._time = time
        return _new(Estimate, _unpack(self._bytes))

    def step(
        self,
        *,
        generator_torque: float,
        pitch: float,
        rotor_speed: float = nan,
        generator_speed: float = nan,
        torsion: float = nan,
        rotor_angle: float = nan,
        generator_angle: float = nan,
        anemometer: float = nan,
        air_density: float = nan,
        tower_acceleration: float = nan,
    ) -> Estimate:
        """Take the sample that comes one of the bundle's periods after the last."""
        self._time += self._period
        sample = (
            rotor_speed, generator_speed, generator_torque, pitch, torsion,
            rotor_angle, generator_angle, anemometer, air_density, tower_acceleration,
        )  # fmt: skip
        self._feed(self._cores, self._time, sample)
        return _new(Estimate, _unpack(self._bytes))

    def run(self, time: ArrayLike, **signals: ArrayLike) -> NDArray[Any]:
        """Feed a sample for each time. Return a structured array with the fields of Estimate.

        Each signal is an array as long as `time`, or one number. The state carries on from call
        to call, so a long record can be fed in pieces.
        """
        times = np.asarray(time, dtype=float)
        if times.ndim != 1:
            raise InputError("time must be a one-dimensional array")
        for name, values in signals.items():
            if name not in INPUTS:
                raise InputError(f"{name!r} is not an input: {suggest(name, INPUTS)}")
            if np.shape(values) not in ((), times.shape):
                raise InputError(f"{name} has shape {np.shape(values)}, but time has {times.shape}")
        if missing := missing_inputs(set(signals)):
            raise InputError(f"the observer needs {' and '.join(missing)}")
        columns = tuple(
            np.broadcast_to(np.asarray(signals.get(name, nan), dtype=float), times.shape)
            for name in INPUTS
        )
        estimates = np.empty(len(times), kernel.ESTIMATE)
        feed_columns = _compiled(kernel.feed_columns, _CORES, _COLUMN, _COLUMNS, _ESTIMATES)
        feed_columns(self._cores, times, columns, estimates)
        self._read_time()
        return estimates
