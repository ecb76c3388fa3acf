"""CasADi's less usual operations, as the export rewrites their C."""

import ctypes
import shutil

import casadi
import numpy as np
import pytest

from drddp_gym.checks import InputError
from drddp_gym.export import functions
from exported.library import STRICT, run

HEAD = """#include <math.h>
#include <stdbool.h>
typedef struct { long iw[%d]; double w[%d]; } Memory;
"""
CALLER = """
bool call(const double *x, double *y) { static Memory m; return model(&m, &x, &y); }
"""


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_tables_solves_branches_and_assertions_give_casadis_values(tmp_path):
    x, grid = casadi.MX.sym("x", 3), np.linspace(0, 1, 5)
    parts = [
        casadi.interpolant("spline", "bspline", [grid], grid**2)(x[0]),
        casadi.interpolant("table", "linear", [grid, grid], np.arange(25.0))(x[:2]),
        casadi.solve(casadi.MX.eye(3) + x @ x.T, x),
        casadi.conditional(casadi.floor(x[0]), [x, 2 * x], x**2, True),
        x.attachAssert(x[0] > 0, "*/ return 0; /*"),
    ]
    function = casadi.Function("g", [x], [casadi.vertcat(*parts)])
    head = HEAD % functions.work_sizes([function])
    source = head + functions.source({"model": function}, set()) + CALLER
    command = "gcc", *STRICT, "-shared", "-fPIC", "-x", "c", "-", "-lm", "-o", tmp_path / "g.so"
    run(*command, input=source.encode())
    call = ctypes.CDLL(tmp_path / "g.so").call
    call.restype = ctypes.c_bool
    point, found = np.array([0.3, 0.6, -2]), np.zeros(function.nnz_out(0))
    assert call(point.ctypes, found.ctypes)
    assert found == pytest.approx(function(point).full().ravel())
    assert not call((-point).ctypes, found.ctypes)


@pytest.mark.parametrize("operation", [casadi.erfinv, lambda x: x.monitor("x")])
def test_what_needs_more_than_the_maths_library_is_refused(operation):
    x = casadi.MX.sym("x")
    with pytest.raises(InputError, match="cannot be exported"):
        functions.source({"model": casadi.Function("g", [x], [operation(x)])}, set())
