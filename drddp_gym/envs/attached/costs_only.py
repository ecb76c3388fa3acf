"""``attach(plant, cost)``: a problem whose dynamics are still to be learned."""

from collections.abc import Callable
from typing import Any, NoReturn

import casadi
import gymnasium
import numpy as np

from drddp_gym import checks
from drddp_gym.checks import InputError
from drddp_gym.envs.attached import plant as plants
from drddp_gym.problem import Problem

KEYWORDS = "terminal_cost", "angles", "control_bounds", "state_bounds", "constraints"


class CostsOnly(Problem):
    """Its dynamics, x⁺ = x + w, only hold a place. No solver accepts it."""

    def check_derivatives(self) -> None:
        self.refuse()

    def refuse(self) -> NoReturn:
        raise InputError(
            "This environment has a cost but no dynamics to plan with. Learn them with `drddp "
            "learn ENV --steps N --out DIR`, and then name DIR as the agent."
        )


def costs_only(
    plant: gymnasium.Env, cost: Callable[..., Any], state: Any, parameters: Any, keywords: Any
) -> CostsOnly:
    """The sizes are those of the plant's first state, parameters and action."""
    plants.check_plant(plant)
    for key in keywords:
        checks.known("keyword of attach", key, KEYWORDS)
    for name, function in {"state": state, "parameters": parameters}.items():
        checks.takes(name, function, "(observation, plant)", 2)
    with plants.same_generator(plant):
        observation = plant.reset(seed=0)[0]
    if callable(state):
        state_dim = checks.floats("What state returns", state(observation, plant)).size
    else:
        state_dim = gymnasium.spaces.flatdim(plant.observation_space)
    if callable(parameters):
        parameters = parameters(observation, plant)
    values = np.atleast_1d(checks.floats("parameters", [] if parameters is None else parameters))
    bounds = plants.action_range(plant.action_space)  # type: ignore[arg-type]
    problem = CostsOnly(
        lambda x, u, w, p: x + w,
        cost,
        state_dim=state_dim,
        control_dim=bounds[0].size,
        disturbance_dim=state_dim,
        parameter_dim=values.shape[-1],
        **{"terminal_cost": lambda x, p: 0, "control_bounds": bounds, **keywords},
    )
    if "terminal_cost" not in keywords:
        stage, rest = problem.stage_cost, np.zeros(problem.control_dim).clip(*bounds)
        problem.terminal_cost = lambda x, p: stage(x, casadi.DM(rest), p)
    return problem
