"""Compiled code takes the same branches as CasADi's interpreter."""

import ctypes

import casadi
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from drddp_gym import BoxDDP, Problem
from drddp_gym.ddp.codegen.build import Library
from drddp_gym.problem.graphs import has_jumps


def test_a_tie_in_a_schedule():
    def dynamics(x, u, w, p):
        return x + u + casadi.if_else(p / 10 <= 0.3, 1, 0)

    solver = BoxDDP(Problem(dynamics, lambda x, u: u**2, lambda x: 100 * x**2, 1, 1, 0, 1))
    solver.prepare(wait=True)
    plan = solver.solve([0], 6, parameters=np.arange(7))
    assert plan.states[-1, 0] == pytest.approx(4 / 601) and solver.models.nominal.step.handle < 0


def random_jumps(generator, v, count):
    """Of short decimals, so that many are within rounding of a tie."""

    def term():
        a, b = (v[int(i)] for i in generator.integers(3, size=2))
        k, c = int(generator.integers(3, 13)), int(generator.integers(1, 9)) / 10
        roundabout = casadi.log(casadi.exp(a)), casadi.sin(a) ** 2 + casadi.cos(a) ** 2
        return [a / k, a * b - c, c * a + b, a / (b + c), *roundabout][generator.integers(6)]

    jumps = [casadi.le, casadi.lt, casadi.eq, lambda a, b: casadi.floor(10 * a + 10 * b)]
    jumps += [lambda a, b: casadi.fmod(a + b, 0.1), lambda a, b: casadi.sign(a - b)]
    return casadi.vertcat(*(jumps[k % len(jumps)](term(), term()) for k in range(count)))


@pytest.mark.parametrize(("seed", "compiler"), [(0, "cc"), (1, "cc -ffast-math")])
def test_random_models_agree_to_the_last_digit(seed, compiler, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    generator, v, count = np.random.default_rng(seed), casadi.SX.sym("v", 3), 48
    outputs = [random_jumps(generator, v, count)]
    step, local = (casadi.Function(name, [v], outputs) for name in ("step", "local"))
    library = Library([step], local)
    library.finished.wait()
    points = generator.integers(0, 31, (2000, 3)) / 10
    for name, lanes in (("step", 1), ("local", 4)):
        found = np.empty((len(points), count))
        for k in range(0, len(points), lanes):
            tables = [(ctypes.c_void_p * 1)(part[k].ctypes.data) for part in (points, found)]
            library.loaded[name](*tables, None, None, 0)
        assert_array_equal(found, step(points.T).full().T)


def test_what_has_jumps():
    x = casadi.MX.sym("x")
    inner = casadi.Function("inner", [x], [casadi.floor(x)])
    table = casadi.interpolant("table", "linear", [[0, 1]], [0, 1])
    for value, expected in ((inner(x), True), (table(x), True), (casadi.fmax(x / 3, 0), False)):
        assert has_jumps(casadi.Function("f", [x], [value])) == expected
