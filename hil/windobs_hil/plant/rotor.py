"""C_Q and C_T wherever a turbine can be, from a table that may cover only power production.

Past the table's edges the coefficients come from a generic blade, joined to the table without a
step. That is enough to start, feather and idle; it says nothing exact about the real blade.
"""

import math
from typing import NamedTuple

import numpy as np

from windobs.common.units import DEG
from windobs.kernel.jit import jit
from windobs_design.resample import resample
from windobs_design.structure import DesignPoint
from windobs_design.turbine import Turbine
from windobs_files.trace import Array

FEATHER = 90 * DEG
_LOWEST_TSR = -1.0  # A feathered rotor may idle backwards.
# How far from the table's edge its difference from the generic blade falls to 1/e.
_FADE_TSR, _FADE_PITCH = 0.25, 10 * DEG

# The generic blade: the optimum for the table's best tip-speed ratio, with one cambered airfoil.
_SPAN = np.linspace(0.17, 0.97, 21)
_DESIGN_LIFT, _LIFT_SLOPE, _ZERO_LIFT_ANGLE = 1.0, 6.3, -4 * DEG
_STALL_ANGLES = (-10 * DEG, 14 * DEG)
_MIN_DRAG, _PLATE_DRAG = 0.008, 1.4


class Rotor(NamedTuple):
    """Coefficients on an even grid: a row per tip-speed ratio, a column per pitch."""

    radius: float
    first_tsr: float
    tsr_step: float
    first_pitch: float
    pitch_step: float
    cq: Array
    ct: Array
    still_air_cq: Array  # The limit of C_Q / λ² for large λ, as one row.
    still_air_ct: Array


def build_rotor(turbine: Turbine, best: DesignPoint) -> Rotor:
    """Take the map that a bundle would hold, and extend it to standstill and to feather."""
    known = resample(turbine.table)
    below = math.ceil((known.first_tsr - _LOWEST_TSR) / known.tsr_step)
    beyond = max(0, math.ceil((FEATHER - known.pitch[-1]) / known.pitch_step_rad))
    tsr = known.first_tsr + known.tsr_step * np.arange(-below, len(known.tsr))[:, None]
    pitch = known.first_pitch_rad + known.pitch_step_rad * np.arange(len(known.pitch) + beyond)
    edge_tsr, edge_pitch = np.maximum(tsr, known.first_tsr), np.minimum(pitch, known.pitch[-1])
    fade = np.exp((tsr - edge_tsr) / _FADE_TSR + (edge_pitch - pitch) / _FADE_PITCH)
    here, at_edge = _generic(best, 1.0, tsr, pitch), _generic(best, 1.0, edge_tsr, edge_pitch)
    cq, ct = (
        here[i] + fade * (np.pad(table, ((below, 0), (0, beyond)), "edge") - at_edge[i])
        for i, table in enumerate((known.cq, known.ct))
    )
    return Rotor(
        turbine.keys.rotor_radius_m,
        float(tsr[0, 0]),
        known.tsr_step,
        known.first_pitch_rad,
        known.pitch_step_rad,
        cq,
        ct,
        *_generic(best, 0.0, np.ones((1, 1)), pitch),
    )


def _generic(best: DesignPoint, wind: float, tip_speed: Array, pitch: Array) -> tuple[Array, Array]:
    """Sum blade elements without induction, which is slight at standstill and in feather."""
    design_inflow = 2 / 3 * np.arctan2(1, best.tsr * _SPAN)
    chords = 8 * math.pi * _SPAN * (1 - np.cos(design_inflow)) / _DESIGN_LIFT  # All blades', per R.
    twist = design_inflow - best.pitch - _ZERO_LIFT_ANGLE - _DESIGN_LIFT / _LIFT_SLOPE
    across = tip_speed[..., None] * _SPAN
    inflow = np.arctan2(wind, across)
    lift, drag = _airfoil(inflow - twist - pitch[..., None])
    load = (wind**2 + across**2) * chords * (_SPAN[1] - _SPAN[0]) / math.pi
    torque = load * (lift * np.sin(inflow) - drag * np.cos(inflow)) * _SPAN
    thrust = load * (lift * np.cos(inflow) + drag * np.sin(inflow))
    return torque.sum(axis=-1), thrust.sum(axis=-1)


def _airfoil(attack: Array) -> tuple[Array, Array]:
    """Lift and drag: linear while the flow is attached, a flat plate's once it has stalled."""
    attached = np.clip(attack, *_STALL_ANGLES)
    stalled = 1 - np.exp(-np.abs(attack - attached) / (12 * DEG))
    lift = (1 - stalled) * _LIFT_SLOPE * (attached - _ZERO_LIFT_ANGLE)
    normal = stalled * _PLATE_DRAG * np.sin(attack)
    return lift + normal * np.cos(attack), _MIN_DRAG + normal * np.sin(attack)


@jit
def loads(
    rotor: Rotor, density: float, wind: float, speed: float, pitch: float
) -> tuple[float, float]:
    """Return T_a = ρ π R³ C_Q v² / 2 and F_T = ρ π R² C_T v² / 2."""
    wind = max(wind, 1e-3)
    tsr = speed * rotor.radius / wind
    row = (tsr - rotor.first_tsr) / rotor.tsr_step
    column = (pitch - rotor.first_pitch) / rotor.pitch_step
    cq, ct = _bilinear(rotor.cq, row, column), _bilinear(rotor.ct, row, column)
    last_tsr = rotor.first_tsr + rotor.tsr_step * (len(rotor.cq) - 1)
    if tsr > last_tsr:  # As the wind dies, the loads come to depend on rotor speed alone.
        cq += (tsr**2 - last_tsr**2) * _bilinear(rotor.still_air_cq, 0.0, column)
        ct += (tsr**2 - last_tsr**2) * _bilinear(rotor.still_air_ct, 0.0, column)
    force = density * math.pi * rotor.radius**2 * wind**2 / 2
    return force * rotor.radius * cq, force * ct


@jit
def _bilinear(table: Array, row: float, column: float) -> float:
    """Interpolate, holding the edge's value outside. NaN reads the first row or column."""
    last_row, last_column = table.shape[0] - 1, table.shape[1] - 1
    row = min(row, last_row) if row > 0 else 0.0
    column = min(column, last_column) if column > 0 else 0.0
    top, left = int(row), int(column)
    bottom, right = min(top + 1, last_row), min(left + 1, last_column)
    upper = table[top, left] + (column - left) * (table[top, right] - table[top, left])
    lower = table[bottom, left] + (column - left) * (table[bottom, right] - table[bottom, left])
    return upper + (row - top) * (lower - upper)
