"""Small kernels, translated and run beside Python; and constructs that must be refused."""

import ctypes
import itertools
import math
import shutil
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

from drddp_gym.export import c_text
from drddp_gym.export.translator.arrays import contiguous
from drddp_gym.export.translator.program import Program
from drddp_gym.export.translator.values import Number, Pointer, Untranslatable
from exported.library import run


def kernel(function):
    """Marked as Numba marks it, with nothing compiled."""
    function.py_func = function
    return function


class Pair(NamedTuple):
    low: float
    high: float


def rounding(a, i, x):
    a[0, 0], a[0, 1], a[0, 2], a[0, 3] = i // 2, i % 3, x // 0.3, x % -0.7
    a[1, 0], a[1, 1], a[1, 2], a[1, 3] = i / 2, int(x), x**2, abs(i) - -i


def views(a, i, x):
    corner, column = a[1:, 1:-1], a[:, i]
    corner[-1, 0] = column[-1] + len(a[i:]) + a[2:i].size
    for value in column:
        a[0, 0] += value * x


def swaps(a, i, x):
    a[0, 0], a[0, 1] = a[0, 1], a[0, 0]
    y = z = x + 1
    x, y = y * 2, x
    a[1, 0], i = x - y + z, 0
    a[2, i] = (1.0, 2.0, 4.0)[int(x > 0) - 1]


@kernel
def bump(a):
    a[0, 0] += 1
    return a[0, 0]


def order(a, i, x):
    a[1, 0] = a[0, 0] + bump(a) * 10 + a[0, 0] * 100
    a[1, 1] = 1.0 if i > 0 and bump(a) > 0 else x or bump(a)
    a[1, 2] = -1 < i <= bump(a) < 3


@kernel
def spread(row, widen=0.0):
    low, high = math.inf, -math.inf
    for value in row:
        low, high = min(low, value), max(high, value)
    return Pair(low - widen, high + widen)


def loops(a, i, x):
    count = total = 0
    for k in range(3, i, -1):
        i += 1  # which must not move the loop's end
        if k in (1, 2):
            continue
        total += x * k
    while True:
        count += 1
        if count > i:
            break
    found = spread(a[2], widen=x) if count > 2 else spread(a[1])
    a[0, 0], a[0, 1], a[0, 2] = total, count, found.high - found[0]


KERNELS = rounding, views, swaps, order, loops


def translated(function):
    """The C of ``function``, and of a caller with its name."""
    program = Program({}, "void")
    given = contiguous(Pointer("a", np.dtype(float)), [3, 4]), Number("i", int), Number("x", float)
    calls = []
    caller = SimpleNamespace(result=lambda call, *_: calls.append(call))
    program.call(caller, function, given)
    entry = f"void {function.__name__}(double *a, long i, double x) {{ {calls[0]}; }}"
    return f"{program.source(entry)}\n{entry}\n"


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize("function", KERNELS)
def test_c_does_what_python_does(function, tmp_path):
    head = "#include <stdbool.h>\n" + c_text.raw_template("operators.h")
    command = "gcc", "-std=c99", "-shared", "-fPIC", "-x", "c", "-", "-lm", "-o", tmp_path / "k.so"
    run(*command, input=(head + translated(function)).encode())
    compiled = ctypes.CDLL(tmp_path / "k.so")[function.__name__]
    for i, x in itertools.product(range(-4, 4), (-2.5, 0.0, 0.9)):
        expected = np.random.default_rng(i + 4).normal(size=(3, 4))
        found = expected.copy()
        function(expected, i, x)
        compiled(found.ctypes, ctypes.c_long(i), ctypes.c_double(x))
        assert found == pytest.approx(expected, rel=1e-14), (i, x)


def allocates(a, i, x):
    a[0, 0] = np.zeros(3)[i]


def fills_a_row(a, i, x):
    a[0, :] = x


def adds_rows(a, i, x):
    a[0, 0] = (a[0] + a[1])[0]


def strides(a, i, x):
    a[0, 0] = a[::2][1, 0]


def sums(a, i, x):
    a[0, 0] = a[0].sum()


def comprehends(a, i, x):
    a[0, 0] = sum([k for k in range(i)])  # noqa: C416


def shifts(a, i, x):
    a[0, 0] = i << 1


def raises(a, i, x):
    if i:
        raise ValueError


def has_an_else(a, i, x):
    for _ in range(i):
        break
    else:
        a[0, 0] = x


def has_two_types(a, i, x):
    a[0, 0] = (a if i else x)[0]


@kernel
def recurs(a, i, x):
    if i:
        recurs(a, i - 1, x)


UNKNOWN = allocates, fills_a_row, adds_rows, strides, sums, comprehends, shifts, raises


@pytest.mark.parametrize("function", [*UNKNOWN, has_an_else, has_two_types, recurs])
def test_an_unknown_construct_is_refused_with_its_line(function):
    with pytest.raises(Untranslatable, match=r"test_translator\.py, line \d+"):
        translated(function)
