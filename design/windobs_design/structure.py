"""Tower and blades as two springs and masses: from a turbine's keys, or scaled from its rotor."""

import math
from typing import NamedTuple

import numpy as np

from windobs.common.files import relative_to
from windobs.errors import InputError
from windobs_design.fast_input import read_tower_stations
from windobs_design.tower import Tower, equivalent_beam
from windobs_design.turbine import Turbine

MOVING_SHARE = 0.25  # Of a cantilever's mass, the part that moves with its tip.

# Turbines are built to similar strains and frequency margins, so these ratios change little with
# size. Their values are those of the NREL 5 MW.
_TOWER_DEFLECTION = 0.006  # Under rated thrust, per rotor radius.
_TIP_DEFLECTION = 0.099  # Likewise.
_TOWER_FREQUENCY = 1.68  # Per rated rotor speed: between once and three times a turn.
_BLADE_GYRATION = 0.428  # A blade's radius of gyration about the shaft, per rotor radius.
_BLADE_CENTRE = 0.349  # Its centre of mass, per rotor radius.
_CENTRIFUGAL = 1.26  # α R.
_TOWER_DAMPING = 1.04  # Per rated thrust over rated wind, which is the scale of air damping.
_BLADES_DAMPING = 0.89  # Likewise, for all blades together.


class Structure(NamedTuple):
    """The constants of the paper's tower and blade equations, in SI."""

    blade_count: int  # N
    tower_mass: float  # m_T, effective.
    tower_stiffness: float  # k_T
    tower_damping: float  # d_T
    blade_mass: float  # m_B, effective, of one blade.
    blade_stiffness: float  # k_B
    blade_damping: float  # d_B
    centrifugal: float  # α m_B r_B: times ω_r², it adds to k_B.


class DesignPoint(NamedTuple):
    """The rotor at its best power coefficient, in the wind that gives rated power."""

    tsr: float
    pitch: float
    cp: float
    wind: float
    thrust: float


def design_point(turbine: Turbine) -> DesignPoint:
    """Find the table's peak, and the wind and thrust at which it gives rated power."""
    keys, table = turbine.keys, turbine.table
    row, column = np.unravel_index(np.argmax(table.cp), table.cp.shape)
    cp, ct = float(table.cp[row, column]), float(table.ct[row, column])
    if not (0.05 < cp < 0.7 and ct > 0):
        raise InputError(
            f"{turbine.path}: the power coefficient in {turbine.table_name} peaks at {cp:.3g}, "
            f"with a thrust coefficient of {ct:.3g}; a rotor's are near 0.5 and 0.8"
        )
    half_rho_area = keys.air_density_kg_m3 * math.pi * keys.rotor_radius_m**2 / 2
    wind = (keys.rated_power_w / (keys.gearbox_efficiency * half_rho_area * cp)) ** (1 / 3)
    thrust = half_rho_area * ct * wind**2
    return DesignPoint(float(table.tsr[row]), float(table.pitch[column]), cp, wind, thrust)


def derive_structure(turbine: Turbine) -> Structure:
    """Take each constant from the `[tower]` and `[blade]` keys, or else from similarity."""
    keys, blade = turbine.keys, turbine.keys.blade
    radius, rated = keys.rotor_radius_m, design_point(turbine)
    air_damping = rated.thrust / rated.wind
    tower_mass, tower_stiffness = _tower_spring(turbine, rated.thrust)
    blade_mass = MOVING_SHARE * (
        blade.mass_kg or keys.rotor_inertia_kg_m2 / (blade.count * (_BLADE_GYRATION * radius) ** 2)
    )
    centre = blade.centre_of_mass_m or _BLADE_CENTRE * radius
    return Structure(
        blade_count=blade.count,
        tower_mass=tower_mass,
        tower_stiffness=tower_stiffness,
        tower_damping=keys.tower.damping_n_s_m or _TOWER_DAMPING * air_damping,
        blade_mass=blade_mass,
        blade_stiffness=(
            blade.stiffness_n_m or rated.thrust / (blade.count * _TIP_DEFLECTION * radius)
        ),
        blade_damping=blade.damping_n_s_m or _BLADES_DAMPING * air_damping / blade.count,
        centrifugal=(blade.centrifugal_per_m or _CENTRIFUGAL / radius) * blade_mass * centre,
    )


def tower_of(turbine: Turbine) -> Tower | None:
    """The tower as a beam, if the turbine file has stations."""
    keys = turbine.keys.tower
    stations = keys.stations
    if keys.stations_file is not None:
        stations = read_tower_stations(relative_to(turbine.path.parent, keys.stations_file))
    if stations is None or keys.height_m is None:
        return None
    rows = [(row.height_fraction, row.mass_kg_m, row.stiffness_nm2) for row in stations]
    return Tower(keys.height_m, *np.array(rows).T)


def _tower_spring(turbine: Turbine, rated_thrust: float) -> tuple[float, float]:
    """Return m_T and k_T. Where only one is known, the other gives the usual frequency."""
    keys = turbine.keys.tower
    own_mass, stiffness = keys.mass_kg, keys.stiffness_n_m
    if (tower := tower_of(turbine)) and keys.top_mass_kg:
        own_mass = own_mass or tower.mass
        stiffness = equivalent_beam(tower, keys.top_mass_kg).stiffness
    frequency = _TOWER_FREQUENCY * turbine.keys.rated_rotor_speed
    # A tower weighs about as much as what it carries.
    top_mass, own_mass = keys.top_mass_kg or own_mass, own_mass or keys.top_mass_kg
    if top_mass and own_mass:
        mass = top_mass + MOVING_SHARE * own_mass
        return mass, stiffness or mass * frequency**2
    stiffness = stiffness or rated_thrust / (_TOWER_DEFLECTION * turbine.keys.rotor_radius_m)
    return stiffness / frequency**2, stiffness
