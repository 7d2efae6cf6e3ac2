"""Column headings as people write them: `Rotor Speed [RPM]`, `rotor_speed_rpm`, `RotSpeed`."""

import re
import unicodedata
from enum import IntEnum
from typing import NamedTuple

from windobs.common import units
from windobs.signals import SIGNALS, Signal

_BRACKETED_UNIT = re.compile(r"(.*?\S)[\s_]*[\[({<]([^\[\](){}<>]*)[\])}>]")
_WORD_BREAK = re.compile(r"\s+in\s+|[\s_,/:-]+|(?=(?i:rpm)$)")
# What only a simulation knows. An estimate that had seen it would prove nothing.
_SIMULATION_ONLY = re.compile(
    r"rtvavg|rtfld|rtaero|rttsr|rews|rosco|referencewind|aerorotor|rotoraverage|aerodynamic"
)
# The wind's horizontal components and the nacelle's heading, in OpenFAST and in FAST 7.
VANE_CHANNELS = (("Wind1VelX", "Wind1VelY", "NacYaw"), ("WindVxi", "WindVyi", "NacYaw"))
PLATFORM_YAW = ("PtfmYaw", "PtfmRDzi")  # NacYaw is relative to the platform.
_NEGATING_PREFIXES = ("-", "_", "m", "M")  # Before a channel's name in OpenFAST's OutList.
_NO_UNIT = ("", "unit", "units", "einheit")
# The channels of Bladed and HAWC2 whose meaning and sign are ours, the better one first.
OTHER_CODES = {
    "rotor_speed": ("shaft_rot angle speed",),
    "generator_speed": ("Measured generator speed",),
    "pitch": ("Mean pitch angle",),
    **{f"pitch_{n}": (f"Blade {n} pitch angle", f"pitch{n} angle") for n in (1, 2, 3)},
    "torsion": ("LSS twist",),
    "anemometer": ("Cup anemometer wind speed", "Hub wind speed magnitude", "Free wind speed Vy"),
    "torque_demand": ("Demanded generator torque",),
    "shaft_torque": ("LSS torque",),
    "azimuth": ("Rotor azimuth angle",),
}


class Kinship(IntEnum):
    """How a heading names a signal. The lowest wins where a file has several."""

    OWN_NAME = 0  # The signal's default unit applies.
    FAST_CHANNEL = 1
    ALIAS = 2


class Match(NamedTuple):
    """The signal that a heading stands for."""

    signal: str
    kinship: Kinship
    rank: int = 0  # Among names of one kinship.
    unit: str | None = None  # If the heading ends in one, without brackets.


def plain(name: str) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def split_heading(heading: str) -> tuple[str, str | None]:
    """Split `rotor_speed [rpm]` into name and unit."""
    text = " ".join(unicodedata.normalize("NFKC", heading).split())
    match = _BRACKETED_UNIT.fullmatch(text) if len(text) < 200 else None
    return (match[1].rstrip("_"), match[2].strip() or None) if match else (text, None)


def bare_unit(cell: str) -> str | None:
    """The unit in a cell such as `[rpm]` or `in rpm`."""
    unit = cell.strip().strip("#%[](){}<> ").removeprefix("in ")
    return None if unit.lower() in _NO_UNIT else unit


def simulation_only(name: str) -> bool:
    return _SIMULATION_ONLY.match(plain(name)) is not None


def unit_suffix(name: str, signal: Signal) -> tuple[str, str | None]:
    """Split `speed_rpm` or `speed in rad/s` into name and unit, if it ends in one of `signal`."""
    for gap in _WORD_BREAK.finditer(name[:200]):
        tail = name[gap.end() :].replace("_per_", "/")
        for unit in (tail.replace("_", "/"), tail):  # As in rad_s, and in N_m.
            if gap.start() and units.is_unit(unit, signal.quantity):
                return name[: gap.start()], unit
    return name, None


def _spellings(signal: Signal) -> dict[str, Match]:
    found = {}
    for kinship, names in (
        (Kinship.ALIAS, signal.aliases + OTHER_CODES.get(signal.name, ())),
        (Kinship.FAST_CHANNEL, signal.fast_channels),
        (Kinship.OWN_NAME, (signal.name,)),
    ):
        for rank, name in enumerate(names):
            found[plain(name)] = Match(signal.name, kinship, rank)
    return found


_SPELLINGS = {key: match for s in SIGNALS.values() for key, match in _spellings(s).items()}
_SPELLINGS["rews"] = Match("reference_wind", Kinship.OWN_NAME, 1)  # As truth files call it.


_FAST_CHANNELS = {
    name.lower()
    for names in (*VANE_CHANNELS, PLATFORM_YAW, *(s.fast_channels for s in SIGNALS.values()))
    for name in names
} - {"time"}


def without_sign(name: str) -> tuple[str, float]:
    """Split an OpenFAST channel such as `-RootMyc1` into its name and its sign."""
    negated = name.startswith(_NEGATING_PREFIXES) and name[1:].lower() in _FAST_CHANNELS
    return (name[1:], -1.0) if negated else (name, 1.0)


def recognise(name: str) -> Match | None:
    """Find the signal that a column's name stands for."""
    key = plain(without_sign(name)[0])
    if key in _SPELLINGS:
        return _SPELLINGS[key]
    if key.endswith("rpm") and (speed := _SPELLINGS.get(key.removesuffix("rpm") + "speed")):
        return speed._replace(kinship=Kinship.ALIAS, unit="rpm")  # As in rotorRPM.
    for spelling, match in _SPELLINGS.items():
        if key.startswith(spelling):
            stem, unit = unit_suffix(name, SIGNALS[match.signal])
            if plain(stem) == spelling:
                return match._replace(unit=unit)
    return None
