"""Means, intervals and verdicts. Every interval is at 95%."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

RESAMPLES = 4000
FEWEST_PAIRS = 10  # a bootstrap from fewer is too narrow to call a winner
NEGLIGIBLE = 1e-3  # a difference that is surely below this share of the baseline's cost is a tie
BINS_PER_DECADE = 40
NO_VERDICT = "no verdict"


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    def negated(self) -> "Estimate":
        return Estimate(0.0 - self.value, 0.0 - self.high, 0.0 - self.low)


def mean(values: Any) -> float:
    """NaN if there are none. It is finite if they all are, however large."""
    values = np.asarray(values, dtype=float)
    if not np.isfinite(values).all():
        return sum(values[~np.isfinite(values)].tolist())
    unit = _unit(values)
    return unit * float((values / unit).mean()) if values.size else math.nan


def mean_interval(values: Any) -> Estimate:
    """The mean, with a bias-corrected and accelerated bootstrap interval: costs are skewed."""
    values = np.asarray(values, dtype=float)
    middle = mean(values)
    if values.size < 2 or not math.isfinite(middle):
        return Estimate(middle, math.nan, math.nan)
    unit = _unit(values)  # the acceleration takes cubes, which overflow and underflow early
    if np.ptp(values / unit) <= 1e-12 * abs(middle / unit):
        return Estimate(middle, float(values.min()), float(values.max()))
    low, high = _bootstrap(np.mean, values / unit)
    return Estimate(middle, unit * low, unit * high)


def ratio_interval(values: Any, others: Any) -> Estimate:
    """The ratio of two means over the same seeds. It has none unless both are always positive."""
    both = np.array([values, others], dtype=float)
    if both.shape[1] < FEWEST_PAIRS or not (np.isfinite(both) & (both > 0)).all():
        return Estimate(math.nan, math.nan, math.nan)
    both /= _unit(both)
    ratio = float(both[0].mean() / both[1].mean())
    if np.ptp(both[0] / both[1]) <= 1e-12 * ratio:
        return Estimate(ratio, ratio, ratio)
    return Estimate(ratio, *_bootstrap(lambda a, b, axis: a.mean(axis) / b.mean(axis), *both))


def _unit(values: Any) -> float:
    """A power of two near the largest value; dividing by it changes no digit."""
    return math.ldexp(0.5, math.frexp(np.abs(values).max(initial=0))[1])


def _bootstrap(statistic: Callable[..., Any], *samples: Any) -> tuple[float, float]:
    from scipy.stats import bootstrap

    batch = max(1, 2_000_000 // samples[0].size)
    low, high = bootstrap(
        samples, statistic, n_resamples=RESAMPLES, batch=batch, paired=len(samples) > 1, rng=0
    ).confidence_interval
    return float(low), float(high)


def rate_interval(flags: Any) -> Estimate:
    """The share of true flags, with Wilson's interval."""
    from scipy.stats import binomtest

    if not len(flags):
        return Estimate(math.nan, math.nan, math.nan)
    test = binomtest(int(np.sum(flags)), len(flags))
    return Estimate(float(test.statistic), *map(float, test.proportion_ci(method="wilson")))


def pooled_share(events: Any, steps: Any) -> Estimate:
    """Σ events / Σ steps. An episode's steps are not independent, so episodes are resampled."""
    events, steps = np.asarray(events, float), np.asarray(steps, float)
    if not steps.sum():
        return Estimate(math.nan, math.nan, math.nan)
    share = float(events.sum() / steps.sum())
    _, low, high = mean_interval(share + (events - share * steps) / steps.mean())  # linearised
    if not high - low > 1e-12:  # episodes that all agree would claim certainty
        return Estimate(share, math.nan, math.nan)
    return Estimate(share, max(low, 0.0), min(high, 1.0))


def worst_tenth(values: Any) -> float:
    """The mean of the largest 10%, rounded up to whole episodes."""
    count = math.ceil(len(values) / 10)
    return mean(np.sort(values)[-count:])


def rate_bound(events: int, episodes: int, confidence: float) -> float:
    """Clopper and Pearson's one-sided upper bound on a probability."""
    from scipy.special import betaincinv

    if events == episodes:
        return 1.0
    return float(betaincinv(events + 1, episodes - events, confidence))


def more_often(flags: Any, others: Any) -> bool:
    """Whether ``flags`` are true more often than ``others``, by McNemar's exact one-sided test."""
    from scipy.special import bdtr

    flags, others = np.asarray(flags, bool), np.asarray(others, bool)
    return bool(bdtr((others & ~flags).sum(), (others ^ flags).sum(), 0.5) < 0.05)


def verdict(difference: Estimate, pairs: int, baseline_cost: float) -> str:
    if pairs < FEWEST_PAIRS:
        return "too few"
    if not all(map(math.isfinite, (*difference, baseline_cost))):
        return NO_VERDICT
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
