"""Python's operators on numbers, as Numba defines them. The ``py_`` helpers are in operators.h."""

import contextlib
import operator
from typing import Any

from drddp_gym.export.translator.values import (
    KINDS,
    Number,
    Untranslatable,
    constant,
    expect,
)

_INFIX = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_INFIX |= {"&": operator.and_, "|": operator.or_}
_CALLED: dict[str, tuple[Any, str]] = {
    "//": (operator.floordiv, "divide"),
    "%": (operator.mod, "modulo"),
    "min": (min, "min"),
    "max": (max, "max"),
}
_COMPARED = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARED |= {"==": operator.eq, "!=": operator.ne}


def bare(code: str) -> str:
    """``code`` without brackets round the whole of it."""
    depth = 0
    for place, character in enumerate(code):
        depth += (character == "(") - (character == ")")
        if not depth:
            return code[1:-1] if 0 < place == len(code) - 1 else code
    return code


def truth(value: Any) -> Number:
    number = expect(value, Number)
    return number if number.kind is bool else compare("!=", number, constant(0))


def negation(value: Any) -> Number:
    test = truth(value)
    return constant(not test.value) if test.fixed else Number(f"(!{test.code})", bool, True)


def convert(value: Any, kind: type) -> Number:
    number = expect(value, Number)
    if number.kind is kind or kind is bool:
        return truth(number) if kind is bool else number
    if number.fixed:
        return constant(kind(number.value))
    cast = "double" if kind is float else "long"
    return Number(f"(({cast}){number.code})", kind, number.natural and kind is int)


def compare(symbol: str, left: Any, right: Any) -> Number:
    a, b = expect(left, Number), expect(right, Number)
    if a.fixed and b.fixed:
        return constant(_COMPARED[symbol](a.value, b.value))
    return Number(f"({a.code} {symbol} {b.code})", bool, True)


def binary(symbol: str, left: Any, right: Any) -> Number:
    a, b = expect(left, Number), expect(right, Number)
    least = float if symbol == "/" else bool if symbol in ("&", "|") else int
    kind = max(a.kind, b.kind, least, key=KINDS.index)
    if symbol == "**":
        return _power(convert(a, kind), b)
    if least is bool and kind is float:
        raise Untranslatable(f"{symbol} of a float")
    a, b = convert(a, kind), convert(b, kind)
    if a.fixed and b.fixed:
        with contextlib.suppress(ZeroDivisionError):
            return constant((_INFIX.get(symbol) or _CALLED[symbol][0])(a.value, b.value))
    if kind is int and (simple := _simplified(symbol, a, b)):
        return simple
    natural = kind is not float and symbol != "-" and a.natural and b.natural
    natural |= kind is int and symbol == "max" and (a.natural or b.natural)
    if symbol in _INFIX:
        return Number(f"({a.code} {symbol} {b.code})", kind, natural)
    helper = f"py_{_CALLED[symbol][1]}{'_long' * (kind is int)}"
    return Number(f"{helper}({bare(a.code)}, {bare(b.code)})", kind, natural)


def _simplified(symbol: str, a: Number, b: Number) -> Number | None:
    """Offsets are full of zeros and ones."""
    if symbol == "*" and 0 in (a.value, b.value):
        return constant(0)
    if (symbol, b.value) in (("+", 0), ("-", 0), ("*", 1)):
        return a
    return b if (symbol, a.value) in (("+", 0), ("*", 1)) else None


def _power(base: Number, exponent: Number) -> Number:
    if exponent.kind is int and exponent.value == 2:
        return binary("*", base, base)
    if base.kind is not float:
        raise Untranslatable("a power of an integer")
    if base.fixed and exponent.fixed and base.value > 0:
        return constant(base.value**exponent.value)
    return Number(f"pow({bare(base.code)}, {bare(exponent.code)})", float)


def negative(value: Any) -> Number:
    number = expect(value, Number)
    if number.fixed:
        return constant(-number.value)
    return Number(f"(-{number.code})", max(number.kind, int, key=KINDS.index))
