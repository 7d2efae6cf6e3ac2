"""The kernel's Python as text: syntax trees, comments, and where a name is defined."""

import ast
import inspect
import io
import re
import sys
import tokenize
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

from windobs_design.export.translator.kinds import Unsupported

_FOR_TOOLS = re.compile(r"\s*#\s*(type:|noqa|fmt:|pragma)[^#]*")


class Source:
    """One module."""

    def __init__(self, module: ModuleType) -> None:
        self.module, self.path = module, inspect.getfile(module)
        self.word = module.__name__.rpartition(".")[2]
        with tokenize.open(self.path) as file:
            text = file.read()
        self.tree, self.lines = ast.parse(text), text.split("\n")
        tokens = tokenize.generate_tokens(io.StringIO(text).readline)
        found = {
            token.start[0]: _FOR_TOOLS.sub("", token.string).lstrip("# ")
            for token in tokens
            if token.type == tokenize.COMMENT
        }
        self.comments = {line: comment for line, comment in found.items() if comment}
        self.assignments: dict[str, ast.stmt] = {}
        self._imports: dict[str, tuple[str, str]] = {}
        for node in self.tree.body:
            if isinstance(node, ast.ImportFrom) and node.module:
                self._imports |= {n.asname or n.name: (node.module, n.name) for n in node.names}
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                self.assignments |= dict.fromkeys(assigned_names([node]), node)

    def function(self, function: Callable[..., Any]) -> ast.FunctionDef:
        for node in self.tree.body:
            if isinstance(node, ast.FunctionDef) and node.name == function.__name__:
                return node
        raise Unsupported(f"{function.__qualname__}, which is not at the top level of its module")

    def origin(self, name: str) -> tuple["Source", str]:
        """The module that assigns a global name, and the name there."""
        if name in self._imports and name not in self.assignments:
            module, original = self._imports[name]
            if getattr(sys.modules[module], "__file__", "").endswith(".py"):
                return source_of(sys.modules[module]).origin(original)
        return self, name

    def above(self, line: int) -> list[str]:
        """The lines of comment that stand right above a line."""
        first = line
        while first > 1 and self.lines[first - 2].lstrip().startswith("#"):
            first -= 1
        return self.between(first, line - 1)

    def between(self, first: int, last: int) -> list[str]:
        return [self.comments[line] for line in range(first, last + 1) if line in self.comments]


@cache
def source_of(module: ModuleType) -> Source:
    return Source(module)


def assigned_names(nodes: list[ast.stmt]) -> set[str]:
    """The plain names that these statements bind."""
    return {
        part.id
        for node in nodes
        for part in ast.walk(node)
        if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store)
    }
