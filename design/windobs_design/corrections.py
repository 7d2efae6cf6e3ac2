"""The constants of the corrections, from physics, for a turbine that is not calibrated."""

import math
from typing import NamedTuple

import numpy as np

from windobs.bundle.certified_gains import Corrections
from windobs.bundle.drivetrain import generator_inertia
from windobs.bundle.solidity import thrust_slope
from windobs.common.schema import validate
from windobs_design.structure import derive_structure, design_point
from windobs_design.turbine import Turbine

# A slender blade and a stout one are told apart by their thrust slopes. Load bends a stout and
# straight blade out of the disc. A slender one is built bent upwind, which its table allows for,
# and load straightens it.
SLOPES = (0.08, 0.12)
EDGEWISE_FREQUENCY = 5.7  # Per rated rotor speed, if not given. The public four have 5.1 to 6.5.
CALIBRATED_PITCH_STD = 0.02  # What a calibration leaves of table_std_per_pitch_rad.


class Defaults(NamedTuple):
    """What turbines have in common. `windobs bench models` chooses these on four public ones."""

    table_offset: float = -0.0125  # This and the next two are for a slender blade.
    table_per_pitch_rad: float = 0.016
    table_per_thrust: float = 0.0074
    stout_offset: float = 0.0124  # This and the next two are added for a stout one.
    stout_per_pitch_rad: float = -0.044
    stout_per_thrust: float = 0.0142
    inflow_gain: float = 1.53
    inflow_time: float = 1.3
    working_deflection: float = 0.31  # Of the span that makes the torque, per that of the tip.
    tower_notch: float = 0.78
    edgewise_share: float = 0.853  # Of the rotor's inertia, what moves in the first edgewise mode.
    table_std: float = 0.0135
    table_std_per_pitch_rad: float = 0.02


DEFAULTS = Defaults()


def corrections_for(turbine: Turbine) -> Corrections:
    """Take each constant from the turbine's `[calibration]` table, or else derive it."""
    values = default_corrections(turbine).model_dump()
    if "table_per_pitch_rad" in turbine.keys.calibration:  # Earlier releases wrote only this.
        values["table_std_per_pitch_rad"] = CALIBRATED_PITCH_STD
    values |= turbine.keys.calibration
    return validate(Corrections, values, f"{turbine.path}: calibration")


def default_corrections(turbine: Turbine, usual: Defaults = DEFAULTS) -> Corrections:
    """Derive every constant from the turbine's data."""
    structure, thrust = derive_structure(turbine), design_point(turbine).thrust
    keys, tower = turbine.keys, turbine.keys.tower
    blades = structure.blade_count * structure.blade_stiffness
    # A notch at a guessed frequency would only add delay.
    tower_known = bool(tower.top_mass_kg and (tower.stiffness_n_m or tower.height_m))
    slope = thrust_slope(turbine.table.tsr, turbine.table.pitch, turbine.table.ct)
    stout = float(np.interp(slope, SLOPES, (0, 1)))
    values = {
        "table_offset": usual.table_offset + stout * usual.stout_offset,
        "table_per_pitch_rad": usual.table_per_pitch_rad + stout * usual.stout_per_pitch_rad,
        "table_per_thrust": usual.table_per_thrust + stout * usual.stout_per_thrust,
        "table_std": usual.table_std,
        "table_std_per_pitch_rad": usual.table_std_per_pitch_rad,
        "inflow_gain": usual.inflow_gain,
        "inflow_time": usual.inflow_time,
        "blade_deflection_m": usual.working_deflection * thrust / blades,
        "tower_deflection_m": thrust / structure.tower_stiffness * (1.0 if tower_known else 0.5),
        "tower_frequency_rad_s": math.sqrt(
            structure.tower_stiffness
            / (structure.tower_mass + structure.blade_count * structure.blade_mass)
        ),
        "tower_notch": usual.tower_notch * (1.0 if tower_known else 1 / 3),
        "drivetrain_frequency_rad_s": _drivetrain_frequency(turbine, usual.edgewise_share),
    }
    return validate(Corrections, values, f"{turbine.path}: constants derived for {keys.name}")


def _drivetrain_frequency(turbine: Turbine, edgewise_share: float) -> float:
    """The shaft and the blades' edgewise bending act as springs in series."""
    keys = turbine.keys
    jr, jg = keys.rotor_inertia_kg_m2, generator_inertia(keys)
    clamped = keys.blade.edgewise_frequency_rad_s or EDGEWISE_FREQUENCY * keys.rated_rotor_speed
    compliance = (1 - edgewise_share * jr / (jr + jg)) / clamped**2
    if keys.shaft_stiffness_nm_rad is not None:
        compliance += jr * jg / (jr + jg) / keys.shaft_stiffness_nm_rad
    return 1 / math.sqrt(compliance)
