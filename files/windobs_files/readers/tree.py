"""Finding the series in nested groups of arrays, as HDF5 and MATLAB files hold them.

A tree is a dictionary of trees, texts, lists and arrays.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from windobs_files.readers import names
from windobs_files.readers.series import Lazy, Series, with_clock

Tree = dict[str, Any]

MAX_MATRIX_COLUMNS = 10_000
_VALUES = ("values", "value", "data")
_NAMES = (
    r"(chan(nel)?|col(umn)?|attribute|signal|var(iable)?)?(name|label|header)s?|columns|outlist"
)
_UNITS = r"(chan(nel)?|col(umn)?|attribute|signal|var(iable)?)?units?"


def series_in(tree: Tree, group: str = "", clock: Series | None = None) -> list[Series]:
    """Every vector, and every column of a matrix. A group's time also serves those within it."""
    found: list[Series] = []
    groups = []
    for key, inner in tree.items():
        branches = inner if isinstance(inner, list) else [inner]
        for number, branch in enumerate(branches, 1):
            name = f"{key}:{number}" if branches[1:] else key
            if isinstance(branch, dict):
                if series := _as_channel(branch, name, group):
                    found.append(series)
                else:
                    groups.append((f"{group}/{name}".lstrip("/"), branch))
            elif _axes(branch) == 1:
                found.append(Series(name, branch, None, group))
            elif _axes(branch) == 2:
                found += _of_matrix(branch, name, tree, group)
    found = with_clock(found, clock)
    clock = next((series for series in found if series.clock is series), clock)
    return found + [series for name, inner in groups for series in series_in(inner, name, clock)]


def _axes(value: Any) -> int:
    return len(getattr(value, "shape", ()))


def _as_channel(tree: Tree, name: str, group: str) -> Series | None:
    """A group that is one channel: its values, with perhaps a name, a unit and times."""
    vectors = {key.lower(): value for key, value in tree.items() if _axes(value) == 1}
    times = vectors.pop("time", None)
    if len(vectors) != 1 or vectors.keys().isdisjoint(_VALUES):
        return None
    label, unit = (_texts(tree, pattern, 1) for pattern in (_NAMES, _UNITS))
    (values,) = vectors.values()
    clock = Series("time", times) if times is not None and len(times) == len(values) else None
    return Series(next(filter(None, label), name), values, "".join(unit), group, clock)


def _of_matrix(matrix: Any, key: str, tree: Tree, group: str) -> Iterator[Series]:
    """Channels lie along the axis that a list of names fits, or else along the shorter one."""
    listed = names.plain(key).removesuffix("values") + "items"  # As pandas stores a frame.
    axes = (1, 0) if matrix.shape[1] <= matrix.shape[0] else (0, 1)
    lists = ((axis, _texts(tree, f"{listed}|{_NAMES}", matrix.shape[axis])) for axis in axes)
    axis, headings = next(((axis, texts) for axis, texts in lists if texts), (axes[0], []))
    width, length = matrix.shape[axis], matrix.shape[1 - axis]
    units = _texts(tree, _UNITS, width)
    for i in range(width if width <= MAX_MATRIX_COLUMNS else 0):
        yield Series(
            headings[i] if headings else f"{key}:{i + 1}",
            _matrix_column(matrix, axis, i, length),
            units[i] if units else None,
            group,
        )


def _matrix_column(matrix: Any, axis: int, index: int, length: int) -> Lazy:
    return Lazy(length, lambda rows: matrix[(rows, index) if axis else (index, rows)])


def _texts(tree: Tree, pattern: str, count: int) -> list[str]:
    """The `count` texts under a key that fits `pattern`, if there are such."""
    for key, value in tree.items():
        if not re.fullmatch(pattern, names.plain(key)):
            continue
        items = [value] if isinstance(value, str | bytes) else value
        if (isinstance(items, list) or len(getattr(items, "shape", ())) == 1) and len(
            items
        ) == count:
            texts = np.asarray(items[:], object).tolist()
            if all(isinstance(text, str | bytes) for text in texts):
                return [as_text(text) for text in texts]
    return []


def as_text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
