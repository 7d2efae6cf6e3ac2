"""The paper's observers for a bundle: gains for each set of sensors, discretised and checked."""

from itertools import product

import numpy as np
from scipy.linalg import expm

from windobs.bundle.paper_gains import PaperGains, PaperMode
from windobs.errors import InputError
from windobs_design.bergsten import bergsten_gain, premise_bound
from windobs_design.paper_model import ObserverModel, Sensors, observer_model
from windobs_design.paper_optimal import optimal_gain
from windobs_design.sector import Array
from windobs_design.turbine import Turbine

OBSERVERS = ("published", "paper", "bergsten")
PUBLISHED_GAIN = np.array(
    [[0.147, -176.5, 143.6], [-0.022, 133.0, -28.6], [0.183, -286.1, 303.2], [0.08, 6698.1, 741.2]]
)


def design_paper(turbine: Turbine, observer: str, rate_hz: float) -> PaperGains:
    """Design one of OBSERVERS, or raise an InputError that says why it cannot be had."""
    model, modes = observer_model(turbine), []
    for sensors in map(Sensors._make, product((False, True), repeat=3)):
        if sensors.rotor_speed or sensors.generator_speed:
            gain = continuous_gain(turbine, model, observer, sensors)
            steps = discretise(model, gain, 1 / rate_hz)
            if (growth := spectral_radius(steps)) >= 1:
                raise InputError(
                    f"{turbine.path}: at {rate_hz:g} Hz, the {observer} observer {sensors.label} "
                    f"is unstable: its error grows {growth:.4g} times a step; try a higher "
                    "--rate or another --observer"
                )
            modes.append(_mode(model, sensors, gain, steps))
    (sector,) = model.ts.sectors
    return PaperGains(f_min=sector.low, f_max=sector.high, modes=modes)


def continuous_gain(
    turbine: Turbine, model: ObserverModel, observer: str, sensors: Sensors
) -> Array:
    """Return L, which both vertices share.

    The printed gains need both speeds. For one speed, `published` takes the `paper` design.
    """
    if observer not in OBSERVERS:
        raise InputError(f"{observer!r} is none of the paper's observers: {', '.join(OBSERVERS)}")
    try:
        if observer == "bergsten":
            return bergsten_gain(model, sensors, premise_bound(turbine).wind)
        if observer == "published" and model.rigid:
            raise InputError("the published gains need a flexible shaft: use --observer paper")
        if observer == "published" and sensors.rotor_speed and sensors.generator_speed:
            return PUBLISHED_GAIN * sensors
        return optimal_gain(turbine.keys, model, sensors)
    except InputError as error:
        error.args = (f"{turbine.path}: {error}",)
        raise


def discretise(model: ObserverModel, gain: Array, period: float) -> Array:
    """Per vertex, the matrix from (x, T_g, mean wind, y) to the next x.

    The linear part is integrated exactly, with inputs, measurements and the aerodynamic term f v
    held over the period. That keeps the step affine in f, so the blend is exact at any rate; a
    blend of the vertices' own exponentials would bias the wind at low rates.
    """
    size, linear = len(model.b), model.ts.blend(0.0)
    block = np.zeros((2 * size, 2 * size))
    block[:size] = np.hstack([linear - gain @ model.c, np.eye(size)])
    free, held = np.hsplit(expm(block * period)[:size], 2)
    return np.array(
        [
            np.hstack([free + held @ (vertex - linear), held @ model.b, held @ gain])
            for vertex in model.ts.vertices
        ]
    )


def spectral_radius(steps: Array) -> float:
    """The most that an error grows in a step, with the memberships frozen anywhere."""
    upper, lower = steps[:, :, : steps.shape[1]]
    blends = lower + np.linspace(0, 1, 41)[:, None, None] * (upper - lower)
    return float(np.abs(np.linalg.eigvals(blends)).max())


def _mode(model: ObserverModel, sensors: Sensors, gain: Array, steps: Array) -> PaperMode:
    """Write a mode for the kernel's four states, which a rigid model's two spread to."""
    on_state, on_inputs = np.split(model.spread @ steps, [len(model.b)], axis=2)
    upper, lower = np.concatenate([on_state @ np.linalg.pinv(model.spread), on_inputs], axis=2)
    shared = (model.spread @ gain).tolist()
    return PaperMode(
        **sensors._asdict(), gains=(shared, shared), transitions=(upper.tolist(), lower.tolist())
    )
