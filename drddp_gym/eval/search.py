"""Search λ and the margin for the cheapest setting whose violation rate is at a target.

Each λ is a line of settings that differ in their margin. A round brackets, on every line and on
the same seeds, the margin at which the rate crosses the target, and reads off the cost there. The
cheaper half of the lines go on to the next round, which has as many episodes to share among fewer
(successive halving). A risk is searched in the same way, with its logarithm as the margin.

The outcome is a few candidates, from the safest to the cheapest, for fresh seeds to judge.
Nothing here bears on the certificate's confidence; a poor search can only cost money or a pass.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

PROBES = (4, 3, 3)  # margins tried on each line, in each round
# The candidates' expected rates, on a log scale with the target at 0 and the level at 1. The
# first is far down, since a failure there ends the test; the last are in case the search erred.
RUNGS = (-1.6, -0.4, 0.1, 0.5, 0.9, 1.3, 1.7)


class Setting(NamedTuple):
    """``None`` is not searched. A margin of 1 is the first guess at what is needed."""

    penalty: float | None
    margin: float | None


class Score(NamedTuple):
    episodes: int
    violations: int
    cost: float

    @property
    def rate(self) -> float:
        return self.violations / self.episodes

    @property
    def log_rate(self) -> float:
        return math.log((self.violations + 0.5) / (self.episodes + 1))

    def is_worse_than(self, other: "Score") -> bool:
        """By three standard errors."""
        pooled = (self.violations + other.violations) / (self.episodes + other.episodes)
        variance = pooled * (1 - pooled) * (1 / self.episodes + 1 / other.episodes)
        return self.rate - other.rate > 3 * math.sqrt(variance)


Evaluate = Callable[[Sequence[Setting], range], list[Score]]


def search(
    evaluate: Evaluate,
    penalties: Sequence[float | None],
    margins: bool,
    target: float,
    level: float,
    budget: int,
    seed: int,
) -> list[Setting]:
    """The candidates. Each round spends at most ``budget`` episodes, on new seeds from ``seed`` on.

    ``target`` is a rate that would pass its test, which one at ``level`` itself would fail.
    """
    if len(penalties) == 1 and not margins:
        return [Setting(penalties[0], None)]
    everyone = lines = [_Line(penalty, margins, target) for penalty in penalties]
    for index, most in enumerate(PROBES):
        if index:
            lines = lines[: max(2, len(lines) // 2)]
        probes = most if margins else 1
        seeds = range(seed, seed + max(1, budget // (len(lines) * probes)))
        seed = seeds.stop
        for line in lines:
            line.start_round()
        for _ in range(probes):
            wanted = {line: setting for line in lines if (setting := line.next_probe())}
            scores = evaluate(list(wanted.values()), seeds)
            for (line, setting), score in zip(wanted.items(), scores, strict=True):
                line.record(setting.margin or 0.0, score)
        lines = sorted(lines, key=lambda line: line.crossing().rank)
    rates = [target * (level / target) ** step for step in RUNGS]
    return (
        lines[0].candidates(rates) if margins else _penalty_candidates(lines, everyone, rates[-1])
    )


class _Crossing(NamedTuple):
    """Where a line meets the target; or, if it ``misses``, its safest point."""

    misses: bool
    margin: float
    rate: float
    cost: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.rate if self.misses else 0.0, self.cost


class _Line:
    def __init__(self, penalty: float | None, has_margin: bool, target: float) -> None:
        self.penalty, self._has_margin, self._target = penalty, has_margin, target
        self._start, self._step = 1.0, 0.5
        self._round: dict[float, Score] = {}  # by margin, all on the same seeds
        self._history: list[tuple[float, Score]] = []

    def start_round(self) -> None:
        if self._round:
            crossing = self.crossing()
            self._start, self._step = crossing.margin, max(crossing.margin, 0.5) / 4
            if crossing.misses:  # go on from there, in longer strides
                self._start, self._step = 1.5 * crossing.margin, 2 * self._step
        self._round = {}

    def record(self, margin: float, score: Score) -> None:
        self._round[margin] = score
        self._history.append((margin, score))

    def _bracket(self) -> tuple[float | None, float | None]:
        """The least margin that was safe, and before it the one just below."""
        safe = min((m for m, s in self._round.items() if s.rate <= self._target), default=None)
        below = [margin for margin in self._round if safe is None or margin < safe]
        return max(below, default=None), safe

    def next_probe(self) -> Setting | None:
        """``None`` once the line is safe with no margin at all."""
        if not self._has_margin:
            return Setting(self.penalty, None)
        unsafe, safe = self._bracket()
        stride = self._step * 2.0 ** (len(self._round) - 1)
        if safe == 0:
            return None
        if safe is None and (valley := self._valley()):
            low, middle, high = valley
            margin = (middle + (low if middle - low > high - middle else high)) / 2
        elif not self._round and self._is_flat():
            margin = 0.0  # the first guess may already lie beyond a valley
        elif safe is None:
            margin = self._start if unsafe is None or unsafe < self._start else unsafe + stride
        elif unsafe is None:
            margin = max(0.0, safe - stride)
        else:
            margin = unsafe + (safe - unsafe) * min(max(self._share(unsafe, safe), 0.25), 0.75)
        return Setting(self.penalty, margin)

    def _safest(self) -> tuple[float, Score]:
        """Of all rounds. Few episodes count for less, since ``log_rate`` leans towards a half."""
        return min(self._history, key=lambda tried: (tried[1].log_rate, -tried[0]))

    def _overshoots(self) -> list[float]:
        """Margins past the safest that were clearly worse: they push the plan at another bound."""
        if not self._history:
            return []
        margin, best = self._safest()
        return [m for m, score in self._history if m > margin and score.is_worse_than(best)]

    def _is_flat(self) -> bool:
        """Whether margins above 0 alone were tried, and all failed alike."""
        if not self._history or any(not m or s.rate <= self._target for m, s in self._history):
            return False
        best = self._safest()[1]
        return not any(score.is_worse_than(best) for _, score in self._history)

    def _valley(self) -> tuple[float, float, float] | None:
        """If more margin has done harm: the safest one, between its neighbours."""
        if not self._overshoots():
            return None
        middle, tried = self._safest()[0], [margin for margin, _ in self._history]
        low = max((m for m in tried if m < middle), default=0.0)
        return low, middle, min(m for m in tried if m > middle)

    def _share(self, unsafe: float, safe: float) -> float:
        """How far between them the target lies, if the rate falls exponentially."""
        high, low = self._round[unsafe].log_rate, self._round[safe].log_rate
        return min(max((high - math.log(self._target)) / (high - low), 0.0), 1.0)

    def crossing(self) -> _Crossing:
        unsafe, safe = self._bracket()
        if safe is None and self._overshoots():
            margin, score = self._safest()
            return _Crossing(True, margin, score.rate, score.cost)
        if safe is None:
            margin = min(self._round, key=lambda m: (self._round[m].rate, -m))
            return _Crossing(True, margin, self._round[margin].rate, self._round[margin].cost)
        score = self._round[safe]
        if unsafe is None or not math.isfinite(self._round[unsafe].cost):
            return _Crossing(False, safe, score.rate, score.cost)
        share = self._share(unsafe, safe)
        cost = (1 - share) * self._round[unsafe].cost + share * score.cost
        return _Crossing(False, unsafe + share * (safe - unsafe), self._target, cost)

    def candidates(self, rates: list[float]) -> list[Setting]:
        crossing, safe = self.crossing(), self._bracket()[1]
        if safe is None:
            return [Setting(self.penalty, crossing.margin)]
        rate, decay = max(crossing.rate, self._target / 8), self._decay(crossing.margin)
        margins = [crossing.margin + math.log(rate / wanted) / decay for wanted in rates]
        margins[0] = max(margins[0], safe)
        if self._overshoots():  # the first candidate must not lie beyond the valley
            margins = [min(margin, max(self._safest()[0], safe)) for margin in margins]
        return [Setting(self.penalty, m) for m in dict.fromkeys(max(m, 0.0) for m in margins)]

    def _decay(self, margin: float) -> float:
        """How fast the rate's logarithm falls with the margin, from all rounds near the target."""
        near = [(m, s) for m, s in self._history if s.violations and s.rate <= 8 * self._target]
        usual = 3 / max(margin, 0.5)
        if len({m for m, _ in near}) < 3:
            return usual
        margins, rates, weights = np.transpose([(m, s.log_rate, s.violations) for m, s in near])
        slope = np.polyfit(margins, rates, 1, w=np.sqrt(weights))[0]
        return float(np.clip(-slope, usual / 4, 4 * usual))


def _penalty_candidates(finalists: list[_Line], lines: list[_Line], most: float) -> list[Setting]:
    """The safest finalist, then each λ that was cheaper still, up to the rate ``most``."""

    def by_safety(line: _Line) -> tuple[float, float]:
        return line.crossing().rate, line.crossing().cost

    candidates = [min(finalists, key=by_safety)]
    hopeful = [line for line in lines if line.crossing().rate <= most]
    for line in sorted(hopeful, key=lambda line: (line not in finalists, by_safety(line))):
        if line.crossing().cost < candidates[-1].crossing().cost:
            candidates.append(line)
    return [Setting(line.penalty, None) for line in candidates[: len(RUNGS)]]
