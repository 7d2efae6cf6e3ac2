"""Validation of users' TOML files, with messages that name the key and the cause."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from windobs.common.files import read_text
from windobs.errors import InputError, suggest

M = TypeVar("M", bound=BaseModel)

# tomllib's memory grows with the square of a key's dots, so that 10,000 of them take 400 MB.
MAX_DOTS_IN_KEY = 16
MAX_DOTS_IN_ALL = 2000  # Not counting each key's first, which looks like a decimal point.
_FURTHER_DOTS = re.compile(r"(?:\.[\w \t-]++(?=\.))++")
_STRING_OR_COMMENT = re.compile(
    r""" "{3} (?: [^"\\] | \\. | "(?!"") )*+ "{0,5} | '{3} (?: [^'] | '(?!'') )*+ '{0,5}
    | " (?: [^"\\\n] | \\. )*+ "? | ' [^'\n]*+ '? | \# [^\n]*+ """,
    re.VERBOSE | re.DOTALL,
)
_WINDOWS_PATH = re.compile(
    r"""\s* (?!name\b|node\b|password\b|user) [\w.-]+ \s*=\s*
    " (?: [^"'\\]* \\ (?![\\"]|u[0-9a-fA-F]{4}|U000) )+  # Folders, with single backslashes,
    [^"'\\]* \.\w{2,4} "                                  # and a name with a suffix.
    """,
    re.VERBOSE,
)
# What a line that TOML refuses may look like, and how to mend it.
_TOML_MISTAKES = {
    r"^[^#]*[“”„‘’«»]": "use straight quotation marks; a word processor has curled these",
    r'^[^#]*"[^"]*\\': "write a path with forward slashes, or between single quotation marks",
    r"=\s*[-+]?\d[\d.]*,\d": "write numbers with a decimal point and no thousands separator",
    r"=\s*[-+]?\d{1,3}([ .'\u00a0\u202f]\d{3})+": "write numbers with no thousands separator",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "a decimal point needs a digit on each side",
    r"=\s*[−–]": "use a plain hyphen as the minus sign",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r'^"[^"]*=|[;,\t]\s*$': "a spreadsheet has saved this line; use a text editor",
    r"=\s*[-+]?[\d.]+\s+[^\s#]": "write the number without its unit",
    r"=\s*([^\W\d]|\d+\.\d+\.)": "put text between quotation marks",
    r"^\s*(;|//)": "start a comment with #",
}


class Table(BaseModel):
    """A frozen table of keys. An unknown key is an error that suggests the nearest known one."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}: {suggest(key, known)}")
        return data


def validate(model: type[M], data: Any, origin: object) -> M:
    """Build `model` from `data`, or raise an InputError that starts with `origin`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = [
            ": ".join(filter(None, (".".join(map(str, problem["loc"])), _cause(problem))))
            for problem in error.errors()[:3]
        ]
        raise InputError(f"{origin}: {'; '.join(problems)}") from None


def _cause(problem: Mapping[str, Any]) -> str:
    if problem["type"] == "missing":
        return "is missing"
    cause: str = problem["msg"].removeprefix("Value error, ")
    if problem["type"] in ("float_type", "int_type") and isinstance(problem["input"], str):
        return f"{cause}: write it without quotation marks, and with a decimal point"
    return cause


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file of at most 1 MiB, however it was saved."""
    text = read_text(path, limit=2**20)
    lines = [_repair(line) for line in text.split("\n")]
    _check_dots(path, "\n".join(lines))
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        # The line itself stays out of the message, since it may hold a secret.
        hint = next(
            (f": {fix}" for form, fix in _TOML_MISTAKES.items() if re.search(form, line[:500])), ""
        )
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid TOML: a value is too long or too deep") from None


def _check_dots(path: Path, text: str) -> None:
    bare = _STRING_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)
    total = 0
    for key in _FURTHER_DOTS.finditer(bare):
        total += (dots := key[0].count("."))
        if dots >= MAX_DOTS_IN_KEY or total > MAX_DOTS_IN_ALL:
            line = bare.count("\n", 0, key.start()) + 1
            raise InputError(
                f"{path}: line {line}: too many dots: the limit is {MAX_DOTS_IN_KEY} in one key, "
                f"and {MAX_DOTS_IN_ALL:,} in all"
            )


def _repair(line: str) -> str:
    """Undo what has only one meaning: a pasted no-break space, and a Windows path's backslashes.

    In "tables\\new.txt" TOML sees a line feed. No file name holds one, so the user meant a path.
    """
    line = re.sub(r"^[^\"']*", lambda match: match[0].replace("\u00a0", " "), line)
    match = _WINDOWS_PATH.match(line)
    return match[0].replace("\\", "/") + line[match.end() :] if match else line
