"""The optional `[tower]` and `[blade]` tables of a turbine file."""

from pydantic import Field

from windobs.machine import Positive
from windobs.schema import Table


class TowerKeys(Table):
    """Fore-aft motion of the tower top. What is left out is scaled from the rotor."""

    mass_kg: Positive | None = None
    top_mass_kg: Positive | None = None  # Rotor and nacelle.
    stiffness_n_m: Positive | None = None
    damping_n_s_m: Positive | None = None


class BladeKeys(Table):
    """Flapwise motion of one blade's tip. What is left out is scaled from the rotor."""

    count: int = Field(default=3, ge=1, le=6)
    mass_kg: Positive | None = None
    stiffness_n_m: Positive | None = None
    damping_n_s_m: Positive | None = None
    centre_of_mass_m: Positive | None = None  # r_B, from the root.
    centrifugal_per_m: Positive | None = None  # The paper's α.
