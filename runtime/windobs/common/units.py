"""Units as people write them, and their factors to SI."""

import math
import re
import unicodedata
from functools import lru_cache

RPM = math.pi / 30
DEG = math.pi / 180

# Per quantity, the factor to SI of each unit, under the spelling that messages show.
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0},
    "count": {"cycles": 1.0},
    "angular_speed": {"rad/s": 1.0, "rpm": RPM, "deg/s": DEG, "1/min": RPM},
    "flag": {"flag": 1.0},
    "power": {"W": 1.0, "kW": 1e3, "MW": 1e6},
    "torque": {"Nm": 1.0, "kNm": 1e3, "MNm": 1e6},
    "angle": {"rad": 1.0, "deg": DEG, "mrad": 1e-3},
    "speed": {"m/s": 1.0, "km/h": 1 / 3.6, "knots": 1852 / 3600, "mph": 0.44704},
    "density": {"kg/m3": 1.0},
    "acceleration": {"m/s2": 1.0, "g": 9.80665},
}

# Other spellings of a unit, or of either side of its stroke, after `_plain` has reduced them.
_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "deg": ("°", "degree", "degrees"),
        "rad": ("radian", "radians"),
        "s": ("sec", "secs", "second", "seconds"),
        "s2": ("sec2",),
        "ms": ("msec", "millisecond", "milliseconds"),
        "us": ("μs",),
        "min": ("minute", "minutes"),
        "h": ("hr", "hour", "hours"),
        "d": ("day", "days"),
        "rpm": ("1/min", "r/min", "u/min", "rev/min", "tr/min", "/min", "min1"),
        "rad/s": ("rads1",),
        "deg/s": ("degs1", "°s1"),
        "km/h": ("kmh1",),
        "w": ("watt", "watts"),
        "flag": ("bool", "boolean", "0/1"),
        "m/s": ("ms1", "mps"),
        "m/s2": ("ms2", "m/s/s"),
        "kg/m3": ("kgm3",),
        "knots": ("kn", "kt", "kts"),
        "cycles": ("", "count", "counts"),
    }.items()
    for spelling in spellings
}


@lru_cache(maxsize=1024)
def _plain(unit: str) -> str:
    text = unit.replace("Â", "")  # What UTF-8's ° and · gain when they are read as Latin-1.
    text = text.replace("º", "°").replace("˚", "°")
    text = re.sub(r"[\s·⋅∙•*^._]", "", unicodedata.normalize("NFKC", text))
    # A dash joins factors, as in kN-m, or belongs to an exponent. At either end it is a sign.
    text = re.sub(r"(?<=.)[-−–](?=.)|^[-−–]+$", "", text)
    if text in ("mNm", "mW"):
        return text  # In lower case, milli would be taken for mega.
    text = "/".join(_SPELLINGS.get(side, side) if side else "" for side in text.lower().split("/"))
    return _SPELLINGS.get(text, text)


def same(unit: str, other: str) -> bool:
    """Tell whether two texts spell one unit."""
    return _plain(unit) == _plain(other)


def is_unit(text: str, quantity: str | None = None) -> bool:
    """Tell whether `text` spells a unit of `quantity`, or of any."""
    known = (name for key, names in UNITS.items() if quantity in (None, key) for name in names)
    return bool(text.strip(" -.*_")) and _plain(text) in map(_plain, known)


def to_si(quantity: str, unit: str) -> float:
    """Return the factor from `unit` to SI. Raise ValueError if it is no unit of `quantity`."""
    if quantity == "flag" and same(unit, ""):
        return 1.0
    for name, factor in UNITS[quantity].items():
        if same(name, unit):
            return factor
    signed = " (a sign belongs in the scale)" if is_unit(unit.strip(" -−–"), quantity) else ""
    raise ValueError(
        f"{unit!r} is not a unit of {quantity.replace('_', ' ')}{signed}: "
        f"choose from {', '.join(UNITS[quantity])}"
    )
