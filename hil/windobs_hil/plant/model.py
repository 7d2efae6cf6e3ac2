"""The paper's eight-state model. Speeds and torques are about the low-speed shaft.

(m_T + N m_B) ÿ_T + N m_B ÿ_B + d_T ẏ_T + k_T y_T                 = F_T
N m_B ÿ_T + N m_B ÿ_B + N d_B ẏ_B + N (k_B + α m_B r_B ω_r²) y_B  = F_T
J_r dω_r/dt = T_a − T_f − T_s,    T_s = k_S θ_s + d_S (ω_r − ω_g)
J_g dω_g/dt = e T_s − T_g,  e = η while the rotor drives, 1/η while it is driven
τ dβ/dt     = β_d − β
"""

import math
from typing import NamedTuple

from windobs.errors import InputError
from windobs.kernel.jit import jit
from windobs_design.structure import Structure, derive_structure, design_point
from windobs_design.turbine import Turbine
from windobs_hil.plant.rotor import Rotor, build_rotor, loads

PITCH_LAG_S = 0.1
BLADE_SHARE = 0.25  # Of the tip's speed, what a bending blade has on average.
MAX_MODE_RAD_S = 5000.0
# The friction T_f is constant, but near rest it stops the rotor with this time constant, so that
# it never turns the rotor backwards.
_STICKING_S = 0.2


class State(NamedTuple):
    """The paper's x, in its order."""

    tower: float = 0.0  # y_T, downwind.
    blade: float = 0.0  # y_B, from the tower top.
    torsion: float = 0.0
    tower_speed: float = 0.0
    blade_speed: float = 0.0
    rotor_speed: float = 0.0
    generator_speed: float = 0.0
    pitch: float = 0.0


class Drive(NamedTuple):
    """What acts on the plant, held over a step."""

    wind: float
    pitch_demand: float
    torque: float  # The generator's and the brake's.
    locked: bool = False  # The brake holds the generator still.


class Plant(NamedTuple):
    """The model's constants. A shaft stiffness of zero stands for a rigid drivetrain."""

    rotor: Rotor
    structure: Structure
    density: float
    rotor_inertia: float
    generator_inertia: float
    shaft_stiffness: float
    shaft_damping: float
    efficiency: float
    # The rotor sees the wind less these shares of ẏ_T and ẏ_B. The paper has 0 for both.
    tower_share: float
    blade_share: float
    max_step: float
    friction: float = 0.0


def build_plant(
    turbine: Turbine, air_density: float | None = None, relative_wind: bool = True
) -> Plant:
    """Gather a turbine's constants. Without `relative_wind`, the rotor feels the free wind."""
    if air_density is not None and not 0.6 <= air_density <= 1.7:
        raise InputError(f"the air density must be 0.6 to 1.7 kg/m3, not {air_density:g}")
    keys, structure = turbine.keys, derive_structure(turbine)
    stiffness, damping = keys.shaft_stiffness_nm_rad or 0.0, keys.shaft_damping_nm_s_rad or 0.0
    inertia = 1 / (1 / keys.rotor_inertia_kg_m2 + 1 / keys.generator_inertia)
    blade_mass = 1 / (1 / structure.blade_mass + structure.blade_count / structure.tower_mass)
    modes = {
        "shaft": _fastest(inertia, damping, stiffness),
        "tower": _fastest(structure.tower_mass, structure.tower_damping, structure.tower_stiffness),
        "blade": _fastest(blade_mass, structure.blade_damping, structure.blade_stiffness),
    }
    for part, mode in modes.items():
        if mode > MAX_MODE_RAD_S:
            raise InputError(
                f"{turbine.path}: the {part}'s keys give a mode at {mode:.3g} rad/s, past the "
                f"simulation's limit of {MAX_MODE_RAD_S:g}: check their units, or leave them out"
            )
    return Plant(
        rotor=build_rotor(turbine, design_point(turbine)),
        structure=structure,
        density=float(air_density or keys.air_density_kg_m3),
        rotor_inertia=keys.rotor_inertia_kg_m2,
        generator_inertia=keys.generator_inertia,
        shaft_stiffness=stiffness,
        shaft_damping=damping,
        efficiency=keys.gearbox_efficiency,
        tower_share=float(relative_wind),
        blade_share=BLADE_SHARE * relative_wind,
        max_step=0.5 / max(1 / PITCH_LAG_S, *modes.values()),
        friction=keys.friction_torque_nm,
    )


def _fastest(mass: float, damping: float, stiffness: float) -> float:
    """A bound on the poles of a spring and mass, in rad/s."""
    return max(math.sqrt(stiffness / mass), damping / mass)


@jit
def rotor_loads(plant: Plant, x: State, wind: float) -> tuple[float, float]:
    """Return T_a and F_T in the wind that the moving rotor feels."""
    felt = wind - plant.tower_share * x.tower_speed - plant.blade_share * x.blade_speed
    return loads(plant.rotor, plant.density, felt, x.rotor_speed, x.pitch)


@jit
def derivative(plant: Plant, x: State, drive: Drive) -> State:
    """Return dx/dt."""
    s = plant.structure
    torque, thrust = rotor_loads(plant, x, drive.wind)
    stiffness = s.blade_stiffness + s.centrifugal * x.rotor_speed**2
    blades = s.blade_count * (stiffness * x.blade + s.blade_damping * x.blade_speed)
    tower = (blades - s.tower_stiffness * x.tower - s.tower_damping * x.tower_speed) / s.tower_mass
    rotor, generator = _drivetrain(plant, x, torque, drive)
    return State(
        x.tower_speed,
        x.blade_speed,
        x.rotor_speed - x.generator_speed,
        tower,
        (thrust - blades) / (s.blade_count * s.blade_mass) - tower,
        rotor,
        generator,
        (drive.pitch_demand - x.pitch) / PITCH_LAG_S,
    )


@jit
def _drivetrain(plant: Plant, x: State, torque: float, drive: Drive) -> tuple[float, float]:
    """Return the accelerations of rotor and generator."""
    jr, jg, rigid = plant.rotor_inertia, plant.generator_inertia, plant.shaft_stiffness == 0
    torque -= min(max(jr * x.rotor_speed / _STICKING_S, -plant.friction), plant.friction)
    if rigid:
        shaft = (torque * jg + drive.torque * jr) / (jr + jg)  # Exact in its sign.
    else:
        slip = x.rotor_speed - x.generator_speed
        shaft = plant.shaft_stiffness * x.torsion + plant.shaft_damping * slip
    passed = plant.efficiency if shaft * x.generator_speed >= 0 else 1 / plant.efficiency
    if rigid:
        both = 0.0 if drive.locked else (passed * torque - drive.torque) / (passed * jr + jg)
        return both, both
    return (torque - shaft) / jr, 0.0 if drive.locked else (passed * shaft - drive.torque) / jg


@jit
def advance(plant: Plant, x: State, drive: Drive, period: float) -> State:
    """Integrate over `period` by the classical Runge-Kutta method."""
    steps = math.ceil(period / plant.max_step)
    h = period / steps
    for _ in range(steps):
        start, slope = x, derivative(plant, x, drive)
        for reach, weight in ((h / 2, h / 6), (h / 2, h / 3), (h, h / 3)):
            x = _moved(x, slope, weight)
            slope = derivative(plant, _moved(start, slope, reach), drive)
        x = _moved(x, slope, h / 6)
    return x


@jit
def _moved(x: State, slope: State, time: float) -> State:
    return State(
        x.tower + time * slope.tower,
        x.blade + time * slope.blade,
        x.torsion + time * slope.torsion,
        x.tower_speed + time * slope.tower_speed,
        x.blade_speed + time * slope.blade_speed,
        x.rotor_speed + time * slope.rotor_speed,
        x.generator_speed + time * slope.generator_speed,
        x.pitch + time * slope.pitch,
    )
