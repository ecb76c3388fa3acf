"""The algebra of ``derivatives`` for small models, unrolled, with every structural zero skipped.

One function gives every first and second derivative of ℓ, f and g. They do not depend on V′, so it
runs at several steps at once, and once for each trajectory. Another makes Q of them.
"""

from typing import Any

import casadi


def dense_function(name: str, inputs: list[Any], outputs: list[Any]) -> casadi.Function:
    options = {"cse": isinstance(inputs[0], casadi.SX)}
    return casadi.Function(name, inputs, [casadi.densify(part) for part in outputs], options)


def bordered(gradient: Any, hessian: Any) -> Any:
    """The lower triangle over (1, δz), without its constant."""
    body = casadi.horzcat(gradient, casadi.tril(hessian))
    return casadi.vertcat(casadi.SX(1, body.size2()), body)


def differentiate(outputs: Any, inputs: list[Any]) -> tuple[casadi.Function, Any, Any]:
    """Differentiate ``outputs``, which are (ℓ, f, g), twice in z, the first of ``inputs``.

    Returns the function of the derivatives that vary, a symbol for each, and the table of them all
    in those symbols. Its columns are each z_j, and then for each j, z_j z_k with k ≤ j.
    """
    z, forward = inputs[0], {"allow_reverse": False}
    first = casadi.jacobian(outputs, z, forward)
    second = [casadi.jacobian(first[:, j], z[: j + 1], forward) for j in range(z.numel())]
    table = casadi.cse(casadi.horzcat(first, *second))
    entries = table.nonzeros()
    varying = {e.element_hash(): e for e in entries if not e.is_constant()}
    symbols = casadi.SX.sym("c", len(varying))
    names = dict(zip(varying, symbols.nonzeros(), strict=True))
    column = casadi.vertcat(casadi.SX(0, 1), *(names.get(e.element_hash(), e) for e in entries))
    local = dense_function("local", inputs, [casadi.vertcat(casadi.SX(0, 1), *varying.values())])
    return local, symbols, casadi.SX(table.sparsity(), column)


def unroll(derivatives: Any, inputs: list[Any], d: Any) -> casadi.Function:
    """From that table to the reduced Q. ``inputs`` are z, its symbols, the penalty terms and V′."""
    scalars = penalty, stiffness, exact = [casadi.SX.sym("scalar") for _ in range(3)]
    z, _, terms, stored = inputs
    Vx, Vxx = stored[0, 1:].T, casadi.triu2symm(casadi.triu(stored[1:, 1:]))
    n, nx, slopes = z.numel(), Vx.numel(), casadi.vertcat(Vx, terms[:, 0])
    first, second = derivatives[:, :n], derivatives[:, n:]
    F, normals = first[1 : 1 + nx, :], first[1 + nx :, :]
    curvature = second.T @ casadi.vertcat(1, exact * slopes)
    hessian = casadi.SX(casadi.Sparsity.upper(n), casadi.densify(curvature)).T + F.T @ (Vxx @ F)
    if normals.size1():
        hessian += normals.T @ (casadi.diag(terms[:, 1]) @ normals)
    Q = bordered(first.T @ casadi.vertcat(1, slopes), casadi.sparsify(hessian))
    outputs = [part.T for part in _eliminate(Q, d, penalty, stiffness)]
    return dense_function("exact", [*inputs, *scalars], outputs)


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
