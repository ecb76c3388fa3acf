from types import SimpleNamespace

import numpy as np
import pytest

from drddp_gym.report.figures import costs, png


@pytest.mark.parametrize("idle", [0.0, 1e-7])
def test_an_agent_that_costs_nothing_leaves_room_for_the_others(idle):
    found = {"a": np.linspace(5, 30, 9), "b": np.linspace(20, 400, 9), "idle": np.full(9, idle)}
    results = SimpleNamespace(
        finished=lambda agent, point: dict(enumerate({"cost": cost} for cost in found[agent]))
    )
    summaries = [
        SimpleNamespace(agent=name, note="", point={}, cost=SimpleNamespace(value=values.mean()))
        for name, values in found.items()
    ]
    figure = costs(results, summaries)
    png(figure)
    for axis in figure.axes:
        across = (axis.transScale + axis.transLimits).transform(
            [(x, 1) for x in (idle, 5, 30, 400)]
        )
        start, low, middle, high = across[:, 0]
        assert 0 < start < low < middle - 0.15 < high < 1
