"""The vectorised C gives what CasADi's interpreter gives."""

import ctypes

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose

from drddp_gym import BoxDDP, Problem
from drddp_gym.ddp.codegen import build, registry, simd

UNARY = "sqrt exp log log1p expm1 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf"
UNARY += " fabs floor ceil sign logic_not"
BINARY = "power atan2 hypot fmin fmax fmod remainder copysign lt le eq ne logic_and logic_or"


@pytest.mark.parametrize("flags", [[], ["-DVECTOR_MATH"]])
def test_every_operation(flags, monkeypatch):
    monkeypatch.setattr(build, "_FLAGS", build._FLAGS + flags)
    v, c = casadi.SX.sym("v", 2), casadi.SX.sym("c")
    a, b = v[0], v[1]
    outputs = [getattr(casadi, name)(a) for name in UNARY.split()]
    outputs += [getattr(casadi, name)(a, b) for name in BINARY.split()]
    outputs += [a + c, a - b, a * b, a / b, -a, a**2, a + a, 1 / a, a**2.5, -0.1 * c]
    outputs += [casadi.if_else(a > 0, casadi.sqrt(a), c), casadi.fmax(a, -np.inf)]
    local = casadi.Function("local", [v, c], [casadi.vertcat(*outputs)])
    assert simd.source(local) is not None
    library = build.Library([], local)
    library.finished.wait()
    given = [np.array([[0.3, 1.7], [-0.6, -0.6], [0.0, 2.0], [2.5, -3.0]]), np.arange(4.0)]
    found = np.empty((4, len(outputs)))
    tables = [(ctypes.c_void_p * 2)(*(x.ctypes.data for x in part)) for part in (given, [found])]
    assert library.loaded["local"](*tables, None, None, 0) == 0
    assert_allclose(found, local(given[0].T, given[1][None]).full().T, rtol=1e-14)


@pytest.mark.parametrize("horizon", [1, 3, 6])
def test_an_operation_with_no_c_runs_on_the_interpreter(horizon):
    def problem(term):
        return Problem(lambda x, u, w: term(x) + u, lambda x, u: u**2, lambda x: x**2, 1, 1, 0)

    roundabout = BoxDDP(problem(lambda x: casadi.erfinv(casadi.erf(x + 1) / 2 * 2) - 1))
    assert simd.source(registry.code_of(roundabout.problem, False, False).expansion.local) is None
    assert roundabout.solve([0.5], horizon).cost == pytest.approx(0.25 / (1 + horizon))
