"""Translating a function's statements, with their comments and empty lines."""

import ast
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from windobs_design.export.translator import operators, text
from windobs_design.export.translator.assignments import Assignments
from windobs_design.export.translator.expressions import Expressions
from windobs_design.export.translator.function import Function, Scopes, Variable
from windobs_design.export.translator.kinds import (
    INT,
    NONE,
    Array,
    Tuple,
    Unsupported,
    is_reference,
)
from windobs_design.export.translator.source import assigned_names
from windobs_design.export.translator.values import (
    Value,
    converted,
    number,
    numeric,
    tuple_of,
)

if TYPE_CHECKING:
    from windobs_design.export.translator.program import Program

# What a loop runs over: the length, and the item for an index.
Items = tuple[Value, Callable[[Value], Value]]


class Statements:
    """One pass over one function."""

    def __init__(self, program: "Program", function: Function) -> None:
        self.function, self.layout, self.facts = function, program.layout, program.facts
        self.scopes = Scopes(function, self.layout, self.facts)
        self.expressions = Expressions(program, function, self.scopes)
        self.assignments = Assignments(self.expressions)
        self._line = function.tree.lineno  # The comments up to here are written.

    def translate(self) -> None:
        function, tree = self.function, self.function.tree
        docstring = ast.get_docstring(tree)
        with self.expressions.at(tree):
            body = self._block(tree.body[1:] if docstring else tree.body)
            parameters = [
                self.layout.declaration(p.kind, self.scopes.c_name(name), not p.written)
                for name, p in function.parameters.items()
                if not self.layout.is_empty(p.kind)
            ]
            called = f"{function.name}({', '.join(parameters) or 'void'})"
            readonly = not (function.result and function.result.written)
            declaration = self.layout.declaration(function.returns, called, readonly)
            lines = text.indented(self.scopes.finish(body))
        function.head = f"static {'PY_INLINE ' * function.inline}{declaration}"
        comment = [text.comment(docstring)] if docstring else []
        function.code = "\n".join([*comment, function.head, "{", *lines, "}"])

    def _block(self, nodes: list[ast.stmt], first: Callable[[], None] | None = None) -> list[str]:
        with self.scopes.block() as lines:
            if first:
                first()
            for node in nodes:
                with self.expressions.at(node):
                    self._comment(node, bool(lines))
                    translate = getattr(self, f"_{type(node).__name__}", None)
                    if translate is None:
                        raise Unsupported(f"`{ast.unparse(node).splitlines()[0]}`")
                    translate(node)
        return lines

    def _comment(self, node: ast.stmt, follows: bool) -> None:
        source = self.function.source
        head = getattr(node, "test", None) or getattr(node, "iter", node)
        last = head.end_lineno or node.lineno
        if follows and not all(map(str.strip, source.lines[self._line : node.lineno - 1])):
            self.scopes.emit("")
        if comments := source.between(self._line + 1, last):
            self.scopes.emit(text.comment("\n".join(comments)))
        self._line = max(self._line, last)

    def _Pass(self, node: ast.Pass) -> None:
        pass

    def _Break(self, node: ast.Break) -> None:
        self.scopes.emit("break;")

    def _Continue(self, node: ast.Continue) -> None:
        self.scopes.emit("continue;")

    def _Expr(self, node: ast.Expr) -> None:
        match node.value:
            case ast.Call(ast.Attribute(array, "fill"), [value], []):
                place = self.assignments.writable(self.expressions.place(array))
                self.assignments.fill(place, self.expressions.value(value))
            case _:
                self.assignments.discard(self.expressions.value(node.value))

    def _Assign(self, node: ast.Assign) -> None:
        match node:
            case ast.Assign([ast.Tuple()], ast.IfExp(test, ast.Tuple() as a, ast.Tuple() as b)):
                # Plainer as a branch than through a struct.
                self._If(ast.If(test, [_assignment(node, a)], [_assignment(node, b)]))
            case _:
                self.assignments.assign(node.targets, self.expressions.value(node.value))

    def _AnnAssign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self.assignments.assign([node.target], self.expressions.value(node.value))

    def _AugAssign(self, node: ast.AugAssign) -> None:
        self.assignments.augment(node)

    def _Return(self, node: ast.Return) -> None:
        function = self.function
        empty = node.value is None or ast.unparse(node.value) == "None"
        value = Value("", NONE) if empty or not node.value else self.expressions.value(node.value)
        function.result = function.result or Variable(value.kind)
        function.result.hold(value, self.facts)
        if value.kind != NONE:
            self.scopes.emit(f"return {self.assignments.text_for(function.result, value)};")
        else:
            self.scopes.emit(*([] if empty else [f"{value.text};"]), "return;")

    def _test(self, node: ast.expr) -> str:
        test = self.expressions.test(node)
        self.assignments.stored |= test.writes
        return test.text

    def _If(self, node: ast.If, opening: str = "if") -> None:
        self.scopes.emit(f"{opening} ({self._test(node.test)}) {{")
        self.scopes.emit(*text.indented(self._block(node.body)))
        match node.orelse:
            case [ast.If() as further]:
                with self.expressions.at(further):
                    self._If(further, "} else if")
            case []:
                self.scopes.emit("}")
            case otherwise:
                self.scopes.emit("} else {", *text.indented(self._block(otherwise)), "}")

    def _While(self, node: ast.While) -> None:
        if node.orelse:
            raise Unsupported("a loop with `else`")
        head = f"while ({self._test(node.test)}) {{"
        self.scopes.emit(head, *text.indented(self._block(node.body)), "}")

    def _For(self, node: ast.For) -> None:
        if node.orelse:
            raise Unsupported("a loop with `else`")
        counted: ast.expr | None = None  # The target that takes the index, and those for items.
        rest: list[tuple[ast.expr, Callable[[Value], Value]]] = []
        start, step = number(0), 1
        if (arguments := self._arguments(node.iter, range)) is not None:
            counted, (start, stop, step) = node.target, self._range(arguments)
        else:
            target, over = node.target, node.iter
            match target, self._arguments(over, enumerate):
                case ast.Tuple([ast.Name() as counted, target]), [over]:
                    pass
                case _:
                    target, over = node.target, node.iter
            stop, item = self._items(over)
            rest.append((target, item))

        # C's counter differs from Python's after the loop, and if the body assigns to it.
        name = getattr(counted, "id", "_")
        own = name != "_" and not self.scopes.find(name) and name not in assigned_names(node.body)
        counter = self.scopes.variable(node, Value("", INT))
        index = counter.referred(self.scopes.c_name(name) if own else self.scopes.fresh("k"))

        def begin() -> None:
            if own:
                self.scopes.enter(name, counter)
            elif counted:
                self.assignments.assign([counted], index)
            for target, item in rest:
                self.assignments.assign([target], item(index))

        before, self.assignments.stored = self.assignments.stored, set()
        body = self._block(node.body, begin)
        k, limit, declared = index.text, stop, f"{index.text} = {start.text}"
        if stop.writes or stop.reads & self.assignments.stored:  # Python evaluates it once.
            limit = Value(self.scopes.fresh("end"), INT)
            declared += f", {limit.text} = {stop.text}"
        self.assignments.stored |= before | start.writes | stop.writes
        test = operators.compare(ast.Lt() if step > 0 else ast.Gt(), index, limit).text
        advance = {1: f"{k}++", -1: f"{k}--"}.get(step, f"{k} += {step}")
        head = f"for (int64_t {declared}; {test}; {advance}) {{"
        self.scopes.emit(head, *text.indented(body), "}")

    def _arguments(self, node: ast.expr, function: object) -> list[ast.expr] | None:
        """Those of a call of this built-in function."""
        if isinstance(node, ast.Call) and self.expressions.outside(node.func) is function:
            return None if node.keywords else node.args
        return None

    def _range(self, arguments: list[ast.expr]) -> tuple[Value, Value, int]:
        values = self.expressions.listed(arguments)
        numeric(*values, most=INT)
        values = [converted(value, INT) for value in values]
        start, stop = values[:2] if len(values) > 1 else (number(0), values[0])
        step = values[2].known if len(values) > 2 else 1
        if not step:
            raise Unsupported("a range whose step is not a constant")
        return start, stop, step

    def _items(self, node: ast.expr) -> Items:
        if (arguments := self._arguments(node, zip)) is not None:
            lengths, items = zip(*map(self._items, arguments), strict=True)
            shortest = number(min(length.known for length in lengths))
            return shortest, lambda index: tuple_of(item(index) for item in items)
        whole = self.expressions.value(node)
        kind = whole.kind
        if not isinstance(kind, Array | Tuple):
            raise Unsupported(f"a loop over {kind}")
        length = number(kind.shape[0] if isinstance(kind, Array) else len(kind.items))
        if whole.items and is_reference(whole.items[0].kind):
            for item in whole.items:
                each = self.scopes.variable(node, item)
            name = self.scopes.fresh("each")
            listed = ", ".join(self.assignments.text_for(each, item) for item in whole.items)
            self.scopes.declare(f"{name}[]", each, f"{{{listed}}}", not whole.writes)
            return length, lambda index: each.referred(f"{name}[{index.text}]")
        if whole.reads or whole.writes or whole.items:  # The body may change what leads to it.
            whole = self.assignments.kept(replace(whole, items=None), "each", node)
        return length, lambda index: self.expressions.loaded(self.expressions.element(whole, index))


def _assignment(original: ast.Assign, value: ast.expr) -> ast.stmt:
    return ast.copy_location(ast.Assign(original.targets, value), original)
