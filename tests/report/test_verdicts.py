"""Verdicts and reports from rows that are written by hand, so that each has one right answer."""

import math
import warnings

import numpy as np
import pytest
from scipy.stats import binom

from drddp_gym.report import statistics
from drddp_gym.report.page import write_report
from drddp_gym.report.results import Results
from drddp_gym.report.statistics import Estimate

NOISE = np.random.default_rng(0).uniform(1, 2, 40)


def results(own, baseline, violated=(0, 0), errors=(0, 0)):
    """Two agents with these costs; each violates in its first episodes, and raises in its last."""
    rows = [
        {"agent": agent, "seed": seed, "cost": float(cost), "violated": seed < broken}
        | {"error": "FloatingPointError" * (seed >= len(costs) - raised), "action_times": "160:1"}
        for agent, costs, broken, raised in zip(
            "ab", (own, baseline), violated, errors, strict=True
        )
        for seed, cost in enumerate(costs)
    ]
    study = {"environment": "Toy-v0", "episodes": len(own), "seed": 0, "baseline": "b"}
    manifest = {
        "study": {**study, "agents": [{"name": "a"}, {"name": "b"}], "sweep": {}, "settings": {}},
        "cases": [{"agent": agent, "point": {}} for agent in "ab"],
        "notes": ["λ 5", ""],
        "metrics": ["violated"],
        "columns": {"violated": "flag"},
        "versions": {},
        "files": {"caf\udce9.csv": "0"},
    }
    return Results(manifest, rows, None)


@pytest.mark.parametrize("scale", [1e-300, 1e-127, 1e127, 1e307])
def test_an_interval_does_not_depend_on_the_size_of_the_numbers(scale):
    expected = np.array(statistics.mean_interval(NOISE))
    assert np.array(statistics.mean_interval(scale * NOISE)) / scale == pytest.approx(expected)
    assert statistics.worst_tenth(scale * NOISE) / scale == pytest.approx(
        np.sort(NOISE)[-4:].mean()
    )


@pytest.mark.parametrize(
    ("baseline", "expected"),
    [
        (1e127 * NOISE, "better"),
        (8e307 * NOISE, "better"),
        (-8e307 * NOISE, "worse"),
        (np.append(NOISE[1:], math.inf), "no verdict"),
        (np.full(40, math.nan), "no verdict"),
    ],
)
def test_huge_costs_give_the_right_verdict_or_none_and_a_page(tmp_path, baseline, expected):
    compared = results(18 * NOISE, baseline)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        write_report(compared, tmp_path)
    assert compared.summary[0].verdict == expected
    assert f" {expected}" in str(compared)
    assert f" {expected}<" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("ends", [(math.nan, math.nan), (-math.inf, -1), (1, math.inf)])
def test_no_verdict_comes_from_an_interval_that_is_not_finite(ends):
    assert statistics.verdict(Estimate(-5, *ends), 50, 100) == "no verdict"


@pytest.mark.parametrize(
    ("violated", "expected"),
    [((0, 20), "better"), ((4, 0), "better"), ((5, 0), "riskier"), ((25, 20), "riskier")],
)
def test_an_agent_that_violates_more_is_never_better(violated, expected):
    compared = results(NOISE, NOISE + 1, violated)  # five in a row have a chance of 1 in 32
    assert compared.summary[0].verdict == expected
    assert compared.summary[0].rates["violated"].value == violated[0] / 40
    assert f"{violated[0] / 40:.1%}" in str(compared)
    assert ("better" in str(compared)) == (expected == "better")


def test_no_agent_wins_by_the_episodes_that_it_survived():
    verdicts = [
        results(NOISE, NOISE + gap, errors=errors).summary[0].verdict
        for gap in (1, -1)
        for errors in ((5, 0), (5, 5), (0, 5))
    ]
    assert verdicts == ["no verdict", "better", "better", "worse", "worse", "no verdict"]


@pytest.mark.parametrize(("events", "episodes"), [(0, 59), (7, 300), (299, 300)])
def test_the_bound_is_the_rate_at_which_so_few_events_are_a_surprise(events, episodes):
    bound = statistics.rate_bound(events, episodes, 0.95)
    assert binom.cdf(events, episodes, bound) == pytest.approx(0.05)
    assert statistics.rate_bound(episodes, episodes, 0.95) == 1


def test_a_ratios_interval_is_paired():
    rng = np.random.default_rng(0)
    luck = rng.exponential(size=(100, 60))
    found = [statistics.ratio_interval(0.7 * row * rng.uniform(0.9, 1.1, 60), row) for row in luck]
    assert np.mean([low <= 0.7 <= high for _, low, high in found]) > 0.85
    assert max(high - low for _, low, high in found) < 0.06
    assert math.isnan(statistics.ratio_interval(NOISE - 1.5, NOISE).value)
