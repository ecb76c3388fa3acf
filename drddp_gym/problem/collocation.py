"""One step of the three-stage Radau IIA method, as an expression that compiles to plain C.

The stages' increments Z, (nx, 3), solve R(Z) = Z − h·F(x + Z)·Aᵀ = 0, and the step ends at the last
stage. Newton's method finds them inside a function that is never differentiated. Two more of its
steps follow as ordinary expressions, with R's Jacobian held at the solution. They leave the value
as it is, and by the implicit function theorem each makes one more order of derivatives exact.
"""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from drddp_gym.problem.tracing import symbol_type

_ROOT = np.sqrt(6)
A = np.array(
    [
        [(88 - 7 * _ROOT) / 360, (296 - 169 * _ROOT) / 1800, (-2 + 3 * _ROOT) / 225],
        [(296 + 169 * _ROOT) / 1800, (88 + 7 * _ROOT) / 360, (-2 - 3 * _ROOT) / 225],
        [(16 - _ROOT) / 36, (16 + _ROOT) / 36, 1 / 9],
    ]
)
TOLERANCE = 1e-7  # of a Newton step, relative to its state. The error left is about its square.
ROUNDING = 1e-11  # relative to the largest state: steps this small may stop shrinking
NESTING = 8  # at most this many iterations, squared


def radau_step(slope: casadi.Function, h: float) -> Callable[..., Any]:
    """From ``slope(x, *held)`` to ``step(x, *held)``, which is NaN unless Newton converged."""
    kind, nx = symbol_type(slope), slope.numel_in(0)
    Z = kind.sym("Z", 3 * nx)
    x, *held = given = [kind.sym("v", slope.numel_in(i)) for i in range(slope.n_in())]
    F = casadi.horzcat(*(slope(x + stage, *held) for stage in casadi.vertsplit(Z, nx)))
    R = Z - casadi.vec(F @ (h * A.T))
    slopes = casadi.jacobian(casadi.vec(F), Z)
    # √x has no slope at 0, where a tank starts to fill. Any finite one gets Newton going.
    slopes = casadi.project(
        casadi.if_else(casadi.fabs(slopes) < np.inf, slopes, 0), slopes.sparsity()
    )
    J = casadi.DM.eye(3 * nx) - casadi.kron(h * A, casadi.DM.eye(nx)) @ slopes
    residual = casadi.Function("residual", [Z, *given], [R])
    solve = _newton(casadi.Function("linearised", [Z, *given], [R, J]))

    def step(*inputs: Any) -> Any:
        stages, inverse = map(_constant, solve(*inputs))
        for _ in range(2):
            stages -= inverse @ residual(stages, *inputs)
        return inputs[0] + stages[2 * nx :]

    return step


def _constant(value: Any) -> Any:
    """The same numbers, with a slope of 0. CasADi's forward mode gives an opaque call's as NaN."""
    return casadi.floor(value * 2.0**500) * 2.0**-500


def _newton(linearised: casadi.Function) -> casadi.Function:
    """``(x, *held) ->`` Z and the inverse of R's Jacobian there, with no derivatives."""
    _, *given = linearised.mx_in()
    size = linearised.numel_in(0)
    state = casadi.MX.sym("state", 2 * size + 1)
    Z, last, _ = casadi.vertsplit(state, [0, size, 2 * size, 2 * size + 1])
    R, J = linearised(Z, *given)
    advance = _advance(size)(Z, last, casadi.solve(J, -R, "qr"), given[0])
    iterate = casadi.Function("iterate", [state, *given], [advance])
    stay = casadi.Function("stay", [state, *given], [state])
    for depth in range(2):  # a switch is a real branch, so iterations after the last cost nothing
        switch = casadi.Function.if_else(f"switch{depth}", stay, iterate)
        following = state
        for _ in range(NESTING):
            following = switch(following[-1], following, *given)
        iterate = casadi.Function(f"iterate{depth}", [state, *given], [following])
    end = iterate(casadi.MX.zeros(state.numel()), *given)
    inverse = casadi.solve(linearised(end[:size], *given)[1], casadi.DM.eye(size), "qr")
    outputs = [end[:size] + casadi.if_else(end[-1], 0, np.nan), inverse]
    opaque = {"never_inline": True, "is_diff_in": [False] * len(given)}
    return casadi.Function("newton", given, outputs, opaque)


def _advance(size: int) -> casadi.Function:
    """``(Z, the last step, Newton's step, x) ->`` the next Z, the step taken, and whether done."""
    Z, last, step = (casadi.SX.sym("v", size) for _ in range(3))
    x = casadi.SX.sym("x", size // 3)
    scale, length = casadi.repmat(casadi.fabs(x), 3) + casadi.fabs(Z), casadi.norm_1(step)
    small = casadi.logic_all(casadi.fabs(step) <= TOLERANCE * scale)
    noise = (length <= ROUNDING * (1 + casadi.mmax(scale))) * (length >= 0.9 * casadi.norm_1(last))
    onward = casadi.vertcat(Z + step, step, small + noise * casadi.logic_any(last != 0))
    back = casadi.vertcat(Z - last / 2, last / 2, 0)  # from outside the model's domain
    return casadi.Function(
        "advance", [Z, last, step, x], [casadi.if_else(length < np.inf, onward, back)]
    )
