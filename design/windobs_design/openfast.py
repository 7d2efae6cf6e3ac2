"""A turbine from an OpenFAST model. Only text is read: no controller library is ever loaded."""

import io
import math
import warnings
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from windobs.common.files import relative_to
from windobs.common.units import DEG, RPM
from windobs.errors import InputError
from windobs_design import rosco
from windobs_design.aerodyn import read_rotor
from windobs_design.bem import compute_table
from windobs_design.blade import SPAN, Blade, reduce_blade
from windobs_design.extension import with_whole_table
from windobs_design.fast_input import InputFile, is_file, read_tower_stations
from windobs_design.turbine import Overrides, Turbine, assemble
from windobs_design.yaml_input import Node

BEAMDYN = 2  # The value of CompElast.
BY_LIBRARY = 5  # The value of a mode of ServoDyn that hands the control to a library.

_STANDARD_DENSITY = 1.225
_SIMPLE_CONTROL = 1
_PLATFORM = ("PtfmSgDOF", "PtfmPDOF")
# A controller's inertia is often an older design's, some 15 % off. Past this factor one is wrong.
_INERTIA_FACTOR = 1.3


def import_openfast(
    path: Path,
    rotor_table: Path | None = None,
    rated_power_w: float | None = None,
    rated_rotor_speed_rpm: float | None = None,
    compute: bool = False,
) -> tuple[Turbine, list[str]]:
    """Return the turbine, and notes on what it leaves out. Arguments overrule the controller.

    The rotor table is computed from AeroDyn's files if there is none, or if `compute` says so.
    One that ends short of standstill or feather is extended from them.
    """
    main = _open(path, "an OpenFAST main input file (.fst)", "Fst")
    if main.number("MHK", 0) or main.number("NRotors", 1) != 1 or main.number("CompElast") > 2:
        raise InputError(f"{path}: only a wind turbine with one rotor in ElastoDyn can be imported")
    elastodyn = _open(main.file("EDFile"), "an ElastoDyn input file", "ElastoDyn")
    keys, notes = _mechanics(elastodyn), list[str]()

    def part(file: InputFile, name: str, kind: str, used: bool) -> InputFile | None:
        if used and name in file and not is_file(file.file(name)):
            notes.append(f"{file.path}: {name}: there is no {file.file(name)}")
        return file.linked(name, kind)

    aerodyn = part(main, "AeroFile", "an AeroDyn input file", main.number("CompAero", 1) > 0)
    servo = discon = None
    if main.number("CompServo", 0):
        servo = part(main, "ServoFile", "a ServoDyn input file", used=True)
    if servo:
        discon = part(servo, "DLL_InFile", rosco.KIND, servo.number("VSContrl", 0) == BY_LIBRARY)

    found = Overrides(rotor_table, rated_power_w, rated_rotor_speed_rpm)
    found = found.over(Overrides(None, *_rating(servo, discon, keys["gearbox_ratio"])))
    if discon and not (rotor_table or compute):
        found = found._replace(rotor_table=rosco.table_of(discon, [path.parent], notes))
    if aerodyn is None and found.rotor_table is None and "AeroFile" in main:
        cause = f"{path}: AeroFile: there is no {main.file('AeroFile')}"
        advice = f"{cause} to compute the rotor table from: restore it, or give --rotor-table FILE"
        raise InputError("; ".join([advice, *(note for note in notes if note != cause)]))
    found.require(path, "its controller's inputs do", table=aerodyn is None, reasons=notes)
    keys |= {
        "name": path.stem,
        "air_density_kg_m3": _air_density(main, aerodyn),
        "generator_efficiency": _generator_efficiency(servo, discon),
        "rated_power_w": found.rated_power_w,
        "rated_rotor_speed_rpm": found.rated_rotor_speed_rpm,
        "floating": _floats(main, elastodyn),
    }
    rated_speed = keys["rated_rotor_speed_rpm"] * RPM
    if found.rotor_table:
        turbine = assemble(keys, found.rotor_table, path)
        if aerodyn:
            blades = partial(read_rotor, aerodyn, elastodyn, rated_speed)
            turbine = with_whole_table(turbine, blades, notes)
    else:
        assert aerodyn is not None
        rotor = read_rotor(aerodyn, elastodyn, rated_speed)
        turbine = assemble(keys, compute_table(rotor), path)
        notes.append(f"{path}: the rotor table is computed from {aerodyn.path.name}")
    return turbine, notes + [f"{path}: {n}" for n in _notes(turbine, main, elastodyn, discon)]


def import_tuning(file: Node, given: Overrides, compute: bool) -> tuple[Turbine, list[str]]:
    """Import the model that a tuning file of the ROSCO toolbox names, with that file's rating."""
    paths, turbine, notes = file["path_params"], file["turbine_params"], list[str]()
    folder = relative_to(file.path.parent, paths["FAST_directory"].text())
    model = relative_to(folder, paths["FAST_InputFile"].text())
    if not is_file(model):
        raise InputError(
            f"{paths.place}: there is no {model}: give the .fst or the DISCON.IN in place of "
            "this tuning file"
        )
    power, speed = turbine["rated_power"].number(0), turbine["rated_rotor_speed"].number(0) / RPM
    found = given.over(Overrides(None, power or None, speed or None))
    if (table := paths["rotor_performance_filename"]) and not (found.rotor_table or compute):
        found = found._replace(
            rotor_table=rosco.find_table(table.text(), file.path, [folder], notes)
        )
    imported, more = import_openfast(model, *found, compute)
    return imported, notes + more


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
        "hub_height_m": number("TowerHt")
        + number("Twr2Shft", 0)
        + number("OverHang", 0) * math.sin(number("ShftTilt", 0) * DEG),
        "overhang_m": -number("OverHang", 0) * math.cos(number("ShftTilt", 0) * DEG),
        "rotor_inertia_kg_m2": number("HubIner") + len(blades) * blade.inertia,
        "generator_inertia_kg_m2": number("GenIner"),
        "gearbox_ratio": abs(number("GBRatio")),
        "gearbox_efficiency": number("GBoxEff") / 100,
        "tower": {
            "height_m": number("TowerHt") - number("TowerBsHt"),
            "top_mass_kg": len(blades) * blade.mass
            + sum(map(number, ("HubMass", "NacMass", "YawBrMass"))),
            "stations": read_tower_stations(elastodyn.file("TwrFile")),
        },
        "blade": {"count": len(blades)} | blade.table(),
    }
    if elastodyn.flag("DrTrDOF"):
        keys["shaft_stiffness_nm_rad"] = number("DTTorSpr")
        keys["shaft_damping_nm_s_rad"] = number("DTTorDmp")
    return keys


def _blade(elastodyn: InputFile, index: int) -> Blade:
    # By column names: openfast_io silently misreads the older files, which have one column more.
    file = InputFile(elastodyn.file(f"BldFile({index})"), "an ElastoDyn blade file")
    rows, places = file.stations("NBlInpSt", ("BlFract", "BMassDen", "FlpStff", "EdgStff"))
    rows *= (1, file.number("AdjBlMs"), file.number("AdjFlSt"), file.number("AdjEdSt", 1))
    for row, place in zip(rows, places, strict=True):
        if row[1:3].min() <= 0:
            raise InputError(f"{place}: mass and stiffness, with their factors, must be above 0")
    root, tip = elastodyn.number("HubRad"), elastodyn.number("TipRad")
    if not 0 <= root < tip:
        raise InputError(f"{elastodyn.path}: HubRad must be from 0 to below TipRad")
    density, bending, edgewise = (np.interp(SPAN, rows[:, 0], rows[:, i]) for i in (1, 2, 3))
    tip_mass, cone = (elastodyn.number(f"{name}({index})") for name in ("TipMass", "PreCone"))
    return reduce_blade(root, tip, cone * DEG, density, bending, tip_mass, edgewise)


def _rating(
    servo: InputFile | None, discon: InputFile | None, ratio: float
) -> tuple[float | None, float | None]:
    """Rated power in W and rotor speed in rpm, from ServoDyn's simple torque law or from ROSCO."""
    if servo and ratio and servo.number("VSContrl", 0) == _SIMPLE_CONTROL:
        speed = servo.number("VS_RtGnSp")
        return servo.number("VS_RtTq") * speed * RPM * servo.number("GenEff") / 100, speed / ratio
    return rosco.rating(discon, ratio) if discon else (None, None)


def _generator_efficiency(servo: InputFile | None, discon: InputFile | None) -> float:
    """ServoDyn's, which is what OpenFAST's power follows, or else ROSCO's."""
    percent = discon.number("VS_GenEff", 100) if discon else 100
    percent = servo.number("GenEff", percent) if servo else percent
    # A generator model with losses of its own ignores GenEff, which then holds any filler.
    return round(percent / 100, 8) if 50 <= percent <= 100 else 1.0


def _air_density(main: InputFile, aerodyn: InputFile | None) -> float:
    """AeroDyn's own value overrules the main file's, which older releases lack."""
    density = main.number("AirDens", _STANDARD_DENSITY)
    return aerodyn.number("AirDens", aerodyn.number("Rho", density)) if aerodyn else density


def _base_moves(elastodyn: InputFile) -> bool:
    return any(elastodyn.flag(name, False) for name in _PLATFORM)


def _floats(main: InputFile, elastodyn: InputFile) -> bool:
    """A monopile's top moves too, but there SubDyn holds it and no mooring does."""
    unsupported = main.number("CompHydro", 0) and not main.number("CompSub", 0)
    return _base_moves(elastodyn) and bool(main.number("CompMooring", 0) or unsupported)


def _notes(
    turbine: Turbine, main: InputFile, elastodyn: InputFile, discon: InputFile | None
) -> list[str]:
    notes = []
    if main.number("CompElast") == BEAMDYN:
        notes.append("the model runs BeamDyn, but the blades are taken from ElastoDyn's files")
    if _base_moves(elastodyn):
        notes.append("the tower is taken as clamped: its foundation or platform is left out")
    derived = turbine.keys.rotor_inertia_kg_m2 + turbine.keys.generator_inertia
    stated = discon.number("WE_Jtot", 0) if discon else 0
    if stated and not 1 / _INERTIA_FACTOR < stated / derived < _INERTIA_FACTOR:
        notes.append(
            f"the drivetrain's inertia is {derived:.4g} kg m2 by ElastoDyn's files, but "
            f"{stated:.4g} by the controller's WE_Jtot. The first is used; if it is wrong, "
            "correct it in the file that --save-turbine writes"
        )
    return notes
