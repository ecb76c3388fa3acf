"""Exact derivatives of a ``Problem``, as the CasADi functions that the kernels call.

With the next step's value V′ and the Hamiltonian ℋ = ℓ + V′_x·f,

    Q_z = ℋ_z,    Q_zz = ℋ_zz + f_zᵀ V′_xx f_z.

Differentiating ℋ contracts V′_x·f_zz over its non-zeros only. Call the dd block of Q_zz S. The
adversary pays λ‖d‖², so it maximises a quadratic with Hessian −M, M = 2λI − S, and eliminating it
leaves Q + Bᵀ M⁻¹ B over (1, x, u), where B holds the d rows of Q. Its response is M⁻¹ B.

For a small model that algebra is *fused* into the function, where it is unrolled and skips every
structural zero. For a large one the function returns the derivatives, and ``dense`` uses BLAS.
"""

from typing import Any, NamedTuple

import casadi
import numpy as np

from drddp_gym.problem import Problem
from drddp_gym.problem.tracing import symbol_type

MAX_FUSED_SIZE = 26  # nx + nu + nw; above it BLAS is as fast and needs no long compilation


class Expansion(NamedTuple):
    functions: list[casadi.Function]  # step, terminal_cost, terminal_value, expand
    fused: bool
    places: Any  # (2, count) integers


def expand(problem: Problem, adversary: bool) -> Expansion:
    nx, nu, nw = problem.state_dim, problem.control_dim, problem.disturbance_dim
    kind = symbol_type(problem.dynamics, problem.stage_cost, problem.terminal_cost)
    x, u, d = kind.sym("x", nx), kind.sym("u", nu), kind.sym("d", nw if adversary else 0)
    mean, p = kind.sym("mean", nw), kind.sym("p", problem.parameter_dim)
    z = casadi.vertcat(x, u, d)
    f = problem.dynamics(x, u, mean + d if adversary else mean, p)
    cost, final = problem.stage_cost(x, u, p), problem.terminal_cost(x, p)

    # CasADi is column-major and the kernels are row-major, hence the transposes.
    stored = kind.sym("V", 1 + nx, 1 + nx)
    Vx, Vxx = stored[0, 1:].T, casadi.triu2symm(casadi.triu(stored[1:, 1:]))
    Q, F = _quadratic(cost + casadi.dot(Vx, f), z), casadi.jacobian(f, z)
    F = casadi.horzcat(kind(nx, 1), F)
    inputs, places = [z, mean, p, stored], np.empty((2, 0))
    fused = kind is casadi.SX and nx + nu + nw <= MAX_FUSED_SIZE
    if fused:
        penalty, stiffness = kind.sym("penalty"), kind.sym("stiffness")
        inputs += [penalty, stiffness]
        Q += casadi.tril(F.T @ (Vxx @ F))
        outputs = [casadi.densify(part.T) for part in _eliminate(Q, d, penalty, stiffness)]
    else:
        stacked = casadi.vertcat(Q, F).T
        outputs, places = [stacked], stacked.sparsity().get_triplet()[::-1]

    def function(name: str, inputs: list[Any], outputs: list[Any]) -> casadi.Function:
        return casadi.Function(name, inputs, outputs, {"cse": fused})

    functions = [
        function("step", [z, mean, p], [casadi.densify(f), casadi.densify(cost)]),
        function("terminal_cost", [x, p], [casadi.densify(final)]),
        function("terminal_value", [x, p], [casadi.densify(_quadratic(final, x).T)]),
        function("expand", inputs, outputs),
    ]
    return Expansion(functions, fused, np.array(places, dtype=np.int64))


def _quadratic(scalar: Any, z: Any) -> Any:
    """The lower triangle of the expansion of ``scalar`` over (1, δz), without its constant."""
    gradient = casadi.gradient(scalar, z)
    # Not casadi.hessian: its colouring for symmetry takes minutes on a large dense matrix.
    hessian = casadi.tril(casadi.jacobian(gradient, z))
    return casadi.vertcat(type(z)(1, 1 + z.numel()), casadi.horzcat(gradient, hessian))


def _eliminate(Q: Any, d: Any, penalty: Any, stiffness: Any) -> list[Any]:
    """The reduced Q, the adversary's response, S, and the least pivot of M."""
    size = Q.size1() - d.numel()
    if d.is_empty():
        return [Q, casadi.SX(), casadi.SX(), casadi.SX(1)]
    S, B = casadi.tril2symm(Q[size:, size:]), Q[size:, :size]
    B[:, 0] -= 2 * penalty * d
    pivots, upper, _ = casadi.ldl(2 * stiffness * casadi.SX.eye(d.numel()) - S, False)
    upper += casadi.SX.eye(d.numel())  # M = upperᵀ diag(pivots) upper
    half = casadi.solve(upper.T, B)
    scaled = casadi.diag(1 / pivots) @ half
    reduced = Q[:size, :size] + casadi.tril(half.T @ scaled)
    return [reduced, casadi.solve(upper, scaled), S, casadi.mmin(pivots)]
