import casadi
import gymnasium as gym
import numpy as np
import pytest

from drddp_gym import Constraint, ControlEnv, Problem, attach, make_agent, rollout
from drddp_gym.agents.mppi.rollouts import Rollouts
from drddp_gym.agents.registry import default_agents
from drddp_gym.ddp.records import Task
from drddp_gym.problem.weights import Weights
from plants import Puck, attached_puck
from support import CROWD, DRIFT, mass


def pushed(problem, push=0.0, **more):
    """The mass from x = 1, under a steady push that the dataset shows."""
    given = {"steps": 30, "initial_state": [1, 0], "dataset": [[push]], "defaults": {"horizon": 15}}
    return ControlEnv(problem, disturbance=lambda rng: push, **given | more)


def both(env, **settings):
    return [rollout(env, make_agent(name, env, **settings), 0) for name in ("mppi", "mean-ddp")]


@pytest.mark.parametrize("compiler", [True, False])
def test_the_compiled_rollouts_are_the_problems(compiler, monkeypatch):
    if not compiler:
        monkeypatch.setenv("CC", "")
    problem, rng = gym.make(CROWD).unwrapped.problem, np.random.default_rng(0)
    task = Task(*(rng.normal(0, 0.3, shape) for shape in (16, (5, 6), (6, 2))))
    controls, rollouts = rng.uniform(-1, 1, (7, 5, 2)), Rollouts(problem, 0.2)
    rollouts.use(task)
    for sequence, cost in zip(controls, rollouts(controls).costs, strict=True):
        x, expected = task.x0, 0
        for u, w, p in zip(sequence, task.means, task.parameters, strict=False):
            expected += problem.stage_cost(x, u, p)
            x = problem.dynamics(x, u, w, p)
            inside = problem.constraints[0].function(x, u, p) + 0.2
            expected += 300 * casadi.sumsqr(casadi.fmax(inside, 0))
        assert cost == pytest.approx(float(expected + problem.terminal_cost(x, task.parameters[5])))


@pytest.mark.parametrize("bounds", [None, (-4, 4)])
def test_it_nears_the_optimum_under_the_datas_disturbance(bounds):
    sampled, exact = both(pushed(mass(control_bounds=bounds), push=2.0))
    assert sampled.cost == pytest.approx(exact.cost, rel=0.02)


def test_hard_constraints_hold_with_their_margin_and_an_impossible_one_is_counted():
    floor = Constraint("floor", lambda x, u: 0.4 - x[0])
    problem = mass(constraints=[floor], state_bounds=([-9, -0.5], 9), control_bounds=(-4, 4))
    sampled, exact = both(pushed(problem), margin=0.1)
    assert sampled.states.min(axis=0) == pytest.approx([0.5, -0.5], abs=0.02)
    assert (sampled.states >= np.array([0.5, -0.5]) - 1e-9).all()
    assert sampled.cost == pytest.approx(exact.cost, rel=0.02)
    assert sampled.metrics["failed_solves"] == 0
    outside = both(pushed(problem, initial_state=[0, 0]))[0]
    assert outside.metrics["infeasible"] > 0 and outside.states[-1, 0] >= 0.4


def test_it_follows_parameters_new_weights_and_survives_nan():
    gain = Weights([1.0])
    problem = Problem(
        lambda x, u, w, p: x + gain.vector() * u + w,
        lambda x, u, p: (x - p) ** 2 + 1e-9 * casadi.sqrt(9 - x),
        lambda x, p: (x - p) ** 2,
        *(1, 1, 1, 1),
        control_bounds=(-3, 3),
    )
    reference = np.sin(np.arange(31.0) / 3)
    env = pushed(problem, initial_state=[0], parameters=reference, defaults={"horizon": 3})
    agent = make_agent("mppi", env)
    for gain.values in ([1.0], [-1.0]):
        assert rollout(env, agent, 0).states[:, 0] == pytest.approx(reference, abs=0.05)
    observation, info = env.reset(seed=0)
    agent.reset(observation, info)
    with pytest.warns(UserWarning, match="no finite cost"):
        assert np.isfinite(agent.act([10, 0, 0])).all()


def test_an_episode_depends_on_the_seeds_alone():
    env = gym.make(CROWD, sensor_noise=0.01)
    agent = make_agent("mppi", env, rollouts=50)
    first, _, again = (rollout(env, agent, seed).controls for seed in (1, 2, 1))
    other = rollout(env, make_agent("mppi", env, rollouts=50, seed=1), 1).controls
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_it_filters_readings_as_the_ddp_agents_do():
    env = pushed(mass(control_bounds=(-4, 4)), measurement=[0], sensor_noise=0.01)
    sampled, exact = both(env)
    assert sampled.states == pytest.approx(exact.states, abs=0.1)


def test_it_runs_on_an_attached_plant_with_or_without_an_end():
    sampled, exact = both(attached_puck())
    assert sampled.cost == pytest.approx(exact.cost, rel=0.02)
    endless = attach(Puck(), mass())
    agent = make_agent("mppi", endless, horizon=10, rollouts=100)
    observation, info = endless.reset(seed=0)
    agent.reset(observation, info)
    for _ in range(60):
        observation = endless.step(agent.act(observation))[0]
    assert abs(observation[0]) < 0.1 and agent.overlay().planned.shape == (11, 2)


def test_in_the_crowd_it_is_as_good_as_nominal_mpc_with_restarts():
    env = gym.make(CROWD)
    agents = [make_agent(name, env, margin=0.25) for name in ("mppi", "mean-ddp-restart")]
    sampled, restarted = ([rollout(env, a, seed).cost for seed in range(30)] for a in agents)
    assert np.mean(sampled) < 1.1 * np.mean(restarted)
    for name in (CROWD, DRIFT):
        assert {"mppi", "mean-ddp-restart", "mean-ddp"} <= set(default_agents(gym.make(name)))
    same = make_agent("mean-ddp", env, margin=0.25, restart=True)
    assert rollout(env, same, 0).cost == restarted[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizon": "episode"}, "horizon is a number"),
        ({"rollouts": 10**9}, "past the limit"),
        ({"iterations": 10**9}, "past the limit"),
        ({"temperature": 0}, "temperature must be a number above 0"),
        ({"noise": [1, 1, 1]}, "noise must have shape"),
        ({"noise": -1}, "noise must be above 0"),
        ({"margin": {"peeple": 1}}, "Did you mean 'people'"),
        ({"risk": 0.1}, "Unknown mppi setting"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        make_agent("mppi", gym.make(CROWD), **settings)
