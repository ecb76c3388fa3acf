import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal

from drddp_gym import make_agent, rollout
from support import CAR, DRIFT, ENVIRONMENTS, KURAMOTO, python

each = pytest.mark.parametrize("name", ENVIRONMENTS)


@each
def test_gymnasiums_checker(name):
    check_env(gym.make(name).unwrapped)


@each
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_vector_environments(name, mode):
    options = {"context": "spawn"} if mode == "async" else {}
    envs = gym.make_vec(f"drddp_gym:{name}", 2, mode, options, steps=3)
    single = gym.make(name, steps=3)
    envs.reset(seed=5)
    single.reset(seed=6)
    for _ in range(3):
        actions = np.ones(envs.action_space.shape)
        observations, rewards, ended, _, _ = envs.step(actions)
        observation, reward, *_ = single.step(actions[1])
        assert_array_equal(observations[1], observation)
        assert rewards[1] == reward
    assert ended.all()
    assert not envs.step(actions)[0][:, -1].any()  # reset
    envs.close()


@each
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_copies_made_mid_episode_go_on_alike(name, clone):
    env = gym.make(name, render_mode="rgb_array")
    agent = make_agent("dr-ddp", env)
    observation, info = env.reset(seed=1)
    agent.reset(observation, info)
    observation = env.step(agent.act(observation))[0]
    env.render()
    other_env, other_agent = clone((env, agent))
    assert_array_equal(
        env.step(agent.act(observation))[0], other_env.step(other_agent.act(observation))[0]
    )
    assert other_env.render().shape == (544, 960, 3)


@each
def test_the_truth_depends_on_the_seed_alone(name):
    def episode(agent, seed=3, **settings):
        env = gym.make(name, steps=20, **settings)
        return rollout(env, make_agent(agent, env), seed)

    first = episode("naive")
    for other in (episode("dr-ddp"), episode("naive", sample_count=4)):
        assert_array_equal(other.disturbances, first.disturbances)
        assert_array_equal(other.states[0], first.states[0])
    assert not np.array_equal(episode("naive", seed=4).disturbances, first.disturbances)


def test_kuramoto_against_the_double_sums():
    env = gym.make(KURAMOTO, oscillators=7, steps=1)
    observation, info = env.reset(seed=0)
    phases, frequencies = observation[:7], observation[7:14]
    assert info["samples"].shape == (1, 50, 7)
    observation, reward, ended, truncated, info = env.step(np.float32([99]))  # clipped to 30
    pull = np.sin(phases[None] - phases[:, None]).sum(axis=1)
    expected = phases + 0.03 * (frequencies + 30 / 7 * pull) + info["disturbance"]
    assert_allclose(observation, [*expected, *frequencies, 1])
    disorder = sum(np.square(np.sin(x[None] - x[:, None])).sum() for x in (phases, expected))
    assert reward == pytest.approx(-disorder - 1e-4 * 30**2)
    assert info["order_parameter"] == pytest.approx(abs(np.exp(1j * expected).mean()))
    assert (ended, truncated) == (True, False)


@pytest.mark.parametrize("noise", ["accumulate", "jitter"])
def test_the_obstacles_path(noise):
    env = gym.make(CAR, obstacle_noise=noise)
    episode = rollout(env, make_agent("naive", env), 0)
    end = np.array([-0.5, -1 - (8.8 - 2.9 - 0.75 * np.pi)])
    error = episode.disturbances[-1] if noise == "jitter" else episode.disturbances.sum(axis=0)
    assert_allclose(episode.states[-1], [2.9, -0.5, 0, *(end + error)], atol=1e-9)
    gaps = np.linalg.norm(episode.states[1:, :2] - episode.states[1:, 3:], axis=1)
    assert episode.metrics == {"collided": gaps.min() < 0.4, "distance": pytest.approx(gaps.min())}


def test_the_dataset_shows_one_drift_and_hides_the_other():
    env = gym.make(DRIFT, noise=0)
    seen = env.reset(seed=0)[1]["samples"][0, 0]
    true = env.step([1, 0])[4]["disturbance"]
    assert_allclose([np.linalg.norm(seen), np.linalg.norm(true - seen)], [0.01, 0.015])


def test_misuse_is_named():
    env = gym.make(DRIFT, steps=1).unwrapped
    with pytest.raises(gym.error.ResetNeeded, match="before reset"):
        env.step([1, 0])
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"action must have shape \(2,\), not \(3,\)"):
        env.step([1, 0, 0])
    with pytest.raises(ValueError, match=r"action.*NaN"):
        env.step([np.nan, 0])
    env.step([1, 0])
    with pytest.raises(gym.error.ResetNeeded, match="after the episode ended"):
        env.step([1, 0])


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        (DRIFT, {"unseen_drfit": 1}, "Did you mean 'unseen_drift'.*Accepted: .*wheelbase"),
        (CAR, {"clearance": 1}, "Unknown environment setting 'clearance'"),
        (CAR, {"obstacle_noise": "x"}, "accumulate, jitter"),
        (DRIFT, {"noise": np.nan}, "noise must be a finite number"),
        (DRIFT, {"sample_count": 0}, "sample_count must be a whole number"),
        (DRIFT, {"dataset": np.zeros((3, 2)), "sample_count": 3}, "sample_count has no effect"),
        (DRIFT, {"disturbance": lambda rng: [0, 0], "seen_drift": 1}, "seen_drift has no effect"),
        (KURAMOTO, {"oscillators": 10**7}, "past the limit of 10,000"),
    ],
)
def test_wrong_settings_are_named(name, settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make(name, **settings)


def test_importing_the_package_imports_nothing_heavy():
    done = python("import sys, drddp_gym; print(*sys.modules)")
    heavy = {"torch", "pygame", "matplotlib", "numba", "dask", "casadi", "scipy"}
    assert "drddp_gym" in done.stdout.split()
    assert not heavy & set(done.stdout.split())
