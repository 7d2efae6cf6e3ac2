"""An approximate turbine from a datasheet: a generic blade, scaled to fit the power curve."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from windobs.bundle.drivetrain import Array
from windobs.bundle.machine import NonNegative, Positive
from windobs.bundle.power_curve import CURVE_DENSITY
from windobs.common.schema import Table, validate
from windobs.common.units import RPM
from windobs.errors import InputError
from windobs_design.bem import Polar, Rotor, compute_table
from windobs_design.power_curve import load_power_curve, partial_load
from windobs_design.rotor_table import RotorTable

DATASHEET_KEYS = {"rotor_diameter_m", "power_curve"}
TABLE_KEYS = {"rotor_radius_m", "rotor_table"}  # A turbine file has these, and may have a curve.
# The generic rotor's RMS error on seven open reference rotors, as a share of the wind. Most of it
# arises above rated wind, where the power curve says nothing of the blade.
TABLE_STD = 0.05

# Typical of the open reference turbines, from 27 to 284 m in diameter.
_INERTIA = 2.0  # The rotor's, per radius to the fourth power, in kg/m².
_GENERATOR_SHARE = {"geared": 0.12, "direct": 0.005}  # Of the whole drivetrain's inertia.
_GEARBOX_EFFICIENCY = {"geared": 0.97, "direct": 1.0}
_GENERATOR_EFFICIENCY = 0.95
_DESIGN_LIFT, _DESIGN_INDUCTION = 1.1, 0.3
_LEAST_TSR, _MOST_TSR = 7.5, 11.0
_TSR_MARGIN = 1.05  # The design tip-speed ratio, per that at rated power.
_MOST_CHORD, _ROOT = 0.08, 0.15  # Per radius: the widest chord, and where the airfoils begin.
# A generic cambered airfoil: angle of attack in degrees, lift and drag. In deep stall, the force is
# nearly normal to the chord.
_AIRFOIL = np.array(
    [
        (-180, 0, 0.05), (-135, 0.7, 0.75), (-90, 0, 1.4), (-45, -0.75, 0.7), (-28, -0.8, 0.28),
        (-15, -0.95, 0.03), (-10, -0.8, 0.011), (-3, 0, 0.007), (4, 0.82, 0.008), (8, 1.25, 0.011),
        (11, 1.45, 0.018), (14, 1.5, 0.04), (20, 1.35, 0.14), (30, 1.15, 0.36), (45, 1.0, 0.72),
        (60, 0.75, 1.05), (90, 0.08, 1.4), (135, -0.7, 0.75), (180, 0, 0.05),
    ]
)  # fmt: skip
_CP_RANGE = (0.25, 0.65)  # A curve outside it is another turbine's, or in other units.
_BEST_CP = 0.5  # No rotor does better. Curves seem to, since turbulence raises the mean power.


class Datasheet(Table):
    """The keys that the rest is derived from."""

    rotor_diameter_m: Positive = Field(ge=1, le=600)
    rated_power_w: Positive
    rated_rotor_speed_rpm: Positive
    power_curve: str | list[tuple[NonNegative, float]]  # A file, or pairs of wind and power.
    gearbox_ratio: Positive = 1.0
    gearbox_efficiency: Positive | None = Field(default=None, ge=0.5, le=1)
    generator_efficiency: Positive = Field(default=_GENERATOR_EFFICIENCY, ge=0.5, le=1)


def is_datasheet(given: dict[str, Any]) -> bool:
    return bool(given.keys() & DATASHEET_KEYS) and (
        "rotor_diameter_m" in given or not given.keys() & TABLE_KEYS
    )


def generator_share(ratio: float) -> float:
    """The generator's typical share of the drivetrain's inertia."""
    return _GENERATOR_SHARE[_drive(ratio)]


def typical_inertias(radius: float, ratio: float) -> dict[str, float]:
    """Both inertias, as keys of a turbine file."""
    rotor, share = _INERTIA * radius**4, generator_share(ratio)
    return {
        "rotor_inertia_kg_m2": rotor,
        "generator_inertia_kg_m2": rotor * share / (1 - share) / max(ratio, 1) ** 2,
    }


def _drive(ratio: float) -> str:
    return "geared" if ratio > 1 else "direct"


def complete_datasheet(given: dict[str, Any], path: Path) -> tuple[dict[str, Any], RotorTable, str]:
    """Return the keys of a turbine file, a rotor table, and a note on what is assumed."""
    if mixed := given.keys() & TABLE_KEYS:
        raise InputError(
            f"{path}: {min(mixed)}: give either rotor_radius_m and rotor_table, "
            "or a datasheet's rotor_diameter_m and power_curve"
        )
    sheet = validate(
        Datasheet, {k: v for k, v in given.items() if k in Datasheet.model_fields}, path
    )
    radius, ratio = sheet.rotor_diameter_m / 2, sheet.gearbox_ratio
    typical = typical_inertias(radius, ratio) | {
        "gearbox_ratio": ratio,
        "gearbox_efficiency": sheet.gearbox_efficiency or _GEARBOX_EFFICIENCY[_drive(ratio)],
        "generator_efficiency": sheet.generator_efficiency,
    }
    keys = {"name": path.stem, "rotor_radius_m": radius} | typical | given
    if isinstance(calibration := keys.get("calibration", {}), dict):
        keys["calibration"] = {"table_std": TABLE_STD} | calibration
    efficiency = typical["gearbox_efficiency"] * typical["generator_efficiency"]
    points, origin = load_power_curve(sheet.power_curve, sheet.rated_power_w, path)
    table = _fit_table(sheet, *partial_load(points, sheet.rated_power_w, origin), efficiency, path)
    assumed = "".join(f", {k} = {v:.4g}" for k, v in typical.items() if k not in given)
    note = (
        f"{path}: a turbine from a datasheet is approximate, so wind_speed_std includes "
        f"{TABLE_STD:.0%} of the wind until it is calibrated. Assumed: a generic rotor whose fine "
        f"pitch is 0 deg{assumed}"
    )
    del keys["rotor_diameter_m"]
    return keys | {"power_curve": points}, table, note


def generic_rotor(design_tsr: float) -> Rotor:
    """A blade of unit radius that gives every station the same induction and lift at that ratio."""
    span = _ROOT + (1 - _ROOT) * np.sin(np.linspace(0, math.pi / 2, 30))
    a, local = _DESIGN_INDUCTION, design_tsr * span
    inflow = np.arctan((1 - a) / (local + a * (1 - a) / local))
    chord = 8 * math.pi * span * a / (1 - a) * np.sin(inflow) * np.tan(inflow) / (3 * _DESIGN_LIFT)
    degrees, lift, drag = _AIRFOIL.T
    attached = (degrees >= -10) & (degrees <= degrees[np.argmax(lift)])
    attack = math.radians(np.interp(_DESIGN_LIFT, lift[attached], degrees[attached]))
    polars = [Polar(np.radians(degrees), lift, drag)] * len(span)
    return Rotor(3, 0.0, 1.0, span, np.minimum(chord, _MOST_CHORD), inflow - attack, polars)


def _fit_table(
    sheet: Datasheet, wind: Array, power: Array, efficiency: float, path: Path
) -> RotorTable:
    """Design the blade for the rating, then scale its torque to the curve."""
    radius = sheet.rotor_diameter_m / 2
    tip_speed = sheet.rated_rotor_speed_rpm * RPM * radius
    cp = power / (efficiency * CURVE_DENSITY * math.pi * radius**2 / 2 * wind**3)
    if not _CP_RANGE[0] < np.median(cp) < _CP_RANGE[1]:
        raise InputError(
            f"{path}: the power curve and rotor_diameter_m give a power coefficient of "
            f"{np.median(cp):.3g}, where a rotor's is near 0.47: is the wind in m/s?"
        )
    rated_wind = float(np.median(wind * (sheet.rated_power_w / power) ** (1 / 3)))
    design_tsr = float(np.clip(_TSR_MARGIN * tip_speed / rated_wind, _LEAST_TSR, _MOST_TSR))
    table = compute_table(generic_rotor(design_tsr))
    at_fine_pitch = table.cp[:, np.argmin(np.abs(table.pitch))]
    generic = np.interp(np.minimum(design_tsr, tip_speed / wind), table.tsr, at_fine_pitch)
    scale = float(min(np.median(cp / generic), _BEST_CP / table.cp.max()))
    return RotorTable(table.tsr, table.pitch, scale * table.cp, table.ct, scale * table.cq)
