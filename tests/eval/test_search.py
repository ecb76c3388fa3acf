"""The search and the certificate, on rates and costs that are known in closed form."""

import math

import numpy as np
import pytest
from scipy.stats import binom, norm

from drddp_gym.eval.certificate import Standard, climb
from drddp_gym.eval.search import RUNGS, Score, Setting, search
from drddp_gym.report.safety import bound_text

STANDARD = Standard.parse(0.05, 0.95)
PENALTIES = [2.0**power for power in range(9)]


def tune(rate, cost, penalties, margins, luck=0):
    """The setting chosen, whether it passed, and the seeds of each evaluation."""
    draws, spent = np.random.default_rng(luck).random(20_000), []

    def evaluate(settings, seeds):
        spent.extend((setting, seeds) for setting in settings)
        drawn = draws[seeds.start : seeds.stop]
        return [Score(len(seeds), int((drawn < rate(s)).sum()), cost(s)) for s in settings]

    ladder = search(
        evaluate, penalties, margins, STANDARD.target, 0.05, 3 * STANDARD.episodes // 2, 0
    )
    searched = list(spent)
    chosen, scores = climb(evaluate, ladder, STANDARD, 15_000)
    return chosen, STANDARD.passes(scores[chosen]), searched


def gaussian(setting):
    return math.erfc(1.8 * setting.margin / math.sqrt(2)) / 2


def test_at_most_one_tuning_in_twenty_certifies_an_unsafe_setting():
    found = [tune(gaussian, lambda s: s.margin, [None], True, luck) for luck in range(400)]
    rates = np.array([gaussian(chosen) for chosen, passed, _ in found if passed])
    assert len(rates) > 390 and np.median(rates) > 0.03  # nor is it safe by being timid
    assert (rates > 0.05).sum() <= binom.ppf(0.99, 400, 0.05)


def test_the_confidence_survives_a_ladder_that_is_barely_unsafe_throughout():
    # Each rung has its own luck: keeping any that passes would be wrong about once in four.
    rng, ladder = np.random.default_rng(0), [Setting(None, margin) for margin in RUNGS]

    def evaluate(settings, seeds):
        return [Score(len(seeds), rng.binomial(len(seeds), 0.0501), 1.0) for _ in settings]

    outcomes = [climb(evaluate, ladder, STANDARD, 0) for _ in range(2000)]
    wrong = sum(STANDARD.passes(scores[chosen]) for chosen, scores in outcomes)
    assert 40 < wrong <= binom.ppf(0.99, 2000, 0.05)


@pytest.mark.parametrize("needed", [0.1, 1, 12])
def test_the_margin_is_found_though_the_first_guess_is_far_off(needed):
    def rate(setting):
        return norm.sf(1.8 * setting.margin / needed)

    chosen, passed, _ = tune(rate, lambda s: s.margin, [None], True)
    assert passed and 0.02 < rate(chosen) <= 0.05


def test_the_best_penalty_gets_the_most_episodes_and_every_agent_the_same_effort():
    def cost(setting):
        return setting.margin + 0.3 * abs(math.log2((setting.penalty or 8) / 8))

    chosen, passed, spent = tune(gaussian, cost, PENALTIES, True)
    effort = {p: sum(len(seeds) for s, seeds in spent if s.penalty == p) for p in PENALTIES}
    assert passed and chosen.penalty == 8 and effort[8] == max(effort.values()) > 5 * effort[256]
    alone = sum(len(seeds) for _, seeds in tune(gaussian, cost, [None], True)[2])
    assert sum(effort.values()) == pytest.approx(alone, rel=0.01)


def test_with_no_margin_it_takes_the_cheapest_penalty_that_is_safe():
    rates = dict(zip(PENALTIES, [0.2, 0.01, 0.015, 0.02, 0.09, 0.1, 0.1, 0.1, 0.1], strict=True))
    chosen, passed, _ = tune(lambda s: rates[s.penalty], lambda s: 1 / s.penalty, PENALTIES, False)
    assert passed and chosen == (8, None)


def test_what_is_safe_already_gets_no_margin_and_what_cannot_be_is_not_certified():
    assert tune(lambda s: 0.001, lambda s: s.margin, [None], True)[:2] == ((None, 0), True)
    assert not tune(lambda s: 0.08 + gaussian(s), lambda s: s.margin, PENALTIES, True)[1]


@pytest.mark.parametrize(("level", "confidence"), [(0.05, 0.95), (0.01, 0.99), (0.3, 0.8)])
def test_the_episodes_suffice_for_a_setting_on_target(level, confidence):
    standard = Standard.parse(level, confidence)
    counts = np.arange(standard.episodes)
    allowed = counts[binom.cdf(counts, standard.episodes, level) <= 1 - confidence].max()
    assert standard.passes(Score(standard.episodes, allowed, 0))
    assert not standard.passes(Score(standard.episodes, allowed + 1, 0))
    assert binom.cdf(allowed, standard.episodes, standard.target) == pytest.approx(0.9)
    assert 0.85 < binom.cdf(allowed, standard.episodes, 0.7 * level) < 0.95


def test_a_miss_is_never_rounded_into_a_pass():
    assert bound_text(0.0500001, 0.05) == "5.01%"
    assert bound_text(0.049999, 0.05) == "5%"
    assert bound_text(0.012341, 0.012345) == "1.2341%"


@pytest.mark.parametrize("best", [0.3, 0.8, 1.25, 3])
@pytest.mark.parametrize(("room", "passes"), [(2.4, True), (1.5, False)])
def test_a_margin_that_pushes_the_plan_at_another_limit(best, room, passes):
    def rate(setting):
        shift = room * (setting.margin / best - 1)
        return norm.sf(room + shift) + norm.sf(room - shift)

    found = [tune(rate, lambda s: s.margin, [None], True, luck) for luck in range(10)]
    assert sum(passed == passes for _, passed, _ in found) >= 9
    assert passes or all(rate(chosen) < 1.3 * 2 * norm.sf(room) for chosen, _, _ in found)
