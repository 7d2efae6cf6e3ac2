"""Translating the kernel's Python into C99 that computes what numba's code does.

It follows the calls from the entries, and knows no function and no field by name. Each function
is translated once for each set of argument types. The passes repeat until they learn nothing new
about types, about what each reference may point at, and about what each function reads and writes.
That knowledge decides what is `const`, and where C must be told the order of evaluation.

    statements.py, assignments.py, expressions.py   the syntax
    operators.py                                     arithmetic and library functions
    layout.py                                        the structs of the state and the constants
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from windobs_design.export.translator.kinds import Unsupported
from windobs_design.export.translator.layout import DType, Layout
from windobs_design.export.translator.program import Entry, Program
from windobs_design.export.translator.values import Facts

__all__ = ["Entry", "Translation", "Unsupported", "translate"]


@dataclass(frozen=True)
class Translation:
    """Pieces of C, in the order in which they must stand."""

    structs: str
    constants: str
    initial_state: str  # An initializer.
    code: str
    entries: list[str]  # Their names in C.


def translate(
    entries: Sequence[Entry],
    root: Any,
    names: Mapping[DType, str],
    open_fields: Sequence[str] = (),
    given: Sequence[DType] = (),
) -> Translation:
    """Translate for `root`, an array that holds the one filled record on which the entries work.

    `names` are those of the public record types, of which the caller declares the `given` ones
    itself. The caller may write the root's `open_fields`, so nothing in them is a constant.
    """
    package = entries[0][0].py_func.__module__.partition(".")[0]
    layout, facts = Layout(root, names, package), Facts()
    for name in open_fields:
        place = layout.field(root.dtype, name)
        facts.write([place, *layout.places_in(place.kind)])
    program = Program(layout, facts, package)
    functions = program.translate(entries)
    code = program.code(functions)
    return Translation(
        structs=layout.structs(given),
        constants=layout.constants(code),
        initial_state=layout.initializer(root[0]),
        code="\n\n".join(filter(None, [layout.tuple_structs(), layout.indices(code), code])),
        entries=[function.name for function in functions],
    )
