"""Choose λ for a Wasserstein radius θ, by minimising the bound λTθ² + V₀(λ) over log λ."""

import math

from drddp_gym.ddp.plan import Plan, Status
from drddp_gym.ddp.strategies.continuation import MAX_RETREATS, RETREAT, Search
from drddp_gym.ddp.strategies.multistart import Guess

RESOLUTION = 1.01  # of the threshold, where the minimum may lie


def minimise_bound(search: Search, radius: float, guess: Guess, warm_start: Plan | None) -> Plan:
    from scipy.optimize import minimize_scalar

    transport = len(search.task.means) * radius**2
    if warm_start is None:
        nominal = search.cold(guess, math.inf, RESOLUTION)
    else:
        nominal = search.warm(warm_start, 0, math.inf, RESOLUTION)
    if not nominal.converged:
        return nominal
    curve = _Curve(search, nominal, transport)

    # Walk downhill from the λ at which the two terms are alike, until the minimum is bracketed.
    curve.visit((abs(nominal.value) or 1.0) / transport)
    for _ in range(MAX_RETREATS):
        if curve.failure is not None:
            break
        centre = curve.best.penalty
        low = max((penalty for penalty in curve.bounds if penalty < centre), default=None)
        high = min((penalty for penalty in curve.bounds if penalty > centre), default=None)
        if low and high:
            minimize_scalar(
                lambda exponent: curve.visit(math.exp(exponent)),
                bounds=(math.log(low), math.log(high)),
                method="bounded",
                options={"xatol": 1e-4},
            )
            break
        if centre == curve.threshold:
            # Long steps fail near the threshold. A short one tells whether the minimum is there.
            curve.visit(centre * RESOLUTION)
            if curve.best.penalty <= centre:
                break
        else:
            curve.visit(centre / RETREAT if high else centre * RETREAT)
    plan = curve.failure or curve.best
    plan.radius, plan.iterations = radius, search.iterations
    return plan


class _Curve:
    """The bound at each λ tried so far. Every solve starts from the best plan yet."""

    def __init__(self, search: Search, nominal: Plan, transport: float) -> None:
        self.search, self.best, self.transport = search, nominal, transport
        self.bounds: dict[float, float] = {}
        self.threshold = 0.0
        self.failure: Plan | None = None

    def visit(self, penalty: float) -> float:
        if penalty < self.best.penalty:
            plan = self.search.descend(self.best, penalty, RESOLUTION)
        else:
            plan = self.search.warm(self.best, 0, penalty, RESOLUTION)
        if plan.status is Status.PENALTY_TOO_SMALL:  # it holds a converged plan, at the threshold
            plan.status, self.threshold = Status.CONVERGED, plan.penalty
        if not plan.converged:
            self.failure = plan
            return max(self.bounds.values(), default=0.0)
        bound = plan.penalty * self.transport + plan.value
        if bound < min(self.bounds.values(), default=math.inf):
            self.best = plan
        self.bounds[plan.penalty] = min(bound, self.bounds.get(plan.penalty, math.inf))
        return bound
