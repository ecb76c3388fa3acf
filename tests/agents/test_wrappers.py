import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

from drddp_gym import SB3Adapter, make_agent, rollout
from support import CROWD, DRIFT, ROOT, slider

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def plain():
    return gym.make(DRIFT)


def rescale_observation(env):
    low, high = env.observation_space.low.copy(), env.observation_space.high
    low[-1] = -1
    return wrappers.RescaleObservation(env, low, high)


def first_five(env):
    return wrappers.TransformObservation(env, lambda o: o[:5], gym.spaces.Box(-9, 9, (5,)))


MISLEADING = {
    "RescaleAction": lambda env: wrappers.RescaleAction(env, -1.0, 1.0),
    "RescaleObservation": rescale_observation,
    "NormalizeObservation": wrappers.NormalizeObservation,
    "FrameStackObservation": lambda env: wrappers.FrameStackObservation(env, 2),
    "ReshapeObservation": lambda env: wrappers.ReshapeObservation(env, (11, 1)),
    "TimeAwareObservation": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 200)),
    "TransformObservation": first_five,
    "DtypeObservation": lambda env: wrappers.DtypeObservation(env, np.int32),
}


@pytest.mark.parametrize("wrapper", MISLEADING)
@pytest.mark.parametrize("name", ["dr-ddp", "ppo"])
def test_a_misleading_wrapper_is_refused_by_name_wherever_they_meet(name, wrapper):
    env = wrappers.RecordEpisodeStatistics(MISLEADING[wrapper](plain()))
    agent = make_agent(name, env.unwrapped)
    for meeting in (
        lambda: make_agent(name, env),
        lambda: rollout(env, agent, 0),
        lambda: SB3Adapter(agent, DummyVecEnv([lambda: env])),
    ):
        with pytest.raises(ValueError, match=f"The wrapper {wrapper} "):
            meeting()


def test_a_vector_wrapper_that_changes_the_shape():
    with pytest.raises(ValueError, match="VecFrameStack"):
        SB3Adapter(make_agent("ppo", plain()), VecFrameStack(DummyVecEnv([plain]), 2))


def cost(name, env):
    return rollout(env, make_agent(name, env), 0).cost


def test_harmless_wrappers_change_nothing():
    env = wrappers.FlattenObservation(wrappers.NormalizeReward(wrappers.ClipAction(plain())))
    assert cost("dr-ddp", env) == cost("dr-ddp", plain())
    assert cost("naive", wrappers.NormalizeObservation(plain())) == cost("naive", plain())
    with pytest.raises(ValueError, match="RescaleAction"):
        cost("naive", MISLEADING["RescaleAction"](plain()))
    already_unit = wrappers.RescaleAction(gym.make(CROWD), -1.0, 1.0)
    assert cost("naive", already_unit) == cost("naive", gym.make(CROWD))


def test_opaque_transforms_and_users_agents_still_run():
    rng, exact = np.random.default_rng(0), cost("dr-ddp", plain())
    noisy = wrappers.TransformObservation(plain(), lambda o: rng.normal(o, 0.01), None)
    weak = wrappers.TransformAction(plain(), lambda u: 0.9 * u, None)
    for env in (noisy, weak):
        assert exact < cost("dr-ddp", env) < 3 * exact
    env = MISLEADING["RescaleAction"](plain())
    assert np.isfinite(cost(f"{ROOT}/agents/tracker.py:Tracker", env))


def test_rescaling_that_we_are_not_shown_gives_itself_away_by_the_clock():
    env, agent = plain(), make_agent("dr-ddp", plain())
    observation, info = env.reset(seed=0)
    agent.reset(observation, info)
    with pytest.raises(ValueError, match="Does a wrapper rescale it"):
        agent.act(observation + 1.7)


def test_an_episode_holds_the_steps_that_a_wrapper_skips():
    pushes = [1, -1, 0, 0]
    env = slider(steps=4, disturbance=lambda rng, steps: pushes, metrics=lambda x: {"up": x[1] > 0})
    episode = rollout(wrappers.MaxAndSkipObservation(env, 2), make_agent("naive", env), 0)
    assert episode.states[:, 1].tolist() == [0, 1, 0, 0, 0] and episode.metrics["up"]


def test_the_adapter_sees_episodes_start_though_the_clock_is_noisy():
    env = DummyVecEnv([lambda: wrappers.TransformObservation(slider(), lambda o: o + 1e-6, None)])
    rewards, _ = evaluate_policy(SB3Adapter(make_agent("mean-ddp", slider()), env), env, 2)
    assert rewards == pytest.approx(0, abs=1e-6)
