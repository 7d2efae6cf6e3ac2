"""The turbine file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import Field

from windobs.bundle.certified_gains import SensorNoise, Tuning
from windobs.bundle.machine import Machine
from windobs.common.files import relative_to
from windobs.common.schema import read_toml, validate
from windobs_design.rotor_table import RotorTable, read_rotor_table
from windobs_design.structure_keys import BladeKeys, TowerKeys

DATA = Path(__file__).parent / "data"


class TurbineFile(Machine):
    """The keys of a turbine file."""

    format_version: Literal[1] = 1
    rotor_table: str
    tower: TowerKeys = TowerKeys()
    blade: BladeKeys = BladeKeys()
    noise: SensorNoise = SensorNoise()
    tuning: Tuning = Tuning()
    calibration: dict[str, float] = Field(default_factory=dict)  # Any keys of Corrections.


@dataclass(frozen=True)
class Turbine:
    """A turbine's keys, its rotor table, and the file that they came from."""

    keys: TurbineFile
    table: RotorTable
    path: Path


def load_turbine(name_or_path: str | Path) -> Turbine:
    """Load a TOML file, or the built-in turbine `nrel5mw`."""
    path = DATA / "nrel5mw.toml" if name_or_path == "nrel5mw" else Path(name_or_path)
    keys = validate(TurbineFile, read_toml(path), path)
    table = read_rotor_table(relative_to(path.parent, keys.rotor_table))
    return Turbine(keys, table, path)
