import numpy as np
import pytest

from drddp_gym.report import statistics
from drddp_gym.report.statistics import Estimate


@pytest.mark.parametrize(("draw", "mean"), [("normal", 0), ("exponential", 1)])
def test_the_means_interval_covers_the_truth_95_times_in_100(draw, mean):
    samples = getattr(np.random.default_rng(0), draw)(size=(600, 100))
    covered = [low <= mean <= high for _, low, high in map(statistics.mean_interval, samples)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)  # three standard errors


def test_on_normal_data_it_is_the_textbook_interval():
    values = np.random.default_rng(1).normal(3, 2, 2000)
    half = 1.96 * values.std() / np.sqrt(2000)
    expected = values.mean() + np.array([0, -half, half])
    assert statistics.mean_interval(values) == pytest.approx(expected, abs=0.08 * half)


def test_wilsons_interval():
    z2 = 1.959964**2
    assert statistics.rate_interval([False] * 50) == pytest.approx((0, 0, z2 / (50 + z2)))
    flags = np.random.default_rng(0).random((600, 200)) < 0.07
    covered = [low <= 0.07 <= high for _, low, high in map(statistics.rate_interval, flags)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


def test_degenerate_data():
    assert statistics.mean_interval([2, 2, 2]) == (2, 2, 2)
    assert np.isnan(statistics.mean_interval([2]).low)
    assert np.isnan([*statistics.mean_interval([]), statistics.worst_tenth([])]).all()


def test_the_worst_tenth():
    assert statistics.worst_tenth(range(100, 0, -1)) == 95.5
    assert statistics.worst_tenth([1, 9, 5]) == 9


@pytest.mark.parametrize(
    ("low", "high", "pairs", "expected"),
    [
        (-3, -1, 50, "better"),
        (1, 3, 50, "worse"),
        (-1, 3, 50, "tie"),
        (0, 0, 50, "tie"),
        (0.01, 0.02, 50, "tie"),
        (1, 3, 5, "too few"),
    ],
)
def test_verdicts(low, high, pairs, expected):
    assert statistics.verdict(Estimate((low + high) / 2, low, high), pairs, 100) == expected


def test_times_pool_across_episodes():
    times = np.random.default_rng(0).lognormal(-9, 1, (50, 200)) * np.linspace(1, 9, 50)[:, None]
    pooled = statistics.time_quantiles(map(statistics.pack_times, times), (0.5, 0.99))
    assert pooled == pytest.approx(np.quantile(times, (0.5, 0.99)), rel=0.035)


def test_the_share_of_steps_is_pooled_and_its_interval_resamples_episodes():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(40):  # one episode in five violates throughout, and lengths differ
        steps = rng.integers(10, 100, 100)
        events = steps * (rng.random(100) < 0.2)
        share, low, high = statistics.pooled_share(events, steps)
        assert share == events.sum() / steps.sum()
        covered += low < 0.2 < high
    assert covered >= 34  # steps taken as independent would cover it about one time in five
    assert np.isnan(statistics.pooled_share([0, 0], [5, 9]).high)
