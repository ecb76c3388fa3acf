"""For each agent, find the cheapest setting that keeps to a safety level, and certify it."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.agents.defaults import default_penalty
from drddp_gym.agents.registry import accepted_settings
from drddp_gym.checks import InputError
from drddp_gym.envs.base import control_env
from drddp_gym.envs.lookup import make_env
from drddp_gym.eval.certificate import Standard, climb
from drddp_gym.eval.executors import open_pool
from drddp_gym.eval.journal import open_journal
from drddp_gym.eval.manifest import describe
from drddp_gym.eval.search import PROBES, RUNGS, Score, Setting, search
from drddp_gym.eval.study import Case, Study, flatten
from drddp_gym.eval.trials import COLUMNS, Trials, score
from drddp_gym.problem.limits import FEASIBLE
from drddp_gym.report.safety import Finding, Point, Tuning, agent_text, write_findings
from drddp_gym.report.store import Row
from drddp_gym.report.summary import VIOLATED

FRESH_SEEDS = 1_000_000  # how far the test's seeds lie past the search's
PILOT_SHARE, ROUND_SHARE = 1 / 8, 1.5  # episodes, as multiples of one test's
PENALTY_FACTORS = (0.1, 0.3, 1, 3, 10, 30, 100)  # the last all but plays no game


@dataclass(frozen=True)
class Entrant:
    """An agent, and what is searched: ``penalties`` is ``[None]`` if λ is not."""

    case: Case
    penalties: Sequence[float | None]
    margins: bool

    @property
    def searched(self) -> list[str]:
        return ["penalty"] * (self.penalties[0] is not None) + ["margin"] * self.margins

    def at(self, setting: Setting, scales: dict[str, float]) -> Case:
        """Its case at ``setting``, with a label that ``--agents`` reads back."""
        settings = dict(self.case.agent_settings)
        if setting.penalty is not None:
            settings["penalty"] = setting.penalty
        if setting.margin is not None:
            margins = {name: float(f"{setting.margin * s:.3g}") for name, s in scales.items()}
            settings["margin"] = margins if len(margins) > 1 else sum(margins.values(), 0.0)
        label = agent_text(self.case.agent, flatten(settings))
        return replace(self.case, label=label, agent_settings=settings)


@dataclass(frozen=True)
class Tuner:
    """A tuning that has been checked, and can be run."""

    study: Study
    standard: Standard
    metric: str
    entrants: list[Entrant]
    manifest: dict[str, Any]

    @classmethod
    def plan(
        cls,
        study: Study,
        standard: Standard,
        metric: str | None = None,
        penalties: Sequence[float] | None = None,
    ) -> "Tuner":
        manifest = describe(study)
        metric = _check_metric(metric, manifest, study.environment)
        entrants = [entrant(case, penalties) for case in study.cases()]
        if penalties and not any("penalty" in each.searched for each in entrants):
            raise InputError("--penalties has no effect: no agent has a λ that is left to choose.")
        grids = [list(each.penalties) for each in entrants]
        manifest["study"]["safety"] = {**asdict(standard), "metric": metric, "penalties": grids}
        return cls(study, standard, metric, entrants, {**manifest, "columns": COLUMNS})

    def run(
        self,
        folder: Path,
        workers: int = 1,
        scheduler: str | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Tuning:
        """Run or resume it in ``folder``, and write ``tuned.csv`` there."""
        allowances = [self._allowance(each) for each in self.entrants]
        done, total, findings = 0, sum(allowances), []

        def advance(count: int) -> None:
            nonlocal done
            done += count
            if progress:
                progress(done, total)

        with open_journal(folder, self.manifest) as journal, open_pool(workers, scheduler) as pool:
            trials = Trials(journal, pool, self.manifest["files"], self.metric, advance)
            for index, each in enumerate(self.entrants):
                findings.append(self._tune(each, trials))
                total = done + sum(allowances[index + 1 :])  # a test ends at its first failure
                advance(0)
            trials.sort()
            level, confidence = self.standard.level, self.standard.confidence
            tuning = Tuning(self.study.environment, self.metric, level, confidence, findings)
            write_findings(tuning, folder)
        return tuning

    def _allowance(self, entrant: Entrant) -> int:
        tests = len(RUNGS) + ROUND_SHARE * len(PROBES) + PILOT_SHARE if entrant.searched else 1
        return int(tests * self.standard.episodes) + 100

    def _tune(self, entrant: Entrant, trials: Trials) -> Finding:
        standard, seed, scales = self.standard, self.study.seed, dict[str, float]()
        points: list[Point] = []

        def evaluate(settings: Sequence[Setting], seeds: range) -> list[Score]:
            cases = [entrant.at(setting, scales) for setting in settings]
            scores = [score(rows) for rows in trials.run(cases, seeds)]
            fresh = seeds.start == self.study.seed + FRESH_SEEDS
            points.extend(Point(*found, fresh) for found in scores)
            return scores

        if entrant.margins:
            pilot = range(seed, seed + max(20, int(PILOT_SHARE * standard.episodes)))
            bare = Setting(entrant.penalties[len(entrant.penalties) // 2], 0.0)
            (rows,) = trials.run([entrant.at(bare, {})], pilot, peaks=True)
            scales, seed = _margin_scales(rows, standard.target), pilot.stop
        budget = int(ROUND_SHARE * standard.episodes)
        rates = standard.target, standard.level
        ladder = search(evaluate, entrant.penalties, entrant.margins, *rates, budget, seed)
        # Two rungs may round to the same margin.
        ladder = list({entrant.at(setting, scales).label: setting for setting in ladder}.values())
        first = self.study.seed + FRESH_SEEDS
        chosen, scores = climb(evaluate, ladder, standard, first)
        label, tried = entrant.at(chosen, scales).label, [p for p in entrant.penalties if p]
        return Finding(
            name=entrant.case.label,
            agent=label,
            rows=trials.rows(label, range(first, first + standard.episodes)),
            upper_bound=standard.bound(scores[chosen]),
            certified=standard.passes(scores[chosen]),
            searched=entrant.searched,
            at_edge=len(tried) > 1 and chosen.penalty in (min(tried), max(tried)),
            points=points,
        )


def entrant(case: Case, penalties: Sequence[float] | None = None) -> Entrant:
    """What an agent takes is searched, unless its settings fix it."""
    env = control_env(make_env(case.environment, case.settings))
    free = set(accepted_settings(case.agent) or ()) - set(case.agent_settings)
    grid: Sequence[float | None] = [None]
    if "penalty" in free and "radius" not in case.agent_settings:
        default = 0.0 if penalties else default_penalty(env, case.agent, case.agent_settings)
        grid = sorted(set(penalties or (float(f"{default * f:.3g}") for f in PENALTY_FACTORS)))
    has_inequality = any(not limit.equality for limit in env.problem.constraints)
    return Entrant(case, grid, "margin" in free and has_inequality)


def _check_metric(metric: str | None, manifest: dict[str, Any], environment: str) -> str:
    flags = [name for name in manifest["metrics"] if manifest["columns"][name] == "flag"]
    if metric is None and VIOLATED not in flags:
        advice = (
            f"Name the event to count, as in --metric {flags[0]}."
            if flags
            else "Give its problem a Constraint, or give it a boolean metric and use --metric."
        )
        raise InputError(f"{environment} has no limits, so it reports no {VIOLATED!r}. {advice}")
    checks.known("boolean metric", metric or VIOLATED, flags)
    return metric or VIOLATED


def _margin_scales(rows: list[Row], target: float) -> dict[str, float]:
    """A first guess at each constraint's margin, in its own units, from episodes with none.

    It is the breach that the share ``target`` of them exceeded; and at least a part of the spread
    of their closest approaches. A constraint that is always kept needs none if another does.
    """
    episodes = [json.loads(row["peaks"]) for row in rows if row["peaks"]]
    if not episodes:
        raise InputError(f"Every episode of {rows[0]['agent']} raised, as in: {rows[0]['error']}")
    peaks = {name: np.array([episode[name] for episode in episodes]) for name in episodes[0]}
    broken = [name for name, values in peaks.items() if values.max() > FEASIBLE]
    scales = dict.fromkeys(peaks, 0.0)
    for name in broken or peaks:
        low, high, breach = np.quantile(peaks[name], [0.25, 0.75, 1 - target])
        guess = max(breach, (high - low) / 4)
        scales[name] = float(guess if guess > FEASIBLE else np.abs(peaks[name]).max())
    return scales
