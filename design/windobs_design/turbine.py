"""The turbine file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import Field

from windobs.bundle.certified_gains import SensorNoise, Tuning
from windobs.bundle.machine import Machine, NonNegative, Positive
from windobs.bundle.power_curve import PowerCurve
from windobs.bundle.thresholds import Thresholds
from windobs.common.files import relative_to
from windobs.common.schema import read_toml, validate
from windobs.errors import InputError
from windobs_design.datasheet import complete_datasheet, is_datasheet
from windobs_design.power_curve import load_power_curve
from windobs_design.rotor_table import RotorTable, read_rotor_table
from windobs_design.structure_keys import BladeKeys, TowerKeys

DATA = Path(__file__).parent / "data"


class TurbineFile(Machine):
    """The keys of a turbine file."""

    format_version: Literal[1] = 1
    rotor_table: str | None = None  # None: the table was computed.
    # For the available power: a file, or pairs of wind and power. Once loaded, it is pairs in W.
    power_curve: str | list[tuple[NonNegative, float]] | None = None
    # As a share of the power. A published curve is of 10-minute means, at another site.
    power_curve_std: Positive = Field(default=0.08, le=0.5)
    tower: TowerKeys = TowerKeys()
    blade: BladeKeys = BladeKeys()
    noise: SensorNoise = SensorNoise()
    tuning: Tuning = Tuning()
    thresholds: Thresholds = Thresholds()
    calibration: dict[str, float] = Field(default_factory=dict)  # Any keys of Corrections.


@dataclass(frozen=True)
class Turbine:
    """A turbine's keys, its rotor table, and the file that they came from."""

    keys: TurbineFile
    table: RotorTable
    path: Path

    @property
    def table_name(self) -> str:
        """For messages."""
        return self.keys.rotor_table or "the computed rotor table"

    @property
    def power_curve(self) -> PowerCurve | None:
        """The turbine's own, if it has one."""
        keys = self.keys
        if keys.power_curve is None:
            return None
        points, _ = load_power_curve(keys.power_curve, keys.rated_power_w, self.path)
        winds, powers = (list(column) for column in zip(*points, strict=True))
        return PowerCurve(wind_m_s=winds, power_w=powers, std=keys.power_curve_std)


class Overrides(NamedTuple):
    """What a model may lack, and a user may give in its place."""

    rotor_table: Path | None = None
    rated_power_w: float | None = None
    rated_rotor_speed_rpm: float | None = None

    def over(self, other: "Overrides") -> "Overrides":
        """These, and the other's where these are missing."""
        return other._replace(**{k: v for k, v in self._asdict().items() if v is not None})

    def require(
        self, path: Path, subject: str, table: bool = True, reasons: Sequence[str] = ()
    ) -> None:
        """Ask for the options that must supply what is missing."""
        options = ("--rotor-table FILE" * table, "--rated-power W", "--rated-speed RPM")
        missing = [o for o, value in zip(options, self, strict=True) if o and value is None]
        if missing:
            request = f"{path}: {subject} not say: give {', '.join(missing)}"
            raise InputError("; ".join([request, *reasons]))


def assemble(keys: dict[str, Any], table: RotorTable | Path, path: Path) -> Turbine:
    """Make a turbine of a model's keys, with a table that is computed or in a file."""
    if isinstance(table, Path):
        keys, table = keys | {"rotor_table": str(table.absolute())}, read_rotor_table(table)
    return Turbine(validate(TurbineFile, keys, path), table, path)


def load_turbine(name_or_path: str | Path) -> Turbine:
    """Load a TOML file, or the built-in turbine `nrel5mw`."""
    return import_toml(name_or_path)[0]


def import_toml(name_or_path: str | Path) -> tuple[Turbine, list[str]]:
    """Return the turbine of a turbine file or a datasheet, and notes on what is assumed."""
    path = DATA / "nrel5mw.toml" if name_or_path == "nrel5mw" else Path(name_or_path)
    given = read_toml(path)
    if is_datasheet(given):
        given, table, note = complete_datasheet(given, path)
        return assemble(given, table, path), [note]
    keys = validate(TurbineFile, given, path)
    if keys.rotor_table is None:
        raise InputError(
            f"{path}: rotor_table: is missing; without one, give a power_curve and "
            "rotor_diameter_m in place of rotor_radius_m"
        )
    table_path = relative_to(path.parent, keys.rotor_table)
    if keys.power_curve is not None:
        points, _ = load_power_curve(keys.power_curve, keys.rated_power_w, path)
        keys = keys.model_copy(update={"power_curve": points})
    notes = [
        f"thresholds.{key} has no effect, since only evidence clears a suspect sensor"
        for key in keys.thresholds.without_effect
    ]
    return Turbine(keys, read_rotor_table(table_path), path), notes
