"""One function for one set of argument types, and the scopes of its variables."""

import ast
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from windobs_design.export.translator import text
from windobs_design.export.translator.kinds import (
    COMPLEX,
    NONE,
    Kind,
    Number,
    Tuple,
    Unsupported,
    common,
    is_reference,
)
from windobs_design.export.translator.layout import Layout
from windobs_design.export.translator.source import assigned_names, source_of
from windobs_design.export.translator.values import Facts, Place, Value

_CALL = re.compile(r"\b([a-z]\w*)\(")


class Variable(Place):
    def referred(self, name: str) -> Value:
        """The variable as an expression."""
        if not is_reference(self.kind):
            return Value(name, self.kind, reads=frozenset([self]))
        return Value(
            name,
            self.kind,
            reads=frozenset([self]),
            through=frozenset([self]),
            cells=frozenset(self.cells),
            pointer=True,
            readonly=not self.written,
        )

    def hold(self, value: Value, facts: Facts) -> None:
        """Widen the variable for a value that it is given."""
        kind = common(self.kind, value.kind)
        self.kind, facts.changed = kind, facts.changed or kind != self.kind
        if is_reference(kind):
            facts.point(self, value)


class Function:
    """What earlier passes have found, and the latest translation."""

    def __init__(self, compiled: Any, kinds: tuple[Kind, ...]) -> None:
        self.python = compiled.py_func
        self.inline = getattr(compiled, "inline", False)
        self.source = source_of(sys.modules[self.python.__module__])
        self.tree = self.source.function(self.python)
        given = self.tree.args
        names = [argument.arg for argument in (*given.posonlyargs, *given.args, *given.kwonlyargs)]
        self.parameters = {name: Variable(kind) for name, kind in zip(names, kinds, strict=True)}
        self.local_names = {*names, *assigned_names(self.tree.body)}
        self.result: Variable | None = None
        self.variables: dict[ast.AST, Variable] = {}  # By the construct that declares each.
        self.outer: dict[str, Variable] = {}  # Those that outlive the block that assigns them.
        self.reads: set[Place] = set()
        self.writes: set[Place] = set()
        self.callees: set[Function] = set()
        self.name, self.head, self.code = self.tree.name, "", ""

    @property
    def returns(self) -> Kind:
        return self.result.kind if self.result else NONE


@dataclass
class Block:
    """Lines of C. `declared` has each declaration's line, and whether it could be left out."""

    lines: list[str] = field(default_factory=list)
    variables: dict[str, Variable] = field(default_factory=dict)
    declared: list[tuple[str, int, bool]] = field(default_factory=list)

    def close(self) -> None:
        """A variable through which only constants are read is of no use in C."""
        for name, line, removable in reversed(self.declared):
            later = (code for code in self.lines[line + 1 :] if name in code)
            uses = [code for code in later if name in text.identifiers(code)]
            if not uses and removable:
                del self.lines[line]
            elif all(_only_assigns(use, name) for use in uses):
                self.lines.insert(line + 1, f"(void){name};")


def _only_assigns(line: str, name: str) -> bool:
    return line.lstrip().startswith(f"{name} = ") and text.identifiers(line).count(name) == 1


class Scopes:
    """A variable is declared where it is first assigned, unless it is read outside that block."""

    def __init__(self, function: Function, layout: Layout, facts: Facts) -> None:
        self.function, self.layout, self.facts = function, layout, facts
        self.top = Block(variables=function.parameters | function.outer)
        self.blocks = [self.top]
        self._latest: dict[str, Variable] = {}
        # A variable must not hide a function that is called here.
        self._called = {*_CALL.findall(function.code), *(each.name for each in function.callees)}
        self._taken = function.local_names | self._called
        self._temporaries: list[tuple[str, Kind]] = []

    def c_name(self, name: str) -> str:
        return text.safe(name, self._called)

    def emit(self, *lines: str) -> None:
        self.blocks[-1].lines += lines

    @contextmanager
    def block(self) -> Iterator[list[str]]:
        """Collect the lines of an inner block."""
        self.blocks.append(block := Block())
        yield block.lines
        self.blocks.pop()
        if self.layout.settled:
            block.close()

    def find(self, name: str) -> Variable | None:
        return next((b.variables[name] for b in self.blocks if name in b.variables), None)

    def read(self, name: str) -> Value:
        variable = self.find(name)
        if variable is None:
            if name not in self._latest:
                raise Unsupported(f"{name}, which is read above its first assignment")
            variable = self.function.outer[name] = Variable(self._latest[name].kind)
            self.top.variables[name], self.facts.changed = variable, True
        return variable.referred(self.c_name(name))

    def variable(self, node: ast.AST, value: Value) -> Variable:
        """The variable that a construct declares, which is the same in each pass."""
        variable = self.function.variables.setdefault(node, Variable(value.kind))
        variable.hold(value, self.facts)
        return variable

    def enter(self, name: str, variable: Variable) -> None:
        self.blocks[-1].variables[name] = self._latest[name] = variable

    def declare(self, name: str, variable: Variable, value: str, removable: bool) -> None:
        if not self.layout.is_empty(variable.kind):
            block = self.blocks[-1]
            block.declared.append((name.partition("[")[0], len(block.lines), removable))
            declaration = self.layout.declaration(variable.kind, name, not variable.written)
            self.emit(f"{declaration} = {value};")

    def fresh(self, word: str) -> str:
        """A name that the function does not use."""
        name, count = word, 1
        while name in self._taken:
            count += 1
            name = f"{word}_{count}"
        self._taken.add(name)
        return name

    def temporary(self, kind: Kind) -> str:
        """A variable that may be assigned within any expression."""
        self._temporaries.append((name := self.fresh("first"), kind))
        return name

    def finish(self, body: list[str]) -> list[str]:
        """Put in front of the body what the whole function shares."""
        outer = [(self.c_name(name), variable) for name, variable in self.function.outer.items()]
        for name, variable in outer + [(n, Variable(kind)) for n, kind in self._temporaries]:
            self.declare(name, variable, _zero(variable.kind), removable=True)
        self.emit(*body)
        self.top.declared[:0] = [
            (self.c_name(name), -1, False)
            for name, parameter in self.function.parameters.items()
            if not self.layout.is_empty(parameter.kind)
        ]
        if self.layout.settled:
            self.top.close()
        return self.top.lines


def _zero(kind: Kind) -> str:
    if isinstance(kind, Tuple):
        items = ", ".join(map(_zero, kind.items))
        return f"{{{{{items}}}}}" if kind.uniform else f"{{{items}}}"
    if isinstance(kind, Number):
        return "{0.0, 0.0}" if kind == COMPLEX else ("false", "0", "0.0")[kind.rank]
    return "0"
