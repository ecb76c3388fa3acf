"""Steps of bounded time: the search that ``continuation`` does at once, spread over the steps.

An iteration is then at most three sweeps and three trial steps. The plan, its multipliers, its
regularisation and its λ all pass from one step to the next.
"""

import math
from typing import Any

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.ddp.core.augmented_lagrangian import FIRM, NEARLY_KEPT
from drddp_gym.ddp.plan import Plan, Status
from drddp_gym.ddp.strategies import best_response
from drddp_gym.ddp.strategies.budget import FRESH, Runs, Start
from drddp_gym.ddp.strategies.continuation import CLIMB, ITERATIONS_PER_PENALTY, PATIENCE
from drddp_gym.ddp.strategies.multistart import Guess, first_start

RETURN = 1.2  # the factor by which a raised λ falls at each step that needs no stiffness
STRIDE = 0.5  # of the adversary's step, when it takes turns with the controller
MAX_STIFFNESS = 8.0  # any more that a step needed goes into λ


class Hurry:
    """What an episode's bounded steps remember, beside their plan."""

    def __init__(self) -> None:
        self._strain = 0
        self._step: Array | None = None

    def advance(
        self, runs: Runs, earlier: Plan | None, shift: int, guess: Guess, target: float
    ) -> Plan:
        """Improve ``earlier`` for as long as the budget allows, towards λ = ``target``."""
        if earlier is None or earlier.progress is None:
            return runs.once(first_start(runs, guess), math.inf, carried=FRESH[False])[0]
        start, carried = runs.resume(earlier, shift), earlier.progress
        sizes = start.duals.sizes if runs.models.limited and start.duals else None
        if sizes is not None and earlier.violation <= NEARLY_KEPT * sizes.max():
            start = start._replace(firmness=FIRM)  # there is no time to find the weights by rounds
        if earlier.status is Status.STALLED:
            carried = FRESH[False]
        if target == math.inf or earlier.has_gaps:
            return runs.once(start, math.inf, ITERATIONS_PER_PENALTY, carried=carried)[0]
        penalty, carried = self._next_penalty(earlier, carried, target)
        if runs.models.limited:
            plan = self._take_turn(runs, start, penalty, carried)
        else:
            plan = runs.once(start, penalty, ITERATIONS_PER_PENALTY, carried=carried)[0]
        if plan.converged and penalty > target:
            plan.status = Status.PENALTY_TOO_SMALL
        return plan

    def _next_penalty(self, earlier: Plan, carried: Any, target: float) -> tuple[float, Any]:
        penalty = target if earlier.penalty == math.inf else max(earlier.penalty, target)
        stiffness = float(max(carried["stiffness_used"][0], carried["stiffness"][0]))
        self._strain = self._strain + 1 if stiffness > 1 else 0
        if not self._strain:
            return max(penalty / RETURN, target), carried
        if self._strain < PATIENCE and stiffness <= MAX_STIFFNESS:
            return penalty, carried
        rise, carried = max(CLIMB, stiffness / MAX_STIFFNESS), carried.copy()
        carried["stiffness"] = max(carried["stiffness"][0] / rise, 1.0)
        return penalty * rise, carried

    def _take_turn(self, runs: Runs, start: Start, penalty: float, carried: Any) -> Plan:
        """One turn each, as in ``equilibrium``. Blind, as the multipliers have not settled."""
        moves = best_response.first_moves(runs, start)
        if self._step is not None:
            moves += STRIDE * self._step.take(start.shift + np.arange(len(moves)), 0, mode="clip")
        control = best_response.reply(runs, start, moves, carried)
        plan, self._step, share, _ = best_response.attack(runs, control, moves, penalty, blind=True)
        assert plan.progress is not None
        if share == math.inf:  # no saddle here: withdraw, and ask for a larger λ
            self._step, self._strain, plan.progress["stiffness_used"] = -moves, PATIENCE, CLIMB
        if plan.status in (Status.CONVERGED, Status.PENALTY_TOO_SMALL) and share > runs.tolerance:
            plan.status = Status.ITERATION_LIMIT
        return plan
