"""Guesses from their names which of a server's variables are our signals."""

import json
import re
from collections.abc import Iterator, Sequence

from windobs.commissioning.variables import Variable
from windobs.common import units
from windobs.signals import SIGNALS, missing_inputs
from windobs.sources.config import READABLE

# The words of PLC programs, and ours for them.
_WORDS = {
    theirs: ours
    for ours, others in {
        "generator": "gen hss",
        "rotor": "rot lss",
        "speed": "spd rpm omega",
        "torque": "tq trq torq",
        "power": "pwr",
        "pitch": "pth pit",
        "blade": "bld bl blades",
        "angle": "ang",
        "demand": "dem cmd command setpoint sp ref reference",
        "counter": "count cnt heartbeat",
        "acceleration": "acc accel",
        "error": "err misalignment",
    }.items()
    for theirs in others.split()
}
# Words that a name may have besides those of its signal.
_IDLE = {"act", "actual", "meas", "measured", "value", "val", "cycle", "plc", "angle", "blade"}
_IDLE |= {"r", "lr", "f", "i", "n", "x", "b", "di", "udi", "ui"}  # Prefixes that tell the type.
_ALSO_KNOWN_AS = {"anemometer": ("wind_speed",), "torque_demand": ("generator_torque_demand",)}


def propose(variables: Sequence[Variable]) -> Iterator[str]:
    """Yield the lines of a `[source.signals]` table."""
    matches: dict[str, list[tuple[int, Variable]]] = {}
    for variable in variables:
        if variable.value is not None and (match := _match(variable)):
            matches.setdefault(match[1], []).append((match[0], variable))
    yield "[source.signals]"
    for name in (name for name in READABLE if name in matches):
        ranked = [variable for _, variable in sorted(matches[name], key=lambda match: match[0])]
        yield _entry(name, ranked[0])
        yield from (f"# or {_entry(name, other)}" for other in ranked[1:4])
    for need in missing_inputs(matches):
        yield f"# No name looks like {need}, which the observer needs."


def place(variable: Variable) -> dict[str, object]:
    """The keys that lead to a variable."""
    path = list(variable.path)
    index = []
    while path and isinstance(path[0], int):
        index.append(path.pop(0))
    member = "".join(
        f"[{step}]"
        if isinstance(step, int)
        else f'."{step}"'
        if re.search(r"[.[\]]", step)
        else f".{step}"
        for step in path
    )
    keys = {"node": variable.node, "index": index[0] if len(index) == 1 else index}
    return {
        key: value
        for key, value in (keys | {"member": member[1:]}).items()
        if value not in ([], "")
    }


def inline_table(keys: dict[str, object]) -> str:
    return "{ " + ", ".join(f"{key} = {toml_value(value)}" for key, value in keys.items()) + " }"


def toml_value(value: object) -> str:
    """Spell a value so that a server's text can neither end its string nor move the cursor."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)


def _entry(name: str, variable: Variable) -> str:
    signal, keys = SIGNALS[name], place(variable)
    last_word = re.split(r"[_\W]|(?<=[a-z]{3})(?=[A-Z])", _names(variable)[-1])[-1]
    unit = next((u for u in (variable.unit, last_word) if units.is_unit(u, signal.quantity)), "")
    if signal.quantity in ("count", "flag"):
        return f"{name} = {inline_table(keys)}"
    # Without a unit, encoders would need their counts per turn.
    keys["unit"] = unit or signal.default_unit.replace("counts", "deg")
    return f"{name} = {inline_table(keys)}" + ("" if unit else "  # The unit is a guess.")


def _match(variable: Variable) -> tuple[int, str] | None:
    """The signal whose words a variable's name has, and how many other words it has besides.

    The names above it may complete it, as in Generator/Speed. The most specific signal wins.
    """
    names = _names(variable)
    best = None
    for depth in range(1, min(len(names), 3) + 1):
        words = _words(" ".join(names[-depth:]))
        for name, spellings in _SPELLINGS.items():
            if variable.type == "Boolean" and SIGNALS[name].quantity != "flag":
                continue
            for spelling in (spelling for spelling in spellings if spelling <= words):
                others = words - spelling
                if all(word in _IDLE or units.is_unit(word) for word in others):
                    best = min(best or (1, 0, ""), (-len(spelling), len(others) + depth, name))
    return best and best[1:]


def _names(variable: Variable) -> list[str]:
    """Browse names and members. An index counts from 1 here, as blades do."""
    names = list(variable.names)
    for step in variable.path:
        if isinstance(step, int):
            names[-1] += f" {step + 1}"
        else:
            names.append(step)
    return names


def _words(name: str) -> frozenset[str]:
    name = re.sub(r"(?<![A-Z])kNm|(?<![A-Z])kW|MNm", lambda unit: f" {unit[0].lower()} ", name)
    parts = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)
    return frozenset(_WORDS.get(part.lower(), part.lower()) for part in parts)


_SPELLINGS = {
    name: [
        _words(spelling)
        for spelling in (
            name,
            *signal.aliases,
            *signal.fast_channels,
            *_ALSO_KNOWN_AS.get(name, ()),
        )
    ]
    for name, signal in SIGNALS.items()
    if name in READABLE
}
