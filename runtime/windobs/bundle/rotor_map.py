"""The rotor's torque and thrust coefficients, on the even grid that the kernel reads."""

from typing import Self

from pydantic import Field, model_validator

from windobs.common.schema import Table

MAX_POINTS = 128

Matrix = list[list[float]]


class RotorMap(Table):
    """C_Q and C_T, a row per tip-speed ratio and a column per pitch; bilinear in between."""

    first_tsr: float = Field(gt=0)
    tsr_step: float = Field(gt=0)
    first_pitch_rad: float
    pitch_step_rad: float = Field(gt=0)
    cq: Matrix = Field(min_length=2, max_length=MAX_POINTS)
    ct: Matrix

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        widths = {len(row) for row in self.cq + self.ct}
        if len(self.ct) != len(self.cq) or len(widths) != 1 or not 2 <= min(widths) <= MAX_POINTS:
            raise ValueError(f"cq and ct must be alike, with 2 to {MAX_POINTS} columns")
        return self

    @property
    def tsr(self) -> list[float]:
        return [self.first_tsr + self.tsr_step * i for i in range(len(self.cq))]

    @property
    def pitch(self) -> list[float]:
        return [self.first_pitch_rad + self.pitch_step_rad * j for j in range(len(self.cq[0]))]
