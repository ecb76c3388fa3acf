"""A ``Problem`` as one nonlinear programme, for IPOPT and Fatrop."""

from typing import Any

import casadi
import numpy as np

from drddp_gym import Problem
from speed.models import Case


class Shooting:
    """The problem by multiple shooting, in the stage order that Fatrop needs.

    It reads the constraints from the user's own definitions, so it can check the solver's rows.
    """

    def __init__(self, problem: Problem, horizon: int) -> None:
        nx, nu = problem.state_dim, problem.control_dim
        z, x0 = casadi.SX.sym("z", nx + nu, horizon + 1), casadi.SX.sym("x0", nx)
        w = casadi.SX.sym("w", problem.disturbance_dim, horizon)
        p = casadi.SX.sym("p", problem.parameter_dim, horizon + 1)
        cost, rows = 0, []
        for t in range(horizon + 1):
            x, u = z[:nx, t], z[nx:, t]
            if t < horizon:
                cost += problem.stage_cost(x, u, p[:, t])
                rows.append((z[:nx, t + 1] - problem.dynamics(x, u, w[:, t], p[:, t]), True))
            if t == 0:
                rows.append((x - x0, True))
            for constraint in problem.constraints:
                if constraint.terminal and t < horizon:
                    continue
                values = constraint.function(*[x, u][: 2 - constraint.terminal], p[:, t])
                for g in casadi.vertsplit(values):
                    if t == (horizon if casadi.depends_on(g, u) else 0):
                        continue
                    if constraint.weight is None:
                        rows.append((g, constraint.equality))
                    else:
                        cost += (
                            constraint.weight
                            * (g if constraint.equality else casadi.fmax(g, 0)) ** 2
                        )
        cost += problem.terminal_cost(z[:nx, -1], p[:, -1])
        variables, data = casadi.vec(z)[:-nu], casadi.veccat(x0, w, p)
        self._nlp = {"x": variables, "p": data, "f": cost, "g": casadi.vcat([g for g, _ in rows])}
        self._equal = [equal for g, equal in rows for _ in range(g.numel())]
        self._nu = nu
        box = np.tile(np.hstack([problem.state_bounds, problem.control_bounds]), horizon + 1)
        box[:, :nx] = [[-np.inf], [np.inf]]
        self._low, self._high = box[:, :-nu]

    def solver(self, name: str, **settings: Any) -> casadi.Function:
        options: dict[str, Any] = {"print_time": False, "record_time": True, "calc_lam_p": False}
        options |= {name: {"print_level": 0, **settings}, "show_eval_warnings": False}
        if name == "fatrop":
            options |= {"structure_detection": "auto", "equality": self._equal}
        else:
            options[name]["sb"] = "yes"
        return casadi.nlpsol(name, name, self._nlp, options)

    def solve(
        self, solver: casadi.Function, guess: Any, *data: Any, whole: bool = False
    ) -> tuple[float, float, Any]:
        """Seconds, the cost (infinite if it failed), and the solution laid out like ``guess``.

        ``guess`` is (T + 1, nx + nu), and ``data`` is x0, the disturbances and the parameters. The
        time spent evaluating the model is left out, unless ``whole``.
        """
        given = np.concatenate([np.empty(0), *map(np.ravel, data)])
        start, floor = guess.ravel()[: -self._nu], np.where(self._equal, 0, -np.inf)
        result = solver(x0=start, p=given, lbx=self._low, ubx=self._high, lbg=floor, ubg=0)
        stats, rows = solver.stats(), result["g"].full().ravel()
        model_time = sum(value for key, value in stats.items() if key.startswith("t_wall_nlp"))
        solved = stats["success"] and np.maximum(rows, floor - rows).max() < 1e-6
        trajectory = np.resize(result["x"].full(), guess.shape)
        trajectory[-1, -self._nu :] = trajectory[-2, -self._nu :]
        seconds = stats["t_wall_total"] - (0 if whole else model_time)
        return seconds, float(result["f"]) if solved else np.inf, trajectory


def rolled_out(case: Case) -> np.ndarray:
    """The case's guess with the states that it leads to, (T + 1, nx + nu)."""
    calm, states = np.zeros(case.problem.disturbance_dim), [case.x0]
    controls = np.broadcast_to(case.guess, (case.horizon, case.problem.control_dim))
    for u, p in zip(controls, case.parameters[:-1], strict=True):
        states.append(case.problem.dynamics(states[-1], u, calm, p).full().ravel())
    return as_guess(np.array(states), controls)


def as_guess(states: np.ndarray, controls: np.ndarray) -> np.ndarray:
    return np.hstack([states, np.vstack([controls, controls[-1]])])
