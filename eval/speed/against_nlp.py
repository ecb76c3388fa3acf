"""Control steps on the drift scenario, against Fatrop through CasADi.

Its time is CasADi's own measure of the solve, less all the time spent evaluating the model and
its derivatives. No code generation could do better than that, so the ratios are upper bounds.
"""

import itertools
from collections.abc import Iterator

import gymnasium
import numpy as np

from drddp_gym import make_agent, rollout
from speed.shooting import Shooting
from speed.timing import Row, timed

DRIFT = "CarIntersectionDrift-v0"
STEP_EPISODES = 40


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
        yield timed(work, np.percentile(ours[name], level), "warm Fatrop", best)
