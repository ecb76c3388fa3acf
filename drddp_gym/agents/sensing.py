"""Refuse an agent of ours on an environment whose sensors are not those it was made for."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from drddp_gym.checks import InputError
from drddp_gym.envs.modelled import ModelledEnv


class Sensing(NamedTuple):
    """An environment's ``measurement``, as ``measured`` gives it, and its noise or ``None``.

    ``any_noise`` is for an agent that would act the same whatever the noise.
    """

    measurement: Any
    noise: list[float] | None
    any_noise: bool = False

    @classmethod
    def of(cls, env: ModelledEnv, any_noise: bool = False) -> "Sensing":
        return cls(measured(env), env.sensors.noise.tolist() if env.sensors else None, any_noise)

    def __str__(self) -> str:
        if self.noise is None:
            return "no sensors"
        return f"readings of {self.measurement or 'the whole state'} with noise {self.noise}"


def check_sensing(agent: Any, env: Any) -> None:
    """Another noise is only a warning, since a study may misstate it on purpose."""
    own, inner = getattr(agent, "sensing", None), env.unwrapped
    if not isinstance(own, Sensing) or not isinstance(inner, ModelledEnv):
        return
    actual = Sensing.of(inner)
    if own.measurement == actual.measurement and (own.any_noise or own.noise == actual.noise):
        return
    message = (
        f"This agent was made for an environment with {own}, but this one has {actual}. Make it "
        "with make_agent(name, env) on the environment that it will run on."
    )
    if own.measurement != actual.measurement or own.noise is None or actual.noise is None:
        raise InputError(message)
    warnings.warn(message, stacklevel=2)


def measured(env: ModelledEnv) -> Any:
    """``None`` for the whole state, in order; otherwise something that tells measurements apart."""
    sensors, problem = env.sensors, env.problem
    if sensors is None or sensors.indices == tuple(range(problem.state_dim)):
        return None
    if sensors.indices is not None:
        return list(sensors.indices)
    probe = [
        np.sqrt(np.arange(2.0, size + 2)) for size in (problem.state_dim, problem.parameter_dim)
    ]
    values = ", ".join(f"{value:.5g}" for value in sensors.read(*probe))
    return f"a function that reads ({values}) at a test state"
