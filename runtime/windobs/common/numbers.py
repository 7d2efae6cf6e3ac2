"""One number, as Fortran, a logger or a spreadsheet writes it."""

import re

# What may stand between groups of three digits: the other decimal mark, spaces, apostrophes.
GROUP_MARKS = ".,'’ \u00a0\u202f\u2009"
# One thousand two hundred and thirty-four, or a little over one: 1.234 and 1,234.
AMBIGUOUS_PATTERN = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"

# Fortran writes D for a double's exponent, and drops the letter from one of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.,])(?:[dD]([-+]?[0-9]+)|([-+][0-9]{3}))$")


def number_pattern(mark: str) -> str:
    """A regular expression for a number with this decimal mark, its digits grouped or not."""
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{GROUP_MARKS.replace(mark, '')}][0-9]{{3}})+)"
    return f"[-+]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


_NUMBERS = {mark: re.compile(number_pattern(mark)) for mark in ".,"}
_TO_ASCII = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")
_TO_PYTHON = {m: str.maketrans(m, ".", GROUP_MARKS.replace(m, "")) for m in ".,"}


def parse_number(text: str, mark: str = ".") -> float:
    """Read a number whose decimal mark is `mark`, or raise ValueError."""
    # A spreadsheet keeps a number as text with '1.5 or ="1.5".
    plain = text.strip().lstrip("'=").strip('"').strip().translate(_TO_ASCII)
    if mark in plain or "d" in plain.lower():
        plain = _FORTRAN_EXPONENT.sub(lambda match: f"e{match[1] or match[2]}", plain)
    if plain.lower().lstrip("+-") in ("inf", "infinity", "nan"):
        return float(plain)
    if not _NUMBERS[mark].fullmatch(plain):
        raise ValueError(f"{text[:40]!r} is not a number")
    return float(plain.translate(_TO_PYTHON[mark]))
