"""The constants of the corrections, from physics, for a turbine that is not calibrated."""

import math

from windobs.bundle.certified_gains import Corrections
from windobs.bundle.drivetrain import generator_inertia
from windobs.common.schema import validate
from windobs_design.structure import derive_structure, design_point
from windobs_design.turbine import Turbine

# The torque arises near 70 % of the span, which moves by this share of the tip's deflection.
WORKING_DEFLECTION = 0.45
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
    values = {
        "table_offset": 0.0,
        "table_per_pitch_rad": -0.03,  # Pitching unloads the tips, which a rigid table overrates.
        "table_per_thrust": 0.02,  # Bent blades sweep less area and meet the wind at a slant.
        "table_std": 0.012,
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
