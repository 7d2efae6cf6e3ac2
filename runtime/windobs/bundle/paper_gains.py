"""The part of a bundle that holds the paper's four-state observer."""

from typing import Self

from pydantic import model_validator

from windobs.bundle.rotor_map import Matrix
from windobs.common.schema import Table


class PaperMode(Table):
    """The observer for one set of sensors, with a matrix per vertex (f_max, then f_min).

    `transitions` are 4 x 9: they map (θs, ωr, ωg, v, T_g, mean wind, measured θs, ωr, ωg) to the
    next state. Speeds and torque are about the low-speed shaft.
    """

    torsion: bool
    rotor_speed: bool
    generator_speed: bool
    gains: tuple[Matrix, Matrix]  # Continuous-time L_i, 4 x 3.
    transitions: tuple[Matrix, Matrix]

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if any([len(row) for row in matrix] != [9] * 4 for matrix in self.transitions):
            raise ValueError("each transition must be 4 x 9")
        return self


class PaperGains(Table):
    """The sector of f = ρ π R³ v C_Q / (2 J_r), and the observer for each set of sensors."""

    f_min: float
    f_max: float
    modes: list[PaperMode]
