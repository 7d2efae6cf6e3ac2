"""The command line's ways to name a turbine: built in, a TOML file, or an OpenFAST model."""

import os
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from windobs.common.files import relative_to, write_atomically
from windobs.errors import InputError, printable
from windobs_design.turbine import Turbine, load_turbine

TURBINE_HELP = "a TOML file, an OpenFAST model (.fst), or nrel5mw"


def add_openfast_arguments(parser: ArgumentParser) -> None:
    """Add the options that go with a `turbine` argument that is a .fst file."""
    group = parser.add_argument_group("for an OpenFAST model (default: from ROSCO's inputs)")
    group.add_argument("--rotor-table", type=Path, metavar="FILE", help="its Cp_Ct_Cq file")
    group.add_argument("--rated-power", type=float, metavar="W", help="electrical")
    group.add_argument("--rated-speed", type=float, metavar="RPM", help="of the rotor")


def chosen_turbine(args: Namespace) -> Turbine:
    """Load or import `args.turbine`. Notes on an import go to standard error."""
    options = (args.rotor_table, args.rated_power, args.rated_speed)
    if Path(args.turbine).suffix.lower() != ".fst":
        if any(option is not None for option in options):
            raise InputError(
                f"{args.turbine}: --rotor-table, --rated-power and --rated-speed are for an "
                "OpenFAST model (.fst); a turbine file has keys for them"
            )
        return load_turbine(args.turbine)
    from windobs_design.openfast import import_openfast

    turbine, notes = import_openfast(Path(args.turbine), *options)
    for note in notes:
        print(f"windobs: warning: {printable(note)}", file=sys.stderr)
    return turbine


def save_turbine(turbine: Turbine, path: Path) -> None:
    """Write a turbine file that finds its tables from its own folder."""
    import tomlkit  # Of the design extra, which `simulate` does without.

    keys = turbine.keys.model_dump(mode="json", exclude_none=True, exclude_unset=True)
    keys = {"format_version": turbine.keys.format_version, **keys}
    for table, key in ((keys, "rotor_table"), (keys.get("tower", {}), "stations_file")):
        if key in table:
            target = relative_to(turbine.path.parent, table[key]).resolve()
            table[key] = Path(os.path.relpath(target, path.resolve().parent)).as_posix()
    if "stations" in keys.get("tower", {}):
        rows = tomlkit.array()
        rows.extend(keys["tower"]["stations"])
        keys["tower"]["stations"] = rows.multiline(True)
    write_atomically(path, tomlkit.dumps(keys))
