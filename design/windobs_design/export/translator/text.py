"""Writing C: names, literals, comments and line breaks."""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

WIDTH, INDENT = 100, "    "

# Words that C, C++, their headers or a common compiler have taken for any use.
_KEYWORDS = """auto bool case char const default do double enum extern false float goto inline int
    long register restrict short signed sizeof static struct switch true typedef typeof union
    unsigned void volatile asm near far small linux unix errno complex imaginary interrupt
    interface catch delete explicit export friend mutable namespace new operator private protected
    public template this throw using virtual
    NAN INFINITY HUGE NULL DOMAIN SING OVERFLOW UNDERFLOW TLOSS PLOSS DEBUG"""
# Functions of <math.h> and <string.h>, and built-in ones, whose names ours might have.
_LIBRARY = """abort abs basename ceil conj drem erf exit exp fdim ffs finite floor fma fmod free
    gamma hypot index j0 j1 jn log logb main modf nan pow remainder rindex rint round scalb signbit
    significand sqrt trunc y0 y1 yn"""
KEYWORDS, LIBRARY = frozenset(_KEYWORDS.split()), frozenset(_LIBRARY.split())

_COMMENT = re.compile(r"/\*.*?\*/", re.S)
_IN_COMMENT = re.compile(r" */?\*( |/|$)")
_IDENTIFIER = re.compile(r"(?<![\w.])(?<!->)[A-Za-z_]\w*")
# A line is broken before an operator or after a comma: at the outermost, and then the loosest.
_BREAKS = ("; ", ", ", " ? ", " : ", " || ", " && ", " | ", " & ", " == ", " != ", " <= ", " >= ")
_BREAKS += (" < ", " > ", " + ", " - ", " * ", " / ")  # type: ignore[assignment]
_LOOSENESS = dict(zip(_BREAKS, (0, 1, 2, 2, 3, 4, 5, 6, *[7] * 6, 8, 8, 9, 9), strict=True))
_TOKEN = re.compile("|".join([r"[][(){}]", *map(re.escape, _BREAKS)]))


def safe(name: str, taken: Iterable[str] = ()) -> str:
    """A Python name as a C one."""
    name = re.sub(r"[^\x00-\x7f]", lambda found: f"u{ord(found[0]):04x}", name)
    return f"{name}_" if name in KEYWORDS or name in taken else name


def identifiers(code: str) -> list[str]:
    """The names in C code, but for members and comments."""
    return _IDENTIFIER.findall(_COMMENT.sub("", code))


def uses(code: str, struct: str, member: str) -> bool:
    return re.search(rf"{struct}\.{member}\b", code) is not None


def literal(value: Any) -> str:
    """A number. Python's shortest digits read back as the same double."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | np.integer):
        return str(int(value))
    if isinstance(value, complex):
        return f"{{{literal(value.real)}, {literal(value.imag)}}}"
    if math.isfinite(value):
        return f"{value!s}f" if isinstance(value, np.float32) else repr(float(value))
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def string(text: str | bytes) -> str:
    """Any text as a C string. A question mark could begin a trigraph."""
    data = text.encode(errors="replace") if isinstance(text, str) else text
    plain = (chr(b) if 32 <= b < 127 and chr(b) not in '"\\?' else f"\\{b:03o}" for b in data)
    return f'"{"".join(plain)}"'


def comment(text: str) -> str:
    """Text of the kernel's own as a comment, with its lines as they are."""
    first, *rest = text.strip().replace("*/", "* /").replace("/*", "/ *").split("\n")
    if not rest:
        return f"/* {first} */"
    return "\n".join([f"/* {first}", *(f" * {line}".rstrip() for line in rest), " */"])


def indented(lines: Iterable[str]) -> list[str]:
    return [textwrap.indent(line, INDENT) for line in lines]


def filled(items: Iterable[str], margin: int) -> list[str]:
    """Lines of items and commas, which fit behind a margin."""
    lines = [""]
    for item in items:
        if lines[-1] and margin + len(lines[-1]) + len(item) + 2 > WIDTH:
            lines.append("")
        lines[-1] += f" {item}," if lines[-1] else f"{item},"
    return lines


def wrapped(lines: Iterable[str]) -> str:
    """Join lines of code, and break those that are too long."""
    return "\n".join(part for line in lines for part in _broken(line))


def _broken(line: str) -> Iterator[str]:
    margin = " " * (len(line) - len(line.lstrip())) + 2 * INDENT
    depth = 0
    while len(line) > WIDTH and not _IN_COMMENT.match(line):
        choices, level = [], depth
        for token in _TOKEN.finditer(line):
            level += (token[0] in "([{") - (token[0] in ")]}")
            at = token.start() + (token[0][0] != " ")
            if token[0] in _LOOSENESS and len(margin) + 8 < at <= WIDTH:
                choices.append((level, _LOOSENESS[token[0]], -at))
        if not choices:
            break
        depth, _, at = min(choices)
        yield line[:-at]
        line = margin + line[-at:].lstrip()
    yield line
