"""A turbine from an OpenFAST model. Only text is read: no controller library is ever loaded."""

import io
import math
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from windobs.common.schema import validate
from windobs.common.units import DEG, RPM
from windobs.errors import InputError
from windobs_design.fast_input import InputFile, read_tower_stations
from windobs_design.rotor_table import read_rotor_table
from windobs_design.turbine import Turbine, TurbineFile

_STANDARD_DENSITY = 1.225
_SIMPLE_CONTROL, _BEAMDYN = 1, 2
_PLATFORM = ("PtfmSgDOF", "PtfmPDOF")


class Blade(NamedTuple):
    """One blade, with its tip mass."""

    mass: float
    centre_of_mass: float  # From the root.
    inertia: float  # About the shaft.
    stiffness: float  # Its share of the thrust per flapwise tip deflection.


class Rating(NamedTuple):
    """What the controller's inputs say, where they say it."""

    power_w: float | None = None
    generator_speed: float | None = None
    rotor_table: Path | None = None


def import_openfast(
    path: Path,
    rotor_table: Path | None = None,
    rated_power_w: float | None = None,
    rated_rotor_speed_rpm: float | None = None,
) -> tuple[Turbine, list[str]]:
    """Return the turbine, and notes on what it leaves out. Arguments overrule the controller."""
    main = _open(path, "an OpenFAST main input file (.fst)", "Fst")
    if main.number("MHK", 0) or main.number("NRotors", 1) != 1 or main.number("CompElast") > 2:
        raise InputError(f"{path}: only a wind turbine with one rotor in ElastoDyn can be imported")
    elastodyn = _open(main.file("EDFile"), "an ElastoDyn input file", "ElastoDyn")
    given = (rotor_table, rated_power_w, rated_rotor_speed_rpm)
    rating = _rating(main) if None in given else Rating()
    ratio = abs(elastodyn.number("GBRatio"))
    if rated_rotor_speed_rpm is None and rating.generator_speed and ratio:
        rated_rotor_speed_rpm = rating.generator_speed / ratio / RPM
    rated_power_w = rating.power_w if rated_power_w is None else rated_power_w
    rotor_table = rotor_table or rating.rotor_table
    if rotor_table is None or rated_power_w is None or rated_rotor_speed_rpm is None:
        options = ("--rotor-table FILE", "--rated-power W", "--rated-speed RPM")
        found = (rotor_table, rated_power_w, rated_rotor_speed_rpm)
        missing = [option for option, value in zip(options, found, strict=True) if value is None]
        raise InputError(f"{path}: its controller's inputs do not say: give {', '.join(missing)}")
    keys = {
        "name": path.stem,
        "air_density_kg_m3": _air_density(main),
        "gearbox_ratio": ratio,
        "rated_power_w": rated_power_w,
        "rated_rotor_speed_rpm": rated_rotor_speed_rpm,
        "rotor_table": str(rotor_table.absolute()),
        **_mechanics(elastodyn),
    }
    turbine = Turbine(validate(TurbineFile, keys, path), read_rotor_table(rotor_table), path)
    return turbine, [f"{path}: {note}" for note in _notes(main, elastodyn)]


def _open(path: Path, kind: str, section: str) -> InputFile:
    """Read a file with openfast_io, which knows the current layout, or else by its names alone."""
    from openfast_io.FAST_reader import InputReader_OpenFAST

    file, reader = InputFile(path, kind), InputReader_OpenFAST()
    with TemporaryDirectory() as folder, redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # openfast_io reads only the locale's encoding, and never returns from a list without END.
        copy = Path(folder, "input")
        copy.write_text("\n".join(file.lines) + "\nEND" * 8, errors="replace")
        try:
            if section == "Fst":
                reader.FAST_InputFile = str(copy)
                reader.read_MainInput()
            else:
                reader.read_ElastoDyn(str(copy))
        except (ValueError, IndexError, KeyError):
            return file  # Another release's layout: it has put a line where a number should be.
    file.update(reader.fst_vt[section])
    return file


def _mechanics(elastodyn: InputFile) -> dict[str, Any]:
    number = elastodyn.number
    if number("NumBl") not in (2, 3):
        raise InputError(f"{elastodyn.path}: NumBl must be 2 or 3")
    blades = [_blade(elastodyn, i + 1) for i in range(int(number("NumBl")))]
    blade = Blade(*np.mean(blades, axis=0).tolist())
    keys = {
        "rotor_radius_m": number("TipRad"),
        "rotor_inertia_kg_m2": number("HubIner") + len(blades) * blade.inertia,
        "generator_inertia_kg_m2": number("GenIner"),
        "gearbox_efficiency": number("GBoxEff") / 100,
        "tower": {
            "height_m": number("TowerHt") - number("TowerBsHt"),
            "top_mass_kg": len(blades) * blade.mass
            + sum(map(number, ("HubMass", "NacMass", "YawBrMass"))),
            "stations": read_tower_stations(elastodyn.file("TwrFile")),
        },
        "blade": {
            "count": len(blades),
            "mass_kg": blade.mass,
            "centre_of_mass_m": blade.centre_of_mass,
            "stiffness_n_m": blade.stiffness,
        },
    }
    if elastodyn.flag("DrTrDOF"):
        keys["shaft_stiffness_nm_rad"] = number("DTTorSpr")
        keys["shaft_damping_nm_s_rad"] = number("DTTorDmp")
    return keys


def _blade(elastodyn: InputFile, index: int) -> Blade:
    """Integrate along the stations. The thrust is taken to rise linearly with radius."""
    # By column names: openfast_io silently misreads the older files, which have one column more.
    file = InputFile(elastodyn.file(f"BldFile({index})"), "an ElastoDyn blade file")
    rows, places = file.stations("NBlInpSt", ("BlFract", "BMassDen", "FlpStff"))
    rows *= (1, file.number("AdjBlMs"), file.number("AdjFlSt"))
    for row, place in zip(rows, places, strict=True):
        if row[1:].min() <= 0:
            raise InputError(f"{place}: mass and stiffness, with their factors, must be above 0")
    root, tip = elastodyn.number("HubRad"), elastodyn.number("TipRad")
    if not 0 <= root < tip:
        raise InputError(f"{elastodyn.path}: HubRad must be from 0 to below TipRad")
    fraction = np.union1d(rows[:, 0], np.linspace(0, 1, 1001))
    radius = root + (tip - root) * fraction
    density, bending = (np.interp(fraction, rows[:, 0], rows[:, i]) for i in (1, 2))
    tip_mass, cone = (elastodyn.number(f"{name}({index})") for name in ("TipMass", "PreCone"))
    mass, moment, inertia = (
        float(np.trapezoid(density * radius**power, radius)) + tip_mass * tip**power
        for power in range(3)
    )
    shear = (tip**2 - radius**2) / (tip**2 - root**2)  # Under a unit thrust.
    outboard = cumulative_trapezoid(shear[::-1], -radius[::-1], initial=0)[::-1]
    deflection = float(np.trapezoid(outboard * (tip - radius) / bending, radius))
    return Blade(mass, moment / mass - root, inertia * math.cos(cone * DEG) ** 2, 1 / deflection)


def _rating(main: InputFile) -> Rating:
    """Read ServoDyn's simple torque law, or else ROSCO's input file."""
    if not main.number("CompServo", 0) or not main.file("ServoFile").is_file():
        return Rating()
    servo = InputFile(main.file("ServoFile"), "a ServoDyn input file")
    if servo.number("VSContrl", 0) == _SIMPLE_CONTROL:
        speed = servo.number("VS_RtGnSp") * RPM
        return Rating(servo.number("VS_RtTq") * speed * servo.number("GenEff") / 100, speed)
    if "DLL_InFile" not in servo or not servo.file("DLL_InFile").is_file():
        return Rating()
    rosco = InputFile(servo.file("DLL_InFile"), "a ROSCO input file")
    has_table = "PerfFileName" in rosco and rosco.file("PerfFileName").is_file()
    return Rating(
        rosco.number("VS_RtPwr", 0) or None,
        rosco.number("PC_RefSpd", 0) or None,
        rosco.file("PerfFileName") if has_table else None,
    )


def _air_density(main: InputFile) -> float:
    """AeroDyn's own value overrules the main file's, which older releases lack."""
    density = main.number("AirDens", _STANDARD_DENSITY)
    if "AeroFile" in main and main.file("AeroFile").is_file():
        return InputFile(main.file("AeroFile"), "an AeroDyn input file").number("AirDens", density)
    return density


def _notes(main: InputFile, elastodyn: InputFile) -> list[str]:
    notes = []
    if main.number("CompElast") == _BEAMDYN:
        notes.append("the model runs BeamDyn, but the blades are taken from ElastoDyn's files")
    if any(name in elastodyn and elastodyn.flag(name) for name in _PLATFORM):
        notes.append("the tower is taken as clamped: its foundation or platform is left out")
    return notes
