"""The kernel's record in C: a struct of what changes, and constants for what does not.

A field is a constant if the kernel never writes it and every record of its type holds the same
value. Those of one type form one `const` struct, which the code names directly. So the state holds
no pointer, and the compiler can fold the constants.
"""

import ast
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from windobs_design.export.translator import text
from windobs_design.export.translator.kinds import (
    Array,
    Kind,
    Record,
    Tuple,
    Unsupported,
    is_reference,
    kind_of,
)
from windobs_design.export.translator.source import Source, source_of
from windobs_design.export.translator.values import Place

DType = np.dtype[Any]


@cache
def fields_of(dtype: DType) -> tuple[str, ...]:
    """The fields with memory of their own: of a uniform record, only the array over the others."""
    names = dtype.names or ()
    if sum(dtype[name].itemsize for name in names) <= dtype.itemsize:
        return names
    whole = dtype[names[-1]]
    if whole.itemsize != dtype.itemsize or any(dtype[n] != whole.base for n in names[:-1]):
        raise Unsupported(f"{Record(dtype)} whose fields overlap")
    return names[-1:]


class Layout:
    """Of `root`, an array that holds one filled record. `names` are those of the public types."""

    def __init__(self, root: Any, names: Mapping[DType, str], package: str) -> None:
        self.root, self._public = root, names
        self._instances: dict[DType, list[Any]] = defaultdict(list)  # Inner types come first.
        self._words: dict[DType, str] = {}
        self._definitions = dict(_definitions(package))
        self._fields: dict[tuple[DType, str], Place] = {}
        self._constant: set[Place] = set()
        self._empty: set[DType] = set()
        self.settled = False
        self.tuples: dict[Tuple, None] = {}
        self._visit(root, "core")

    def _visit(self, records: Any, field: str) -> None:
        dtype = records.dtype
        for name in fields_of(dtype):
            try:
                self._fields.setdefault((dtype, name), Place(kind_of(dtype[name]), is_field=True))
            except Unsupported as error:
                raise Unsupported(f"the field {field}.{name}, {error.args[0]}") from None
            if dtype[name].base.names:
                self._visit(records[name].ravel(), name)
        self._instances[dtype].append(records)
        if dtype not in self._words:
            named = self._definitions.get(dtype)
            word = self._public.get(dtype) or (named[1].strip("_").lower() if named else field)
            others = {name for other, name in self._public.items() if other != dtype}
            while word in {*self._words.values(), *others, "complex"}:
                word += "_record"
            self._words[dtype] = word

    def field(self, dtype: DType, name: str) -> Place:
        return self._fields[dtype, name]

    def places_in(self, kind: Kind) -> Iterator[Place]:
        """Every field within a record, or within the records of an array."""
        if (dtype := _held(kind)) is not None:
            for name in fields_of(dtype):
                yield (place := self.field(dtype, name))
                yield from self.places_in(place.kind)

    def settle(self) -> None:
        """Find the constants, once it is known what the kernel writes."""
        self.settled = True
        for (dtype, name), place in self._fields.items():
            values = np.concatenate([records[name] for records in self._instances[dtype]])
            if not place.written and len({value.tobytes() for value in values}) == 1:
                self._constant.add(place)
        for dtype in self._instances:
            if not self._members(dtype):
                self._empty.add(dtype)

    def is_constant(self, place: Place) -> bool:
        return place in self._constant

    def is_empty(self, kind: Kind) -> bool:
        """Whether a record holds constants alone, so that the C code needs no reference to it."""
        return _held(kind) in self._empty

    def _members(self, dtype: DType, constant: bool = False) -> list[str]:
        places = {name: self.field(dtype, name) for name in fields_of(dtype)}
        return [
            name
            for name, place in places.items()
            if self.is_constant(place) == constant and not self.is_empty(place.kind)
        ]

    def constants_name(self, dtype: DType) -> str:
        return f"const_{self._words[dtype]}"

    def index_name(self, dtype: DType, name: str) -> str:
        """Where a named field of a uniform record is in its array."""
        return f"{self._words[dtype].upper()}_{name}"

    def type_name(self, dtype: DType) -> str:
        if dtype.names:
            return f"windobs_{self._words[dtype]}"
        if dtype.kind in "iu" and dtype.itemsize < 8:
            return f"{dtype.name}_t"
        return getattr(kind_of(dtype), "c")  # noqa: B009

    def declaration(self, kind: Kind, name: str, readonly: bool = False) -> str:
        """Of a variable, which holds a record or an array by its address."""
        if isinstance(kind, Record | Array):
            dtype = kind.dtype if isinstance(kind, Record) else kind.item
            rows = _extents(kind.shape[1:]) if isinstance(kind, Array) else ""
            pointer = f"(*{name}){rows}" if rows else f"*{name}"
            return f"{'const ' * readonly}{self.type_name(dtype)} {pointer}"
        self.define(kind)
        return f"{kind.c} {name}"

    def define(self, kind: Kind) -> None:
        """Note that the code needs this type."""
        if isinstance(kind, Tuple):
            if any(map(is_reference, kind.items)) or not kind.items:
                raise Unsupported(f"a tuple {kind} that is neither unpacked nor looped over")
            for item in kind.items:
                self.define(item)
            self.tuples[kind] = None

    def storage(self, dtype: DType, name: str) -> str:
        """The declaration of a member, or of a table."""
        kind = kind_of(dtype)
        item, shape = (kind.item, kind.shape) if isinstance(kind, Array) else (dtype, ())
        return f"{self.type_name(item)} {name}{_extents(shape)}"

    def structs(self, skipped: Iterable[DType]) -> str:
        """The types of the state."""
        parts = []
        for dtype in self._instances:
            if (names := self._members(dtype)) and dtype not in skipped:
                lines = [*self._heading(dtype), "typedef struct {", *self._listed(dtype, names)]
                parts.append("\n".join([*lines, f"}} {self.type_name(dtype)};"]))
        return "\n\n".join(parts)

    def tuple_structs(self) -> str:
        lines = []
        for kind in self.tuples:
            members = [self.declaration(item, f"at{i}") for i, item in enumerate(kind.items)]
            if kind.uniform:
                members = [self.declaration(kind.items[0], f"at[{len(kind.items)}]")]
            lines += ["typedef struct {", f"    {'; '.join(members)};", f"}} {kind.c};"]
        return text.wrapped(lines)

    def indices(self, code: str) -> str:
        """The places of the uniform records' fields, where `code` uses any."""
        parts, used = [], set(text.identifiers(code))
        for dtype in self._instances:
            names = [self.index_name(dtype, name) for name in (dtype.names or ())[:-1]]
            if fields_of(dtype) != dtype.names and used.intersection(names):
                parts.append("\n".join(["enum {", *text.indented(text.filled(names, 4)), "};"]))
        return "\n\n".join(parts)

    def constants(self, code: str) -> str:
        """The constants that `code` uses, with their values."""
        parts = []
        for dtype, (records, *_) in self._instances.items():
            struct = self.constants_name(dtype)
            names = [n for n in self._members(dtype, True) if text.uses(code, struct, text.safe(n))]
            if names:
                values = self._designated(records[0], names, 0)
                lines = [*self._heading(dtype), "static const struct {"]
                parts.append(
                    "\n".join([*lines, *self._listed(dtype, names), f"}} {struct} = {values};"])
                )
        return "\n\n".join(parts)

    def initializer(self, value: Any, margin: int = 0) -> str:
        """A number, a record or an array. C makes zero what is left out."""
        if not np.ndim(value):
            if value.dtype.names:
                return self._designated(value, self._members(value.dtype), margin)
            return text.literal(value)
        length = max((i + 1 for i, item in enumerate(value) if any(item.tobytes())), default=1)
        items = [self.initializer(item, margin + 4) for item in value[:length]]
        plain = value.ndim == 1 and not value.dtype.names
        return _braced(items, margin, text.filled(items, margin + 4) if plain else None)

    def _designated(self, record: Any, names: list[str], margin: int) -> str:
        given = [name for name in names if any(record[name].tobytes())] or names[:1]
        items = [f".{text.safe(n)} = {self.initializer(record[n], margin + 4)}" for n in given]
        return _braced(items, margin)

    def _heading(self, dtype: DType) -> list[str]:
        if dtype not in self._definitions:
            return []
        source, name = self._definitions[dtype]
        notes = source.above(source.assignments[name].lineno)
        return [text.comment("\n".join([f"{source.module.__name__}.{name}", *notes]))]

    def _listed(self, dtype: DType, names: list[str]) -> list[str]:
        """Members, with the comments that they have in Python."""
        notes: dict[str | None, tuple[list[str], list[str]]] = {}
        if dtype in self._definitions:
            source, name = self._definitions[dtype]
            for keyword in getattr(getattr(source.assignments[name], "value", 0), "keywords", ()):
                if not source.lines[keyword.lineno - 1][: keyword.col_offset].strip():
                    beside = source.between(keyword.lineno, keyword.end_lineno)
                    notes[keyword.arg] = source.above(keyword.lineno), beside
        lines = []
        for name in names:
            above, beside = notes.get(name, ([], []))
            lines += [text.comment("\n".join(above))] if above else []
            note = f" {text.comment(' '.join(beside))}" if beside else ""
            lines.append(f"{self.storage(dtype[name], text.safe(name))};{note}")
        return text.indented(lines)


def _held(kind: Kind) -> DType | None:
    """The type of a record, or of an array's elements."""
    return kind.dtype if isinstance(kind, Record) else getattr(kind, "item", None)


def _extents(shape: tuple[int, ...]) -> str:
    return "".join(f"[{length}]" for length in shape)


def _braced(items: list[str], margin: int, lines: list[str] | None = None) -> str:
    short = f"{{{', '.join(items)}}}"
    if "\n" not in short and margin + len(short) < text.WIDTH - 25:  # Room for a member's name.
        return short
    return "\n".join(["{", *text.indented(lines or [f"{item}," for item in items]), "}"])


def _definitions(package: str) -> Iterator[tuple[DType, tuple[Source, str]]]:
    """The record types that the package's modules assign to a name."""
    for name in sorted((n for n in sys.modules if n.partition(".")[0] == package), reverse=True):
        module = sys.modules[name]
        for word, value in vars(module).items():
            if isinstance(value, np.dtype) and value.names:
                node = source_of(module).assignments.get(word)
                if isinstance(getattr(node, "value", None), ast.Call):
                    yield value, (source_of(module), word)
