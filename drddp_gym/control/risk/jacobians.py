"""The model and its constraints, linearised along a plan by compiled code."""

import math
import time
from collections import OrderedDict
from typing import Any, NamedTuple

import casadi
import numpy as np

from drddp_gym.checks import Array
from drddp_gym.ddp.codegen import binding
from drddp_gym.ddp.codegen.build import Library
from drddp_gym.ddp.codegen.derivatives import Expansion
from drddp_gym.ddp.codegen.registry import MAX_KEPT, Code
from drddp_gym.ddp.core.workspace import Native
from drddp_gym.ddp.jit.decorators import evaluate, kernel, routine
from drddp_gym.problem import Problem, fingerprint
from drddp_gym.problem.tracing import SYMBOLIC, symbol_type

# The first steps decide the control, so they are simulated afresh from the present state. Later
# ones keep the last plan's states, and share the dynamics' Jacobians in runs of ``STRIDE``.
NEAR, STRIDE = 3, 4

_kept: OrderedDict[tuple[str, int], Code] = OrderedDict()


class Linear(NamedTuple):
    """δx⁺ = A δx + B δu + E δw and δg = g_x δx + g_u δu, under δu = K δx, at up to T steps."""

    step: Native  # (x, u, w, p) -> x⁺, [A B E], diag ℓ_uu
    rows: Native  # (x, u, p) -> g, [g_x g_u]
    offsets: Array  # (nc,): the rows' bounds and margins
    bounds: Array  # (2, nu), of the controls
    p: Array  # one step's parameters, and then the problem's weights
    w: Array  # one step's disturbance
    shared: np.ndarray  # (T,): the step whose ``dynamics`` and ``effort`` serve each one
    dynamics: Array  # (T, nx, nx + nu + nw): [A B E]
    effort: Array  # (T, nu): the diagonal of ℓ_uu
    values: Array  # (T + 1, nc): g, margins included
    slopes: Array  # (T + 1, nc, nx + nu): [g_x g_u]
    states: Array  # (T + 1, nx)
    controls: Array  # (T + 1, nu)
    gains: Array  # (T + 1, nu, nx): K
    moves: Array  # (T, nw): by how much the plan's adversary shifts w


def code_of(problem: Problem) -> Code:
    """The two functions of ``Linear``. The compiler may still be at work."""
    with SYMBOLIC:
        general = problem.with_weights_in_p()
        key = fingerprint(general), problem.parameter_dim
        if key not in _kept:
            functions = _differentiate(general)
            _kept[key] = Code(
                Expansion(functions, [], 0), Library(functions, None), time.monotonic()
            )
            if len(_kept) > MAX_KEPT:
                _kept.popitem(last=False)
        return _kept[key]


def _differentiate(problem: Problem) -> list[casadi.Function]:
    limits = problem.limits
    kind = symbol_type(problem.dynamics, problem.stage_cost, limits.stage, limits.final)
    x, u, w, p = (kind.sym("v", problem.dynamics.numel_in(i)) for i in range(4))
    following, stage, final = (
        problem.dynamics(x, u, w, p),
        limits.stage(x, u, p),
        limits.final(x, p),
    )
    rows = casadi.vertcat(*((final if end else stage)[i] for i, end in enumerate(limits.terminal)))
    effort = casadi.diag(casadi.hessian(problem.stage_cost(x, u, p), u)[0])
    step = following, casadi.jacobian(following, casadi.vertcat(x, u, w)).T, effort
    slopes = casadi.jacobian(rows, casadi.vertcat(x, u)).T

    def function(name: str, inputs: list[Any], outputs: Any) -> casadi.Function:
        return casadi.Function(name, inputs, [*map(casadi.densify, outputs)], {"cse": True})

    return [
        function("linear_step", [x, u, w, p], step),
        function("rows", [x, u, p], (rows, slopes)),
    ]


def allocate(
    problem: Problem, code: Code, margin: Any, horizon: int, interruptions: list[Any]
) -> tuple[Linear, Any]:
    """Room for ``horizon`` steps, and the objects that must outlive it."""
    library = code.library.loaded
    bound = [
        binding.compiled(f, library) if library else binding.interpreted(f, interruptions)
        for f in code.expansion.functions
    ]
    nx, nu, nw = problem.state_dim, problem.control_dim, problem.disturbance_dim
    nc, zeros = len(problem.limits), np.zeros
    linear = Linear(
        step=bound[0][0],
        rows=bound[1][0],
        offsets=problem.limits.offsets(margin),
        bounds=np.array(problem.control_bounds),
        p=np.append(zeros(problem.parameter_dim), problem.weights),
        w=zeros(nw),
        shared=zeros(horizon, np.int64),
        dynamics=zeros((horizon, nx, nx + nu + nw)),
        effort=zeros((horizon, nu)),
        values=zeros((horizon + 1, nc)),
        slopes=zeros((horizon + 1, nc, nx + nu)),
        states=zeros((horizon + 1, nx)),
        controls=zeros((horizon + 1, nu)),
        gains=zeros((horizon + 1, nu, nx)),
        moves=zeros((horizon, nw)),
    )
    return linear, bound


@routine
def follow_plan(linear: Linear, trajectory: Array, law: Array, root: Array, shift: int) -> None:
    """Take over a plan, of which ``shift`` steps have passed. ``root`` whitens its adversary."""
    nu, nx = linear.gains.shape[1:]
    moves = trajectory.shape[1] - nx - nu  # none in nominal MPC
    for k in range(len(linear.states)):
        then = min(k + shift, len(trajectory) - 1)
        acted = min(then, len(trajectory) - 2)
        for j in range(nx):
            linear.states[k, j] = trajectory[then, j]
        for a in range(nu):
            linear.controls[k, a] = trajectory[acted, nx + a]
            for j in range(nx):
                linear.gains[k, a, j] = law[acted, a, 1 + j]
        for a in range(len(root) if k < len(linear.moves) else 0):
            linear.moves[k, a] = 0.0
            for b in range(moves):
                linear.moves[k, a] += root[a, b] * trajectory[acted, nx + nu + b]


@routine
def linearise(linear: Linear, x0: Array, means: Array, parameters: Array, stride: int) -> None:
    """Fill ``linear`` along the plan that it holds, from ``x0``. A failure leaves NaN."""
    nu, nx = linear.gains.shape[1:]
    copy(x0, linear.states[0])
    for k in range(len(means) + 1):
        x, u = linear.states[k], linear.controls[k]
        copy(parameters[k], linear.p)
        if not evaluate(linear.rows, (x, u, linear.p), (linear.values[k], linear.slopes[k])):
            for i in range(len(linear.offsets)):
                linear.slopes[k, i, 0] = linear.values[k, i] = math.nan
        for i in range(len(linear.offsets)):
            linear.values[k, i] += linear.offsets[i]
        if k == len(means):
            break
        linear.shared[k] = k if k < NEAR or k % stride == 0 else linear.shared[k - 1]
        if linear.shared[k] == k:
            for a in range(len(linear.w)):
                linear.w[a] = means[k, a] + linear.moves[k, a]
            outputs = linear.states[k + 1], linear.dynamics[k], linear.effort[k]
            if not evaluate(linear.step, (x, u, linear.w, linear.p), outputs):
                for j in range(nx):
                    linear.dynamics[k, j, nx + nu] = math.nan


@kernel
def copy(source: Array, target: Array) -> None:
    """To the start of ``target``."""
    for j in range(len(source)):
        target[j] = source[j]
