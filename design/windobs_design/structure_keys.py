"""The optional `[tower]` and `[blade]` tables of a turbine file."""

from itertools import pairwise
from typing import Self

from pydantic import Field, model_validator

from windobs.bundle.machine import NonNegative, Positive
from windobs.common.schema import Table

MAX_STATIONS = 1000


class Station(Table):
    """One cross-section of the tower."""

    height_fraction: NonNegative = Field(le=1)
    mass_kg_m: Positive = Field(ge=0.1, le=1e7)
    stiffness_nm2: Positive = Field(ge=1e3, le=1e16)  # EI, fore-aft.


class TowerKeys(Table):
    """Fore-aft motion of the tower top. What is left out is scaled from the rotor.

    The stiffness is given, or follows from `height_m`, `top_mass_kg` and the stations, which are
    inline or in the ElastoDyn tower file `stations_file`.
    """

    mass_kg: Positive | None = Field(default=None, ge=1, le=1e9)
    top_mass_kg: Positive | None = Field(default=None, ge=1, le=1e9)  # Rotor and nacelle.
    stiffness_n_m: Positive | None = None
    damping_n_s_m: Positive | None = None  # The paper's d_T: mostly the rotor's air damping.
    height_m: Positive | None = Field(default=None, ge=1, le=500)
    stations: tuple[Station, ...] | None = Field(default=None, max_length=MAX_STATIONS)
    stations_file: str | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        given = [key for key in ("stations", "stations_file") if getattr(self, key) is not None]
        if not given:
            return self
        if len(given) > 1 or self.stiffness_n_m is not None:
            raise ValueError("give only one of stiffness_n_m, stations and stations_file")
        if self.height_m is None or self.top_mass_kg is None:
            raise ValueError(f"{given[0]} needs height_m and top_mass_kg too")
        if self.stations is not None:
            heights = [station.height_fraction for station in self.stations]
            rising = all(low < high for low, high in pairwise(heights))
            if not (rising and heights[:1] == [0] and abs(heights[-1] - 1) < 1e-6):
                raise ValueError("the stations' height_fraction must rise from 0 to 1")
        return self


class BladeKeys(Table):
    """Flapwise motion of one blade's tip. What is left out is scaled from the rotor."""

    count: int = Field(default=3, ge=1, le=6)
    mass_kg: Positive | None = None
    stiffness_n_m: Positive | None = None
    damping_n_s_m: Positive | None = None
    centre_of_mass_m: Positive | None = None  # r_B, from the root.
    centrifugal_per_m: Positive | None = None  # The paper's α.
    edgewise_frequency_rad_s: Positive | None = None  # Of the first mode, clamped and at rest.
