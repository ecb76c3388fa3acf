"""Reach a saddle point at the λ asked for, or find how small λ can be.

A good λ can look too small from a poor guess, so one failure proves little. The search first gets a
converged plan at a larger λ: at worst the nominal one, λ = ∞. From there it lowers λ in steps that
shrink where they fail, and gives up when a step as small as the ``resolution`` fails.
"""

import math
from dataclasses import replace

from drddp_gym.ddp.plan import Plan, Status, is_final, rank
from drddp_gym.ddp.strategies import best_response
from drddp_gym.ddp.strategies.budget import Budget
from drddp_gym.ddp.strategies.multistart import Guess, no_worse_than, solve_nominal

ITERATIONS_PER_PENALTY = 40  # from a neighbouring solution, more than this means trouble
RETREAT = 4.0  # the factor by which λ rises while nothing has converged
MAX_RETREATS = 40
CLIMB = 2.0  # the factor by which λ rises after a warm start fails
MAX_CLIMBS = 8
DOMINANT = 0.5  # the adversary's payment, as a share of the cost scale
MAX_DAMPED_STEPS = 10  # with a damped adversary, in search of a trajectory that has a saddle point


class Search(Budget):
    """One solve: any number of runs of the iteration, at as many λ as it takes."""

    def _play(self, earlier: Plan, shift: int, penalty: float, damped_steps: int) -> Plan:
        limit = ITERATIONS_PER_PENALTY
        if self.models.constrained:
            return best_response.play(self, earlier, shift, penalty, limit, damped_steps)
        return self.run(self.resume(earlier, shift), penalty, limit, damped_steps)[0]

    def cold(self, guess: Guess, penalty: float, resolution: float) -> Plan:
        """Solve from a guess: the nominal problem first."""
        return self._from_nominal(solve_nominal(self, guess), penalty, resolution)

    def warm(
        self, earlier: Plan, shift: int, penalty: float, resolution: float, restart: bool = False
    ) -> Plan:
        """Solve from an earlier plan, less its first ``shift`` steps.

        A plan can cling to a manoeuvre that has gone bad. So if that fails, or to ``restart``,
        solve from no guess too, and keep the better.
        """
        plan = self._follow(earlier, shift, penalty, resolution)
        answered = is_final(plan)
        if plan.status is Status.INFEASIBLE:  # in closed loop that is common, and must be quick
            plan = no_worse_than(self, self.resume(earlier, shift), plan)
            answered = plan.status is Status.INFEASIBLE and self.problem is None
        if self.is_spent(plan) or (answered and not restart):
            return plan
        plan = min(plan, self.cold(Guess(), penalty, resolution), key=rank)
        plan.iterations = self.iterations
        return plan

    def _follow(self, earlier: Plan, shift: int, penalty: float, resolution: float) -> Plan:
        if penalty < math.inf and not earlier.has_gaps and earlier.status is not Status.INFEASIBLE:
            plan = self._play(earlier, shift, penalty, MAX_DAMPED_STEPS)
            if plan.converged and plan.progress["share"][0] > DOMINANT:
                # The adversary may have strayed to a far saddle, and be worse off than if idle.
                idle = self.run(self.resume(earlier, shift), math.inf)[0]
                if idle.converged and idle.value > plan.value:
                    return self.descend(idle, penalty, resolution)
            if plan.converged or self.is_spent(plan):
                return plan
            plan = self._climb(plan, earlier.penalty)
            if self.is_spent(plan):
                return plan
            if plan.converged and resolution >= CLIMB:
                return replace(plan, status=Status.PENALTY_TOO_SMALL)
            if plan.converged:
                return self.descend(plan, penalty, resolution)
        plan = self.run(self.resume(earlier, shift), math.inf)[0]
        return self._from_nominal(plan, penalty, resolution)

    def _climb(self, failed: Plan, last_good: float) -> Plan:
        """Raise λ until the plan converges, going on from where the failed attempt ended.

        That attempt has often left a manoeuvre that the adversary could beat, for one that it
        cannot. Going back to the earlier plan instead loses most of the benefit of robustness.
        """
        plan, penalty = failed, failed.penalty
        if last_good < math.inf:
            penalty = max(penalty, last_good / CLIMB**2)
        for _ in range(MAX_CLIMBS):
            ended = plan.status in (Status.CONVERGED, Status.NOT_FINITE, Status.INFEASIBLE)
            if ended or self.is_spent(plan):
                break
            penalty *= CLIMB
            plan = self._play(plan, 0, penalty, 0)
        return plan

    def _from_nominal(self, plan: Plan, penalty: float, resolution: float) -> Plan:
        if penalty == math.inf or not plan.converged:
            return plan
        return self.descend(plan, penalty, resolution)

    def descend(self, best: Plan, target: float, resolution: float) -> Plan:
        """Lower λ from the converged plan ``best``, until a step of ``resolution`` fails."""
        penalty = target
        while True:
            plan = self._play(best, 0, penalty, MAX_DAMPED_STEPS)
            stride = best.penalty / penalty
            if plan.converged and penalty == target:
                return plan
            if plan.converged:
                best, penalty = plan, max(target, penalty / min(stride, RETREAT))
                continue
            if self.is_spent(plan):
                status = plan.status
            elif stride <= resolution * (1 + 1e-9):
                status = Status.PENALTY_TOO_SMALL
            elif penalty > target * RETREAT**MAX_RETREATS:
                status = Status.STALLED
            else:
                penalty *= RETREAT if stride == math.inf else math.sqrt(stride)
                continue
            return replace(best, status=status, iterations=self.iterations)
