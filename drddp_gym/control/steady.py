"""The disturbance that a plant in equilibrium must be feeling: f(x, u, w, p) = x."""

import casadi
import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.problem import Problem
from drddp_gym.problem.tracing import Evaluator, symbol_type

_MAX_ITERATIONS = 50


class Equilibrium:
    """Solves for the u and w that hold a state still, by Gauss-Newton."""

    def __init__(self, problem: Problem) -> None:
        kind = symbol_type(problem.dynamics)
        x, u, w, p = (kind.sym("v", problem.dynamics.numel_in(i)) for i in range(4))
        unknowns, motion = casadi.vertcat(w, u), problem.dynamics(x, u, w, p) - x
        outputs = [motion, casadi.jacobian(motion, unknowns).T, casadi.jacobian(motion, x).T]
        outputs = [casadi.densify(output) for output in outputs]
        self._model = Evaluator(casadi.Function("motion", [x, unknowns, p], outputs))
        self._controls = np.clip(0.0, *problem.control_bounds)

    def __call__(self, state: Array, parameters: Array, guess: Array) -> tuple[Array, Array]:
        """The disturbance (nw,), and its derivative in the state (nw, nx)."""
        size, unknowns = len(guess), np.append(guess, self._controls)
        for _ in range(_MAX_ITERATIONS):
            motion, flat, by_state = self._model(state, unknowns, parameters)
            if not np.isfinite(motion.sum() + flat.sum()):
                break
            jacobian = flat.reshape(len(state), -1)
            step = np.linalg.lstsq(jacobian, motion, rcond=1e-10)[0]
            unknowns -= step
            if np.abs(step).max() <= 1e-6 * (np.abs(unknowns).max() + 1e-6):
                inverse = np.linalg.pinv(jacobian, rtol=1e-10)
                if np.abs(np.diag(inverse @ jacobian)[:size] - 1).max() > 1e-5:
                    break
                return unknowns[:size], -inverse[:size] @ by_state.reshape(len(state), -1)
        raise InputError(
            f"steady_start cannot tell the disturbance from the state {state}: no one w holds it "
            "still. That needs the state to show the effort, as an actuator's lag does."
        )
