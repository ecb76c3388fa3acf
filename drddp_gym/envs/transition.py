"""One step of a ``Problem`` as an environment takes it: clip, move, pay, and check constraints."""

from typing import Any

import casadi

from drddp_gym.problem import Problem
from drddp_gym.problem.scales import row_scales
from drddp_gym.problem.tracing import SYMBOLIC, Evaluator, symbol_type


class Transition:
    """Evaluates a step of ``problem`` as it stood when this was made.

    ``step`` takes x, u, w, p, the next step's p, and whether the step is the last. It gives the
    next state, the clipped control, six scalars, and each constraint's largest g. The scalars
    are the stage cost, a sum that shows any NaN, the largest violation, the soft constraints'
    penalty, the sum of the hard constraints' violations, and whether any exceeds its tolerance.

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
        total, largest, penalty, hard = casadi.sum1(state), kind(0), kind(0), kind(0)
        worst: dict[str, Any] = {}
        tolerances, violated = row_scales(problem).tolerance, kind(0)
        for i, (name, offset) in enumerate(zip(limits.names, limits.offsets(), strict=True)):
            g = (before if limits.uses_control[i] else after)[i] + offset
            g = casadi.fabs(g) if limits.equality[i] else g
            worst[name] = casadi.fmax(worst.get(name, g), g)
            g = casadi.if_else(last, g, 0) if limits.terminal[i] else g
            violation = casadi.fmax(g, 0)
            total += g  # fmax would drop a NaN
            largest = casadi.fmax(largest, violation)
            violated = casadi.logic_or(violated, violation > tolerances[i])
            if limits.weights[i]:
                penalty += limits.weights[i] * violation**2
            else:
                hard += violation

        cost = problem.stage_cost(x, control, p)
        scalars = casadi.vertcat(cost, total, largest, penalty, hard, violated)
        outputs = state, control, scalars, casadi.vertcat(kind(0, 1), *worst.values())
        inputs = [x, u, w, p, later, last]
        return casadi.Function("transition", inputs, [casadi.densify(out) for out in outputs])
