"""The power that the turbine gives, against the rotor's wind, when nothing holds it back."""

import math
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from windobs.bundle.machine import Machine, NonNegative, Positive
from windobs.bundle.rotor_map import RotorMap
from windobs.common.schema import Table

CURVE_DENSITY = 1.225  # In kg/m³: every power curve is normalised to it.
MAX_POINTS = 1000
# A table knows nothing of the controller, which gives away up to a fifth near rated wind.
TABLE_CURVE_STD = 0.15


class PowerCurve(Table):
    """Electrical power, linear between the points. It is 0 before the first, and then holds."""

    wind_m_s: list[NonNegative] = Field(min_length=2, max_length=MAX_POINTS)
    power_w: list[NonNegative]
    std: Positive = Field(le=0.5)  # Below rated wind, as a share of the power.

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if len(self.wind_m_s) != len(self.power_w):
            raise ValueError("there must be one power for each wind")
        if any(after < before for before, after in pairwise(self.wind_m_s)):
            raise ValueError("the winds must rise")
        return self


def table_curve(machine: Machine, rotor: RotorMap, winds: list[float]) -> PowerCurve:
    """The most that the rotor table allows within rated speed and power, less the losses."""
    tsr, wind, radius = np.array(rotor.tsr), np.array(winds), machine.rotor_radius_m
    best_cp = np.max(rotor.cq, axis=1) * tsr
    speed = np.minimum(tsr[np.argmax(best_cp)] * wind / radius, machine.rated_rotor_speed)
    cp = np.interp(speed * radius / np.maximum(wind, 1e-3), tsr, best_cp)
    shaft = CURVE_DENSITY * math.pi * radius**2 / 2 * cp * wind**3
    shaft -= machine.friction_torque_nm * speed
    power = shaft * machine.gearbox_efficiency * machine.generator_efficiency
    power = np.maximum.accumulate(np.clip(power, 0, machine.rated_power_w))
    return PowerCurve(wind_m_s=winds, power_w=power.tolist(), std=TABLE_CURVE_STD)


def fine_pitch(rotor: RotorMap) -> float:
    """The pitch of the table's best power coefficient, in radians."""
    cp = np.array(rotor.cq) * np.array(rotor.tsr)[:, None]
    return rotor.pitch[int(np.argmax(cp.max(axis=0)))]
