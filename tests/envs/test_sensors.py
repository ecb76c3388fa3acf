import gc

import casadi
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal

from drddp_gym import Constraint, make_agent, rollout
from support import DRIFT, DRONE, ENVIRONMENTS, KURAMOTO, slider


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_sensors_change_nothing_but_the_observation(name):
    exact = gym.make(name, steps=18)
    noisy = gym.make(name, steps=18, measurement=[1, 0], sensor_noise=0.1)
    for seed in (3, None):  # nor the luck of the next episode
        first, second = (rollout(env, make_agent("naive", env), seed) for env in (exact, noisy))
        assert_array_equal(first.states, second.states)
        assert (first.cost, first.metrics) == (second.cost, second.metrics)
    assert_array_equal(*(env.reset(seed=1)[1]["samples"] for env in (exact, noisy)))
    assert noisy.observation_space.shape == (3 + exact.unwrapped.problem.parameter_dim,)


def test_gymnasiums_checker():
    check_env(gym.make(DRONE, measurement=[0, 1], sensor_noise=0.01).unwrapped)


def test_readings_are_the_measurement_plus_the_stated_noise():
    settings = {"measurement": lambda x, p: [x[0] + p, 2 * x[0], x[1]], "steps": 2000}
    env = slider(sensor_noise=[0.1, 3, 0], **settings)
    env.reset(seed=0)
    seen, t = np.array([env.step([1])[0] for _ in range(2000)]), np.arange(1, 2001)
    errors = seen - np.column_stack([2 * t, 2 * t, 0 * t, t, t / 2000])
    assert_allclose(np.sqrt(np.square(errors).mean(axis=0)), [0.1, 3, 0, 0, 0], rtol=0.06)
    assert abs(np.corrcoef(errors[1:, 0], errors[:-1, 0])[0, 1]) < 0.08


@pytest.mark.parametrize(("given", "spread"), [(None, [0.3, 0.3]), ([2, 0], [2, 0])])
def test_the_first_guess_is_as_wrong_as_it_says(given, spread):
    env = slider(sensor_noise=[0.1, 0.3], initial_spread=given)
    infos = [env.reset(seed=seed)[1] for seed in range(400)]
    assert_array_equal(infos[0]["initial_spread"], spread)
    assert_allclose(np.std([info["initial_state"] for info in infos], axis=0), spread, rtol=0.12)


def test_kuramotos_initial_spread_keeps_its_meaning():
    env = gym.make(KURAMOTO, initial_spread=0.01, sensor_noise=0, guess_spread=0.5)
    observation, info = env.reset(seed=0)
    assert np.abs(observation[:10]).max() < 0.01 and (info["initial_spread"] == 0.5).all()


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        (DRIFT, {"initial_spread": 1}, "initial_spread has no effect"),
        (KURAMOTO, {"guess_spread": 1}, "guess_spread has no effect"),
        (DRONE, {"measurement": [6]}, "indices from 0 to 5"),
        (DRONE, {"measurement": [0], "sensor_noise": [1, 1]}, "one per reading"),
    ],
)
def test_wrong_settings_are_named(name, settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make(name, **settings)


@pytest.mark.parametrize("convert", [casadi.DM, lambda values: np.reshape(values, (-1, 1))])
def test_vectors_may_be_columns(convert):
    env = slider(initial_state=convert([1.0, 2.0]), parameters=convert([5.0]))
    env.reset(seed=0)
    assert_allclose(env.step(convert([3.0]))[0], [4, 2, 5, 1 / 3])
    for settings in ({}, {"sensor_noise": 0.01}):
        env = gym.make(DRIFT, **settings)
        for name in ("mean-ddp", "ppo", "naive"):
            agent, actions = make_agent(name, env), []
            for form in (convert, np.array):
                observation, info = env.reset(seed=0)
                agent.reset(form(observation), info)
                actions.append(agent.act(form(observation)))
            assert_array_equal(*actions)


@pytest.mark.parametrize(
    ("made", "run"),
    [
        ({"measurement": [0, 1]}, {"measurement": [1, 0]}),
        ({"measurement": lambda x, p: 2 * x}, {"measurement": lambda x, p: 3 * x}),
        ({}, {"measurement": [1, 0]}),
        ({}, {"sensor_noise": 0.1}),
        ({"sensor_noise": 0.1}, {}),
    ],
)
def test_an_agent_made_for_other_sensors_is_refused(made, run):
    agent = make_agent("mean-ddp", slider(**made))
    rollout(slider(**made), agent, 0)
    with pytest.raises(ValueError, match="was made for an environment with"):
        rollout(slider(**run), agent, 0)


def test_an_agent_made_for_another_noise_runs_with_a_warning():
    agent = make_agent("mean-ddp", slider(sensor_noise=0.2))
    with pytest.warns(UserWarning, match=r"noise \[0.2, 0.2\], but .* noise \[0.1, 0.1\]"):
        rollout(slider(sensor_noise=0.1), agent, 0)


class Double(casadi.Callback):
    def __init__(self, **options):
        super().__init__()
        self.construct("double", options)

    def eval(self, arguments):
        return [2 * arguments[0]]


def test_a_measurement_keeps_its_callback_alive():
    def make(double):
        return slider(measurement=lambda x, p: [double(x[0]), x[1]], sensor_noise=0.1)

    envs = [make(Double(enable_fd=True)), make(lambda x: 2 * x)]
    gc.collect()
    costs = [rollout(env, make_agent("mean-ddp", env), 0).cost for env in envs]
    assert costs[0] == pytest.approx(costs[1])


def test_a_callback_with_no_derivatives_is_named_where_they_are_needed():
    double, plant = Double(), slider()
    plant.problem.dynamics = lambda x, u, w, p: [double(x[0]) + u, w]
    for env in (plant, slider(measurement=lambda x, p: double(x[0]))):
        rollout(env, make_agent("naive", env), 0)
        with pytest.raises(ValueError, match="calls the Callback 'double', which gives no deriv"):
            make_agent("mean-ddp", env)
    with pytest.raises(ValueError, match="constraint 'a' calls the Callback"):
        slider({"constraints": [Constraint("a", lambda x, u, p: double(x[0]))]})
