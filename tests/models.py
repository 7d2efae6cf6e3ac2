"""Small models for the importers' tests, and the public ones that an installed wheel holds."""

import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from turbines import steel_tube, tower_file_text
from windobs_design.datasheet import generic_rotor
from windobs_design.turbine import DATA

# The sections of an OpenFAST 5 file: each one's length, and the values that matter, by line.
MAIN = [
    (12, {}),
    (13, {0: "1 NRotors", 1: "1 CompElast", 4: "1 CompServo", 11: "0 MHK"}),
    (9, {1: "1.2 AirDens"}),
    (13, {0: '"parts\\elasto.dat" EDFile', 6: '"parts/servo.dat" ServoFile'}),
    (8, {}),
    (13, {}),
    (5, {}),
]
ELASTODYN = [
    (3, {}),
    (18, {5: "True DrTrDOF"}),
    (17, {}),
    (28, {0: "3 NumBl", 1: "62 TipRad", 2: "2 HubRad", 20: "97.6 TowerHt", 21: "10 TowerBsHt"}
     | {3 + i: f"-4 PreCone({i + 1})" for i in range(3)}),
    (23, {9: "56000 HubMass", 10: "1.0E5 HubIner", 12: "500 GenIner", 13: "240000 NacMass"}
     | {15: "0 YawBrMass"} | {i: f"0 TipMass({i + 1})" for i in range(3)}),
    (4, {1 + i: f'"blade.dat" BldFile({i + 1})' for i in range(3)}),
    (8, {}),
    (10, {}),
    (4, {0: "95 GBoxEff", 1: "97 GBRatio", 2: "8.0E8 DTTorSpr", 3: "6.0E6 DTTorDmp"}),
    (2, {}),
    (2, {1: '"tower.dat" TwrFile'}),
    (10, {}),
]  # fmt: skip
BLADE = """--- BLADE ---
2 NBlInpSt - stations
1.5 AdjBlMs - mass
2 AdjFlSt - stiffness
BlFract PitchAxis StrcTwst BMassDen FlpStff EdgStff
(-) (-) (deg) (kg/m) (Nm^2) (Nm^2)
0 0.25 13 120 1.0E9 1.0E9
1 0.25 0 120 1.0E9 1.0E9
"""
SERVO = '5 VSContrl\n"missing.so" DLL_FileName\n"rosco.in" DLL_InFile\n'
ROSCO = """! Tuning
122.9096 ! PC_RefSpd - rad/s
5.0e6 ! VS_RtPwr - W
"table.txt" ! PerfFileName
94.4 ! VS_GenEff - percent
63.0 ! WE_BladeRadius - m
97.0 ! WE_GearboxRatio - high over low
4.7e7 ! WE_Jtot - kg m2
1.2 ! WE_RhoAir - kg/m3
"""

# One blade for every format: radius, chord, twist in degrees; and its airfoil's polar.
_UNIT = generic_rotor(7.5)
RADIUS, CHORD = np.append(2, 62 * _UNIT.span), 62 * np.append(0.05, _UNIT.chord)
TWIST = np.degrees(np.append(_UNIT.twist[0], _UNIT.twist))
POLAR = np.column_stack([np.degrees(_UNIT.polars[0].angle), *_UNIT.polars[0][1:3]])
AERODYN = """--- AERODYN ---
A title
True AIDrag - flag
1 AFTabMod - first table
2 NumAFfiles - count
"unused.dat" AFNames - files
"air foil.dat"
"shape.dat" ADBlFile(1) - blade
"""


def rows(*columns):
    return "".join(" ".join(f"{x:.7g}" for x in row) + "\n" for row in np.column_stack(columns))


def airfoil_table(reynolds, control, lift=1.0):
    head = f"{reynolds} Re ! millions\n{control} UserProp ! flap\n{len(POLAR)} NumAlf ! rows\n"
    return f"{head}! Alpha Cl Cd\n{rows(POLAR * (1, lift, 1))}"


def aerodyn_files():
    """They make a model without a rotor table."""
    ones = np.ones(len(RADIUS))
    shape = f"--- BLADE ---\nA title\n{len(RADIUS)} NumBlNds - count\n"
    shape += "BlSpn BlCrvAC BlTwist BlChord BlAFID\n(m) (m) (deg) (m) (-)\n"
    return {
        "model.fst": other_layout(MAIN) + '"parts/aero.dat" AeroFile - text\n',
        "parts/aero.dat": AERODYN,
        "parts/shape.dat": shape + rows(RADIUS - 2, 0 * ones, TWIST, CHORD, 2 * ones),
        "parts/air foil.dat": "! An airfoil\n! of three tables\n"
        + airfoil_table(0.001, 5)
        + airfoil_table(8, 10, lift=0.9)
        + airfoil_table(900, 0, lift=0.8),
        "parts/rosco.in": ROSCO.replace('"table.txt" ! PerfFileName\n', ""),
    }


def current_layout(sections):
    """Values alone, in their places: only a reader that knows the layout can take them."""
    lines = ["--- a model for tests ---", "Größe: 5 MW"]
    for length, values in sections:
        lines += ["-----", *(values.get(i, "0").split()[0] for i in range(length))]
    return "\n".join(lines) + "\n"


def other_layout(sections):
    """Named values, in places where no release has them."""
    return "".join(f"{line} - text\n" for _, values in sections for line in values.values())


def write_model(folder, layout=other_layout, edit=("", ""), encoding="utf-8", files=None):
    (folder / "parts").mkdir()
    shutil.copy(DATA / "nrel5mw_rotor.txt", folder / "parts/table.txt")
    texts = {
        "model.fst": layout(MAIN),
        "parts/elasto.dat": layout(ELASTODYN),
        "parts/blade.dat": BLADE,
        "parts/tower.dat": tower_file_text(steel_tube()),
        "parts/servo.dat": SERVO,
        "parts/rosco.in": ROSCO,
    }
    for name, text in (texts | (files or {})).items():
        (folder / name).write_text(text.replace(*edit), encoding=encoding, newline="\r\n")
    return folder / "model.fst"


def from_wheel(package, path):
    """A file that came with the extra 'bench', by its path in site-packages."""
    spec = find_spec(package)
    found = spec and Path(spec.submodule_search_locations[0]).parent / path
    if not (found and found.exists()):
        pytest.skip(f"needs the {package} wheel, from the extra 'bench'")
    return found


def write_field(path, wind, seconds=20, step=0.05, points=5, periodic=True):
    """A TurbSim file, 140 m square around 90 m, whose downwind speed is `wind(t, y, z)`."""
    from openfast_io.turbsim_file import TurbSimFile

    across, time = np.linspace(-70, 70, points), np.arange(round(seconds / step)) * step
    field, speeds = TurbSimFile(), np.zeros((3, len(time), points, points))
    speeds[0] = wind(*np.meshgrid(time, across, across + 90, indexing="ij"))
    field.update(u=speeds, t=time, y=across, z=across + 90, ID=8 if periodic else 7)
    field.write(str(path))
    return path
