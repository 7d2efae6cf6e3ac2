"""A translated expression, and what is known of the storage that it reads and writes."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

from windobs_design.export.translator import text
from windobs_design.export.translator.kinds import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    NONE,
    Kind,
    Number,
    Tuple,
    Unsupported,
)


@dataclass(eq=False)
class Place:
    """A variable, or one field of every record of a type.

    A variable that holds a reference has the `owners` through which it may have been reached, and
    the `cells`: the fields that it may stand for.
    """

    kind: Kind
    is_field: bool = False
    written: bool = False  # For a reference: something is written through it.
    owners: set["Place"] = field(default_factory=set)
    cells: set["Place"] = field(default_factory=set)


class Facts:
    """Knowledge only grows from pass to pass. The translation is final when none is added."""

    changed = True

    def add(self, known: set[Any], new: Iterable[Any]) -> None:
        before = len(known)
        known.update(new)
        self.changed |= len(known) > before

    def write(self, places: Iterable[Place]) -> None:
        for place in places:
            if not place.written:
                place.written = self.changed = True
                self.write(place.owners)

    def point(self, variable: Place, target: "Value") -> None:
        """Note that a variable may refer to `target`."""
        self.add(variable.owners, target.through)
        self.add(variable.cells, target.cells)
        if variable.written:
            self.write(target.through)


class Level(IntEnum):
    """How tightly an expression binds in C."""

    CHOICE = 0
    OR = 1
    AND = 2
    BITS = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    PREFIX = 7
    ATOM = 8


@dataclass(frozen=True)
class Value:
    text: str
    kind: Kind
    level: Level = Level.ATOM
    reads: frozenset[Place] = frozenset()
    writes: frozenset[Place] = frozenset()
    # Of storage: the variable and the fields that lead to it, and the fields that hold it.
    through: frozenset[Place] = frozenset()
    cells: frozenset[Place] = frozenset()
    pointer: bool = False  # `text` is a record's address.
    readonly: bool = False
    narrow: bool = False  # An integer that C holds in fewer than 64 bits.
    known: Any = None  # The value of a constant.
    items: tuple["Value", ...] | None = None  # Of a tuple that is written out.
    as_float: "Value | None" = None  # An integer before it was cast from a whole double.

    def within(self, level: Level) -> str:
        """The text as the operand of an operator that needs at least `level`."""
        return self.text if self.level >= level else f"({self.text})"

    def then(
        self, code: str, kind: Kind, level: Level = Level.ATOM, narrow: bool = False
    ) -> "Value":
        """An expression that is made of this one alone."""
        return Value(code, kind, level, self.reads, self.writes, narrow=narrow)

    def conflicts(self, other: "Value") -> bool:
        """Whether it matters which of the two is evaluated first."""
        return bool(self.writes & (other.reads | other.writes) or self.reads & other.writes)

    @property
    def is_literal(self) -> bool:
        return self.known is not None and self.text == text.literal(self.known)


def number(value: complex) -> Value:
    """A literal."""
    if isinstance(value, complex):
        return Value(f"py_complex({text.literal(value)[1:-1]})", COMPLEX, known=value)
    kind = BOOL if isinstance(value, bool) else INT if isinstance(value, int) else FLOAT
    code = text.literal(value)
    level = Level.PREFIX if code.startswith("-") else Level.ATOM
    return Value(code, kind, level, narrow=kind == INT, known=value)


def with_effects(result: Value, parts: Iterable[Value]) -> Value:
    reads, writes = result.reads, result.writes
    for part in parts:
        reads, writes = reads | part.reads, writes | part.writes
    return replace(result, reads=reads, writes=writes)


def numeric(*values: Value, most: Number = COMPLEX) -> Number:
    """The kind in which these are computed."""
    kinds = [value.kind for value in values]
    for kind in kinds:
        if not (isinstance(kind, Number) and NONE < kind <= most):
            raise Unsupported(f"{kind} where {'an int' if most == INT else 'a number'} is needed")
    return max(kind for kind in kinds if isinstance(kind, Number))


def converted(value: Value, kind: Kind) -> Value:
    """Cast a value as numba does. A bool is an integer to C as it stands."""
    if value.kind == kind:
        return value
    if isinstance(kind, Tuple) and len(items := items_of(value)) == len(kind.items):
        if value.writes:
            raise Unsupported(f"a tuple {value.kind} with side effects, where {kind} is needed")
        return with_effects(tuple_of(map(converted, items, kind.items)), [value])
    if not isinstance(kind, Number) or numeric(value) == COMPLEX or kind == NONE:
        raise Unsupported(f"{value.kind} where {kind} is needed")
    if value.is_literal and (kind != INT or value.kind == BOOL):
        return number({BOOL: bool, INT: int, FLOAT: float, COMPLEX: complex}[kind](value.known))
    if kind == BOOL:
        return against_zero(value, "!=")
    if kind == COMPLEX:
        return value.then(f"py_complex({converted(value, FLOAT).text}, 0.0)", COMPLEX)
    if kind == INT and value.kind == BOOL:
        return value.then(value.within(Level.PREFIX), INT, Level.PREFIX, narrow=True)
    if value.as_float:
        return with_effects(value.as_float, [value])
    return cast(value, kind)


def against_zero(value: Value, symbol: str) -> Value:
    zero = "0.0" if numeric(value, most=FLOAT) == FLOAT else "0"
    return value.then(f"{value.within(Level.SUM)} {symbol} {zero}", BOOL, Level.COMPARISON)


def cast(value: Value, kind: Number) -> Value:
    return value.then(f"({kind.c}){value.within(Level.PREFIX)}", kind, Level.PREFIX)


def tuple_of(values: Iterable[Value]) -> Value:
    items = tuple(values)
    kind, listed = Tuple(tuple(item.kind for item in items)), ", ".join(i.text for i in items)
    inner = f"{{{listed}}}" if kind.uniform else listed
    return Value(f"({kind.c}){{{inner}}}", kind, items=items)


def items_of(value: Value) -> tuple[Value, ...]:
    """A tuple's items. Unless it is written out, each of them evaluates it anew."""
    if not isinstance(kind := value.kind, Tuple):
        raise Unsupported(f"{kind} where a tuple is needed")
    return value.items or tuple(
        value.then(f"{value.within(Level.ATOM)}.{kind.member(i)}", item)
        for i, item in enumerate(kind.items)
    )
