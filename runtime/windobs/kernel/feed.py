"""From timed samples to estimates."""

import math
from typing import Any

import numpy as np

from windobs.estimate import Estimate
from windobs.jit import jit, jit_entry
from windobs.kernel.aero import ROTOR
from windobs.kernel.inputs import INPUTS_RECORD
from windobs.kernel.paper import PAPER, start_paper, step_paper

MAX_GAP_S = 0.25

CORE = np.dtype(
    [
        ("rotor", ROTOR),
        ("paper", PAPER),
        ("inputs", INPUTS_RECORD),
        ("initial", "f8", (4,)),
        *((name, "f8") for name in ("period", "ratio", "density", "time", "grid", "age")),
    ],
    align=True,
)
ESTIMATE = np.dtype(
    [(name, "i8" if kind is int else "f8") for name, kind in Estimate.__annotations__.items()]
)


@jit
def _feed(core: Any, time: float, sample: Any) -> Any:
    inputs, x = core.inputs, core.paper.x
    inputs.rotor_speed, inputs.generator_speed = sample[0], sample[1] / core.ratio
    inputs.torque, inputs.pitch, inputs.torsion = sample[2] * core.ratio, sample[3], sample[4]
    inputs.anemometer, inputs.air_density = sample[7], core.density
    speed = inputs.rotor_speed if math.isnan(sample[1]) else inputs.generator_speed
    usable = math.isfinite(speed + inputs.torque + inputs.pitch)
    if usable:
        if not 0 <= time - core.time <= MAX_GAP_S:
            core.grid, core.age = time, 0.0
            start_paper(core.paper, 0.0, speed, speed, 10.0)
            if not math.isnan(core.initial[0]):
                for i in range(4):
                    x[i] = core.initial[i]
        core.time = time
        while core.grid + core.period / 2 < time:
            step_paper(core.paper, core.rotor, inputs)
            core.grid += core.period
            core.age += core.period
    good = usable and core.age > 3 and x[3] > 0
    wind, nan = (x[3] if good else math.nan), math.nan
    return (
        wind, 0.03 * wind, 0 if good else 2, 0 if good else 1, nan, nan, nan, nan, nan, 0, 0,
        nan, nan, nan, nan, nan, x[0], x[1], x[2] * core.ratio, x[3],
    )  # fmt: skip


@jit_entry
def feed(cores: Any, time: float, sample: Any) -> Any:
    """Take one sample, and return the fields of its Estimate."""
    return _feed(cores[0], time, sample)
