"""The controller's constants, from the plant: a torque law, and a TS speed controller.

At each of several winds above rated, the rigid rotor with its pitch lag is Taylor-linearised:

    d/dt (Δω, Δβ, ∫Δω) = Aᵢ (Δω, Δβ, ∫Δω) + B Δβ_d

Each model gets a linear-quadratic gain Kᵢ. Triangular memberships in pitch blend the gains.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_are

from windobs.errors import InputError
from windobs.kernel.jit import jit_entry
from windobs_design.structure import design_point
from windobs_design.turbine import Turbine
from windobs_files.trace import Array
from windobs_hil.plant.model import PITCH_LAG_S, Plant
from windobs_hil.plant.rotor import FEATHER, Rotor, loads

MODELS = 8
PITCH_INPUT = np.array([[0.0], [1 / PITCH_LAG_S], [0.0]])  # B
_BANDWIDTH = 0.45  # Per rated rotor speed, which keeps it well below the tower's mode.
# Near fine pitch, pitch has little effect. The first model lies this far above it, and no gain
# grows past that for this share of the greatest effect.
_LEAST_PITCH, _LEAST_AUTHORITY = math.radians(3), 0.3


class Tuning(NamedTuple):
    """What the control law needs, about the low-speed shaft."""

    radius: float
    inertia: float  # Of rotor and generator.
    rotor_weight: float  # The rotor's share of it.
    rated_speed: float
    rated_torque: float
    cut_in_speed: float
    optimal_gain: float  # T_g = k ω² keeps the best tip-speed ratio.
    fine_pitch: float
    stall_tsr: float
    start_tsr: Array
    start_pitch: Array  # At each `start_tsr`, the pitch of most torque.
    winds: Array  # The operating points.
    pitches: Array
    models: Array  # Aᵢ
    gains: Array  # Kᵢ


@jit_entry
def _torques(rotor: Rotor, density: float, wind: float, speed: float, pitches: Array) -> Array:
    return np.array([loads(rotor, density, wind, speed, pitch)[0] for pitch in pitches])


def tune(turbine: Turbine, plant: Plant, cut_in: float, cut_out: float) -> Tuning:
    """Design for the turbine file's air density: a controller does not know the day's."""
    keys, best, rotor = turbine.keys, design_point(turbine), plant.rotor
    plant = plant._replace(density=keys.air_density_kg_m3)
    rated_torque = keys.rated_generator_torque * keys.gearbox_ratio
    top_wind = max(1.2 * cut_out, 2 * best.wind)
    points = _operating_points(
        plant, keys.rated_rotor_speed, rated_torque, best.pitch + _LEAST_PITCH, top_wind
    )
    if len(points) < MODELS:
        raise InputError(
            f"{turbine.path}: by its table, this rotor does not reach rated_power_w at "
            f"rated_rotor_speed_rpm in winds up to {top_wind:.3g} m/s"
        )
    chosen = points[np.linspace(0, len(points) - 1, MODELS).round().astype(int)]
    models = np.array([_linearise(plant, keys.rated_rotor_speed, *point) for point in chosen])
    tsr = rotor.first_tsr + rotor.tsr_step * np.arange(len(rotor.cq))
    most_torque = rotor.first_pitch + rotor.pitch_step * np.argmax(rotor.cq, axis=1)
    inertia = plant.rotor_inertia + plant.generator_inertia
    swept = plant.density * math.pi * rotor.radius**5 / 2
    return Tuning(
        radius=rotor.radius,
        inertia=inertia,
        rotor_weight=plant.rotor_inertia / inertia,
        rated_speed=keys.rated_rotor_speed,
        rated_torque=rated_torque,
        cut_in_speed=min(best.tsr * cut_in / rotor.radius, 0.7 * keys.rated_rotor_speed),
        optimal_gain=plant.efficiency * swept * best.cp / best.tsr**3,
        fine_pitch=best.pitch,
        stall_tsr=_stall_tsr(rotor, tsr, best.tsr, best.pitch),
        start_tsr=tsr[tsr >= 0],
        start_pitch=np.maximum(most_torque[tsr >= 0], best.pitch),
        winds=chosen[:, 0].copy(),
        pitches=chosen[:, 1].copy(),
        models=models,
        gains=_gains(models, _BANDWIDTH * keys.rated_rotor_speed),
    )


def _operating_points(
    plant: Plant, speed: float, torque: float, least_pitch: float, top_wind: float
) -> Array:
    """Rows of (wind, pitch) that hold rated torque at rated speed, on the side toward feather."""
    pitches = np.linspace(least_pitch, FEATHER, 181)
    points = []
    for wind in np.linspace(0, top_wind, 121):
        spare = plant.efficiency * _torques(plant.rotor, plant.density, wind, speed, pitches)
        spare -= torque
        if spare.max() > 0 > spare[-1]:
            last = np.flatnonzero(spare > 0)[-1]
            points.append((wind, np.interp(0, spare[[last + 1, last]], pitches[[last + 1, last]])))
    return np.array(points)


def _linearise(plant: Plant, speed: float, wind: float, pitch: float) -> Array:
    """Aᵢ, by central differences over about one cell of the table."""
    rotor = plant.rotor
    speed_step, pitches = rotor.tsr_step * wind / rotor.radius, rotor.pitch_step * np.arange(-1, 2)
    slower, now, faster = (
        _torques(rotor, plant.density, wind, speed + side * speed_step, pitch + pitches)
        for side in (-1, 0, 1)
    )
    inertia = plant.rotor_inertia + plant.generator_inertia / plant.efficiency
    by_speed = (faster[1] - slower[1]) / (2 * speed_step * inertia)
    by_pitch = (now[2] - now[0]) / (2 * rotor.pitch_step * inertia)
    return np.array([[by_speed, by_pitch, 0], [0, -1 / PITCH_LAG_S, 0], [1, 0, 0]])


def _gains(models: Array, bandwidth: float) -> Array:
    """Weigh pitch by the acceleration it causes, so that every point has the same bandwidth."""
    authority = np.abs(models[:, 0, 1])
    weights = np.diag([bandwidth**2, 0, bandwidth**4])
    gains = []
    for a, effect in zip(models, authority, strict=True):
        cost = max(effect, _LEAST_AUTHORITY * authority.max()) ** 2
        gains.append(PITCH_INPUT[:, 0] @ solve_continuous_are(a, PITCH_INPUT, weights, cost) / cost)
    return np.array(gains)


def _stall_tsr(rotor: Rotor, tsr: Array, best_tsr: float, fine_pitch: float) -> float:
    """Where, at fine pitch, torque gains least from more wind: ∂ln T / ∂ln v = 2 − λ C_Q' / C_Q."""
    cq = rotor.cq[:, round((fine_pitch - rotor.first_pitch) / rotor.pitch_step)]
    stalled = (tsr > best_tsr / 4) & (tsr < best_tsr)
    rise = 2 - (tsr * np.gradient(cq, tsr))[stalled] / np.maximum(cq[stalled], 1e-6)
    return float(tsr[stalled][np.argmin(rise)])
