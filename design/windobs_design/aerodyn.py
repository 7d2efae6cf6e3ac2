"""The rotor's shape and polars, from the input files of AeroDyn 15 or 14."""

from pathlib import Path

import numpy as np

from windobs.common.units import DEG
from windobs.errors import InputError
from windobs_design.bem import Polar, Rotor, checked_polar, nearest_polar
from windobs_design.fast_input import InputFile

_BY_REYNOLDS, _BY_CONTROL = 2, 3  # AFTabMod


def read_rotor(aerodyn: InputFile, elastodyn: InputFile, rated_speed: float) -> Rotor:
    """Take blade 1 for all. The rated speed, in rad/s, sets the Reynolds numbers."""
    hub, tip = elastodyn.number("HubRad"), elastodyn.number("TipRad")
    if "NumFoil" in aerodyn:  # AeroDyn 14.
        files, blade = aerodyn.files("FoilNm", "NumFoil"), aerodyn
        columns = ("RNodes", "AeroTwst", "Chord", "NFoil", "DRNodes")
        rows, places = blade.table("BldNodes", columns)
        span, twist, chord, airfoil, width = rows.T
        prebend = 0.0
    else:
        files = aerodyn.files("AFNames", "NumAFfiles")
        blade = InputFile(aerodyn.file("ADBlFile(1)"), "an AeroDyn blade file")
        columns = ("BlSpn", "BlTwist", "BlChord", "BlAFID", "BlCrvAC")
        rows, places = blade.table("NumBlNds", columns)
        if len(rows) > 1:  # The load falls steeply to the tip, so halve the last interval.
            middle = rows[-2:].mean(axis=0)
            middle[columns.index("BlAFID")] = rows[-2, columns.index("BlAFID")]
            rows, places = np.insert(rows, -1, middle, axis=0), [*places, places[-1]]
        span, twist, chord, airfoil, prebend = rows.T
        span, width = span + hub, None
    for place, size, number in zip(places, chord, airfoil, strict=True):
        if size < 0 or number not in range(1, len(files) + 1):
            raise InputError(f"{place}: needs a chord, and an airfoil from 1 to {len(files)}")
    if len(span) < 4 or not 0.9 * tip < span[-1] < 1.01 * tip:
        raise InputError(
            f"{blade.path}: its stations end at a radius of {span[-1]:g} m: "
            f"4 or more must reach ElastoDyn's TipRad, {tip:g} m"
        )
    polars = {number: _read_polars(files[int(number) - 1], aerodyn) for number in set(airfoil)}
    return Rotor(
        blade_count=int(elastodyn.number("NumBl")),
        hub_radius=hub,
        tip_radius=tip,
        span=span,
        chord=chord,
        twist=twist * DEG,
        polars=[
            nearest_polar(polars[number], rated_speed * radius, size)
            for number, radius, size in zip(airfoil, span, chord, strict=True)
        ],
        width=width,
        prebend=prebend,
        cone=elastodyn.number("PreCone(1)") * DEG,
        tilt=elastodyn.number("ShftTilt", 0) * DEG,
        induced_by_drag=(aerodyn.flag("AIDrag", True), aerodyn.flag("TIDrag", True)),
    )


def _read_polars(path: Path, aerodyn: InputFile) -> list[Polar]:
    """The tables of one airfoil that AeroDyn would use while any flaps rest."""
    file = InputFile(path, "an airfoil file")
    names = ("InCol_Alfa", "InCol_Cl", "InCol_Cd")
    columns = [int(aerodyn.number(name, i + 1)) - 1 for i, name in enumerate(names)]
    if min(columns) < 0:
        raise InputError(f"{aerodyn.path}: {', '.join(names)} must be 1 or more")
    polars = []
    for rows, place in file.blocks("NumAlf", columns):
        angle, lift, drag = rows.T
        polars.append(checked_polar(Polar(angle * DEG, lift, drag), place))
    mode = aerodyn.number("AFTabMod", 1)
    if mode not in (_BY_REYNOLDS, _BY_CONTROL) or len(polars) == 1:
        return polars[:1]
    name = "Re" if mode == _BY_REYNOLDS else "UserProp" if "UserProp" in file else "Ctrl"
    values = file.numbers(name)
    if len(values) != len(polars):
        raise InputError(f"{path}: {len(values)} values of {name} for {len(polars)} tables")
    if mode == _BY_CONTROL:
        return [polars[np.argmin(np.abs(values))]]
    return [p._replace(reynolds=1e6 * re) for p, re in zip(polars, values, strict=True)]
