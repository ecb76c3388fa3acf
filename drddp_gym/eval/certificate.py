"""Test a list of settings on fresh seeds, so that the confidence survives the search.

The settings are tested in an order fixed beforehand, and the first failure ends the test. A wrong
certificate then needs the first unsafe setting in that order to pass, which is one test: its
chance is at most 1 − confidence, however many there are. This is the fixed-sequence testing
of Angelopoulos et al., "Learn then Test".
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

from drddp_gym import checks
from drddp_gym.checks import InputError
from drddp_gym.eval.search import Evaluate, Score, Setting
from drddp_gym.report.statistics import rate_bound

POWER = 0.9  # the chance that a setting on target passes
AIM = 0.7  # by default, there are episodes enough to put the target at this share of the level
MOST_EPISODES = 100_000


@dataclass(frozen=True)
class Standard:
    """To pass, the bound on the rate over ``episodes`` must be at most ``level``."""

    level: float
    confidence: float
    episodes: int

    @classmethod
    def parse(cls, level: float, confidence: float, episodes: int | None = None) -> "Standard":
        if not 0 < checks.number("max-violation", level) < 1:
            raise InputError(
                f"max-violation is a share of episodes, above 0 and below 1, not {level:g}. For "
                "5%, write 0.05. No number of episodes can show that a rate is 0."
            )
        if not 0.5 <= checks.number("confidence", confidence) < 1:
            raise InputError(f"confidence must be at least 0.5 and below 1, not {confidence:g}.")
        fewest = math.log1p(-confidence) / math.log1p(-level)  # if none of them violates
        wanted = episodes_needed(level, confidence) if episodes is None else episodes
        claim = f"a rate of at most {level:g} at a confidence of {confidence:.13g}"
        if fewest > MOST_EPISODES or wanted > MOST_EPISODES:
            advice = "Raise the level" if fewest > MOST_EPISODES else "Ask for fewer --episodes"
            raise InputError(
                f"Testing {claim} would take {max(wanted, fewest):,.0f} episodes for each "
                f"setting; the limit is {MOST_EPISODES:,}. {advice}."
            )
        if episodes is not None and checks.integer("episodes", episodes) < fewest:
            raise InputError(
                f"{episodes} episodes cannot show {claim}, even if none violates. That takes "
                f"{math.ceil(fewest):,}; leave --episodes out to have enough for a fair test."
            )
        return cls(level, confidence, math.ceil(max(wanted, fewest)))

    @property
    def target(self) -> float:
        """The true rate at which a setting passes with the chance ``POWER``."""
        counts = range(self.episodes + 1)
        first_miss = bisect(
            counts, False, key=lambda n: not self.passes(Score(self.episodes, n, 0))
        )
        return rate_bound(max(first_miss - 1, 0), self.episodes, 1 - POWER)

    def bound(self, score: Score) -> float:
        return rate_bound(score.violations, score.episodes, self.confidence)

    def passes(self, score: Score) -> bool:
        return self.bound(score) <= self.level


def episodes_needed(level: float, confidence: float) -> float:
    """So many that the target is ``AIM`` of the level, by the normal approximation."""
    target, quantile = AIM * level, NormalDist().inv_cdf
    spread = quantile(confidence) * math.sqrt(level * (1 - level))
    spread += quantile(POWER) * math.sqrt(target * (1 - target))
    gap = max(level - target, math.ulp(0))
    return (spread / gap) * (spread / gap) + 1 / gap  # the last, because counts are whole


def climb(
    evaluate: Evaluate, candidates: Sequence[Setting], standard: Standard, seed: int
) -> tuple[Setting, dict[Setting, Score]]:
    """The cheapest setting that passed, or else the first; and the score of each one tested."""
    scores, passed = {}, []
    for setting in candidates:
        (scores[setting],) = evaluate([setting], range(seed, seed + standard.episodes))
        if not standard.passes(scores[setting]):
            break
        passed.append(setting)
    return min(passed, key=lambda setting: scores[setting].cost, default=candidates[0]), scores
