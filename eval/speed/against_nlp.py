"""Whole solves and control steps, against Fatrop and IPOPT through CasADi.

A peer's time is CasADi's own measure of the solve, less all the time spent evaluating the model and
its derivatives. No code generation could do better than that, so the ratios are upper bounds.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import gymnasium
import numpy as np

from drddp_gym import BoxDDP, make_agent, rollout
from speed import models
from speed.shooting import Shooting, rolled_out
from speed.timing import SAME_COST, Row, in_turns, solve, time_to_reach, timed

DRIFT = "CarIntersectionDrift-v0"
STEP_EPISODES = 40


def whole_solves() -> Iterator[Row]:
    for case in (models.car(), models.quadrotor(), models.chain(), models.cart_pole()):
        problem, shooting = case.problem, Shooting(case.problem, case.horizon)
        calm = np.zeros((case.horizon, problem.disturbance_dim))
        task = rolled_out(case), case.x0, calm, case.parameters
        our_cost = solve(case, BoxDDP(problem)).cost
        for name, shown in (("fatrop", "Fatrop"), ("ipopt", "IPOPT")):
            runs = []
            for barrier, tolerance in itertools.product([100, 0.1, 1e-3], [1e-4, 1e-6, 1e-8]):
                solver = shooting.solver(name, mu_init=barrier, tol=tolerance)
                runs.append((*shooting.solve(solver, *task)[:2], solver))
            best = min(cost for _, cost, _ in runs)
            target = max(our_cost, best)
            solver = min(run[::2] for run in runs if run[1] <= target * (1 + SAME_COST))[1]
            ours, theirs = in_turns(
                lambda case=case, target=target: time_to_reach(case, target)[0],
                partial(shooting.best_time, solver, *task),
            )
            differ = abs(best - our_cost) > 10 * SAME_COST * best
            note = f" (our optimum costs {our_cost:.6g}, its best {best:.6g})" if differ else ""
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
    agents["dr-ddp(max_iterations=1)"] = make_agent("dr-ddp", env, max_iterations=1)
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
