import casadi
import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from drddp_gym import (
    DRDDP,
    BoxDDP,
    ControlEnv,
    Problem,
    RecedingHorizon,
    Status,
    make_agent,
    rollout,
)
from drddp_gym.ddp.codegen import registry
from drddp_gym.ddp.core import iteration
from support import CAR, DRIFT, KURAMOTO, mass

CLOSE_ENCOUNTER = 13


def episode(name, seed=CLOSE_ENCOUNTER, env=None, **settings):
    env = env or gym.make(DRIFT)
    return rollout(env, make_agent(name, env, **settings), seed)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *((name, {}) for name in ("dr-ddp", "gt-ddp", "box-ddp", "mean-ddp", "dr-ddp-online")),
        ("dr-ddp", {"radius": 0.015}),
        ("dr-ddp", {"horizon": "episode"}),
    ],
)
def test_a_reused_agent_gives_the_same_episode_as_a_new_one(name, settings):
    env = gym.make(DRIFT)
    agent = make_agent(name, env, **settings)
    rollout(env, agent, 18)
    again, fresh = rollout(env, agent, CLOSE_ENCOUNTER), episode(name, **settings)
    assert_array_equal(again.states, fresh.states)
    assert again.metrics == fresh.metrics
    assert again.metrics["failed_solves"] == 0


def test_the_papers_car_is_driven_near_its_optimum():
    for seed in range(3):
        result = episode("dr-ddp", seed, gym.make(CAR))
        assert result.cost == pytest.approx(590.465, rel=0.06)
        assert not result.metrics["collided"]


def test_without_noise_a_full_horizon_or_one_plan_reaches_the_optimum():
    env = gym.make(DRIFT, noise=0, seen_drift=0, unseen_drift=0)
    receding, once = (episode("box-ddp", env=env, horizon=h) for h in (160, "episode"))
    assert_allclose([receding.cost, once.cost], 26.97272, rtol=1e-5)


def test_a_huge_penalty_is_mean_ddp_and_zero_samples_are_gt_ddp():
    assert episode("dr-ddp", penalty=1e14).cost == pytest.approx(episode("mean-ddp").cost, rel=1e-4)
    env = gym.make(DRIFT, dataset=np.zeros((3, 2)))
    assert episode("dr-ddp", env=env, penalty=2e4).cost == episode("gt-ddp", penalty=2e4).cost
    assert episode("mean-ddp", env=env).cost == episode("box-ddp").cost


def test_the_horizon_shrinks_and_iterations_are_capped():
    env = gym.make(KURAMOTO, steps=6)
    agent, plans = make_agent("dr-ddp", env, horizon=4, max_iterations=2), []
    result = rollout(env, agent, 0, on_step=lambda: plans.append(agent.plan))
    assert [len(plan.controls) for plan in plans] == [4, 4, 4, 3, 2, 1]
    assert max(plan.iterations for plan in plans) == 2
    assert result.metrics["unfinished"] == sum(not plan.converged for plan in plans) > 0


def test_new_settings_recompile_nothing():
    episode("dr-ddp")
    before = len(registry._kept)
    episode("dr-ddp", env=gym.make(DRIFT, sample_count=3, steps=50), horizon=7, penalty=123456)
    episode("mean-ddp", horizon="episode")
    assert len(registry._kept) == before
    assert len(iteration.solve.signatures) == 1


def test_a_penalty_that_is_too_small_is_raised_and_counted():
    metrics = episode("dr-ddp", penalty=1).metrics
    assert metrics["raised_penalty"] > 10
    assert metrics["max_penalty"] > 1000


def test_the_time_budget_returns_the_plan_so_far():
    env = gym.make(KURAMOTO, steps=5)
    agent = make_agent("dr-ddp", env, time_budget=1e-9)
    result = rollout(env, agent, 0)
    assert agent.plan.status is Status.TIME_LIMIT
    assert (result.metrics["failed_solves"], result.metrics["unfinished"]) == (0, 5)


def test_nan_falls_back_on_the_last_plan_and_poisons_nothing():
    problem = Problem(
        lambda x, u, w: x + 0.1 * (u + casadi.sqrt(x)) + w,
        lambda x, u: (x - 2) ** 2 + u**2,
        lambda x: (x - 2) ** 2,
        *(1, 1, 1),
        control_bounds=(-3, 0.5),
    )
    controller = RecedingHorizon(DRDDP(problem, 100), 10)
    controller.reset([[0.01]])
    assert controller.act([-1]) == 0  # no plan yet
    first, plan = controller.act([3]), controller.plan
    law = plan.controls[1] + plan.gains[1] @ (-1 - plan.states[1])
    assert controller.act([-1]) == law.clip(-3, 0.5)
    with pytest.raises(ValueError, match=r"state.*NaN"):
        controller.act([np.nan])
    assert controller.act([3]) == pytest.approx(first, abs=1e-2)
    assert controller.plan.converged
    assert controller.metrics["fallbacks"] == controller.metrics["failed_solves"] == 2


def test_planning_with_another_model():
    wide = episode("mean-ddp", problem=gym.make(DRIFT, clearance=0.7).unwrapped.problem)
    assert wide.metrics["distance"] > episode("mean-ddp").metrics["distance"]
    assert episode("mean-ddp", problem={"clearance": 0.7}).cost == wide.cost


def test_learning_adds_the_mean_surprise_to_the_samples():
    env = gym.make(DRIFT, steps=30)
    agent = make_agent("mean-ddp-online", env, prior=4)
    result = rollout(env, agent, 0)
    means = env.reset(seed=0)[1]["samples"].mean(axis=1)
    surprise = (result.disturbances - means)[:29].sum(axis=0) / (29 + 4)
    assert_allclose(agent.plan.disturbances[0], means[29] + surprise, atol=1e-12)


def test_a_moving_reference_in_a_plain_loop():
    problem = Problem(
        lambda x, u, w, p: x + u, lambda x, u, p: 0 * u, lambda x, p: (x - p) ** 2, 1, 1, 0, 1
    )
    controller = RecedingHorizon(BoxDDP(problem), 1)
    controller.reset(parameters=[1])
    assert_allclose([controller.act([0]), controller.act([0], [5])], [[1], [5]])


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("drddp", {}, "Unknown agent 'drddp'. Did you mean 'dr-ddp'.*naive"),
        ("dr-ddp", {"horizn": 3}, "Did you mean 'horizon'"),
        ("mean-ddp", {"penalty": 3}, "Unknown mean-ddp setting 'penalty'"),
        ("naive", {"horizon": 3}, "Accepted: none"),
        ("dr-ddp", {"horizon": "all"}, "unless it is 'episode'"),
        ("dr-ddp", {"penalty": 1, "radius": 1}, "exactly one"),
        ("dr-ddp", {"prior": 1}, "prior has no effect"),
        ("dr-ddp-online", {"horizon": "episode"}, "horizon that recedes"),
        ("dr-ddp", {"problem": {"unseen_drift": 1}}, "not part of the model"),
    ],
)
def test_wrong_settings_are_named(name, settings, message):
    with pytest.raises(ValueError, match=message):
        make_agent(name, gym.make(DRIFT), **settings)


def test_a_start_outside_the_hard_limits_still_has_a_default_penalty():
    problem = mass(control_bounds=(-2, 2), state_bounds=(-9, [0.5, 9]))
    env = ControlEnv(problem, steps=30, initial_state=[1, 0], disturbance=lambda r: r.normal() / 9)
    result = episode("dr-ddp", env=env)
    assert result.metrics["infeasible"] > 0 and result.states[-1, 0] < 0.5
    assert problem.state_bounds[1][0] == 0.5
