"""Plain records that pass between an environment and whatever draws it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.problem import Problem


class Trace:
    """An episode so far. Rows up to ``time`` are filled in; the disturbances are all drawn.

    ``states`` (T + 1, nx), ``parameters`` (T + 1, np), ``controls`` (T, nu), ``costs`` (T,),
    ``disturbances`` (T, nw). ``limits`` holds each named limit's largest g at each step, (T,);
    ``violation`` and ``soft_price`` are the latest step's. ``metrics`` has each step's.
    """

    def __init__(
        self, state: Array, parameters: Array, disturbances: Array, problem: Problem
    ) -> None:
        steps = len(disturbances)
        self.time = 0
        self.parameters = parameters
        self.disturbances = disturbances.copy()
        self.states = np.zeros((steps + 1, problem.state_dim))
        self.states[0] = state
        self.controls = np.zeros((steps, problem.control_dim))
        self.costs = np.zeros(steps)
        self.limits: dict[str, Array] = {}
        self.violation = self.soft_price = 0.0
        self.violated = False
        self.metrics: list[Mapping[str, float | bool]] = []

    def record_limits(
        self,
        limits: Iterable[tuple[str, float]],
        violation: float,
        soft_price: float,
        violated: bool,
    ) -> None:
        """Note how the step that is about to be added stands to the constraints."""
        for name, value in limits:
            if name not in self.limits:
                self.limits[name] = np.zeros(len(self.costs))
            self.limits[name][self.time] = value
        self.violation, self.soft_price, self.violated = violation, soft_price, violated

    def advance(self, state: Array, control: Array, cost: float) -> None:
        self.controls[self.time] = control
        self.costs[self.time] = cost
        self.time += 1
        self.states[self.time] = state


@dataclass(frozen=True)
class Overlay:
    """What a planner expects of the next H steps, as trajectories in state space.

    Attributes:
        planned: (H + 1, nx), the plan; against the worst case, if there is an adversary.
        predicted: (H + 1, nx), the same controls under the disturbance that the planner expects.
        atoms: (H, N, nx), where each worst-case atom takes ``planned[t]`` in one step; the first
            few, if there are many. ``None`` without an adversary.
        penalty: the plan's λ; infinite without an adversary.
        forecast: (H, nw), the disturbances expected, if they come from the episode's past.
        estimates: (k, nx), the filter's states up to the present; the last is the one before it,
            carried a step forward. ``None`` without sensors.
        back_offs: by constraint, (H + 1, rows): how far ``risk`` tightens each row at each step.
    """

    planned: Array
    predicted: Array
    atoms: Array | None
    penalty: float
    forecast: Array | None = None
    estimates: Array | None = None
    back_offs: Mapping[str, Array] = field(default_factory=dict)
