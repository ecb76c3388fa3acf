import copy
import math

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from drddp_gym import (
    DRDDP,
    GTDDP,
    BoxDDP,
    Forecaster,
    Log,
    Problem,
    RecedingHorizon,
    recover_disturbances,
    rk4,
)
from support import linear_quadratic, mass, pendulum

LQ = linear_quadratic(0)
WIND = lfilter([0.3], [1, -0.9], np.random.default_rng(0).normal(size=(700, 2)), axis=0)


def drive(controller, winds):
    """Yields after each ``act``."""
    state = np.ones(3)
    for t, w in enumerate(winds):
        state = LQ.A @ state + LQ.B @ controller.act(state) + LQ.E @ w
        yield t


def test_hold_plans_for_the_last_disturbance():
    controller = RecedingHorizon(BoxDDP(LQ.problem), 8, hold=True)
    controller.reset([[1, 2], [3, 4]])
    for t in drive(controller, WIND[:5]):
        assert_allclose(controller.plan.disturbances, [WIND[t - 1] if t else [2, 3]] * 8)


def test_a_forecaster_sees_this_episodes_past_and_no_more():
    forecaster = Forecaster.fit(Log([WIND[300:]], 1))
    controller = RecedingHorizon(DRDDP(LQ.problem, 100), 8, forecaster=forecaster)
    for winds in (WIND[:300], WIND[40:45]):
        controller.reset(steps=len(winds))
        for t in drive(controller, winds):
            expected = forecaster.samples(winds[:t], min(8, len(winds) - t))
            assert_allclose(controller.history, winds[:t], atol=1e-9)
            assert_allclose(controller.plan.task.means, expected.mean(axis=1), atol=1e-8)


def test_a_copy_carries_on_alone():
    controller = RecedingHorizon(BoxDDP(LQ.problem), 8, hold=True, sensor_noise=0.1)
    controller.reset(WIND[:20])
    list(drive(controller, WIND[:3]))
    twin = copy.deepcopy(controller)
    assert_allclose(twin.act(np.ones(3)), controller.act(np.ones(3)))


def test_samples_given_to_act_are_for_the_steps_ahead():
    controller, ahead = RecedingHorizon(BoxDDP(LQ.problem), 3), WIND[:12].reshape(3, 4, 2)
    controller.reset(np.zeros((1, 2)), steps=9)
    controller.act(np.ones(3))
    for rows, samples in [([0, 1, 2], ahead), ([1, 2, 2], None)]:
        controller.act(np.ones(3), samples=samples)
        assert_allclose(controller.plan.disturbances, ahead.mean(axis=1)[rows])
    with pytest.raises(ValueError, match="must cover the 3 steps ahead, not 2"):
        controller.act(np.ones(3), samples=ahead[:2])


def swinging():
    return Problem(
        rk4(lambda x, u, w: [x[1], -9.81 * casadi.sin(x[0]) + u + w], 0.05),
        lambda x, u: 10 * (1 + casadi.cos(x[0])) + 0.1 * x[1] ** 2 + 0.01 * u**2,
        lambda x: 100 * (1 + casadi.cos(x[0])) + x[1] ** 2,
        *(2, 1, 1),
        control_bounds=(-5, 5),
        angles=[0],
    )


def wrapped(state):
    return np.array([math.remainder(state[0], math.tau), state[1]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options", [{}, {"learn": True}, {"hold": True}, {"learn": True, "sensor_noise": 1e-4}]
)
def test_an_encoder_that_wraps_changes_nothing(options):
    problem, state, cost = swinging(), np.array([3.1, 1]), 0.0
    controller = RecedingHorizon(BoxDDP(problem), 30, **options)
    controller.reset([[-0.1], [0.1]])
    for _ in range(150):
        control = controller.act(wrapped(state))
        cost += float(problem.stage_cost(state, control, []))
        state = problem.dynamics(state, control, 0, []).full().ravel()
    assert cost == pytest.approx(1.3967, abs=1e-4)


def test_disturbances_are_recovered_from_wrapped_angles():
    problem, states = swinging(), [np.array([3.0, 4])]
    for w in WIND[:40, 0]:
        states.append(problem.dynamics(states[-1], 1, w, []).full().ravel())
    found = recover_disturbances(problem, [wrapped(s) for s in states], np.ones((40, 1)))
    assert_allclose(found, WIND[:40, :1], atol=1e-8)


def test_recovery_follows_a_change_of_model():
    problem, state = linear_quadratic(0).problem, np.ones(3)
    controller = RecedingHorizon(BoxDDP(problem), 8, hold=True)
    controller.reset()
    other = linear_quadratic(1)
    problem.dynamics = other.problem.dynamics
    controller.act(other.A @ state + other.B @ controller.act(state) + other.E @ WIND[0])
    assert_allclose(controller.history, WIND[:1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hold": True, "learn": True}, "give only one"),
        ({"forecaster": 3}, "must have a method samples"),
        ({"steady_start": True}, "no effect without hold"),
        ({"log": Log([WIND], 1)}, "log has no effect"),
        ({"hold": True, "horizon": "episode"}, "a horizon that recedes"),
        ({"hold": True, "solver": GTDDP(LQ.problem, 100)}, "a solver that uses samples"),
    ],
)
def test_settings_that_would_do_nothing_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        RecedingHorizon(**{"solver": BoxDDP(LQ.problem), "horizon": 8, **options})


def test_another_solver_may_be_assigned_but_no_other_forecaster():
    changed = RecedingHorizon(BoxDDP(pendulum()), 5, learn=True)
    fresh = RecedingHorizon(DRDDP(pendulum(3.0), 50), 5, learn=True)
    changed.solver, controls = fresh.solver, []
    for controller in (changed, fresh):
        controller.reset([[0.1, 0], [0, 0.2]])
        controls.append([controller.act([0.1, speed]) for speed in (0, 0.1)])
    assert np.array_equal(*controls)
    with pytest.raises(ValueError, match="solver must be for a Problem"):
        changed.solver = BoxDDP(mass())
    with pytest.raises(AttributeError):
        changed.forecaster = None
