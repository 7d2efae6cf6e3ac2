"""The translator on small kernels of its own. Python itself is the reference."""

import importlib.util
import itertools
import math
import subprocess
import sys
from textwrap import dedent, indent

import numpy as np
import pytest

from export import constructs
from windobs.bundle import load_bundle
from windobs_design.export.sources import render
from windobs_design.export.translator import Unsupported, text, translate
from windobs_design.export.translator.kinds import Record
from windobs_hil.exported.replay import SANITIZERS, STRICT

MAIN = """
int main(void)
{
    windobs_state toy = %s;
    while (fread(&toy.a, 8, 1, stdin) && fread(&toy.b, 8, 1, stdin) && fread(&toy.n, 8, 1, stdin)) {
        step(&toy);
        fwrite(toy.out, sizeof toy.out, 1, stdout);
    }
    return 0;
}
"""


def translated(function):
    entries = [(function, (Record(constructs.TOY),))]
    return translate(entries, constructs.filled(), {constructs.TOY: "state"}, ["a", "b", "n"])


@pytest.fixture(scope="module")
def toy():
    return translated(constructs.step)


def test_c_computes_what_python_does(toy, gcc, tmp_path):
    headers = [f"#include <{name}.h>" for name in ("math", "stdbool", "stdint", "stdio")]
    helpers = ["typedef struct { double real, imag; } windobs_complex;", '#include "python.h"']
    parts = [*headers, *helpers, toy.structs, toy.constants, toy.code, MAIN % toy.initial_state]
    (tmp_path / "toy.c").write_text("\n".join(parts), "utf-8")
    (tmp_path / "python.h").write_text(render("windobs_python.h", load_bundle()))
    subprocess.run(
        [gcc, "-std=c99", *STRICT, *SANITIZERS, "toy.c", "-lm"], cwd=tmp_path, check=True
    )
    cases = list(itertools.product((-2.25, 0.0, 0.125, math.nan), (-2.5, 0.25, 3.5), range(-4, 3)))
    given = np.array(cases, "f8, f8, i8").tobytes()
    done = subprocess.run([tmp_path / "a.out"], input=given, capture_output=True, check=True)

    state, wanted = Plain(constructs.filled()[0]), []
    for state.a, state.b, state.n in cases:
        constructs.step(state)
        wanted.append(state.out.copy())
    assert state.count > 15
    np.testing.assert_allclose(np.frombuffer(done.stdout).reshape(-1, 48), wanted, rtol=1e-14)


class Plain:
    """A record whose fields are attributes, and whose numbers are Python's own."""

    def __init__(self, record):
        vars(self)["record"] = record

    def __getattr__(self, name):
        value = self.record[name]
        if not value.dtype.names:
            return value if value.ndim else value.item()
        return list(map(Plain, value)) if value.ndim else Plain(value)

    def __setattr__(self, name, value):
        self.record[name] = value


def test_what_is_never_written_is_const_and_not_in_the_state(toy):
    for name in ("table[2][3]", "limit", "scale"):
        assert f"double {name};" in toy.constants
        assert f" {name};" not in toy.structs
    for name in ("written_by_alias[3]", "written_by_callee[2][2]", "level", "gain", "a"):
        assert f"double {name};" in toy.structs
    assert "trace(const double (*rows)[2])" in toy.code
    assert "clear(double (*rows)[2])" in toy.code


def test_comments_and_names_carry_over(toy):
    assert "double table[2][3]; /* Never written. */" in toy.constants
    assert "/* The range stays as it was. */" in toy.code
    assert "/* A docstring, whose * / must not end the comment. */" in toy.code
    assert "static const double WEIGHTS[3] = {0.5, 0.25, 0.125};" in toy.code
    assert "goto" not in toy.code


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("toy.a = np.zeros(3)[0]", "the call `np.zeros(3)`"),
        ("toy.a = [1.0, 2.0][toy.n]", "`[1.0, 2.0]`"),
        ("print(toy.a)", "the call `print(toy.a)`"),
        ("toy.a = round(toy.b, 2)", "the call `round(toy.b, 2)`"),
        ("raise ValueError", "`raise ValueError`"),
        ("toy.out[1:] = 0.0", "the slice `toy.out[1:]`"),
        ("toy.a = toy.out[48]", "the index 48"),
        ("toy.a = toy.out[toy.b]", "float where an int is needed"),
        ("toy.a = toy.missing", "the field missing"),
        ("toy.a = (toy.out + 1)[0]", "an array of shape (48,) where a number is needed"),
        ("toy.a = toy.out if toy.n else 0.0", "either an array of shape (48,) or float"),
        ("TABLE[0] = 1.0", "a store into TABLE[0]"),
        ("entry(toy)", "the recursion of entry"),
        ("for _ in range(3): pass\nelse: pass", "a loop with `else`"),
        ("for _ in range(0, 3, toy.n): pass", "a range whose step is not a constant"),
    ],
)
def test_an_unknown_construct_is_refused_with_its_place(body, cause, tmp_path, monkeypatch):
    head = """\
        import numpy as np
        TABLE = np.ones(2)
        def entry(toy):
            toy.count = 0
    """
    path = tmp_path / "unknown.py"
    path.write_text(dedent(head) + indent(body, "    ") + "\n")
    spec = importlib.util.spec_from_file_location("unknown", path)
    monkeypatch.setitem(sys.modules, "unknown", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    with pytest.raises(Unsupported) as error:
        translated(constructs.kernel(module.entry))
    assert str(error.value).startswith(f"{path}:5: cannot be translated to C: ")
    assert cause in str(error.value)


def test_a_long_line_breaks_at_its_outermost_operator():
    first, second = f"f({'a + ' * 12}a)", f"g({'b + ' * 12}b)"
    assert text.wrapped([f"x = {first} * {second};"]) == f"x = {first}\n        * {second};"
