"""A rotor table from the blades' shape, by steady blade-element momentum theory (BEM).

Each station is solved for its inflow angle alone (Ning, Wind Energy 17, 2014), with Prandtl's tip
and hub losses and Buhl's thrust at high induction. The blades are rigid and the wind is uniform.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from windobs.bundle.drivetrain import Array
from windobs.errors import InputError
from windobs_design.rotor_table import RotorTable

TSR = np.concatenate([np.arange(0.0, 14, 0.25), np.arange(14.0, 26)])
PITCH = np.radians(np.concatenate([np.arange(-5.0, 35), np.arange(35.0, 91, 2.5)]))

_BISECTIONS = 22  # They leave under 1e-6 rad of the inflow angle.
_LEAST_ANGLE = 1e-6  # In rad: the equations are singular at 0 and π.
_END = 1e-4  # A station this near the root or the tip, per tip radius, is at it.
_KINEMATIC_VISCOSITY = 1.46e-5  # Of air at 15 °C, in m²/s.


class Polar(NamedTuple):
    """An airfoil's coefficients, linear between its angles of attack (rad)."""

    angle: Array
    lift: Array
    drag: Array
    reynolds: float = 1.0

    def at(self, angle: Array) -> tuple[Array, Array]:
        return np.interp(angle, self.angle, self.lift), np.interp(angle, self.angle, self.drag)


@dataclass(frozen=True)
class Rotor:
    """Stations from root to tip. Lengths are in m and angles in rad; downwind is positive."""

    blade_count: int
    hub_radius: float
    tip_radius: float  # Along the pitch axis. The coefficients refer to it.
    span: Array  # From the rotor's centre, along the pitch axis.
    chord: Array
    twist: Array
    polars: Sequence[Polar]
    width: Array | None = None  # Of each station's element. Default: the trapezoidal rule.
    prebend: Array | float = 0.0
    cone: float = 0.0
    tilt: float = 0.0
    # Whether drag counts in the axial and in the tangential induction.
    induced_by_drag: tuple[bool, bool] = (True, True)


def checked_polar(polar: Polar, place: str) -> Polar:
    """Refuse a polar that cannot serve from standstill to feather. One row is a constant."""
    if (np.diff(polar.angle) < 0).any():
        raise InputError(f"{place}: the angle of attack does not rise")
    first, last = np.degrees(polar.angle[[0, -1]])
    if first < last and not (-181 < first <= -90 and 90 <= last < 181):
        raise InputError(
            f"{place}: the angle of attack runs from {first:.4g} to {last:.4g} deg: "
            "extrapolate the polar to -180 and 180"
        )
    return polar


def nearest_polar(polars: Sequence[Polar], speed: float, chord: float) -> Polar:
    """The polar whose Reynolds number is nearest to that of a section at this speed."""
    reynolds = max(speed * chord / _KINEMATIC_VISCOSITY, 1.0)
    return min(polars, key=lambda polar: abs(math.log(max(polar.reynolds, 1.0) / reynolds)))


def compute_table(rotor: Rotor, tsr: Array = TSR, pitch: Array = PITCH) -> RotorTable:
    """Sum the stations' loads at each tip-speed ratio and pitch (rad)."""
    span, prebend = rotor.span, rotor.prebend * np.ones(len(rotor.span))
    radius = span * math.cos(rotor.cone) - prebend * math.sin(rotor.cone)
    slope = np.arctan(np.gradient(prebend, span))
    lean = np.cos(rotor.cone + slope)
    edges = np.concatenate([span[:1], (span[1:] + span[:-1]) / 2, span[-1:]])
    length = (np.diff(edges) if rotor.width is None else rotor.width) / np.cos(slope)
    share = rotor.blade_count * rotor.chord * length / (math.pi * rotor.tip_radius**2)
    ct, cq = np.zeros((2, len(tsr), len(pitch)))
    for i, arm in enumerate(radius / rotor.tip_radius):
        axial = math.cos(rotor.tilt) * lean[i]  # The wind through this station, per free wind.
        normal, driving = _section_loads(rotor, i, tsr[:, None] * arm / axial, pitch)
        ct += share[i] * axial**2 * normal * lean[i]
        cq += share[i] * axial**2 * driving * arm
    return RotorTable(tsr, pitch, cq * tsr[:, None], ct, cq)


def _section_loads(
    rotor: Rotor, station: int, speed_ratio: Array, pitch: Array
) -> tuple[Array, Array]:
    """The forces out of and in the rotor's plane, per chord and per pressure of the axial wind."""
    span, polar, count = rotor.span[station], rotor.polars[station], rotor.blade_count
    setting = rotor.twist[station] + pitch
    if min(span - rotor.hub_radius, rotor.tip_radius - span) < _END * rotor.tip_radius:
        # The loss is complete here, so no wind passes. AeroDyn treats the ends in the same way.
        lift, drag = polar.at(-setting)
        return speed_ratio**2 * lift, -(speed_ratio**2) * drag
    solidity = count * rotor.chord[station] / (2 * math.pi * span)
    to_tip = count / 2 * (rotor.tip_radius - span) / span
    to_hub = count / 2 * (span - rotor.hub_radius) / max(rotor.hub_radius, 1e-9)
    axial_drag, tangential_drag = rotor.induced_by_drag

    def balance(inflow: Array) -> tuple[Array, Array]:
        """The axial and the tangential speed that momentum demands, per relative speed."""
        sin, cos = np.sin(inflow), np.cos(inflow)
        lift, drag = polar.at(inflow - setting)
        loss = np.arccos(np.exp(-to_tip / sin)) * np.arccos(np.exp(-to_hub / sin))
        loss *= (2 / math.pi) ** 2
        share = solidity / (4 * loss * sin)
        loading = share * (lift * cos + axial_drag * drag * sin) / sin
        swirl = share * (lift * sin - tangential_drag * drag * cos)
        return sin * _slowdown(loading, loss), cos - swirl

    def too_small(inflow: Array) -> np.ndarray:
        axial, tangential = balance(inflow)
        return axial * speed_ratio < tangential

    # The wind comes from behind the blade only where a feathered rotor hardly turns.
    width = math.pi / 2 - _LEAST_ANGLE
    behind = too_small(np.full((len(speed_ratio), len(pitch)), math.pi / 2))
    inflow = np.where(behind, math.pi / 2, _LEAST_ANGLE)
    for _ in range(_BISECTIONS):
        width /= 2
        inflow += width * too_small(inflow + width)
    axial, tangential = balance(inflow)
    pressure = (1 + speed_ratio**2) / (axial**2 + tangential**2)
    lift, drag = polar.at(inflow - setting)
    sin, cos = np.sin(inflow), np.cos(inflow)
    return pressure * (lift * cos + drag * sin), pressure * (lift * sin - drag * cos)


def _slowdown(loading: Array, loss: Array) -> Array:
    """1 / (1 − a), where the element's thrust 4 F k (1 − a)² equals that of momentum theory.

    Above a = 0.4 that is Buhl's parabola, which is a quadratic equation in 1 / (1 − a).
    """
    heavy = np.maximum(loading, 2 / 3)
    buhl = 5 / 3 - loss + np.sqrt(loss * (2 * heavy - 4 / 3 + loss))
    return np.where(loading > 2 / 3, buhl, 1 + loading)
