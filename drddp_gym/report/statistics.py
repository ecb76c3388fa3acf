"""Means, intervals and verdicts. Every interval is at 95%."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

RESAMPLES = 4000
FEWEST_PAIRS = 10  # a bootstrap from fewer is too narrow to call a winner
NEGLIGIBLE = 1e-3  # a difference that is surely below this share of the baseline's cost is a tie
BINS_PER_DECADE = 40


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def mean_interval(values: Any) -> Estimate:
    """The mean, with a bias-corrected and accelerated bootstrap interval: costs are skewed."""
    from scipy.stats import bootstrap

    values = np.asarray(values, dtype=float)
    mean = float(values.mean()) if values.size else math.nan
    if values.size < 2:
        return Estimate(mean, math.nan, math.nan)
    if np.ptp(values) <= 1e-12 * abs(mean):
        return Estimate(mean, float(values.min()), float(values.max()))
    batch = max(1, 2_000_000 // values.size)
    result = bootstrap((values,), np.mean, n_resamples=RESAMPLES, batch=batch, rng=0)
    return Estimate(mean, *map(float, result.confidence_interval))


def rate_interval(flags: Any) -> Estimate:
    """The share of true flags, with Wilson's interval."""
    from scipy.stats import binomtest

    if not len(flags):
        return Estimate(math.nan, math.nan, math.nan)
    test = binomtest(int(np.sum(flags)), len(flags))
    return Estimate(float(test.statistic), *map(float, test.proportion_ci(method="wilson")))


def worst_tenth(values: Any) -> float:
    """The mean of the largest 10%, rounded up to whole episodes."""
    count = math.ceil(len(values) / 10)
    return float(np.sort(values)[-count:].mean()) if count else math.nan


def verdict(difference: Estimate, pairs: int, baseline_cost: float) -> str:
    if pairs < FEWEST_PAIRS:
        return "too few"
    size = max(abs(difference.low), abs(difference.high))
    if difference.low <= 0 <= difference.high or size < NEGLIGIBLE * abs(baseline_cost):
        return "tie"
    return "better" if difference.high < 0 else "worse"


def pack_times(seconds: Any) -> str:
    """A histogram, as ``bin:count`` pairs; bin b is centred on 10^(b/40) nanoseconds.

    Percentiles of single episodes cannot be pooled, and every action's time would be too much.
    """
    bins = np.rint(BINS_PER_DECADE * np.log10(np.maximum(seconds, 1e-9) * 1e9)).astype(int)
    return " ".join(f"{b}:{n}" for b, n in zip(*np.unique(bins, return_counts=True), strict=True))


def time_quantiles(histograms: Iterable[str], levels: tuple[float, ...]) -> list[float]:
    """Quantiles in seconds over all the actions in ``histograms``, to within 3%."""
    counts: Counter[int] = Counter()
    for histogram in histograms:
        for pair in histogram.split():
            index, _, count = pair.partition(":")
            counts[int(index)] += int(count)
    if not counts:
        return [math.nan] * len(levels)
    bins = np.quantile(list(counts), levels, weights=list(counts.values()), method="inverted_cdf")
    return [float(1e-9 * 10 ** (index / BINS_PER_DECADE)) for index in bins]
