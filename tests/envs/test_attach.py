"""``attach``: what it leaves alone, what planners learn from it, and what it refuses."""

import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

from drddp_gym import BoxDDP, Problem, attach, make_agent, rollout
from drddp_gym.envs.base import control_env
from drddp_gym.envs.lookup import make_env
from plants import Puck, attached_puck, puck
from support import mass

pytestmark = pytest.mark.filterwarnings("error:The model's one-step", "error:A wrapper")


def follower():
    """``mass``, drawn to a target p."""
    return Problem(
        lambda x, u, w, p: [x[0] + 0.1 * x[1] + 0.005 * (u + w), x[1] + 0.1 * (u + w)],
        lambda x, u, p: (x[0] - p) ** 2 + 0.01 * u**2,
        lambda x, p: 10 * (x[0] - p) ** 2 + x[1] ** 2,
        *(2, 1, 1, 1),
    )


def test_the_plant_is_left_alone():
    bare = gym.make("Pendulum-v1")

    def state(observation, plant):
        return plant.unwrapped.state

    env = attach(gym.make("Pendulum-v1"), mass(), state=state)
    assert (env.observation_space, env.action_space) == (bare.observation_space, bare.action_space)
    assert np.array_equal(env.reset(seed=3)[0], bare.reset(seed=3)[0])
    bare.action_space.seed(0)
    with pytest.warns(UserWarning, match="far off") as caught:  # a mass is no pendulum
        for _ in range(200):
            action = bare.action_space.sample()
            ours, theirs = env.step(action), bare.step(action)
            assert np.array_equal(ours[0], theirs[0]) and ours[1:4] == theirs[1:4]
    assert ours[3] and len(caught) == 1
    assert np.array_equal(env.reset()[0], bare.reset()[0])


def test_the_cost_is_minus_the_return_and_episodes_differ_in_length():
    env = attached_puck(push=1.0)
    lengths = set()
    for seed in range(4):
        episode = rollout(env, make_agent("naive", env), seed)
        assert episode.cost == pytest.approx(-np.sum(1 - episode.states[1:, 0] ** 2))
        assert episode.metrics["terminated"] and not episode.cut
        assert episode.states[-2, 0] <= 2 < episode.states[-1, 0]
        lengths.add(len(episode.controls))
    assert len(lengths) > 1


@pytest.mark.parametrize("outside", [False, True])
def test_the_planner_knows_the_time_limit(outside):
    env = gym.wrappers.TimeLimit(attach(Puck(), mass()), 8) if outside else attach(puck(8), mass())
    episode = rollout(env, make_agent("mean-ddp", env, horizon=50), seed=0)
    best = BoxDDP(mass(control_bounds=(-3, 3))).solve(episode.states[0], 8)
    assert np.allclose(episode.controls, best.controls, atol=1e-3)


def test_a_plant_with_no_time_limit_runs_until_it_ends():
    env = attach(Puck(push=2e-4), mass())
    episode = rollout(env, make_agent("naive", env), seed=0)
    assert len(episode.controls) > 1000 and episode.states[-1, 0] > 2
    env = attach(Puck(push=4.0), mass(), dataset=[[4.0]])
    assert rollout(env, make_agent("mean-ddp", env, horizon=5), seed=0).metrics["terminated"]


def test_parameters_are_read_at_every_step():
    def target(observation, plant):
        return 1.0 if plant.get_wrapper_attr("_elapsed_steps") < 30 else -1

    env = attach(puck(70), follower(), parameters=target)
    position = rollout(env, make_agent("mean-ddp", env, horizon=15), seed=0).states[:, 0]
    assert position[[30, 70]] == pytest.approx([1, -1], abs=0.03)


def test_data_reach_the_planners():
    samples = 1 + 0.1 * np.array([[-1.0], [1.0]])
    told, untold = attach(puck(60, push=1.0), mass(), dataset=samples), attached_puck(1.0, 60)

    def offset(name, env):
        return abs(rollout(env, make_agent(name, env, horizon=15), seed=0).states[40, 0])

    assert offset("mean-ddp", told) < 0.3 * offset("mean-ddp", untold)
    assert offset("mean-ddp-online", untold) < 0.5 * offset("mean-ddp", untold)
    assert offset("dr-ddp", told) < 0.5 * offset("mean-ddp", untold)


def test_constraints_are_measured_on_the_plant():
    env = attached_puck(push=1.0, wall=1.5)
    episode = rollout(env, make_agent("naive", env), seed=0)
    assert np.array_equal(episode.step_metrics["violated"], episode.states[1:, 0] > 1.5)
    assert episode.metrics["violation"] == pytest.approx(episode.states[-1, 0] - 1.5)


def test_an_agent_reads_the_plant_that_it_runs_on():
    env, other = attached_puck(simulator=True), attached_puck(simulator=True)
    agent = make_agent("mean-ddp", env)
    assert "simulator" in agent.note
    assert "simulator" not in make_agent("mean-ddp", attached_puck()).note
    assert rollout(other, agent, seed=5).cost == rollout(env, agent, seed=5).cost
    assert rollout(copy.deepcopy(env), agent, seed=5).cost == rollout(env, agent, seed=5).cost


def test_only_the_states_that_are_predicted_badly_are_named():
    env = attach(puck(speed=2.0), mass())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(3):
            rollout(env, make_agent("mean-ddp", env), seed)
    assert len(caught) == 1 and "the state x[0]," in str(caught[0].message)


def test_a_wrong_model_is_noticed_in_an_episode_that_ends_at_once():
    env = attach(puck(4, push=2.0, speed=3.0), mass())
    with pytest.warns(UserWarning, match=r"far off.*x\[0\]"):
        rollout(env, make_agent("naive", env), seed=0)


def test_a_stop_that_the_model_states_as_a_constraint_is_no_misprediction():
    class Stopped(Puck):
        def step(self, action):
            super().step(action)
            self.x = np.array([1.101, 0.0]) if self.x[0] > 1.1 else self.x
            return self.x.copy(), 0.0, False, False, {}

    class Push:
        reset, act = (lambda *_: None), (lambda *_: np.ones(1, np.float32))

    wall = {"state_bounds": ([-9, -9], [1.1, 9])}

    def step(x, u, w):
        return [x[0] + 0.1 * x[1] + 0.005 * u, x[1] + 0.1 * u]

    unforced = Problem(step, lambda x, u: u**2, lambda x: 0, 2, 1, 1, **wall)
    env = attach(gym.wrappers.TimeLimit(Stopped(), 60), unforced)
    assert rollout(env, Push(), seed=0).step_metrics["violated"].mean() > 0.8
    in_centimetres = attach(puck(push=1.0), unforced, state=lambda seen, plant: seen * [100, 1])
    with pytest.warns(UserWarning, match="far off"):
        rollout(in_centimetres, Push(), seed=0)


def wide():
    plant = Puck()
    plant.action_space = spaces.Box(-1, 1, (2,))
    return plant


@pytest.mark.parametrize(
    ("plant", "keywords", "message"),
    [
        (lambda: gym.make("CartPole-v1"), {}, "Discrete.*continuous actions"),
        (lambda: "Pendulum-v1", {}, "one Gymnasium environment"),
        (attached_puck, {}, "already has a model"),
        (wide, {}, "control_dim is 1.*2 entries"),
        (lambda: gym.make("Pendulum-v1"), {}, "3 entries.*state_dim is 2"),
        (puck, {"state": lambda observation, plant: [1, 2, 3]}, r"state\(.*\(2,\)"),
        (puck, {"state": lambda observation: observation}, r"function of \(observation, plant"),
        (puck, {"parameters": [1.0]}, "no effect"),
        (puck, {"dataset": np.zeros((5, 3))}, "dataset"),
        (puck, {"defaults": {"horizn": 3}}, "horizon"),
    ],
)
def test_what_does_not_fit_is_refused(plant, keywords, message):
    with pytest.raises(ValueError, match=message):
        attach(plant(), mass(), **keywords)


def test_a_function_or_a_registered_id_names_an_attached_plant(tmp_path):
    gym.register("AttachedPuck-v0", attached_puck)
    try:
        for name in ("plants:attached_puck", "AttachedPuck-v0"):
            env = make_env(name, {"steps": 7})
            assert len(rollout(env, make_agent("naive", env), seed=0).controls) == 7
    finally:
        del gym.registry["AttachedPuck-v0"]
    (tmp_path / "mine.py").write_text("import plants\nmake = lambda: plants.attached_puck(steps=4)")
    assert control_env(make_env(str(tmp_path / "mine.py"))).steps == 4
    with pytest.raises(ValueError, match="Did you mean 'attached_puck'"):
        make_env("plants:attached_puk")
