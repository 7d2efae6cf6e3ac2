"""The service's observer, under the same wiring check as a file's."""

import logging
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from windobs.bundle import Bundle
from windobs.checks.wiring import DERIVED, SPOILED, WiringCheck
from windobs.estimate import STATUS_WORDS, Estimate
from windobs.observer import Observer
from windobs.signals import INPUTS

# One sample a second is kept for ten minutes. They are inspected this often, from a minute on.
KEEP_EVERY_S, KEPT, LEAST_KEPT, INSPECT_EVERY = 1.0, 600, 60, 20
_VERDICT = np.dtype([(field, int) for field in ("quality", *STATUS_WORDS)])
_LOST = {field: getattr(SPOILED, field) for field in DERIVED}

log = logging.getLogger("windobs.wiring")


class WatchedObserver(Observer):
    """While a wiring mistake shows that the kernel has missed, `feed` returns no good estimate."""

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        self._wiring = WiringCheck(bundle)
        self._samples: deque[Sequence[float]] = deque(maxlen=KEPT)
        self._verdicts: deque[tuple[int, ...]] = deque(maxlen=KEPT)
        self._kept_at, self._count = -math.inf, 0

    def feed(self, time: float, sample: Sequence[float]) -> Estimate:
        estimate = Observer.feed(self, time, sample)
        if abs(time - self._kept_at) >= KEEP_EVERY_S:
            self._keep(time, sample, estimate)
        return estimate._replace(**_LOST) if self._wiring.spoiled_by and estimate.good else estimate

    def _keep(self, time: float, sample: Sequence[float], estimate: Estimate) -> None:
        self._kept_at, self._count = time, self._count + 1
        self._samples.append((*sample, *[math.nan] * (len(INPUTS) - len(sample))))
        self._verdicts.append(tuple(getattr(estimate, field) for field in _VERDICT.names or ()))
        if self._count < LEAST_KEPT or self._count % INSPECT_EVERY:
            return
        before, columns = self._wiring.spoiled_by, np.array(self._samples).T
        inputs = {name: c for name, c in zip(INPUTS, columns, strict=True) if not np.isnan(c).all()}
        self._wiring.inspect(inputs, np.array(list(self._verdicts), _VERDICT))
        if self._wiring.spoiled_by and not before:
            log.warning("wiring: %s; no estimate is good until that ends", self._wiring.spoiled_by)
