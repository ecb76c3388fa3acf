"""Whole solves and control steps, against Fatrop and IPOPT through CasADi.

A peer's time is CasADi's own measure of the solve, less all the time spent evaluating the model and
its derivatives. No code generation could do better than that, so the ratios are upper bounds.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import casadi
import gymnasium
import numpy as np

from drddp_gym import BoxDDP, Problem, make_agent, rollout
from speed import models
from speed.timing import SAME_COST, Row, solve, time_to_reach, timed

DRIFT = "CarIntersectionDrift-v0"
STEP_EPISODES = 40


class Shooting:
    """The problem by multiple shooting, in the stage order that Fatrop needs."""

    def __init__(self, problem: Problem, horizon: int) -> None:
        nx, nu = problem.state_dim, problem.control_dim
        z, x0 = casadi.SX.sym("z", nx + nu, horizon + 1), casadi.SX.sym("x0", nx)
        w = casadi.SX.sym("w", problem.disturbance_dim, horizon)
        p = casadi.SX.sym("p", problem.parameter_dim, horizon + 1)
        cost, gaps = problem.terminal_cost(z[:nx, -1], p[:, -1]), []
        for t in range(horizon):
            cost += problem.stage_cost(z[:nx, t], z[nx:, t], p[:, t])
            gaps.append(z[:nx, t + 1] - problem.dynamics(z[:nx, t], z[nx:, t], w[:, t], p[:, t]))
        gaps.insert(1, z[:nx, 0] - x0)
        variables, data = casadi.vec(z)[:-nu], casadi.veccat(x0, w, p)
        self._nlp = {"x": variables, "p": data, "f": cost, "g": casadi.vertcat(*gaps)}
        self._nu = nu
        self._low, self._high = (
            np.tile(np.r_[np.full(nx, side * np.inf), bound], horizon + 1)[:-nu]
            for side, bound in zip((-1, 1), problem.control_bounds, strict=True)
        )

    def solver(self, name: str, **settings: Any) -> casadi.Function:
        options: dict[str, Any] = {"print_time": False, "record_time": True, "calc_lam_p": False}
        options[name] = {"print_level": 0, **settings}
        if name == "fatrop":
            options |= {"structure_detection": "auto", "equality": [True] * self._nlp["g"].numel()}
        else:
            options[name]["sb"] = "yes"
        return casadi.nlpsol(name, name, self._nlp, options)

    def solve(self, solver: casadi.Function, guess: Any, *data: Any) -> tuple[float, float, Any]:
        """Seconds, the cost (infinite if it failed), and the solution laid out like ``guess``."""
        given = np.concatenate([part.ravel() for part in data])
        start = guess.ravel()[: -self._nu]
        result = solver(x0=start, p=given, lbx=self._low, ubx=self._high, lbg=0, ubg=0)
        stats = solver.stats()
        model_time = sum(value for key, value in stats.items() if key.startswith("t_wall_nlp"))
        solved = stats["success"] and np.abs(result["g"].full()).max() < 1e-6
        path = np.resize(result["x"].full(), guess.shape)
        path[-1, -self._nu :] = path[-2, -self._nu :]
        return stats["t_wall_total"] - model_time, float(result["f"]) if solved else np.inf, path


def whole_solves() -> Iterator[Row]:
    for case in (models.car(), models.quadrotor(), models.chain(), models.cart_pole()):
        problem, shooting = case.problem, Shooting(case.problem, case.horizon)
        calm, states = np.zeros((case.horizon, problem.disturbance_dim)), [case.x0]
        for w, p in zip(calm, case.parameters, strict=False):
            states.append(problem.dynamics(states[-1], case.guess, w, p).full().ravel())
        task = np.array([[*x, *case.guess] for x in states]), case.x0, calm, case.parameters
        our_cost = solve(case, BoxDDP(problem)).cost
        for name, shown in (("fatrop", "Fatrop"), ("ipopt", "IPOPT")):
            runs = []
            for barrier, tolerance in itertools.product([100, 0.1, 1e-3], [1e-4, 1e-6, 1e-8]):
                solver = shooting.solver(name, mu_init=barrier, tol=tolerance)
                runs.append((*shooting.solve(solver, *task)[:2], solver))
            best = min(cost for _, cost, _ in runs)
            target = max(our_cost, best)
            solver = min(run[::2] for run in runs if run[1] <= target * (1 + SAME_COST))[1]
            theirs = min(shooting.solve(solver, *task)[0] for _ in range(5))
            differ = abs(best - our_cost) > 10 * SAME_COST * best
            note = f" (our optimum costs {our_cost:.6g}, its best {best:.6g})" if differ else ""
            ours = time_to_reach(case, target)[0]
            yield timed(case.name + note, ours, shown, theirs, "0.33" if name == "fatrop" else "")


def control_steps() -> Iterator[Row]:
    """Fatrop drives the same episodes as ``mean-ddp``, warm-started from its shifted solution."""
    env = gymnasium.make(DRIFT)
    shooting = Shooting(env.unwrapped.problem, 30)  # type: ignore[attr-defined]
    settings = itertools.product([0.1, 1e-3, 1e-5], [1e-2, 1e-6])
    solvers = [
        shooting.solver("fatrop", mu_init=mu, bound_push=push, bound_frac=push, tol=1e-4)
        for mu, push in settings
    ]
    agents = {name: make_agent(name, env) for name in ("mean-ddp", "dr-ddp")}
    ours: dict[str, list[float]] = {name: [] for name in agents}
    theirs: list[list[float]] = [[] for _ in solvers]
    steps = 160 - 30  # while the horizon is full
    for seed in range(STEP_EPISODES):
        for name, agent in agents.items():
            ours[name].extend(rollout(env, agent, seed).action_times[:steps])
        for solver, times in zip(solvers, theirs, strict=True):
            observation, info = env.reset(seed=seed)
            means, guess = info["samples"].mean(axis=1), np.tile([*observation[:5], 0, 0], (31, 1))
            for t in range(steps):
                data = observation[:5], means[t : t + 30], info["parameters"][t : t + 31]
                seconds, _, path = shooting.solve(solver, guess, *data)
                times.append(seconds)
                observation, guess = env.step(path[0, 5:])[0], path[[*range(1, 31), 30]]
    for name, (label, level) in itertools.product(ours, [("median", 50), ("99th percentile", 99)]):
        best = min(np.percentile(times, level) for times in theirs)
        work = f"a drift step of `{name}`, {label}"
        yield timed(work, np.percentile(ours[name], level), "warm Fatrop", best, "0.2")
