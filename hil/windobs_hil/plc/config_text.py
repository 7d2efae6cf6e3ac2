"""A service configuration as TOML, laid out as a person would write it."""

import json
from collections.abc import Mapping
from typing import Any

_TABLES_OF_POINTS = ("signals", "write_back")


def to_toml(table: Mapping[str, Any], path: tuple[str, ...] = ()) -> str:
    """Write nested mappings as tables, and each point of a device on one line."""
    of_points = bool(path) and path[-1] in _TABLES_OF_POINTS
    inner = {k: v for k, v in table.items() if isinstance(v, Mapping) and not of_points}
    lines = [f"{key} = {_value(value)}\n" for key, value in table.items() if key not in inner]
    if path and (lines or not inner):
        lines.insert(0, f"\n[{'.'.join(path)}]\n")
    return "".join(lines) + "".join(to_toml(value, (*path, key)) for key, value in inner.items())


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_value(inner)}" for key, inner in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
