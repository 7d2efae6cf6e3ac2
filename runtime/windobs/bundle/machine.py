"""The few constants of a turbine that both its file and its bundle carry."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from windobs.common.schema import Table
from windobs.common.units import RPM
from windobs.signals import SIGNALS

Positive = Annotated[float, Field(gt=0, strict=True)]
NonNegative = Annotated[float, Field(ge=0, strict=True)]


class Machine(Table):
    """Rotor and drivetrain. Without shaft keys the drivetrain is rigid."""

    name: str = Field(min_length=1, max_length=200)
    rotor_radius_m: Positive = Field(le=300)
    air_density_kg_m3: Positive = Field(default=1.225, ge=0.6, le=1.7)
    rotor_inertia_kg_m2: Positive
    generator_inertia_kg_m2: Positive  # About the high-speed shaft.
    gearbox_ratio: Positive = Field(default=1.0, ge=1, le=1000)
    gearbox_efficiency: Positive = Field(default=1.0, ge=0.5, le=1)
    shaft_stiffness_nm_rad: Positive | None = None  # Low-speed shaft.
    shaft_damping_nm_s_rad: NonNegative | None = None
    rated_power_w: Positive
    rated_rotor_speed_rpm: Positive
    generator_efficiency: Positive = Field(default=1.0, ge=0.5, le=1)  # From shaft to terminals.
    friction_torque_nm: NonNegative = 0.0  # The drivetrain's constant loss, on the low-speed shaft.
    hub_height_m: Positive | None = Field(default=None, le=400)
    overhang_m: float | None = Field(default=None, ge=-50, le=50, strict=True)  # Hub upwind.
    floating: bool = Field(default=False, strict=True)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.shaft_stiffness_nm_rad is None) != (self.shaft_damping_nm_s_rad is None):
            raise ValueError(
                "give both shaft_stiffness_nm_rad and shaft_damping_nm_s_rad, or neither"
            )
        tip_speed = self.rated_rotor_speed * self.rotor_radius_m
        if not 20 <= tip_speed <= 200:
            raise ValueError(
                f"rated_rotor_speed_rpm and rotor_radius_m give a tip speed of {tip_speed:.3g} "
                "m/s, outside 20 to 200: is the speed in rpm, and the rotor's?"
            )
        return self

    @property
    def rated_rotor_speed(self) -> float:
        """In rad/s."""
        return self.rated_rotor_speed_rpm * RPM

    @property
    def rated_generator_torque(self) -> float:
        """In Nm on the high-speed shaft, without the generator's own losses."""
        return self.rated_power_w / (self.rated_rotor_speed * self.gearbox_ratio)

    @property
    def rated_generator_speed(self) -> float:
        """In rad/s."""
        return self.rated_rotor_speed * self.gearbox_ratio

    @property
    def rated_shaft_torque(self) -> float:
        """In Nm on the low-speed shaft, with the gearbox's proportional losses."""
        return self.rated_generator_torque * self.gearbox_ratio / self.gearbox_efficiency

    @property
    def rated_torsion(self) -> float:
        """In radians; NaN for a rigid drivetrain."""
        return self.rated_shaft_torque / (self.shaft_stiffness_nm_rad or math.nan)

    def limits_unit(self, signal: str, unit: str) -> float:
        """The SI value of the unit in which a signal's Limits are stated."""
        return (
            float(getattr(self, unit)) if unit.startswith("rated_") else SIGNALS[signal].to_si(unit)
        )

    @property
    def generator_inertia(self) -> float:
        """J_g, about the low-speed shaft."""
        return self.generator_inertia_kg_m2 * self.gearbox_ratio**2
