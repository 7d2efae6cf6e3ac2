"""What the ROSCO controller's input file, DISCON.IN, says of its turbine."""

from collections.abc import Iterable
from pathlib import Path, PureWindowsPath

from windobs.common.files import relative_to
from windobs.common.units import RPM
from windobs_design.datasheet import generator_share
from windobs_design.fast_input import InputFile, is_file
from windobs_design.turbine import Overrides, Turbine, assemble

KIND = "a ROSCO input file"


def import_discon(path: Path, given: Overrides) -> tuple[Turbine, list[str]]:
    """Return a turbine with a rigid drivetrain, and notes on what is assumed."""
    file = InputFile(path, KIND)
    radius, ratio, inertia = map(file.number, ("WE_BladeRadius", "WE_GearboxRatio", "WE_Jtot"))
    notes: list[str] = []
    found = given.over(Overrides(None, *rating(file, ratio)))
    if found.rotor_table is None:
        found = found._replace(rotor_table=table_of(file, [], notes))
    found.require(path, "it does", reasons=notes)
    share = generator_share(ratio)
    keys = {
        "name": path.absolute().parent.name if path.stem.upper() == "DISCON" else path.stem,
        "rotor_radius_m": radius,
        "air_density_kg_m3": file.number("WE_RhoAir"),
        "rotor_inertia_kg_m2": (1 - share) * inertia,
        "generator_inertia_kg_m2": share * inertia / max(ratio, 1) ** 2,
        "gearbox_ratio": ratio,
        "generator_efficiency": round(file.number("VS_GenEff", 100) / 100, 8),
        "rated_power_w": found.rated_power_w,
        "rated_rotor_speed_rpm": found.rated_rotor_speed_rpm,
        "floating": file.number("Fl_Mode", 0) > 0,
    }
    assert found.rotor_table is not None
    notes.append(
        f"{path}: ROSCO knows no shaft, tower or gearbox loss, so the drivetrain is taken as rigid "
        "and lossless, and the tower is scaled from the rotor"
    )
    return assemble(keys, found.rotor_table, path), notes


def rating(file: InputFile, ratio: float) -> tuple[float | None, float | None]:
    """Rated power in W and rated rotor speed in rpm, where the file gives them."""
    speed = file.number("PC_RefSpd", 0) / ratio / RPM if ratio else 0
    return file.number("VS_RtPwr", 0) or None, speed or None


def table_of(file: InputFile, folders: list[Path], notes: list[str]) -> Path | None:
    """Find PerfFileName."""
    if "PerfFileName" not in file:
        return None
    return find_table(file.text("PerfFileName"), file.path, folders, notes)


def find_table(
    written: str, origin: Path, folders: Iterable[Path], notes: list[str]
) -> Path | None:
    """Find a table whose path was written for another folder or computer, and note where it is.

    The path is tried from `origin`'s folder, from `folders`, and from the two above the first.
    Then its leading folders are dropped, one by one.
    """
    written = written.replace("\0", "")
    if is_file(direct := relative_to(origin.parent, written)):
        return direct
    home, parts = origin.absolute().parent, PureWindowsPath(written).parts
    bases = [home, *folders, home / "..", home / "../.."]
    for start in range(len(parts)):
        for base in bases:
            if is_file(found := base.joinpath(*parts[start:])):
                notes.append(f"{origin}: the rotor table {written} is taken from {found.resolve()}")
                return found.resolve()
    notes.append(f"{origin}: the rotor table {written} is not found")
    return None
