"""The signals and the results, as every format describes them."""

from typing import NamedTuple

from windobs.estimate import FIELDS, RESULTS, STATUS_WORDS
from windobs.signals import INPUTS, SIGNALS, si_unit

# The fields of Estimate that are not declared as plain published numbers.
_OTHERS = {
    "quality": ("", "0 good, 1 uncertain, 2 bad"),
    "reason": ("", "Why it is not good, as a sum of bits"),
    **dict.fromkeys(STATUS_WORDS, ("", "The signals' statuses, packed")),
    **{
        f"state_{name}": (unit, "The observer's own state, for diagnosis only")
        for name, unit in (
            *((name, si_unit(name)) for name in ("torsion", "rotor_speed", "generator_speed")),
            ("wind_speed", "m/s"),
        )
    },
}


class Member(NamedTuple):
    name: str
    kind: type
    unit: str  # SI, or empty.
    description: str

    @property
    def note(self) -> str:
        return f"[{self.unit}] {self.description}" if self.unit else self.description


def _signal(name: str) -> Member:
    description = SIGNALS[name].description
    unit = "" if SIGNALS[name].quantity == "flag" else si_unit(name)
    return Member(name, float, unit, description[0].upper() + description[1:])


def _result(name: str) -> Member:
    if name in RESULTS:
        return Member(name, FIELDS[name], RESULTS[name].unit, RESULTS[name].description)
    return Member(name, FIELDS[name], *_OTHERS[name])


INPUT_MEMBERS = [_signal(name) for name in INPUTS]
RESULT_MEMBERS = [_result(name) for name in FIELDS]
