"""Prepare a ``Problem`` for the kernels, once in each process."""

import numpy as np

from drddp_gym import checks
from drddp_gym.ddp import native
from drddp_gym.ddp.expansion import expand
from drddp_gym.ddp.records import Blas, Model
from drddp_gym.problem import Problem, fingerprint

_models: dict[tuple[str, bool], Model] = {}


def check_size(problem: Problem, horizon: int, sample_count: int = 1) -> None:
    """Refuse a solve that would not fit in memory, before any slow work."""
    nx, nu, nw = problem.state_dim, problem.control_dim, problem.disturbance_dim
    size = 1 + nx + nu + nw
    laws = (nu + nw) * size  # both players' laws, and S
    per_step = 4 * laws + 3 * sample_count * nw + 6 * size + 2 * problem.parameter_dim
    derivatives = 2500 * size**2  # CasADi's graphs for a dense model, as measured on Kuramoto
    checks.memory(
        f"A solve with {nx} states, horizon {horizon} and {sample_count} sample(s) per step",
        8.0 * horizon * per_step + derivatives,
    )


def build_model(problem: Problem, adversary: bool) -> Model:
    """Without an adversary the model has no d, and w stays at its mean."""
    key = fingerprint(problem), adversary
    if key not in _models:
        check_size(problem, horizon=1)
        _models[key] = _build(problem, adversary)
    low, high = problem.control_bounds
    # Damping each control by its range, not its units, took fewer steps and found better optima.
    half_range = (high - low) / 2
    typical = np.where((half_range > 0) & (half_range < 1e6), half_range, 1.0)
    return _models[key]._replace(limits=np.array([low, high, typical]))


def _build(problem: Problem, adversary: bool) -> Model:
    nx, nu = problem.state_dim, problem.control_dim
    nw = problem.disturbance_dim if adversary else 0
    functions, fused, places = expand(problem, adversary)
    size = 1 + nx + nu + (0 if fused else nw)
    step, terminal_cost, terminal_value, expansion = native.load(functions)
    return Model(
        nx,
        nu,
        nw,
        fused,
        step,
        terminal_cost,
        terminal_value,
        expansion,
        blas=Blas(0, 0, 0, 0, 0) if fused else _blas(),
        limits=np.empty((3, nu)),
        V=np.zeros((1 + nx, 1 + nx)),
        Q=np.zeros((size, size)),
        factor=np.zeros((nu, nu)),
        vectors=np.zeros((5, nu)),
        free=np.zeros(nu, dtype=bool),
        scalars=np.zeros(1),
        info=np.zeros(1, dtype=np.int32),
        nonzeros=np.zeros(places.shape[1]),
        places=places,
        dense=np.zeros((2, nx, 0 if fused else size)),
    )


def _blas() -> Blas:
    from numba.extending import get_cython_function_address as address

    libraries = {name: "lapack" if name == "dpotrf" else "blas" for name in Blas._fields}
    return Blas(*(address(f"scipy.linalg.cython_{home}", name) for name, home in libraries.items()))
