"""A problem and its sensors, linearised: for the filter, and for what readings can reveal."""

import math
from typing import Any

import casadi
import numpy as np

from drddp_gym.checks import Array
from drddp_gym.problem import Problem
from drddp_gym.problem.sensors import Sensors
from drddp_gym.problem.tracing import Evaluator, check_derivatives, symbol_type


class Linearisation:
    """Jacobians come flat and by rows.

    Attributes:
        read: (x, p) -> h, h_x.
        step: (x, u, w, p, p⁺) -> x⁺, (f_x, f_w), and ``read`` at (x⁺, p⁺).
    """

    def __init__(self, problem: Problem, sensors: Sensors) -> None:
        self._problem = problem
        check_derivatives("measurement", sensors.function)
        kind = symbol_type(problem.dynamics, sensors.function)
        x, u, w, p, later = (kind.sym("v", problem.dynamics.numel_in(i)) for i in (0, 1, 2, 3, 3))
        reading = sensors.function(x, p)
        self._bearings = np.zeros(sensors.size)
        if symbol_type(sensors.function) is casadi.SX:
            rows = casadi.vertsplit(sensors.function(*sensors.function.sx_in()))
            self._bearings[:] = [_bearing_factor(row) for row in rows]
        outputs = [casadi.densify(reading), casadi.densify(casadi.jacobian(reading, x).T)]
        self.read = Evaluator(casadi.Function("read", [x, p], outputs))
        following = problem.dynamics(x, u, w, p)
        jacobian = casadi.jacobian(following, casadi.vertcat(x, w))
        outputs = [following, jacobian.T, *self.read.function(following, later)]
        outputs = [casadi.densify(output) for output in outputs]
        self.step = Evaluator(casadi.Function("step", [x, u, w, p, later], outputs, {"cse": True}))

    def periods(self) -> Array:
        """A whole turn, in its own units, for each reading that is an angle; otherwise 0.

        Such a reading is a bearing by ``atan2``, or turns steadily with an angle of the state. In
        a unit other than radians or degrees, it must then depend on angles alone: a position plus
        a small multiple of a tilt does not wrap.
        """
        problem, rng = self._problem, np.random.default_rng(0)
        nx, angles = problem.state_dim, list(problem.angles)
        slopes, turns = np.zeros((2, 5, len(self._bearings), nx))
        for slope, turn in zip(slopes, turns, strict=True):
            x, p = (rng.uniform(0.1, 2, n) for n in (nx, problem.parameter_dim))
            reading, flat = (part.copy() for part in self.read(x, p))
            slope[:] = flat.reshape(-1, nx)
            for j in angles:
                turn[:, j] = self.read(x + math.tau * np.eye(nx)[j], p)[0] - reading
        # The slope serves where h wraps by itself, and a whole turn where it has a ripple.
        steady = _if_constant(math.tau * slopes[:, :, angles])
        periods = np.where(steady > 0, steady, _if_constant(turns[:, :, angles]))
        usual = np.isclose(periods[..., None], [math.tau, 360.0], rtol=1e-3).any(axis=-1)
        alone = ~np.delete(slopes, angles, axis=2).any(axis=(0, 2))
        periods = np.column_stack([periods * (usual | np.c_[alone]), math.tau * self._bearings])
        shortest = np.where(periods > 0, periods, np.inf).min(axis=1)
        return np.where(np.isfinite(shortest), shortest, 0.0)

    def undetermined(
        self, state: Array, w: Array, parameters: Array, lasting: bool, without: list[int]
    ) -> list[str]:
        """The entries of x, and of a ``lasting`` w, that even exact readings would leave open.

        It follows a short run from near ``state`` under random controls, since a plant at rest may
        hide what motion shows, and keeps the errors that no reading so far has seen. The readings
        ``without`` are left out.
        """
        problem, rng = self._problem, np.random.default_rng(0)
        nx, size = len(state), len(state) + len(w) * lasting
        low, high = problem.control_bounds
        state = state + 0.01 * (1e-3 + np.abs(state)) * rng.random(nx)
        unseen = np.eye(size)
        for _ in range(size + 1):
            middle = np.clip(0.0, low, high)
            control = rng.uniform(np.maximum(low, middle - 1), np.minimum(high, middle + 1))
            state, flat, _, slope = self.step(state, control, w, parameters, parameters)
            if not np.isfinite(state.sum() + flat.sum() + slope.sum()):
                return []
            unseen[:nx] = flat.reshape(nx, -1)[:, :size] @ unseen
            slope = slope.reshape(-1, nx)
            slope = slope / (np.linalg.norm(slope, axis=1, keepdims=True) + 1e-300)
            slope[without] = 0.0
            _, strengths, directions = np.linalg.svd(slope @ unseen[:nx])
            seen = np.count_nonzero(strengths > 1e-11 * np.abs(unseen).max())
            unseen = unseen @ directions[seen:].T
            if not unseen.size:
                return []
        names = [f"x[{i}]" for i in range(nx)] + [f"w[{i}]" for i in range(size - nx)]
        return [name for name, row in zip(names, unseen, strict=True) if np.abs(row).max() > 1e-6]


def _if_constant(values: Array) -> Array:
    """The size of ``values`` where it is the same all along the first axis, and otherwise 0."""
    sizes = np.abs(values)
    return np.where(
        np.isclose(sizes, sizes[0], atol=0).all(axis=0) & (sizes[0] > 1e-12), sizes[0], 0
    )


def _bearing_factor(row: Any, depth: int = 6) -> float:
    """c, if the SX ``row`` is c·atan2(...) plus other terms; otherwise 0."""
    if row.is_op(casadi.OP_ATAN2):
        return 1.0
    if not depth or not row.n_dep():
        return 0.0
    parts = [row.dep(i) for i in range(row.n_dep())]
    factor = max(_bearing_factor(part, depth - 1) for part in parts)
    constant = next((abs(float(part)) for part in parts if part.is_constant()), None)
    if row.op() in (casadi.OP_ADD, casadi.OP_SUB, casadi.OP_NEG, casadi.OP_FMOD):
        return factor
    if constant and row.is_op(casadi.OP_MUL):
        return factor * constant
    divided = row.is_op(casadi.OP_DIV) and parts[1].is_constant()
    return factor / constant if constant and divided else 0.0
