import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose

from drddp_gym import Constraint, make_agent, rollout
from support import slider


class Scripted:
    """Takes x[0] through 1, 3 and 2."""

    def reset(self, observation, info):
        self._controls = iter([1.0, 2.0, -1.0])

    def act(self, observation):
        return np.array([next(self._controls)])


def under(*constraints, **limits):
    return rollout(slider({"constraints": constraints, **limits}), Scripted(), 0)


@pytest.mark.parametrize(
    ("function", "options", "breaches"),
    [
        (lambda x, u, p: x[0] - 1.5, {}, [0, 1.5, 0.5]),
        (lambda x, u, p: 0.5 - x[0], {}, [0, 0, 0]),  # the first state is given
        (lambda x, u, p: x[0] - p, {}, [0, 1, 0]),  # each state with its own step's parameters
        (lambda x, u, p: x[0] + u - p, {}, [1, 2, 0]),  # with the control: steps 0 to T − 1
        (lambda x, u, p: [u - 1.5, x[0] - 1.75], {}, [0, 1.25, 0.25]),
        (lambda x, p: x[0] - 0.5, {"terminal": True}, [0, 0, 1.5]),
        (lambda x, p: x[0] - 5, {"terminal": True, "equality": True}, [0, 0, 3]),
        (lambda x, u, p: x[0] - 3 + 5e-7, {}, [0, 5e-7, 0]),
    ],
)
@pytest.mark.parametrize("weight", [None, 10])
def test_each_kind_of_limit_is_measured_at_its_own_steps(function, options, breaches, weight):
    episode = under(Constraint("g", function, weight=weight, **options))
    assert_allclose(episode.step_metrics["violation"], breaches, atol=1e-12)
    assert episode.metrics["violation"] == pytest.approx(max(breaches))
    assert episode.metrics["violated"] is (max(breaches) > 1e-6)
    assert ("soft_price" in episode.metrics) == bool(weight)
    assert (episode.cost, episode.states[-1, 0]) == (10, 2)  # nothing is enforced or charged


def test_soft_prices_add_up_over_rows_and_steps_and_leave_out_hard_limits():
    soft = Constraint("soft", lambda x, u, p: [u - 1.5, x[0] - 1.75], weight=10)
    episode = under(soft, state_bounds=(-1, [0.5, np.inf]))
    assert episode.metrics["soft_price"] == pytest.approx(10 * (0.5**2 + 1.25**2 + 0.25**2))
    assert episode.metrics["violation"] == 2.5


def test_control_bounds_alone_give_no_metrics():
    assert under(control_bounds=(-1, 1)).metrics == {}


def test_a_constraint_that_is_nan_does_not_pass_for_kept():
    with pytest.raises(FloatingPointError, match="constraint that is not finite at step 1"):
        under(Constraint("root", lambda x, u, p: -casadi.sqrt(2 - x[0])))


def test_a_metric_of_the_users_cannot_hide_the_limits():
    env = slider({"state_bounds": (-1, 1)}, metrics=lambda x: {"violated": False})
    with pytest.raises(ValueError, match="'violated' comes from the constraints"):
        env.reset()


def test_a_changed_problem_takes_effect_at_the_next_step():
    env = slider({"control_bounds": (-5, 5)}, steps=4)
    naive = make_agent("naive", env)
    env.reset(seed=0)
    env.problem.control_bounds[1][0] = 0.25
    assert env.step([4])[0][0] == env.action_space.high[0] == 0.25
    env.problem.state_bounds = (-1, 0.3)
    assert env.step([4])[4]["violation"] == pytest.approx(0.2)
    env.problem.stage_cost = lambda x, u, p: 7 + 0 * u
    env.problem.control_bounds = (1, 2)
    observation, reward, *_ = env.step([0])
    assert (observation[0], reward, naive.act(observation)[0]) == (1.5, -7, 1)


def test_a_users_metrics_are_single_numbers():
    env = slider(metrics=lambda x: {"far": x[:1] > 2.5, "place": casadi.DM(x[0])})
    assert rollout(env, Scripted(), 0).metrics == {"far": True, "place": 2}
    for metrics in (lambda x: {"place": x}, lambda x: {"place": "here"}, lambda x: [1]):
        with pytest.raises(ValueError, match=r"metric.* must .* boolean"):
            rollout(slider(metrics=metrics), Scripted(), 0)
