"""Translating the expressions of one function."""

import ast
import builtins
import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, reduce
from types import ModuleType
from typing import TYPE_CHECKING, Any

from windobs_design.export.translator import operators, text
from windobs_design.export.translator.function import Function, Scopes
from windobs_design.export.translator.kinds import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    Array,
    Number,
    Record,
    Tuple,
    Unsupported,
    common,
    is_reference,
)
from windobs_design.export.translator.layout import fields_of
from windobs_design.export.translator.source import source_of
from windobs_design.export.translator.values import (
    Level,
    Value,
    converted,
    items_of,
    number,
    numeric,
    tuple_of,
    with_effects,
)

if TYPE_CHECKING:
    from windobs_design.export.translator.program import Program

_ABSENT = object()
_ANNOTATED = {"int": INT, "float": FLOAT, "complex": COMPLEX}


class Expressions:
    def __init__(self, program: "Program", function: Function, scopes: Scopes) -> None:
        self.program, self.function, self.scopes = program, function, scopes
        self.layout, self.facts = program.layout, program.facts

    @contextmanager
    def at(self, node: ast.stmt | ast.expr) -> Iterator[None]:
        """Give an error the file and the line of the innermost construct."""
        try:
            yield
        except Unsupported as error:
            error.place = error.place or f"{self.function.source.path}:{node.lineno}"
            raise

    def value(self, node: ast.expr) -> Value:
        return self.loaded(self.place(node))

    def loaded(self, value: Value) -> Value:
        """Storage as it is read. A record or an array is not read by being referred to."""
        if is_reference(value.kind) or not value.cells:
            return value
        self.facts.add(self.function.reads, value.cells)
        return replace(value, reads=value.reads | value.cells)

    def place(self, node: ast.expr) -> Value:
        """An expression, which is not yet read if it is a field or an element."""
        with self.at(node):
            if (found := self.outside(node)) is not _ABSENT:
                return self._global(node, found)
            translate = getattr(self, f"_{type(node).__name__}", None)
            if translate is None:
                raise Unsupported(f"`{ast.unparse(node)}`")
            return translate(node)

    def test(self, node: ast.expr) -> Value:
        """An expression of which only the truth matters."""
        with self.at(node):
            if not isinstance(node, ast.BoolOp):
                return converted(self.value(node), BOOL)
            return self._joined(node.op, [self.test(part) for part in node.values])

    def in_order(self, values: Sequence[Value], build: Callable[..., Value]) -> Value:
        """Combine operands. Python evaluates them from left to right, and C in any order."""
        operands, first = list(values), []
        for i, value in enumerate(values):
            if any(value.conflicts(later) for later in values[i + 1 :]):
                if is_reference(value.kind):
                    raise Unsupported("an index that another operand changes")
                name = self.scopes.temporary(value.kind)
                operands[i] = Value(name, value.kind)
                first.append(f"{name} = {value.text}")
        result = build(*operands)
        if first:
            if is_reference(result.kind):
                raise Unsupported("an index that another operand changes")
            result = result.then(f"({', '.join([*first, result.text])})", result.kind)
        return with_effects(result, values)

    def outside(self, node: ast.expr) -> Any:
        """The object that a global name stands for, or an attribute of one."""
        if isinstance(node, ast.Name) and node.id not in self.function.local_names:
            found = vars(self.function.source.module).get(node.id, _ABSENT)
            found = getattr(builtins, node.id, _ABSENT) if found is _ABSENT else found
            if found is _ABSENT:
                raise Unsupported(f"the unknown name {node.id}")
            return found
        if isinstance(node, ast.Attribute):
            owner = self.outside(node.value)
            if isinstance(owner, ModuleType | type) or hasattr(owner, "_fields"):
                return getattr(owner, node.attr, _ABSENT)
        return _ABSENT

    def _global(self, node: ast.expr, found: Any) -> Value:
        if isinstance(node, ast.Name):
            return self.program.constant(*self.function.source.origin(node.id), found)
        assert isinstance(node, ast.Attribute)
        owner = self.outside(node.value)
        if isinstance(found, float) and not math.isfinite(found):
            return number(found)
        if isinstance(owner, ModuleType) and owner.__name__.startswith(self.program.package):
            return self.program.constant(*source_of(owner).origin(node.attr), found)
        name = ast.unparse(node).replace(".", "_").upper()
        return self.program.constant(None, name, found)

    def _Constant(self, node: ast.Constant) -> Value:
        if not isinstance(node.value, int | float | complex):
            raise Unsupported(f"the constant {node.value!r}")
        return number(node.value)

    def _Name(self, node: ast.Name) -> Value:
        return self.scopes.read(node.id)

    def _Tuple(self, node: ast.Tuple) -> Value:
        items = self.listed(node.elts)
        if any(is_reference(item.kind) for item in items):
            return with_effects(tuple_of(items), items)
        whole = self.in_order(items, lambda *ordered: tuple_of(ordered))
        return replace(whole, items=tuple(items))

    def listed(self, nodes: Sequence[ast.expr]) -> list[Value]:
        """The items of a tuple, or the arguments of a call."""
        items: list[Value] = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                items += operators.spread(self.value(node.value))
            else:
                items.append(self.value(node))
        return items

    def _Attribute(self, node: ast.Attribute) -> Value:
        owner = self.value(node.value)
        kind, name = owner.kind, node.attr
        if isinstance(kind, Record):
            return self.member(owner, name)
        if kind == COMPLEX and name in ("real", "imag"):
            return owner.then(f"{owner.within(Level.ATOM)}.{name}", FLOAT)
        if isinstance(kind, Array) and name in ("shape", "size"):
            shape = tuple_of(map(number, kind.shape))
            return shape if name == "shape" else number(math.prod(kind.shape))
        raise Unsupported(f"the attribute {name} of {kind}")

    def member(self, record: Value, name: str) -> Value:
        assert isinstance(record.kind, Record)
        dtype = record.kind.dtype
        if name not in (dtype.names or ()):
            raise Unsupported(f"the field {name}, which {record.kind} lacks")
        if name not in fields_of(dtype):
            index = Value(self.layout.index_name(dtype, name), INT)
            return self.element(self.member(record, fields_of(dtype)[0]), index)
        field = self.layout.field(dtype, name)
        constant = self.layout.is_constant(field)
        owner = record.within(Level.ATOM) + ("->" if record.pointer else ".")
        if constant and record.writes:
            raise Unsupported("a constant field of a value with side effects")
        return Value(
            (f"{self.layout.constants_name(dtype)}." if constant else owner) + text.safe(name),
            field.kind,
            reads=record.reads,
            writes=record.writes,
            through=record.through | {field},
            cells=frozenset([field]),
            readonly=constant or record.readonly,
            narrow=field.kind == INT and dtype[name].itemsize < 8,
        )

    def _Subscript(self, node: ast.Subscript) -> Value:
        whole, index = self.value(node.value), node.slice
        if isinstance(index, ast.Constant) and isinstance(index.value, str):
            if not isinstance(whole.kind, Record):
                raise Unsupported(f"the field {index.value} of {whole.kind}")
            return self.member(whole, index.value)
        parts = list(index.elts) if isinstance(index, ast.Tuple) else [index]
        while parts and ast.unparse(parts[-1]) == ":":
            parts.pop()
        if any(isinstance(part, ast.Slice) for part in parts):
            raise Unsupported(f"the slice `{ast.unparse(node)}`: loop over its indices")
        return reduce(self.element, map(self.value, parts), whole)

    def element(self, whole: Value, index: Value) -> Value:
        """An index that is negative only at run time is not wrapped, as it is in Python."""
        kind = whole.kind
        if not isinstance(kind, Array | Tuple):
            raise Unsupported(f"an index into {kind}")
        numeric(index, most=INT)
        length = kind.shape[0] if isinstance(kind, Array) else len(kind.items)
        if index.known is not None:
            if not -length <= index.known < length:
                raise Unsupported(f"the index {index.known} into {kind}")
            index = number(length + index.known) if index.known < 0 else index
        if whole.conflicts(index):
            raise Unsupported("an index that another operand changes")
        if isinstance(kind, Tuple):
            if index.known is not None and not (whole.items and whole.writes):
                return items_of(whole)[index.known]
            if not kind.uniform:
                raise Unsupported(f"a variable index into {kind}, whose items differ")
            self.layout.define(kind)
            code = f"{whole.within(Level.ATOM)}.at[{index.text}]"
            return with_effects(whole.then(code, kind.items[0]), [index])
        selected = replace(
            whole,
            text=f"{whole.within(Level.ATOM)}[{index.text}]",
            kind=kind.element,
            level=Level.ATOM,
            pointer=False,
            narrow=kind.element == INT and kind.item.itemsize < 8,
        )
        return with_effects(selected, [index])

    def address(self, value: Value, readonly: bool) -> str:
        """A reference, for a variable that is `const` or not."""
        kind = value.kind
        if isinstance(kind, Record):
            return value.text if value.pointer else f"&{value.text}"
        if readonly and not value.readonly and isinstance(kind, Array) and kind.shape[1:]:
            # C99 does not add `const` to a pointer to rows by itself.
            return f"({self.layout.declaration(kind, '', True)}){value.within(Level.PREFIX)}"
        return value.text

    def _BinOp(self, node: ast.BinOp) -> Value:
        operands = [self.value(node.left), self.value(node.right)]
        return self.in_order(operands, partial(operators.binary, node.op))

    def _UnaryOp(self, node: ast.UnaryOp) -> Value:
        tested = isinstance(node.op, ast.Not) and isinstance(node.operand, ast.BoolOp)
        operand = (self.test if tested else self.value)(node.operand)
        return with_effects(operators.unary(node.op, operand), [operand])

    def _Compare(self, node: ast.Compare) -> Value:
        operands = [self.value(part) for part in (node.left, *node.comparators)]
        among = isinstance(node.ops[0], ast.In | ast.NotIn)
        if any(repeated.writes for repeated in operands[1 - among : -1]):
            raise Unsupported("a chained comparison with side effects: give its value a name")
        links = [
            self.in_order(operands[i : i + 2], partial(operators.compare, op))
            for i, op in enumerate(node.ops)
        ]
        return self._joined(ast.And(), links)

    def _BoolOp(self, node: ast.BoolOp) -> Value:
        values = [self.value(part) for part in node.values]
        if all(value.kind == BOOL for value in values):
            return self._joined(node.op, values)
        result = values.pop()
        for value in reversed(values):  # The result is the operand that decides, not its truth.
            if value.writes:
                raise Unsupported("`and` or `or` on a number with side effects")
            either = (value, result) if isinstance(node.op, ast.Or) else (result, value)
            result = self._choice(converted(value, BOOL), *either)
        return result

    def _joined(self, op: ast.boolop, tests: list[Value]) -> Value:
        join = partial(operators.logical, "&&" if isinstance(op, ast.And) else "||")
        return with_effects(reduce(join, tests), tests)

    def _IfExp(self, node: ast.IfExp) -> Value:
        return self._choice(self.test(node.test), self.value(node.body), self.value(node.orelse))

    def _choice(self, test: Value, first: Value, second: Value) -> Value:
        kind, readonly = common(first.kind, second.kind), first.readonly or second.readonly
        if is_reference(kind):
            texts = [self.address(value, readonly) for value in (first, second)]
        else:
            self.layout.define(kind)
            texts = [converted(value, kind).within(Level.OR) for value in (first, second)]
        code = f"{test.within(Level.OR)} ? {texts[0]} : {texts[1]}"
        narrow = kind == INT and all(v.narrow or v.kind == BOOL for v in (first, second))
        result = Value(code, kind, Level.CHOICE, pointer=True, readonly=readonly, narrow=narrow)
        if is_reference(kind):
            result = replace(result, through=first.through | second.through)
            result = replace(result, cells=first.cells | second.cells)
        return with_effects(result, [test, first, second])

    def _Call(self, node: ast.Call) -> Value:
        callee = self.outside(node.func)
        if callee is len and node.args and isinstance(found := self.outside(node.args[0]), tuple):
            # Its items may be names, which C has no use for.
            word = ast.unparse(node.args[0]).rpartition(".")[2]
            source, word = self.function.source.origin(word)
            return self.program.constant(source, f"{word}_COUNT", len(found))
        arguments = self.listed(node.args)
        if hasattr(callee, "py_func"):
            named = {keyword.arg or "": self.value(keyword.value) for keyword in node.keywords}
            return self._call_kernel(callee, arguments, named)
        if callee is _ABSENT and isinstance(node.func, ast.Attribute):
            translate = operators.METHODS.get(node.func.attr)
            arguments.insert(0, self.value(node.func.value))
        else:
            translate = operators.FUNCTIONS.get(callee)
        try:
            inspect.signature(translate).bind(*arguments)  # type: ignore[arg-type]
        except TypeError:
            translate = None
        if translate is None or node.keywords:
            raise Unsupported(f"the call `{ast.unparse(node)}`")
        if callee is not len:
            for i, array in enumerate(arguments):
                self.facts.add(self.function.reads, array.cells)
                arguments[i] = replace(array, reads=array.reads | array.cells)
        return self.in_order(arguments, translate)

    def _call_kernel(self, callee: Any, plain: list[Value], named: dict[str, Value]) -> Value:
        signature = inspect.signature(callee.py_func)
        try:
            given = signature.bind(*plain, **named).arguments
        except TypeError as error:
            raise Unsupported(f"this call of {callee.py_func.__name__}: {error}") from None
        arguments = {}
        for name, parameter in signature.parameters.items():
            value = given.get(name, parameter.default)
            if not isinstance(value, Value | int | float | complex):
                raise Unsupported(f"the parameter {parameter} of {callee.py_func.__name__}")
            value = value if isinstance(value, Value) else number(value)
            # So that `clamp(x, 0, 1)` needs no second function for its whole numbers.
            declared = _ANNOTATED.get(getattr(parameter.annotation, "__name__", ""))
            if declared and isinstance(value.kind, Number) and value.kind < declared:
                value = converted(value, declared)
            arguments[name] = value
        function = self.program.function(callee, tuple(v.kind for v in arguments.values()))
        written = [*list(arguments)[: len(plain)], *named]  # As Python evaluates them.

        def build(*ordered: Value) -> Value:
            values = arguments | dict(zip(written, ordered, strict=True))
            return self._invocation(function, list(values.values()))

        return self.in_order([arguments[name] for name in written], build)

    def _invocation(self, function: Function, arguments: list[Value]) -> Value:
        texts = []
        for parameter, value in zip(function.parameters.values(), arguments, strict=True):
            if not is_reference(value.kind):
                texts.append(converted(value, parameter.kind).text)
                continue
            self.facts.point(parameter, value)
            if not self.layout.is_empty(value.kind):
                texts.append(self.address(value, not parameter.written))
        self.facts.add(self.function.reads, function.reads)
        self.facts.add(self.function.writes, function.writes)
        self.function.callees.add(function)
        result = Value(f"{function.name}({', '.join(texts)})", function.returns)
        if function.result and is_reference(function.returns):
            result = replace(function.result.referred(result.text), reads=frozenset())
        return replace(result, reads=frozenset(function.reads), writes=frozenset(function.writes))
