"""The examples in envs/ that attach a model to one of Gymnasium's plants."""

import numpy as np
import pytest

from drddp_gym import identify, make_agent, rollout
from drddp_gym.envs.lookup import make_env
from support import ROOT

pytestmark = pytest.mark.filterwarnings("error:The model's one-step")


def example(name, **settings):
    return make_env(str(ROOT / "envs" / f"{name}.py"), settings)


def play(env, agent, seed, steps):
    """The return of the first ``steps`` steps, and whether the plant ended before."""
    observation, info = env.reset(seed=seed)
    agent.reset(observation, info)
    total = 0.0
    for _ in range(steps):
        observation, reward, terminated, _, _ = env.step(agent.act(observation))
        total += reward
        if terminated:
            break
    return total, terminated


@pytest.mark.parametrize(
    ("name", "steps", "least"),
    [
        ("pendulum", 200, -135),
        ("mountain_car", 200, 90),
        ("inverted_pendulum", 100, 100),
        ("double_pendulum", 100, 935),
        ("reacher", 50, -5),
        ("swimmer", 200, 50),
    ],
)
def test_each_example_scores(name, steps, least):
    env = example(name)
    assert play(env, make_agent("mean-ddp", env), 0, steps)[0] >= least


def test_a_pendulum_that_starts_level_goes_up_in_one_swing():
    env = example("pendulum")
    assert play(env, make_agent("mean-ddp", env), 2007, 80)[0] > -130  # two swings cost 220


@pytest.mark.parametrize("scale", [0.5, 2])
def test_identification_keeps_up_a_double_pendulum_of_another_mass(scale):
    env = example("double_pendulum", mass_scale=scale)
    agent = make_agent("mean-ddp-online", env)
    assert not any(play(env, agent, seed, 40)[1] for seed in range(8))
    assert agent.controller.history[-1] == pytest.approx(1 / scale - 1, abs=0.02)
    assert play(env, make_agent("mean-ddp", env), 0, 40)[1]


def test_a_short_log_serves_a_planner_that_does_not_learn():
    env = example("double_pendulum", mass_scale=2)
    episode = rollout(env, make_agent("mean-ddp", env), seed=0)
    states = episode.states[:6]
    samples = identify(
        env.get_wrapper_attr("problem"), states[:-1], episode.controls[:5], states[1:]
    )
    assert np.abs(samples + 0.5).max() < 0.02
    told = example("double_pendulum", mass_scale=2, dataset=samples)
    assert not play(told, make_agent("mean-ddp", told), 0, 40)[1]
