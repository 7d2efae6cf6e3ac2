"""The observer, for Python users and for the service alike."""

from collections.abc import Sequence
from math import isnan, nan
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windobs.bundle import Bundle, load_bundle
from windobs.estimate import Estimate
from windobs.kernel import feed as kernel
from windobs.kernel.aero import load_rotor
from windobs.kernel.paper import load_paper
from windobs.signals import INPUTS

MAX_GAP_S = kernel.MAX_GAP_S


class Observer:
    """A bundle's observer with its state. All values are SI."""

    def __init__(
        self, bundle: Bundle | str | Path = "nrel5mw", initial_state: Sequence[float] | None = None
    ) -> None:
        self.bundle = bundle if isinstance(bundle, Bundle) else load_bundle(bundle)
        self._initial = initial_state
        self.reset()
        self.feed(nan, (nan,) * len(INPUTS))

    def reset(self) -> None:
        """Forget every sample."""
        self._cores = np.zeros(1, kernel.CORE)
        core, machine = self._cores[0], self.bundle.machine
        load_rotor(core["rotor"], self.bundle.rotor, machine.rotor_radius_m)
        load_paper(core["paper"], self.bundle)
        core["initial"] = nan if self._initial is None else self._initial
        core["period"], core["time"] = self.bundle.period_s, nan
        core["ratio"], core["density"] = machine.gearbox_ratio, machine.air_density_kg_m3

    def save_state(self) -> bytes:
        """Return the whole state. It suits only this bundle and this release."""
        return self._cores.tobytes()

    def restore_state(self, state: bytes) -> None:
        """Go on from what `save_state` returned."""
        self._cores.view(np.uint8)[:] = np.frombuffer(state, np.uint8)

    def feed(self, time: float, sample: Sequence[float]) -> Estimate:
        """Take a sample, ordered as `signals.INPUTS`, that was measured at `time`."""
        return Estimate(*kernel.feed(self._cores, float(time), tuple(map(float, sample))))

    def step(self, **signals: float) -> Estimate:
        """Take the sample that comes one period after the last."""
        last = self._cores[0]["time"]
        time = 0.0 if isnan(last) else last + self.bundle.period_s
        return self.feed(time, [signals.get(name, nan) for name in INPUTS])

    def run(self, time: ArrayLike, **signals: ArrayLike) -> NDArray[Any]:
        """Feed arrays, and return a structured array with the fields of Estimate."""
        columns = np.broadcast_arrays(time, *(signals.get(name, nan) for name in INPUTS))
        rows = np.column_stack(columns).astype(float).tolist()
        results = [kernel.feed(self._cores, row[0], tuple(row[1:])) for row in rows]
        return np.array(results, kernel.ESTIMATE)
