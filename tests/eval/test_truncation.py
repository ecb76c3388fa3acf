"""An episode that is cut short has skipped its terminal cost and constraints, and must say so."""

import warnings

import gymnasium as gym
import pytest

from drddp_gym import compare, load_results, make_agent, rollout
from plants import attached_puck
from support import slider


@pytest.fixture
def cut_slider():
    gym.register("CutSlider-v0", lambda: slider(steps=10), max_episode_steps=9)
    yield "CutSlider-v0"
    del gym.registry["CutSlider-v0"]


@pytest.mark.parametrize("make", [lambda: slider(steps=10), lambda: attached_puck(steps=10)])
def test_rollout_warns_only_of_a_limit_that_comes_early(make):
    env = gym.wrappers.TimeLimit(make(), 9)
    with pytest.warns(UserWarning, match="truncated after 9 of its 10 steps"):
        assert rollout(env, make_agent("naive", env), 0).cut
    for env in (make(), gym.wrappers.TimeLimit(make(), 10)):
        with warnings.catch_warnings(action="error"):
            assert not rollout(env, make_agent("naive", env), 0).cut


def test_compare_warns_and_its_stored_table_says_so(cut_slider, tmp_path):
    for _ in range(2):  # the second time there is nothing left to run
        with pytest.warns(UserWarning, match="terminal cost and constraints were skipped"):
            assert len(compare(cut_slider, ["naive"], episodes=2, out=tmp_path).rows) == 2
    results = load_results(tmp_path)
    assert results.summary[0].cut_short == 2 and "cut short:" in str(results)
