"""HDF5, through h5py: plain, and as MATLAB 7.3, pandas, netCDF-4 and HAWC2 lay it out."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from windobs_files.readers.hawc2 import name_channels
from windobs_files.readers.series import Lazy, Series
from windobs_files.readers.tree import Tree, as_text, series_in

MAX_DEPTH = 16
MAX_CELLS = 10_000  # Of a MATLAB cell array, a struct array or a text.


def find_series(source: Path) -> list[Series]:
    file = h5py.File(source, "r", locking=False)
    if as_text(file.attrs.get("type", "")).lower() == "general time series data format":
        return _hawc2_series(file)
    if "#subsystem#" not in file:
        return series_in(_group(file, set(), 0))
    from windobs_files.readers.matlab import with_objects

    file.close()  # mat-io opens it with a lock, and HDF5 wants all who open it to agree.
    return with_objects(series_in(_group(h5py.File(source, "r"), set(), 0)), source)


def _group(group: h5py.Group, seen: set[Any], depth: int) -> Any:
    """Links to other files are not followed, nor is any group entered twice."""
    seen.add(group.id)
    keys = (key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink))
    tree = _text_attributes(group)
    tree |= {key: _item(group[key], seen, depth) for key in keys if not key.startswith("#")}
    if "pandas_type" in group.attrs and "axis1" in group:
        kind = as_text(group["axis1"].attrs.get("kind", ""))
        if kind.startswith(("datetime64", "timedelta64", "float")):  # An index of times.
            stored = group["axis1"]
            dtype = f"{kind}[ns]" if kind.endswith("64") else kind
            tree.pop("axis1")
            tree["time"] = _Vector(stored.shape, lambda rows: stored[rows].astype(dtype))
    if as_text(group.attrs.get("MATLAB_class", "")) == "struct":
        fields = {key: value for key, value in tree.items() if key in group}
        if fields and not any("MATLAB_class" in group[key].attrs for key in fields):
            # An array of structs is stored as a struct of lists.
            rows = zip(*fields.values(), strict=True)
            return [dict(zip(fields, row, strict=True)) for row in rows]
    return tree


def _item(item: Any, seen: set[Any], depth: int) -> Any:
    if isinstance(item, h5py.Group):
        return _group(item, seen, depth + 1) if item.id not in seen and depth < MAX_DEPTH else None
    if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or not item.size:
        return None
    if "MATLAB_object_decode" in item.attrs or "MATLAB_empty" in item.attrs:
        return None
    is_text = as_text(item.attrs.get("MATLAB_class", "")) == "char"
    if is_text or h5py.check_ref_dtype(item.dtype):
        if item.size > MAX_CELLS or depth >= MAX_DEPTH or item.id in seen:
            return None
        if is_text:
            lines = ["".join(map(chr, line)) for line in np.atleast_2d(item[()].T)]
            return lines[0] if len(lines) == 1 else lines
        seen.add(item.id)
        return [_item(item.file[ref], seen, depth + 1) for ref in np.ravel(item[()])]
    if item.shape == ():
        return as_text(item[()])
    if item.dtype.names and item.ndim == 1:
        plain = (name for name in item.dtype.names if item.dtype[name].shape == ())
        return {name: _Vector(item.shape, item.fields(name).__getitem__) for name in plain}
    facts = _text_attributes(item)
    if item.ndim == 2 and min(item.shape) > 1:
        labelled = any(isinstance(texts, list) for texts in facts.values())
        return {item.name.rpartition("/")[2]: item, **facts} if labelled else item
    if max(item.shape) < item.size:
        return None
    unit = next((v for k, v in facts.items() if k.lower() in ("unit", "units")), None)
    vector = _vector(item)
    # As in netCDF's "seconds since 2024-01-01".
    return {"values": vector, "unit": str(unit).partition(" since ")[0]} if unit else vector


@dataclass(frozen=True)
class _Vector:
    shape: tuple[int]
    read: Any

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Any:
        return self.read(rows)


def _vector(item: h5py.Dataset) -> _Vector:
    """A row or a column, unpacked as netCDF's conventions say."""
    along = int(np.argmax(item.shape))
    packing = {key: item.attrs.get(key) for key in ("scale_factor", "add_offset", "_FillValue")}

    def read(rows: slice) -> Any:
        values = item[tuple(rows if axis == along else 0 for axis in range(item.ndim))]
        scale, offset, fill = packing.values()
        if fill is not None and values.dtype.kind in "fiu":
            values = np.where(values == fill, np.nan, values)
        values = values if scale is None else values * np.float64(scale)
        return values if offset is None else values + np.float64(offset)

    return _Vector((item.size,), read)


def _text_attributes(item: Any) -> Tree:
    texts: Tree = {}
    for key in item.attrs:
        if key not in ("MATLAB_fields", "DIMENSION_LIST", "REFERENCE_LIST"):
            values = np.ravel(item.attrs[key]).tolist()
            if values and all(isinstance(value, str | bytes) for value in values):
                texts[key] = [*map(as_text, values)] if values[1:] else as_text(values[0])
    return texts


def _hawc2_series(file: h5py.File) -> list[Series]:
    """DTU's general time series data format: blocks of rows, perhaps packed into integers."""
    blocks = [file[key] for key in sorted(file) if key.startswith("block")]
    length = sum(len(block["data"]) for block in blocks)
    keys = ("attribute_names", "attribute_units", "attribute_descriptions")
    width = blocks[0]["data"].shape[1]
    labels = [[*map(as_text, file[key])] if key in file else [""] * width for key in keys]

    def joined(read: Any, *arguments: int) -> Lazy:
        def part(rows: slice) -> Any:
            pieces, first = [], 0
            for block in blocks:
                count = len(block["data"])
                within = slice(max(rows.start - first, 0), min(rows.stop - first, count))
                if within.start < within.stop:
                    pieces.append(read(block, within, *arguments))
                first += count
            return np.concatenate(pieces)

        return Lazy(length, part)

    channels = name_channels(labels, lambda index: joined(_block_values, index))
    timed = any(series.signal == "time" for series in channels)
    return channels if timed else [Series("Time", joined(_block_times), "s"), *channels]


def _block_times(block: h5py.Group, rows: slice) -> Any:
    ticks = block["time"][rows] if "time" in block else np.arange(rows.start, rows.stop)
    step, start = block.attrs.get("time_step", 1.0), block.attrs.get("time_start", 0.0)
    return np.round(start + step * ticks.astype(np.float64), 9)


def _block_values(block: h5py.Group, rows: slice, index: int) -> Any:
    stored = block["data"][rows, index]
    values = stored.astype(np.float64)
    if stored.dtype.kind in "iu":
        values[stored == np.iinfo(stored.dtype).max] = np.nan
    gain = block["gains"][index] if "gains" in block else 1.0
    return values * gain + (block["offsets"][index] if "offsets" in block else 0.0)
