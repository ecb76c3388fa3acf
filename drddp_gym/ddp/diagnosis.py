"""Where a plan met NaN or infinity, in the user's terms."""

from typing import Any

import casadi
import numpy as np

from drddp_gym.ddp.plan import Plan
from drddp_gym.problem import Problem
from drddp_gym.problem.tracing import SYMBOLIC, Evaluator


def find_fault(problem: Problem, plan: Plan) -> str:
    """The function, its entry and the step, for a plan whose status is ``NOT_FINITE``."""
    assert plan.progress is not None
    horizon = len(plan.controls)
    t = int(plan.progress["fault"][0])
    x, p = plan.states[t], plan.task.parameters[t]
    at_end = t == horizon
    point = {"x": x, "p": p}
    if not at_end:
        point |= {"u": plan.controls[t], "w": plan.disturbances[t]}
    functions: dict[str, Any] = {"terminal_cost": problem.terminal_cost}
    if not at_end:
        functions = {"dynamics": problem.dynamics, "stage_cost": problem.stage_cost}
    for constraint in problem.constraints:
        if at_end or not constraint.terminal:
            functions[f"constraint {constraint.name!r}"] = constraint.function
    state = np.array2string(x, precision=4, threshold=12)
    place = f"at step {t} of the horizon, where x = {state}"
    for order, prefix in enumerate(("", "the derivative of ", "the second derivative of ")):
        for name, function in functions.items():
            inputs = [point.get(key, plan.controls[-1]) for key in function.name_in()]
            broken = _broken_entries(function, inputs, order)
            if len(broken):
                entry = f"entry {broken[0]} of " if function.numel_out(0) > 1 else ""
                return f"{prefix}{entry}{name} is NaN or infinite {place}"
    return f"the cost or its derivatives overflow {place}"


def _broken_entries(function: casadi.Function, inputs: list[np.ndarray], order: int) -> np.ndarray:
    """The entries of the function whose derivatives of this order are not all finite."""
    with SYMBOLIC:
        symbols = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
        result = function(*symbols)
        for _ in range(order):
            result = casadi.vec(casadi.jacobian(result, casadi.vertcat(*symbols[:-1])).T)
        evaluator = Evaluator(casadi.Function("probe", symbols, [result]))
    broken = np.array(result.sparsity().row(), int)[~np.isfinite(evaluator(*inputs)[0])]
    return broken // (result.numel() // function.numel_out(0))
