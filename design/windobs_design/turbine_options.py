"""The command line's ways to name a turbine, and the turbine file that it can write."""

import os
import re
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from windobs.common.files import read_text, relative_to, write_atomically
from windobs.errors import InputError, printable
from windobs_design.openfast import import_openfast, import_tuning
from windobs_design.rosco import import_discon
from windobs_design.rotor_table import write_rotor_table
from windobs_design.turbine import Overrides, Turbine, import_toml
from windobs_design.windio import import_windio
from windobs_design.yaml_input import read_yaml

TURBINE_HELP = (
    "a turbine file or a datasheet (.toml), an OpenFAST model (.fst), windIO or ROSCO's tuning "
    "file (.yaml), ROSCO's DISCON.IN, or nrel5mw"
)

_NONE = Overrides()
_BY_HAND = "write a turbine file with a Cp_Ct_Cq table, or a datasheet with a power curve"
# What users may offer as a turbine, by its suffix or a line of it, and what to do instead.
_REFUSED = (
    (".htc", r"begin +new_htc_structure", f"a HAWC2 model: give its windIO file, or {_BY_HAND}"),
    (".prj", r"<BladedProject", f"a Bladed project: {_BY_HAND}"),
    (None, r"constant +1 +\d", "the input of DTU's controller, not ROSCO's: give the model's .fst"),
    (None, r"-+ *(ELASTODYN|AERODYN|SERVODYN)", "one part of an OpenFAST model: give its .fst"),
    (None, r"# *Pitch angle vector", "a rotor table: name it as rotor_table in a turbine file"),
    (None, r'\{"format": "windobs-bundle"', "a bundle: give the turbine that it was designed from"),
)


def add_openfast_arguments(parser: ArgumentParser) -> None:
    """Add the options that go with a `turbine` argument that is a model."""
    group = parser.add_argument_group("for a model (default: what the model says)")
    table = group.add_mutually_exclusive_group()
    table.add_argument("--rotor-table", type=Path, metavar="FILE", help="its Cp_Ct_Cq file")
    table.add_argument(
        "--compute-table", action="store_true", help="from the blades, although ROSCO names a table"
    )
    group.add_argument("--rated-power", type=float, metavar="W", help="electrical")
    group.add_argument("--rated-speed", type=float, metavar="RPM", help="of the rotor")


def chosen_turbine(args: Namespace) -> Turbine:
    """Load or import `args.turbine`. Notes on an import go to standard error."""
    given = Overrides(args.rotor_table, args.rated_power, args.rated_speed)
    turbine, notes = import_turbine(args.turbine, given, args.compute_table)
    for note in notes:
        print(f"windobs: warning: {printable(note)}", file=sys.stderr)
    return turbine


def import_turbine(
    name: str | Path, given: Overrides = _NONE, compute: bool = False
) -> tuple[Turbine, list[str]]:
    """Return the turbine of any file in TURBINE_HELP, and notes on what is assumed."""
    path = Path(name)
    suffix = path.suffix.lower()
    if suffix == ".fst":
        return import_openfast(path, *given, compute)
    if suffix in (".yaml", ".yml"):
        file = read_yaml(path)
        if file["path_params"]:
            return import_tuning(file, given, compute)
        if file["components.blade"]:
            return import_windio(file, given)
        raise InputError(
            f"{path}: neither a windIO turbine, which has components.blade, "
            "nor a tuning file of ROSCO, which has path_params"
        )
    if name != "nrel5mw" and suffix != ".toml":
        text = read_text(path)
        for known_suffix, line, advice in _REFUSED:
            if suffix == known_suffix or re.search(rf"(?im)^[ \t]*{line}", text):
                raise InputError(f"{path}: this is {advice}")
        if suffix == ".in" or re.search(r"![ \t]*WE_BladeRadius", text):
            if compute:
                raise InputError(f"{path}: --compute-table needs the blades: give the model's .fst")
            return import_discon(path, given)
    if compute or given != _NONE:
        raise InputError(
            f"{name}: --rotor-table, --compute-table, --rated-power and --rated-speed are for an "
            "OpenFAST model (.fst) or another model; a turbine file has keys for them"
        )
    return import_toml(name)


def save_turbine(turbine: Turbine, path: Path) -> None:
    """Write a turbine file that finds its tables from its own folder.

    A computed rotor table goes beside it, as NAME_rotor.txt.
    """
    import tomlkit  # Of the design extra, which `simulate` does without.

    keys = turbine.keys.model_dump(mode="json", exclude_none=True, exclude_unset=True)
    if turbine.keys.rotor_table is None:
        beside = path.absolute().with_name(f"{path.stem}_rotor.txt")
        write_rotor_table(turbine.table, beside, turbine.path.name)
        keys["rotor_table"] = str(beside)
    keys = {"format_version": turbine.keys.format_version, **keys}
    for table, key in ((keys, "rotor_table"), (keys.get("tower", {}), "stations_file")):
        if key in table:
            target = relative_to(turbine.path.parent, table[key]).resolve()
            table[key] = Path(os.path.relpath(target, path.resolve().parent)).as_posix()
    for table, key in ((keys, "power_curve"), (keys.get("tower", {}), "stations")):
        if key in table:
            rows = tomlkit.array()
            rows.extend(table[key])
            table[key] = rows.multiline(True)
    write_atomically(path, tomlkit.dumps(keys))
