"""The constants of the corrections, from physics, for a turbine that is not calibrated."""

import math

import numpy as np

from windobs.bundle.certified_gains import Corrections
from windobs.bundle.drivetrain import generator_inertia
from windobs.bundle.solidity import thrust_slope
from windobs.common.schema import validate
from windobs_design.structure import derive_structure, design_point
from windobs_design.turbine import Turbine

# The table's error on a slender blade and on a stout one, told apart by their thrust slopes. Load
# bends a stout, straight blade out of the disc. A slender one is built bent upwind, which its table
# allows for, and load straightens it. Pitching unloads the tips, which a rigid table overrates.
SLOPES = (0.08, 0.12)
TABLE_ERRORS = {
    "table_offset": (-0.009, 0.004),
    "table_per_pitch_rad": (-0.032, -0.04),
    "table_per_thrust": (0.005, 0.02),
}
# The span that makes the torque moves by this share of the tip's deflection.
WORKING_DEFLECTION = 0.35
# A blade's edgewise frequency per rated speed, and the share of the rotor's inertia in that mode.
EDGEWISE_FREQUENCY, EDGEWISE_SHARE = 5.3, 0.87


def corrections_for(turbine: Turbine) -> Corrections:
    """Take each constant from the turbine's `[calibration]` table, or else derive it."""
    values = default_corrections(turbine).model_dump() | turbine.keys.calibration
    return validate(Corrections, values, f"{turbine.path}: calibration")


def default_corrections(turbine: Turbine) -> Corrections:
    """Derive every constant from the turbine's data."""
    structure, thrust = derive_structure(turbine), design_point(turbine).thrust
    keys, tower = turbine.keys, turbine.keys.tower
    blades = structure.blade_count * structure.blade_stiffness
    # A notch at a guessed frequency would only add delay.
    tower_known = bool(tower.top_mass_kg and (tower.stiffness_n_m or tower.height_m))
    slope = thrust_slope(turbine.table.tsr, turbine.table.pitch, turbine.table.ct)
    values = {
        **{name: float(np.interp(slope, SLOPES, ends)) for name, ends in TABLE_ERRORS.items()},
        "table_std": 0.009,
        "inflow_gain": 1.4,
        "inflow_time": 1.4,
        "blade_deflection_m": WORKING_DEFLECTION * thrust / blades,
        "tower_deflection_m": thrust / structure.tower_stiffness * (1.0 if tower_known else 0.5),
        "tower_frequency_rad_s": math.sqrt(
            structure.tower_stiffness
            / (structure.tower_mass + structure.blade_count * structure.blade_mass)
        ),
        "tower_notch": 0.6 if tower_known else 0.2,
        "drivetrain_frequency_rad_s": _drivetrain_frequency(turbine),
    }
    return validate(Corrections, values, f"{turbine.path}: constants derived for {keys.name}")


def _drivetrain_frequency(turbine: Turbine) -> float:
    """The shaft and the blades' edgewise bending act as springs in series."""
    keys = turbine.keys
    jr, jg = keys.rotor_inertia_kg_m2, generator_inertia(keys)
    clamped = EDGEWISE_FREQUENCY * keys.rated_rotor_speed
    compliance = (1 - EDGEWISE_SHARE * jr / (jr + jg)) / clamped**2
    if keys.shaft_stiffness_nm_rad is not None:
        compliance += jr * jg / (jr + jg) / keys.shaft_stiffness_nm_rad
    return 1 / math.sqrt(compliance)
