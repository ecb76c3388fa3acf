"""Run one episode."""

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from drddp_gym.agents.registry import Agent, check_agent
from drddp_gym.checks import Array, InputError
from drddp_gym.envs.base import control_env

MAX_STEPS = 100_000  # of an episode whose length nothing states


@dataclass(frozen=True, eq=False)
class Episode:
    """What happened.

    Attributes:
        cost: the sum of the stage and terminal costs; on an attached plant, minus its return.
        states: (T + 1, nx).
        controls: (T, nu), as applied, after clipping.
        disturbances: (T, nw), the true ones; NaN on an attached plant, which does not tell them.
        metrics: the scenario's metrics over the episode, and the agent's own counts.
        step_metrics: each of the scenario's metrics after each step, (T,).
        action_times: (T,), the seconds that each ``act`` took.
        cut: why the episode is not a whole one, as a sentence; empty if it is.
    """

    cost: float
    states: Array
    controls: Array
    disturbances: Array
    metrics: dict[str, Any]
    step_metrics: dict[str, Any]
    action_times: Array
    cut: str = ""


def rollout(
    env: gymnasium.Env,
    agent: Agent,
    seed: int | None = None,
    *,
    on_step: Callable[[], None] | None = None,
) -> Episode:
    """Run ``agent`` through one episode of ``env``. ``on_step`` can draw after each step.

    An episode that a wrapper cuts short is still returned, with a warning.
    """
    episode = run_rollout(env, agent, seed, on_step)
    if episode.cut:
        warnings.warn(episode.cut, stacklevel=2)
    return episode


def run_rollout(
    env: gymnasium.Env, agent: Agent, seed: int | None, on_step: Callable[[], None] | None = None
) -> Episode:
    """``rollout``, for a caller that deals with a cut episode itself."""
    inner = control_env(env)
    check_agent(agent, env)
    observation, info = env.reset(seed=seed)
    trace, names = inner.current_trace("rollout()"), list(inner.current_metrics())
    agent.reset(observation, info)
    infos: list[Mapping[str, Any]] = []
    times, ended = [], False
    while not ended:
        started = time.perf_counter()
        action = agent.act(observation)
        times.append(time.perf_counter() - started)
        if inner.render_mode is not None or on_step is not None:
            show_plan(env, agent)
        observation, _, terminated, truncated, info = env.step(action)
        infos.append(info)
        ended = terminated or truncated
        if on_step is not None:
            on_step()
        if len(times) > max(MAX_STEPS, inner.steps):
            raise InputError(
                f"The episode has not ended in {len(times) - 1:,} steps. Give the plant a time "
                "limit, as in gymnasium.wrappers.TimeLimit(plant, 1000)."
            )

    cut = ""
    if trace is not inner.current_trace("rollout()"):
        cut = "The environment was reset during the episode, which holds only the steps before."
    elif not inner.whole_episode(truncated):
        cut = (
            f"The episode was truncated after {trace.time} of its {inner.steps} steps, by a "
            "wrapper or max_episode_steps, so its terminal cost and constraints were skipped."
        )
    steps, own = trace.time, getattr(agent, "metrics", {})
    if len(infos) != steps:  # a wrapper has repeated actions, and shown only some of the steps
        infos = list(trace.metrics)
    series = {name: np.array([i[name] for i in infos]) for name in names}
    return Episode(
        cost=float(trace.costs.sum()),
        states=trace.states[: steps + 1].copy(),
        controls=trace.controls[:steps].copy(),
        disturbances=trace.disturbances[:steps].copy(),
        metrics=join_metrics(inner.episode_metrics(series), own),
        step_metrics=series,
        action_times=np.array(times),
        cut=cut,
    )


def join_metrics(scenario: Mapping[str, Any], agent: Mapping[str, Any]) -> dict[str, Any]:
    if clash := scenario.keys() & agent.keys():
        raise InputError(
            f"The environment and the agent both report a metric {min(clash)!r}. Rename yours."
        )
    return {**scenario, **agent}


def show_plan(env: gymnasium.Env, agent: Agent) -> None:
    """Hand the geometry of the agent's plan, if it has one, to the environment's picture."""
    overlay = getattr(agent, "overlay", None)
    control_env(env).plan_overlay = overlay() if overlay else None
