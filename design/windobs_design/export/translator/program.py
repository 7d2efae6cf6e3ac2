"""All functions that the entries reach, and the module constants that they use."""

import ast
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from windobs_design.export.translator import text
from windobs_design.export.translator.function import Function
from windobs_design.export.translator.kinds import INT, Array, Kind, Unsupported, kind_of
from windobs_design.export.translator.layout import Layout
from windobs_design.export.translator.source import Source
from windobs_design.export.translator.statements import Statements
from windobs_design.export.translator.values import Facts, Value, number, tuple_of

Entry = tuple[Any, tuple[Kind, ...]]  # A compiled function, and the kinds of its arguments.


@dataclass(eq=False)
class Constant:
    source: Source | None  # None for an attribute of a class or of another library.
    word: str
    value: Any  # A numpy scalar or array.
    name: str


class Program:
    def __init__(self, layout: Layout, facts: Facts, package: str) -> None:
        self.layout, self.facts, self.package = layout, facts, package
        self._functions: dict[Entry, Function] = {}
        self._constants: dict[tuple[Source | None, str], Constant] = {}
        self._done: list[Function] = []
        self._running: list[Function] = []

    def translate(self, entries: Sequence[Entry]) -> list[Function]:
        """Pass over the code until types, aliases and side effects are all known."""
        while self.facts.changed:
            self._pass(entries)
        self.layout.settle()
        self._give_names()
        return self._pass(entries)

    def _pass(self, entries: Sequence[Entry]) -> list[Function]:
        self.facts.changed, self._done = False, []
        self.layout.tuples.clear()
        return [self.function(*entry) for entry in entries]

    def function(self, compiled: Any, kinds: tuple[Kind, ...]) -> Function:
        if (compiled, kinds) not in self._functions:
            self._functions[compiled, kinds] = Function(compiled, kinds)
        function = self._functions[compiled, kinds]
        if any(function.python is caller.python for caller in self._running):
            raise Unsupported(f"the recursion of {function.name}")
        if function not in self._done:
            self._running.append(function)
            Statements(self, function).translate()
            self._done.append(self._running.pop())
        return function

    def constant(self, source: Source | None, word: str, value: Any) -> Value:
        """A global of a module, which numba too takes as it is when it compiles."""
        if isinstance(value, tuple) and not _is_table(value):
            return tuple_of(self.constant(source, f"{word}_{i}", v) for i, v in enumerate(value))
        if not isinstance(value, int | float | complex | tuple | np.generic | np.ndarray):
            raise Unsupported(f"{word}, which is a {type(value).__name__}")
        stored = np.asarray(
            int(value) if isinstance(value, int) and value is not bool(value) else value
        )[()]
        if stored.dtype.names or not stored.size:
            raise Unsupported(f"{word}, which is empty or holds records")
        kind = kind_of(np.dtype((stored.dtype, stored.shape)))
        constant = self._constants.setdefault((source, word), Constant(source, word, stored, word))
        if isinstance(kind, Array):
            return Value(constant.name, kind, readonly=True)
        known = number(stored.item()).known
        return Value(constant.name, kind, known=known, narrow=kind == INT and stored.itemsize < 8)

    def _give_names(self) -> None:
        """A private name, or one that several modules use, gets its module's in front."""
        named: list[Any] = [*self._done, *self._constants.values()]
        uses = Counter(name for name, _ in {(each.name, each.source) for each in named})
        taken = set(text.KEYWORDS | text.LIBRARY)
        for each in named:
            name, module = each.name, each.source.word if each.source else ""
            if name.startswith("_") or uses[name] > 1 or name in text.KEYWORDS | text.LIBRARY:
                name = f"{module.upper() if name.isupper() else module}_{name.lstrip('_')}"
            each.name, count = text.safe(name), 1
            while each.name in taken:
                count += 1
                each.name = f"{text.safe(name)}_{count}"
            taken.add(each.name)

    def code(self, entries: Sequence[Function]) -> str:
        """The constants, the declarations, and then the functions module by module."""
        by_name, reached = {f.name: f for f in self._done}, list(entries)
        for function in reached:
            called = (by_name.get(name) for name in text.identifiers(function.code))
            reached += [f for f in dict.fromkeys(called) if f and f not in reached]
        used = {name for function in reached for name in text.identifiers(function.code)}
        constants = [constant for constant in self._constants.values() if constant.name in used]
        parts = ["\n".join(self._defined(s, group)) for s, group in _by_module(constants, _line)]
        modules = list(_by_module(reached, lambda function: function.tree.lineno))
        parts.append(text.wrapped(f"{f.head};" for _, group in modules for f in group))
        for source, functions in modules:
            title = f"{'=' * 20} {source.module.__name__} ".ljust(text.WIDTH - 6, "=")
            parts.append(text.comment(f"{title}\n{ast.get_docstring(source.tree) or ''}"))
            parts += [text.wrapped(function.code.split("\n")) for function in functions]
        return "\n\n".join(parts)

    def _defined(self, source: Source | None, constants: list[Constant]) -> Iterator[str]:
        yield text.comment(source.module.__name__ if source else "Of other libraries and classes")
        written = set()
        for constant in constants:
            value, line = constant.value, _line(constant)
            if source and line and line not in written:
                notes = source.above(line) + source.between(line, line)
                yield from [text.comment("\n".join(notes))] if notes else []
                written.add(line)
            declaration = self.layout.storage(np.dtype((value.dtype, value.shape)), constant.name)
            yield f"static const {declaration} = {self.layout.initializer(value)};"


def _is_table(value: tuple[Any, ...]) -> bool:
    """Whether nested tuples have the shape and the one type of an array."""

    def form(item: Any) -> Any:
        if not isinstance(item, tuple):
            return np.asarray(item).dtype if np.isscalar(item) else None
        forms = set(map(form, item))
        return (len(item), *forms) if len(forms) == 1 and None not in forms else None

    return form(value) is not None


def _line(constant: Constant) -> int:
    assignments: Mapping[str, ast.stmt] = constant.source.assignments if constant.source else {}
    return assignments[constant.word].lineno if constant.word in assignments else 0


def _by_module(things: list[Any], line: Callable[[Any], int]) -> Iterator[tuple[Any, list[Any]]]:
    sources = {thing.source for thing in things}
    for source in sorted(sources, key=lambda source: source.module.__name__ if source else ""):
        yield source, sorted((thing for thing in things if thing.source is source), key=line)
