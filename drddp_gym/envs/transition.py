"""One step of a ``Problem`` as an environment takes it: clip, move, pay, and check the limits."""

from typing import Any

import casadi

from drddp_gym.problem import Problem
from drddp_gym.problem.tracing import SYMBOLIC, Evaluator, symbol_type


class Transition:
    """Evaluates a step of ``problem`` as it stood when this was made.

    ``step`` takes x, u, w, p, the next step's p, and whether the step is the last. It gives the
    next state, the clipped control, five scalars, and each named limit's largest g. The scalars
    are the stage cost, a sum that shows any NaN, the largest breach, the soft limits' price, and
    the sum of the hard limits' breaches.

    With ``observed``, a plant has taken the step: the next state stands in place of w, and the
    control is taken as it is.
    """

    def __init__(self, problem: Problem, observed: bool = False) -> None:
        limits = problem.limits
        self.names = list(dict.fromkeys(limits.names))
        self.has_soft = bool(limits.weights.any())
        self._problem, self._revision = problem, problem.revision
        with SYMBOLIC:
            self.step = Evaluator(self._build(problem, observed))

    def fits(self, problem: Problem) -> bool:
        return problem is self._problem and problem.revision == self._revision

    def _build(self, problem: Problem, observed: bool) -> casadi.Function:
        limits = problem.limits
        kind = symbol_type(problem.dynamics, problem.stage_cost, limits.stage, limits.final)
        x, u, w, p, later = (kind.sym("v", problem.dynamics.numel_in(i)) for i in (0, 1, 2, 3, 3))
        last = kind.sym("last")
        if observed:
            control, w = u, kind.sym("v", problem.state_dim)
            state = w
        else:
            low, high = problem.control_bounds
            control = casadi.fmin(casadi.fmax(u, low), high)
            state = problem.dynamics(x, control, w, p)

        before, after = limits.stage(x, control, p), limits.final(state, later)
        total, largest, price, hard = casadi.sum1(state), kind(0), kind(0), kind(0)
        worst: dict[str, Any] = {}
        for i, (name, offset) in enumerate(zip(limits.names, limits.offsets(), strict=True)):
            g = (before if limits.uses_control[i] else after)[i] + offset
            g = casadi.fabs(g) if limits.equality[i] else g
            worst[name] = casadi.fmax(worst.get(name, g), g)
            g = casadi.if_else(last, g, 0) if limits.terminal[i] else g
            breach = casadi.fmax(g, 0)
            total, largest = total + g, casadi.fmax(largest, breach)  # fmax would drop a NaN
            if limits.weights[i]:
                price += limits.weights[i] * breach**2
            else:
                hard += breach

        scalars = casadi.vertcat(problem.stage_cost(x, control, p), total, largest, price, hard)
        outputs = state, control, scalars, casadi.vertcat(kind(0, 1), *worst.values())
        inputs = [x, u, w, p, later, last]
        return casadi.Function("transition", inputs, [casadi.densify(out) for out in outputs])
