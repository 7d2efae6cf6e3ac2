"""When an estimate may be learned from, and a Kalman filter for three constants θ.

They drift slowly, and are seen as y = x · θ + noise.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from windobs.estimate import OperatingState, Quality
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

MAX_BIAS = 0.15  # m/s: 2 % of a light wind, which is less than an anemometer's tolerance.
GOOD, GENERATING = int(Quality.GOOD), int(OperatingState.GENERATING)

LEARNER = record(prior=(3,), covariance=(3, 3), gain=(3,))


def load_learner(state: Any, stds: Sequence[float]) -> None:
    """Start from constants that are independent, with these standard deviations."""
    fill(state, prior=np.square(stds), covariance=np.diag(np.square(stds)))


@jit
def may_learn(out: Any) -> bool:
    """Whether an estimate is good, comes from a working rotor, and rests on no suspect signal."""
    working = out.operating_state == GENERATING
    return bool(out.quality == GOOD and working and out.bias_bound < MAX_BIAS)


@jit
def dot(values: Any, x: tuple[float, float, float]) -> float:
    return values[0] * x[0] + values[1] * x[1] + values[2] * x[2]


@jit
def learn(state: Any, x: tuple[float, float, float], noise: float, forgetting: float) -> None:
    """Set `gain`, by which θ moves per innovation, and update the covariance.

    `noise` is the variance of y. `forgetting` is the covariance's share that returns to the prior.
    """
    covariance, gain = state.covariance, state.gain
    spread = (dot(covariance[0], x), dot(covariance[1], x), dot(covariance[2], x))
    scale = 1 / (dot(spread, x) + noise)
    for i in range(3):
        gain[i] = spread[i] * scale
        for j in range(3):
            covariance[i, j] = (covariance[i, j] - spread[i] * spread[j] * scale) * (1 - forgetting)
        covariance[i, i] += forgetting * state.prior[i]
