"""A problem whose violation probability is known in closed form, to check certificates against.

One step, x = u + w, with w normal about 0. The cost pulls x past a ledge at 0, so the chance of
falling is Φ(u / σ) for whatever control u an agent picks.
"""

from statistics import NormalDist
from typing import Any

import gymnasium

from drddp_gym import Constraint, ControlEnv, Problem, make_agent


def ledge(spread: float = 1.0, **options: Any) -> ControlEnv:
    """``spread`` is σ, and the unit of everything else."""
    problem = Problem(
        lambda x, u, w: u + w,
        lambda x, u: (u / spread - 1) ** 2,
        lambda x: 0 * x,
        1,
        1,
        1,
        constraints=[Constraint("ledge", lambda x, u: x, weight=100 / spread**2)],
    )
    return ControlEnv(
        problem,
        steps=1,
        initial_state=[0.0],
        disturbance=lambda rng: rng.normal(0, spread, 1),
        dataset=[[-spread], [spread]],
        defaults={"penalty": 1e3 / spread**2},
        **options,
    )


def true_rate(env: gymnasium.Env, name: str, spread: float = 1.0, **settings: Any) -> float:
    agent = make_agent(name, env, **settings)
    observation, info = env.reset(seed=0)
    agent.reset(observation, info)
    return NormalDist(0, spread).cdf(agent.act(observation)[0])


gymnasium.register("Ledge-v0", ledge)
