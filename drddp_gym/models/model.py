"""What imported and learned models share: dynamics that become a ``Problem`` given costs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import casadi

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.problem import Constraint, Problem
from drddp_gym.problem.tracing import SYMBOLIC


class Model(ABC):
    """The dynamics x⁺ = f(x, u, w) of a plant, without costs.

    Attributes:
        state_dim, control_dim, disturbance_dim: nx, nu and nw.
        control_bounds: ``(low, high)``, each (nu,), or None.
        angles: the indices of the states for which a whole turn changes nothing.
        constraints: those that the plant itself imposes.
    """

    state_dim: int
    control_dim: int
    disturbance_dim: int
    control_bounds: tuple[Array, Array] | None = None
    angles: tuple[int, ...] = ()
    constraints: Sequence[Constraint] = ()

    @abstractmethod
    def dynamics(self, x: Any, u: Any, w: Any) -> Any:
        """The next state: an array (nx,) from numbers, or a column from CasADi symbols."""

    def problem(
        self, stage_cost: Callable[..., Any], terminal_cost: Callable[..., Any], **keywords: Any
    ) -> Problem:
        """A :class:`Problem` with these dynamics.

        Args:
            stage_cost: ``(x, u, p) ->`` a scalar.
            terminal_cost: ``(x, p) ->`` a scalar.
            **keywords: those of :class:`Problem`. ``control_bounds`` and ``angles`` replace the
                model's. ``constraints`` join the model's, and replace any of the same name.
        """
        fixed: dict[str, Any] = {
            "dynamics": lambda x, u, w, p: self.dynamics(x, u, w),
            "state_dim": self.state_dim,
            "control_dim": self.control_dim,
            "disturbance_dim": self.disturbance_dim,
        }
        if taken := sorted(fixed.keys() & keywords.keys()):
            raise InputError(f"The model sets {' and '.join(taken)}; leave that out of problem().")
        keywords = {"control_bounds": self.control_bounds, "angles": self.angles} | keywords
        problem = Problem(stage_cost=stage_cost, terminal_cost=terminal_cost, **fixed, **keywords)
        names = {constraint.name for constraint in problem.constraints}
        if own := [constraint for constraint in self.constraints if constraint.name not in names]:
            problem.constraints = (*own, *(keywords.get("constraints") or ()))
        return problem

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(state_dim={self.state_dim}, control_dim={self.control_dim}, "
            f"disturbance_dim={self.disturbance_dim})"
        )


def evaluate(function: casadi.Function, *arguments: Any) -> Any:
    """``function`` of vectors: a column if any is a symbol, and otherwise a flat array.

    Sizes are checked, because CasADi would repeat a scalar or read an empty vector as zeros.
    Errors use the names of the function's inputs.
    """
    with SYMBOLIC:
        vectors = [
            _vector(function.name_in(i), argument, function.numel_in(i))
            for i, argument in enumerate(arguments)
        ]
        result = function(*vectors)
        return result.full().ravel() if isinstance(result, casadi.DM) else result


def _vector(name: str, value: Any, size: int) -> Any:
    symbols = casadi.SX | casadi.MX
    if isinstance(value, list | tuple) and any(isinstance(part, symbols) for part in value):
        value = casadi.vertcat(*value)
    if not isinstance(value, symbols):
        shapes = [(size,), ()] if size == 1 else [(size,)]
        return checks.array(name, value, *shapes)
    if value.numel() != size:
        raise InputError(f"{name} must have {size} entries, not {value.numel()}.")
    return casadi.vec(value)
