"""The scale of each constraint's row, so that nothing depends on the units it was written in.

The solver and the environments must agree on what counts as a violation. So these are properties of
the problem alone, measured about the origin, and each is proportional to its row.
"""

from typing import NamedTuple

import casadi
import numpy as np

from drddp_gym.checks import Array
from drddp_gym.problem.definition import Problem
from drddp_gym.problem.limits import FEASIBLE, Limits
from drddp_gym.problem.memo import per_problem
from drddp_gym.problem.tracing import SYMBOLIC, Evaluator, symbol_type

PROBE_STEPS = 20
MAX_REACH = 1e3  # of a row's slope; an unstable plant's is unbounded
RELATIVE_TOLERANCE = 1e-5  # of a row's scale
# A row's tolerance also lies between these shares of its bound, its value at the origin.
FINEST, COARSEST = 1e-9, 1e-3


class Scales(NamedTuple):
    """Each is (nc,), in its row's units."""

    scale: Array  # how far a unit of a state or a control moves the row, or its reach if less
    reach: Array  # how far the controls move it in a few steps; violations are compared in it
    tolerance: Array  # a smaller violation is none; at most ``FEASIBLE``


def row_scales(problem: Problem) -> Scales:
    return _measure(problem, problem.limits)


@per_problem
def _measure(problem: Problem, limits: Limits) -> Scales:
    if not len(limits):
        return Scales(*np.empty((3, 0)))
    nx, nu = problem.state_dim, problem.control_dim
    with SYMBOLIC:
        kind = symbol_type(limits.stage, limits.final)
        z, p = kind.sym("z", nx + nu), kind.sym("p", problem.parameter_dim)
        stage, final = limits.stage(z[:nx], z[nx:], p), limits.final(z[:nx], p)
        rows = casadi.vcat([(final if end else stage)[i] for i, end in enumerate(limits.terminal)])
        evaluate = Evaluator(casadi.Function("rows", [z, p], [casadi.densify(rows)]))
    parameters = np.linspace(0.7, 1.3, problem.parameter_dim)  # zeros could switch a row off

    def at(points: Array, p: Array = parameters) -> Array:
        return np.array([evaluate(point, p)[0].copy() for point in points])

    origin, units = np.zeros((1, nx + nu)), np.eye(nx + nu)
    with np.errstate(all="ignore"):
        slope = _spread(at(np.vstack([origin, units, -units])))
        reach = np.minimum(_spread(at(_probe(problem, parameters))), MAX_REACH * slope)
        bound = np.abs(at(origin, 0 * parameters)[0] + limits.offsets())
    scale = _first_positive(np.minimum(slope, reach), slope, np.nan_to_num(bound, posinf=0))
    tolerance = RELATIVE_TOLERANCE * scale
    known = np.isfinite(bound) & (bound > FINEST * scale)  # or it is zero but for rounding
    tolerance[known] = tolerance[known].clip(FINEST * bound[known], COARSEST * bound[known])
    return Scales(scale, _first_positive(reach, scale), np.minimum(tolerance, FEASIBLE))


def _probe(problem: Problem, parameters: Array) -> Array:
    """Points (x, u) that a few constant controls lead to, as offsets from where none leads."""
    nx, nu, dynamics = problem.state_dim, problem.control_dim, problem.dynamics
    low, high = problem.control_bounds
    centre, amplitude = np.clip(0, low, high), np.minimum((high - low) / 2, 1)
    mixed = np.cos(2.4 * np.arange(nu))  # so that equal controls do not cancel
    pushes = np.array([0 * mixed, 1 + 0 * mixed, -1 + 0 * mixed, mixed, -mixed]) * amplitude
    controls = np.clip(centre + pushes, low, high)
    states, calm = np.zeros((PROBE_STEPS, len(pushes), nx)), np.zeros(problem.disturbance_dim)
    if dynamics.is_a("SXFunction"):  # anything else may be slow, or call the user's own code
        with SYMBOLIC:
            step = Evaluator(dynamics)
        for t, i in np.ndindex(PROBE_STEPS - 1, len(pushes)):
            states[t + 1, i] = step(states[t, i], controls[i], calm, parameters)[0]
    moves = np.broadcast_to(controls, (PROBE_STEPS, *controls.shape))
    return np.concatenate([states - states[:, :1], moves], axis=2).reshape(-1, nx + nu)


def _spread(values: Array) -> Array:
    """Half the range of each column's finite entries."""
    finite = np.isfinite(values)
    lowest = values.min(0, initial=np.inf, where=finite)
    return np.maximum(values.max(0, initial=-np.inf, where=finite) - lowest, 0) / 2


def _first_positive(*choices: Array) -> Array:
    return np.select([choice > 0 for choice in choices], list(choices), 1.0)
