"""Units as people write them, and their factors to SI."""

import math
import re
import unicodedata

RPM = math.pi / 30
DEG = math.pi / 180

# Per quantity, the factor to SI of each unit, under the spelling that messages show.
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0},
    "count": {"cycles": 1.0},
    "angular_speed": {"rad/s": 1.0, "rpm": RPM, "deg/s": DEG, "1/min": RPM},
    "torque": {"Nm": 1.0, "kNm": 1e3, "MNm": 1e6},
    "angle": {"rad": 1.0, "deg": DEG, "mrad": 1e-3},
    "speed": {"m/s": 1.0, "km/h": 1 / 3.6, "knots": 1852 / 3600, "mph": 0.44704},
    "density": {"kg/m3": 1.0},
    "acceleration": {"m/s2": 1.0, "g": 9.80665},
}

_SPELLINGS = {
    "°": "deg",
    "degree": "deg",
    "degrees": "deg",
    "°/s": "deg/s",
    "radian": "rad",
    "radians": "rad",
    "sec": "s",
    "second": "s",
    "seconds": "s",
    "μs": "us",
    "m/sec": "m/s",
    "m/sec2": "m/s2",
    "rad/sec": "rad/s",
    "deg/sec": "deg/s",
    "r/min": "rpm",
    "u/min": "rpm",
    "rev/min": "rpm",
    "min1": "rpm",
    "kn": "knots",
    "kt": "knots",
    "": "cycles",
    "count": "cycles",
    "counts": "cycles",
}


def _plain(unit: str) -> str:
    text = re.sub(r"[\s·⋅*^.\-−]", "", unicodedata.normalize("NFKC", unit).lower())
    return _SPELLINGS.get(text, text)


def is_unit(text: str, quantity: str | None = None) -> bool:
    """Tell whether `text` spells a unit of `quantity`, or of any."""
    known = (name for key, names in UNITS.items() if quantity in (None, key) for name in names)
    return bool(text.strip(" -")) and _plain(text) in map(_plain, known)


def to_si(quantity: str, unit: str) -> float:
    """Return the factor from `unit` to SI. Raise ValueError if it is no unit of `quantity`."""
    for name, factor in UNITS[quantity].items():
        if _plain(name) == _plain(unit):
            return factor
    raise ValueError(
        f"{unit!r} is not a unit of {quantity.replace('_', ' ')}: "
        f"choose from {', '.join(UNITS[quantity])}"
    )
