"""The memory that the exported C takes, from GCC's own accounts of it."""

import re
import subprocess
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from windobs_design.export.compiler import run_compiler

MOST_STATE_BYTES = 48_000

_NODE = re.compile(r'node: \{ title: "([^"]+)" label: "[^"]*\\n(\d+) bytes')
_EDGE = re.compile(r'edge: \{ sourcename: "([^"]+)" targetname: "([^"]+)"')


class Footprint(NamedTuple):
    """In bytes."""

    code: int
    constants: int
    state: int
    stack: int  # Of the deepest chain of calls from windobs_feed, without the C library's.
    globals: int  # Mutable ones.
    needs: frozenset[str]  # The symbols that it takes from libraries.


def footprint(folder: Path, gcc: Sequence[str]) -> Footprint:
    """Of the export in `folder`. `gcc` is a command with its flags, from version 10 on."""
    (folder / "state.txt").write_text('#include "windobs.h"\nwindobs_state state;\n')
    run_compiler([*gcc, "-fno-common", "-c", "-x", "c", "state.txt", "-o", "state.o"], folder)
    run_compiler([*gcc, "-fcallgraph-info=su", "-c", "windobs.c", "-o", "kernel.o"], folder)

    def tool(name: str, *words: str) -> str:
        program = subprocess.check_output([gcc[0], f"-print-prog-name={name}"], text=True).strip()
        return subprocess.check_output([program, *words], cwd=folder, text=True)

    def size(file: str, *sections: str) -> int:
        found = re.findall(r"(?m)^ *\d+ (\S+) +(\w+)", tool("objdump", "-h", file))
        return sum(int(digits, 16) for name, digits in found if name.startswith(sections))

    graph = (folder / "kernel.ci").read_text()
    frames, calls = dict(_NODE.findall(graph)), _EDGE.findall(graph)

    @cache
    def depth(function: str) -> int:
        below = (depth(callee) for caller, callee in calls if caller == function)
        return int(frames.get(function, 0)) + max(below, default=0)

    return Footprint(
        code=size("kernel.o", ".text"),
        constants=size("kernel.o", ".rodata"),
        state=size("state.o", ".bss"),
        stack=depth("windobs_feed"),
        globals=size("kernel.o", ".data", ".bss"),
        needs=frozenset(tool("nm", "-u", "kernel.o").split()[1::2]),
    )
