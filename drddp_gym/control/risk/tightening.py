"""One step of constraint tightening: from the last plan and the present state to the back-offs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.control import innovations
from drddp_gym.control.filtering import Filter
from drddp_gym.control.innovations import Innovations
from drddp_gym.control.prediction import OwnForecast, Predictor
from drddp_gym.control.replanning import Replanner
from drddp_gym.control.risk import (
    adaptation,
    calibration,
    filter_noise,
    jacobians,
    kernels,
    propagation,
)
from drddp_gym.control.risk.levels import Risk, inequality_rows, read_levels
from drddp_gym.control.risk.propagation import Rows
from drddp_gym.control.risk.wasserstein import cvar
from drddp_gym.ddp.codegen.registry import unfinished
from drddp_gym.ddp.jit.references import Pinned
from drddp_gym.ddp.records import Task
from drddp_gym.ddp.whitening import covariance_root
from drddp_gym.problem.scales import row_scales

# A plan that is made once changes its own back-offs, so it is revised until they stop growing.
MAX_REVISIONS, SETTLED = 8, 0.02
NO_SPREAD = (
    "risk needs data that shows how much the disturbance varies, and there is none. Give at least "
    "two different samples for each step: to reset(), or as the environment's dataset."
)
_NO_VALUES = np.empty((0, 0))


class Tightening:
    """Wraps a ``Replanner``, and gives each of its tasks the back-offs for ``risk``.

    Attributes:
        back_offs: (T + 1, nc), of the last task; or ``None``.
    """

    def __init__(self, replanner: Replanner, predictor: Predictor, risk: Risk, once: bool) -> None:
        self._replanner, self._predictor, self._once = replanner, predictor, once
        self.risk: Risk = dict(risk) if isinstance(risk, Mapping) else risk
        self._models: Any = None
        self._data: Innovations | None = None
        self._new_data: Innovations | None = None  # given for this step, and not yet taken in
        self._last: int | None = None
        self._seen: Any = None
        self.back_offs: Array | None = None
        read_levels(replanner.solver.problem, risk)
        unfinished([jacobians.code_of(replanner.solver.problem)])

    def by_name(self) -> dict[str, Array]:
        if self.back_offs is None:
            return {}
        return {name: self.back_offs[:, rows] for name, rows in self._names.items()}

    def reset(
        self, samples: Array, horizon: int, estimator: Filter | None, steady: bool, later: bool
    ) -> None:
        """Start an episode whose dataset is ``samples`` (T, N, nw), unless it comes ``later``."""
        self._horizon, self._filter, self._models = horizon, estimator, None
        self.back_offs = self._data = self._last = self._seen = None
        self._replanner.metrics["shrunk_back_offs"] = 0
        if data := self._predictor.innovations(samples, horizon):
            known = steady and len(data.scales) == 2  # the first state shows the first disturbance
            self._start(data._replace(scales=data.scales[1:]) if known else data, 0)
            self._bind()
        elif not later:
            raise InputError(NO_SPREAD)

    def use(self, data: Innovations | None, step: int) -> None:
        """Learn what new samples say of the errors from ``step`` on."""
        if data and self._data is None:
            self._start(data, step)
        elif data and self._filter is None:
            self._new_data = data

    def _start(self, data: Innovations, step: int) -> None:
        problem, self._new_data = self._replanner.solver.problem, None
        self._data, self._first = data, step
        self._source: Any
        if self._filter:
            made: Any = filter_noise.for_filter(problem, self._filter, data.freedom, self._horizon)
        else:
            made = adaptation.for_states(problem, data, self._horizon)
        self._noise, self._source = made

    def _bind(self) -> None:
        """Follow the solver's problem and settings as they now stand."""
        solver, horizon = self._replanner.solver, self._horizon
        problem, models = solver.problem, solver.models
        limits, levels = problem.limits, read_levels(problem, self.risk)
        code = jacobians.code_of(problem)
        self._awaited = unfinished([code])
        linear, self._owned = jacobians.allocate(
            problem, code, solver.margin, horizon, models.interruptions
        )
        if self._seen is None or len(self._seen.excess) != len(levels):
            self._seen = calibration.calibration(levels)
            self.back_offs, self._sag = None, np.zeros((horizon + 1, len(levels)))
        kinds = limits.uses_control, limits.terminal, limits.equality, row_scales(problem).tolerance
        self._rows = Rows(levels, 2 * limits.weights, *kinds, np.zeros(len(levels)), self._sag)
        draws, ball = len(self._noise.covariance), solver.radius is not None
        self._spread = propagation.allocate(linear, draws, ball)
        records = linear, self._noise, self._source, self._rows, self._seen, self._spread
        self._pinned: list[Any] = [Pinned(record) for record in records]
        self._kernels = kernels.compiled(*self._pinned, filtered=self._filter is not None)
        self._names, self._models = inequality_rows(problem), models
        self._identity = np.eye(problem.disturbance_dim)

    def control(self, step: int, task: Task, samples: Array) -> Array:
        """As ``Replanner.control``."""
        replanner = self._replanner
        if self._once and replanner.plan is not None:
            return replanner.control(step, task, samples)
        if isinstance(self._predictor, OwnForecast):
            self.use(innovations.from_forecast(samples), step)
        if self._data is None:
            raise InputError(NO_SPREAD)
        if self._models is not replanner.solver.models or (
            self._awaited and not unfinished(self._awaited)
        ):
            self._bind()
        follows, first = self._last == step - 1, replanner.plan is None
        self._observe(step, task, follows)
        back_offs, shrunk = self._tighten(step, task, samples, follows)
        if self._once:
            back_offs[:] = 0.0  # with no law yet, the errors would add up without end
        control = self._plan(step, task, samples, back_offs)
        if first and not replanner.bounded:  # there was no plan to linearise along
            for _ in range(MAX_REVISIONS if self._once else 1):
                if replanner.plan is None or replanner.metrics["failed_solves"]:
                    break
                revised, shrunk = self._tighten(step, task, samples, False)
                if (abs(revised - back_offs) <= SETTLED * back_offs).all():
                    break
                if self._once and (revised <= (1 + SETTLED) * back_offs).all():
                    break
                back_offs = np.maximum(revised, back_offs) if self._once else revised
                control = self._plan(step, task, samples, back_offs)
        replanner.metrics["shrunk_back_offs"] += shrunk
        if self._filter is None:
            self._source.u[:] = control
        self._last = step
        return control

    def _plan(self, step: int, task: Task, samples: Array, back_offs: Array) -> Array:
        self.back_offs = back_offs
        tightened = Task(task.x0, task.means, task.parameters, back_offs)
        return self._replanner.revise(step, tightened, samples)

    def _observe(self, step: int, task: Task, follows: bool) -> None:
        linear, noise, source = self._pinned[:3]
        if self._filter:
            if not follows:
                self._filter.anticipate(self._rest(), task.means[0], task.parameters[0])
            self._kernels.follow(noise, source, follows)
            return
        self._kernels.follow(linear, noise, source, *task[:3], follows)
        data, changed = self._data, False
        assert data is not None
        if new := self._new_data:
            self._new_data, changed = None, adaptation.adopt(self._noise, new, data.freedom)
            if changed:
                data, self._data, self._first = new, new, step
        start = step - self._first
        if changed or not follows or start < len(data.scales):
            ahead = data.scales[min(start, len(data.scales) - 1) :][: self._horizon]
            self._noise.scales[: len(ahead)], self._noise.scales[len(ahead) :] = ahead, ahead[-1]

    def _rest(self) -> Array:
        return np.clip(0.0, *self._replanner.solver.problem.control_bounds)

    def _tighten(self, step: int, task: Task, samples: Array, follows: bool) -> tuple[Array, bool]:
        """The back-offs (T + 1, nc), and whether any had to shrink."""
        linear, noise, _, rows, seen, spread = self._pinned
        replanner, root = self._replanner, self._identity
        plan, radius = replanner.plan, replanner.solver.radius or 0.0
        if plan is None:  # so stand still
            rest = self._rest()
            trajectory, values = np.tile(np.append(task.x0, rest), (2, 1)), _NO_VALUES
            law, shift = np.zeros((2, len(rest), 1 + len(task.x0))), 0
        else:
            (trajectory, law, _), shift = plan.iterate, max(step - replanner.planned_at, 0)
            values = plan.duals.values if plan.duals and shift <= 1 else _NO_VALUES
            root = root if plan.root is None else plan.root
        if radius and replanner.solver.whiten:
            self._spread.root[:] = covariance_root(samples) if root is self._identity else root
        earlier: Any = trajectory, law, values, root, shift
        replans, (_, measure, back_off) = not self._once, self._kernels
        measure(linear, noise, rows, seen, spread, follows, replans, *task[:3], *earlier)
        if radius:
            drawn = samples[0] @ self._spread.first_slopes.T
            tails = cvar(drawn - drawn.sum(axis=0) / len(drawn), self._rows.levels)
            np.fmax(self._rows.quantiles, tails, out=self._rows.quantiles)
        back_offs = np.empty((len(task.parameters), len(self._rows.levels)))
        previous = self.back_offs if follows and self.back_offs is not None else _NO_VALUES
        return back_offs, back_off(linear, rows, spread, radius, previous, back_offs)

    def __getstate__(self) -> dict[str, Any]:
        hidden = "_pinned", "_kernels", "_owned", "_awaited"  # they hold addresses
        return {key: value for key, value in vars(self).items() if key not in hidden} | {
            "_models": None
        }
