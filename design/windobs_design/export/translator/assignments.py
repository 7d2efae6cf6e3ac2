"""Translating assignments, which in Python evaluate their whole right side before any store."""

import ast
from collections.abc import Sequence
from functools import partial

from windobs_design.export.translator import operators, text
from windobs_design.export.translator.expressions import Expressions
from windobs_design.export.translator.function import Variable
from windobs_design.export.translator.kinds import (
    BOOL,
    INT,
    NONE,
    Array,
    Number,
    Record,
    Tuple,
    Unsupported,
    is_reference,
)
from windobs_design.export.translator.values import (
    Level,
    Place,
    Value,
    converted,
    items_of,
    number,
)

_IN_PLACE = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_IN_PLACE |= {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"}
Pair = tuple[ast.expr, Value]


class Assignments:
    def __init__(self, expressions: Expressions) -> None:
        self.expressions, self.scopes = expressions, expressions.scopes
        self.layout, self.facts = expressions.layout, expressions.facts
        self.stored: set[Place] = set()  # By the statements so far, for a loop to ask.

    def assign(self, targets: Sequence[ast.expr], value: Value) -> None:
        """`a = b = value`, where each target may be a tuple of targets."""
        if value.kind == NONE:
            raise Unsupported("assigning None")
        self.stored |= value.writes
        if len(targets) > 1 and not _is_plain(value):
            first, *targets = targets
            if isinstance(first, ast.Name):
                self.store(first, value)
                value = self.scopes.read(first.id)
            else:
                value, targets = self.kept(value, "value", first), [first, *targets]
        pairs = [pair for target in targets for pair in self._pairs(target, value)]
        changes = [self._changes(target) for target, _ in pairs]
        # A value is kept aside if an earlier store would change it, or if it has to come before
        # one that is.
        early = [False] * len(pairs)
        for i, (_, item) in reversed(list(enumerate(pairs))):
            before = set[Place]().union(*changes[:i])
            later = (other for (_, other), e in zip(pairs[i:], early[i:], strict=True) if e)
            early[i] = bool(before & (item.reads | item.writes)) or any(map(item.conflicts, later))
            early[i] |= bool(item.writes) and len(pairs) > 1
        pairs = [
            (target, self.kept(item, f"new_{_word(target)}", target) if keep else item)
            for (target, item), keep in zip(pairs, early, strict=True)
        ]
        for target, item in pairs:
            self.store(target, item)

    def _pairs(self, target: ast.expr, value: Value) -> list[Pair]:
        if not isinstance(target, ast.Tuple | ast.List):
            return [(target, value)]
        if isinstance(kind := value.kind, Array):
            items = [self.expressions.element(value, number(i)) for i in range(kind.shape[0])]
            items = [self.expressions.loaded(item) for item in items]
        else:
            plain = value.items or _is_plain(value)
            items = list(items_of(value if plain else self.kept(value, "result", target)))
        if len(items) != len(target.elts):
            raise Unsupported(f"unpacking {value.kind} into {len(target.elts)} targets")
        return [
            pair for part in zip(target.elts, items, strict=True) for pair in self._pairs(*part)
        ]

    def _changes(self, target: ast.expr) -> set[Place]:
        if isinstance(target, ast.Name):
            return {variable} if (variable := self.scopes.find(target.id)) else set()
        # The target may be indexed by a name that this very statement binds.
        while isinstance(target, ast.Subscript) and not _is_text(target.slice):
            target = target.value
        place = self.expressions.place(target)
        return {*place.cells, *self.layout.places_in(place.kind)}

    def kept(self, value: Value, word: str, node: ast.AST) -> Value:
        """Evaluate now, into a variable of its own."""
        variable = self.scopes.variable(node, value) if is_reference(value.kind) else None
        variable, name = variable or Variable(value.kind), self.scopes.fresh(word)
        self.scopes.declare(name, variable, self.text_for(variable, value), not value.writes)
        return variable.referred(name)

    def text_for(self, variable: Variable, value: Value) -> str:
        if is_reference(value.kind):
            return self.expressions.address(value, not variable.written)
        return converted(value, variable.kind).text

    def store(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            self._bind(target, value)
        elif isinstance(target, ast.Attribute | ast.Subscript):
            place = self._target(target)
            if value.conflicts(place):
                value = self.kept(value, "value", target)
            self.fill(place, value)
        else:
            raise Unsupported(f"the target `{ast.unparse(target)}`")

    def _bind(self, target: ast.Name, value: Value) -> None:
        name, variable = self.scopes.c_name(target.id), self.scopes.find(target.id)
        if target.id == "_":
            self.discard(value)
        elif variable is None:
            variable = self.scopes.variable(target, value)
            self.scopes.declare(name, variable, self.text_for(variable, value), not value.writes)
            self.scopes.enter(target.id, variable)
        else:
            variable.hold(value, self.facts)
            self.stored.add(variable)
            if not self.layout.is_empty(value.kind) and value.text != name:
                self.scopes.emit(f"{name} = {self.text_for(variable, value)};")

    def discard(self, value: Value) -> None:
        """Evaluate for the side effects alone."""
        self.stored |= value.writes
        if value.kind == NONE:
            self.scopes.emit(f"{value.text};")
        elif value.writes:
            self.scopes.emit(f"(void){value.within(Level.PREFIX)};")

    def _target(self, node: ast.expr) -> Value:
        return self.writable(self.expressions.place(node))

    def writable(self, place: Value) -> Value:
        """Note that a field, an element or all of an array is written."""
        if not place.through:
            raise Unsupported(f"a store into {place.text}, which is no part of a record")
        inner = set(self.layout.places_in(place.kind))
        self.facts.write(place.through | inner)
        self.facts.add(self.expressions.function.writes, place.cells | inner)
        self.stored |= place.cells | inner
        return place

    def fill(self, place: Value, value: Value) -> None:
        """Store a number, copy a record, or set each element of an array."""
        kind = place.kind
        if isinstance(kind, Array):
            if isinstance(value.kind, Number | Tuple) and not (value.is_literal or _is_name(value)):
                value = self.kept(value, "value", ast.Pass())
            index = Value(self.scopes.fresh("k"), INT)
            if isinstance(value.kind, Array | Tuple):
                if operators.FUNCTIONS[len](value).known != kind.shape[0]:
                    raise Unsupported(f"storing {value.kind} in {kind}")
                value = self.expressions.loaded(self.expressions.element(value, index))
            with self.scopes.block() as body:
                self.fill(self.expressions.element(place, index), value)
            k, length = index.text, kind.shape[0]
            head = f"for (int64_t {k} = 0; {k} < {length}; {k}++) {{"
            self.scopes.emit(head, *text.indented(body), "}")
        elif isinstance(kind, Record):
            self.facts.add(self.expressions.function.reads, self.layout.places_in(kind))
            sides = [
                "*" * v.pointer + v.within(Level.PREFIX) for v in (place, converted(value, kind))
            ]
            self.scopes.emit(f"{sides[0]} = {sides[1]};")
        else:
            self.scopes.emit(f"{place.text} = {converted(value, kind).text};")

    def augment(self, node: ast.AugAssign) -> None:
        """`a += b` stays so wherever C's means the same."""
        old, operand = self.expressions.value(node.target), self.expressions.value(node.value)
        new = self.expressions.in_order([old, operand], partial(operators.binary, node.op))
        if old.writes:
            raise Unsupported("an augmented assignment whose target has side effects")
        symbol = _IN_PLACE.get(type(node.op))
        plain = new.kind == old.kind and new.text.startswith(f"{old.text} {symbol}")
        if not (plain or (new.kind == old.kind == BOOL and not old.conflicts(operand))):
            self.assign([node.target], new)
            return
        self.stored |= new.writes
        if isinstance(node.target, ast.Name):
            self.stored |= old.reads
        else:
            self._target(node.target)
        self.scopes.emit(f"{old.text} {symbol}= {converted(operand, new.kind).text};")


def _is_name(value: Value) -> bool:
    return value.text.isidentifier()


def _is_plain(value: Value) -> bool:
    """Whether a value costs nothing to repeat."""
    return _is_name(value) or value.known is not None


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _word(target: ast.expr) -> str:
    while isinstance(target, ast.Subscript):
        target = target.value
    return getattr(target, "attr", None) or getattr(target, "id", "value")
