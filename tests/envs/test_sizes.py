"""Every size setting of our scenarios has a limit, and the refusal names it."""

from dataclasses import fields

import gymnasium as gym
import pytest

from support import CROWD, DRONE, ENVIRONMENTS, KURAMOTO


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_each_whole_number_setting_is_limited(name):
    settings = gym.make(name).unwrapped.settings
    sizes = [item.name for item in fields(settings) if type(getattr(settings, item.name)) is int]
    assert {"steps", "sample_count"} <= set(sizes)
    for size in sizes:
        for value in (10**9, 10**30):
            with pytest.raises(ValueError, match="past the limit of"):
                gym.make(name, **{size: value})


@pytest.mark.filterwarnings("ignore:.*Straight lines")
@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        (CROWD, {"walkers": 100_000}, "walkers is 100000, past the limit of 1,000"),
        (CROWD, {"meeting_steps": [1, 1e18]}, "meeting_steps .* past the limit"),
        (CROWD, {"dt": 1e-7}, "past the limit of 4 GB"),
        (CROWD, {"walkers": 1000, "clear_distance": 100}, "No walker"),
        (KURAMOTO, {"oscillators": 100_000, "steps": 1}, "past the limit of 10,000"),
        (DRONE, {"lag": 1e-9}, "times lag, past the limit of 1,000"),
    ],
)
def test_a_setting_that_implies_a_size(name, settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make(name, **settings)
