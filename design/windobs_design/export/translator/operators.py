"""Python's operators and the library functions that the kernel may call, as numba computes them.

Where C's own operator or function differs, a `py_` function of windobs_python.h stands in.
"""

import ast
import cmath
import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from windobs_design.export.translator.kinds import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    Array,
    Number,
    Tuple,
    Unsupported,
)
from windobs_design.export.translator.values import (
    Level,
    Value,
    against_zero,
    cast,
    converted,
    items_of,
    number,
    numeric,
)

_ARITHMETIC = {
    ast.Add: ("+", Level.SUM, "py_complex_add", operator.add),
    ast.Sub: ("-", Level.SUM, "py_complex_subtract", operator.sub),
    ast.Mult: ("*", Level.PRODUCT, "py_complex_multiply", operator.mul),
    ast.Div: ("/", Level.PRODUCT, "py_complex_divide", operator.truediv),
}
_BITS = {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^", ast.LShift: "<<", ast.RShift: ">>"}
_FLOORED = {ast.FloorDiv: "py_floor_divide", ast.Mod: "py_modulo"}
_COMPARISONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<="}
_COMPARISONS |= {ast.Gt: ">", ast.GtE: ">="}


def call(name: str, kind: Number, *values: Value, result: Number | None = None) -> Value:
    """Call a C function whose arguments are of one kind."""
    return Value(f"{name}({', '.join(converted(v, kind).text for v in values)})", result or kind)


def binary(op: ast.operator, left: Value, right: Value) -> Value:
    if type(op) in _ARITHMETIC:
        return _arithmetic(type(op), left, right)
    if type(op) in _BITS:
        return _bits(_BITS[type(op)], left, right)
    if type(op) in _FLOORED:
        kind = max(numeric(left, right, most=FLOAT), INT)
        return call(_FLOORED[type(op)] + "_int" * (kind == INT), kind, left, right)
    if isinstance(op, ast.Pow):
        return _power(left, right)
    raise Unsupported(f"the operator {type(op).__name__}")


def _arithmetic(op: Any, left: Value, right: Value) -> Value:
    symbol, level, for_complex, compute = _ARITHMETIC[op]
    kind = max(numeric(left, right), FLOAT if symbol == "/" else INT)
    if kind == COMPLEX:
        return call(for_complex, COMPLEX, left, right)
    may_overflow = symbol == "*" and BOOL not in (left.kind, right.kind)
    left, right = converted(left, kind), converted(right, kind)
    folds = kind == INT and None not in (left.known, right.known)
    known = compute(left.known, right.known) if folds else None
    narrow = left.narrow and right.narrow
    if narrow and not (abs(known) < 2**15 if known is not None else not may_overflow):
        left, narrow = cast(left, INT), False
    code = f"{left.within(level)} {symbol} {right.within(Level(level + 1))}"
    return Value(code, kind, level, narrow=narrow, known=known)


def _bits(symbol: str, left: Value, right: Value) -> Value:
    kind = numeric(left, right, most=INT)
    if kind == BOOL and symbol in "&|":
        if not right.writes:
            return logical(symbol * 2, left, right)
        left = cast(left, INT)  # Both sides are evaluated on purpose.
    if symbol in ("<<", ">>"):
        kind, left = INT, cast(left, INT) if left.narrow or left.kind == BOOL else left
    first = left.text if left.level == Level.BITS and _only(symbol, left) else _bit_operand(left)
    return Value(f"{first} {symbol} {_bit_operand(right)}", kind, Level.BITS)


def _only(symbol: str, value: Value) -> bool:
    return not any(f" {other} " in value.text for other in _BITS.values() if other != symbol)


def _bit_operand(value: Value) -> str:
    return f"({value.text})" if value.text.startswith("!") else value.within(Level.PREFIX)


def logical(symbol: str, left: Value, right: Value) -> Value:
    """Compilers want brackets around && within ||."""
    level = Level.AND if symbol == "&&" else Level.OR
    parts = [v.text if v.level == level else v.within(Level.COMPARISON) for v in (left, right)]
    return Value(f" {symbol} ".join(parts), BOOL, level)


def _power(base: Value, exponent: Value) -> Value:
    kind = numeric(base, most=FLOAT)
    if numeric(exponent, most=FLOAT) == FLOAT:
        return call("pow", FLOAT, base, exponent)
    if kind == FLOAT and exponent.known == 2:
        return call("py_square", FLOAT, base)
    if kind == FLOAT:
        return Value(f"py_power({base.text}, {exponent.text})", FLOAT)
    return call("py_power_int", INT, base, exponent)


def unary(op: ast.unaryop, value: Value) -> Value:
    kind = numeric(value)
    if isinstance(op, ast.Not | ast.Invert) and kind == BOOL:
        return Value(f"!{value.within(Level.PREFIX)}", BOOL, Level.PREFIX)
    if isinstance(op, ast.Not):
        return against_zero(value, "==")
    if isinstance(op, ast.Invert):
        return Value(f"~{value.within(Level.ATOM)}", numeric(value, most=INT), Level.PREFIX)
    if isinstance(op, ast.UAdd):
        return converted(value, max(kind, INT))
    if kind == COMPLEX:
        return call("py_complex_negate", COMPLEX, value)
    known = None if value.known is None else -value.known
    code = f"-{value.within(Level.ATOM)}"
    return Value(code, max(kind, INT), Level.PREFIX, narrow=value.narrow, known=known)


def compare(op: ast.cmpop, left: Value, right: Value) -> Value:
    if isinstance(op, ast.In | ast.NotIn):
        how, joint = (ast.Eq(), "||") if isinstance(op, ast.In) else (ast.NotEq(), "&&")
        return reduce(partial(logical, joint), [compare(how, left, i) for i in spread(right)])
    if type(op) not in _COMPARISONS:
        raise Unsupported(f"the comparison {type(op).__name__}")
    kind = numeric(left, right)
    if kind == COMPLEX and isinstance(op, ast.Eq | ast.NotEq):
        equal = call("py_complex_equal", COMPLEX, left, right, result=BOOL)
        return equal if isinstance(op, ast.Eq) else unary(ast.Not(), equal)
    numeric(left, right, most=FLOAT)
    sides = [cast(v, INT) if v.kind == BOOL and kind == INT else v for v in (left, right)]
    texts = [converted(side, kind).within(Level.SUM) for side in sides]
    first = f"({texts[0]})" if texts[0].startswith("!") else texts[0]
    return Value(f"{first} {_COMPARISONS[type(op)]} {texts[1]}", BOOL, Level.COMPARISON)


def spread(value: Value) -> tuple[Value, ...]:
    """The items of a tuple, or of an array of numbers."""
    if value.writes:
        raise Unsupported("taking apart a value with side effects here: give it a name first")
    if not (isinstance(kind := value.kind, Array) and isinstance(kind.element, Number)):
        return items_of(value)
    return tuple(
        Value(f"{value.within(Level.ATOM)}[{i}]", kind.element, reads=value.reads | value.cells)
        for i in range(kind.shape[0])
    )


def _extreme(name: str, *values: Value) -> Value:
    items = values if len(values) > 1 else spread(values[0])
    kind = numeric(*items, most=FLOAT)
    if kind == BOOL:
        return reduce(partial(_bits, "&" if name == "py_min" else "|"), items)
    return reduce(partial(call, name + "_int" * (kind == INT), kind), items)


def _sum(values: Value) -> Value:
    kind = values.kind
    if isinstance(kind, Array) and kind.element == FLOAT:
        return Value(f"py_sum({values.text}, {kind.shape[0]})", FLOAT)
    return reduce(partial(binary, ast.Add()), spread(values), number(0))


def _absolute(value: Value) -> Value:
    kind = max(numeric(value), INT)
    name = {INT: "py_abs_int", FLOAT: "fabs", COMPLEX: "py_complex_abs"}[kind]
    return call(name, kind, value, result=min(kind, FLOAT))


def _whole(name: str, value: Value) -> Value:
    """A rounding that gives an int."""
    if numeric(value, most=FLOAT) != FLOAT:
        return converted(value, INT)
    rounded = call(name, FLOAT, value)
    return Value(cast(rounded, INT).text, INT, Level.PREFIX, as_float=rounded)


def _length(value: Value) -> Value:
    if isinstance(value.kind, Array | Tuple) and not value.writes:
        return number(
            value.kind.shape[0] if isinstance(value.kind, Array) else len(value.kind.items)
        )
    raise Unsupported(f"the length of {value.kind}")


def _complex(real: Value, imag: Value | None = None) -> Value:
    if imag is None:
        return converted(real, COMPLEX)
    return call("py_complex", FLOAT, real, imag, result=COMPLEX)


def _times(factor: float, value: Value) -> Value:
    return binary(ast.Mult(), converted(value, FLOAT), number(factor))


def _to(kind: Number) -> Callable[[Value], Value]:
    return lambda value: converted(value, kind)


def _of_floats(name: str, count: int = 1, result: Number = FLOAT) -> Callable[..., Value]:
    def translate(*values: Value) -> Value:
        if len(values) != count:
            raise Unsupported(f"{name} with {len(values)} arguments")
        return call(name, FLOAT, *values, result=result)

    return translate


_SAME = "sqrt exp expm1 log log1p log2 log10 sin cos tan sinh cosh tanh fabs"
# These evaluate each argument once.
FUNCTIONS: dict[Any, Callable[..., Value]] = {
    **{getattr(m, name): _of_floats(name) for m in (math, np) for name in _SAME.split()},
    **{getattr(math, name): _of_floats(name) for name in ("asin", "acos", "atan", "erf", "erfc")},
    **{getattr(np, f"arc{name}"): _of_floats(f"a{name}") for name in ("sin", "cos", "tan")},
    **{getattr(math, name): _of_floats(name, 2) for name in ("atan2", "copysign", "hypot", "pow")},
    **{getattr(np, name): _of_floats(name) for name in ("rint", "floor", "ceil")},
    **{getattr(math, name): partial(_whole, name) for name in ("floor", "ceil", "trunc")},
    **{
        getattr(module, name): _of_floats(f"py_{name}", result=BOOL)
        for module in (math, np)
        for name in ("isnan", "isinf", "isfinite")
    },
    **dict.fromkeys((int, np.int64, np.uint64, np.intp), _to(INT)),
    **dict.fromkeys((float, np.float64), _to(FLOAT)),
    **dict.fromkeys((abs, np.abs), _absolute),
    **dict.fromkeys((sum, np.sum), _sum),
    np.arctan2: _of_floats("atan2", 2),
    bool: _to(BOOL),
    complex: _complex,
    round: partial(_whole, "rint"),
    len: _length,
    min: partial(_extreme, "py_min"),
    max: partial(_extreme, "py_max"),
    math.radians: partial(_times, math.pi / 180),
    math.degrees: partial(_times, 180 / math.pi),
    cmath.phase: lambda z: call("py_complex_phase", COMPLEX, z, result=FLOAT),
    cmath.exp: lambda z: call("py_complex_exp", COMPLEX, z),
}
METHODS: dict[str, Callable[..., Value]] = {
    "conjugate": lambda z: call("py_complex_conjugate", COMPLEX, z),
    "sum": _sum,
}
