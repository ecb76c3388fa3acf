"""The receding-horizon controller behind all the DDP agents."""

from typing import TYPE_CHECKING, Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.control import extrapolation, innovations
from drddp_gym.control.identification import Identification, has_constant_disturbance
from drddp_gym.control.observer import Observer, Step
from drddp_gym.control.prediction import choose_predictor
from drddp_gym.control.replanning import Replanner
from drddp_gym.control.risk.levels import Risk
from drddp_gym.control.schedule import Schedule
from drddp_gym.ddp.codegen.model import check_size
from drddp_gym.ddp.plan import Plan
from drddp_gym.ddp.records import Task
from drddp_gym.ddp.solvers import DRDDP, GTDDP, Solver
from drddp_gym.disturbances.log import Log
from drddp_gym.problem import check_parameters
from drddp_gym.problem.sensors import make_sensors

if TYPE_CHECKING:
    from drddp_gym.control.risk.tightening import Tightening


class RecedingHorizon:
    """Replans at every step, starting from the last plan, and applies the first control.

    The control is always finite and within bounds. Where λ has no saddle point it is raised for
    that step. Where the hard constraints cannot be met, it violates them least. Where the model
    gives NaN, the last good plan's feedback law takes over, with one warning in each episode.

    It plans for the samples, unless one of ``learn``, ``hold`` and ``forecaster`` says otherwise.
    Those three, and the filter, need the plant to apply the controls that it is given.

    Args:
        solver: a ``DRDDP``, ``GTDDP`` or ``BoxDDP``. Its ``max_iterations`` caps each step. One
            with a ``radius`` has its λ fitted at an episode's first step and kept.
        horizon: the steps to look ahead; it shrinks as a known end comes near. ``"episode"`` plans
            once, to the end, and follows that plan's feedback law.
        time_budget: seconds per step, after which the best plan so far is used. It is checked
            between iterations. With a budget, or with ``max_iterations=1``, the next step goes on
            from where this one stopped.
        learn: whether to recover each past disturbance from the states seen, and shift the samples
            by the mean innovation. A gain or a mass is estimated as by ``identify`` instead.
        prior: for ``learn``, how many observations the dataset is worth. Default N; for a gain
            or a mass, 1.
        hold: whether to plan for the last disturbance, held over the horizon (offset-free).
        forecaster: plan for its ``samples(history, horizon)``; see ``Forecaster``.
        log: for ``hold`` or a forecaster of your own, a ``Log`` whose mean is the first
            disturbance to expect, and whose steps are those of the filter's random walk.
        steady_start: whether each episode starts in equilibrium, so that the first state shows the
            first disturbance. For ``hold`` and ``forecaster``.
        measurement: what ``act`` is given in place of the state: ``function(x, p)``, or a list of
            the state's indices. An extended Kalman filter then estimates state and disturbance.
        sensor_noise: the readings' standard deviation: a number, or one for each.
        restart: whether to solve each step from no guess too, and keep the better plan. It takes
            about twice as long, and pays where there are several ways round an obstacle.
        risk: the chance, at each step, that each inequality row may be violated on the plant; or a
            dict of them by the constraint's name, ``"state_bounds"`` included. Each row is
            tightened by a back-off, from the spread of the samples and then of the plant's own
            disturbances. That is a linearised estimate, and no certificate.

    Attributes:
        plan: the plan in use, or ``None``.
        metrics: counts since ``reset``: ``failed_solves``, which ended without a converged plan;
            ``raised_penalty``, which converged at a larger λ; ``fallbacks``, the steps that used
            an earlier plan; and ``iterations``. Also ``max_penalty``, the largest λ used. With hard
            constraints, ``infeasible``: the failed solves that could not meet them. With real-time
            iteration, ``unfinished``: those that ran out of time, which is no failure. With a
            ``risk``, ``shrunk_back_offs``: the steps at which two rows left no room for theirs.
            With a learned model, ``outside_data``: the steps outside the data that it has seen.
        sensors: the checked ``measurement`` and ``sensor_noise``, or ``None``.
    """

    def __init__(
        self,
        solver: Solver,
        horizon: int | str,
        *,
        time_budget: float | None = None,
        learn: bool = False,
        prior: float | None = None,
        hold: bool = False,
        forecaster: Any = None,
        log: Log | None = None,
        steady_start: bool = False,
        measurement: Any = None,
        sensor_noise: Any = None,
        restart: bool = False,
        risk: Risk | None = None,
    ) -> None:
        _check_solver(solver)
        if horizon != "episode":
            checks.integer("horizon, unless it is 'episode',", horizon)
        for name, flag in {"learn": learn, "hold": hold, "steady_start": steady_start}.items():
            if not isinstance(flag, bool):
                raise InputError(f"{name} must be true or false, not {flag!r}.")
        problem = solver.problem
        self._predictor = choose_predictor(
            problem.disturbance_dim, learn, prior, hold, forecaster, log
        )
        self._looks_back = hold or forecaster is not None
        if self._predictor.uses_past and (horizon == "episode" or isinstance(solver, GTDDP)):
            name = "learn" if learn else "hold" if hold else "forecaster"
            raise InputError(
                f"{name} needs a solver that uses samples, and a horizon that recedes."
            )
        if steady_start and not self._looks_back:
            raise InputError("steady_start has no effect without hold or a forecaster.")
        self.horizon, self._forecaster = horizon, forecaster
        self.sensors = make_sensors(problem, measurement, sensor_noise)
        if learn and not self.sensors and has_constant_disturbance(problem):
            self._predictor = Identification(problem, prior)
        self._observer = Observer(problem, self._predictor, self.sensors, steady_start)
        self.step: int | None = None
        self._options = {"time_budget": time_budget, "restart": restart}
        self._options |= {"learn": learn, "hold": hold}
        self.replanner = Replanner(solver, horizon == "episode", time_budget, restart)
        self._steady, self._tightening = steady_start, None if risk is None else self._tighten(risk)

    def _tighten(self, risk: Risk) -> "Tightening":
        from drddp_gym.control.risk.tightening import Tightening

        return Tightening(self.replanner, self._predictor, risk, self.horizon == "episode")

    @property
    def solver(self) -> Solver:
        """Another may be assigned, for a problem of the same sizes; then call ``reset``."""
        return self.replanner.solver

    @solver.setter
    def solver(self, solver: Solver) -> None:
        _check_solver(solver)
        if repr(solver.problem) != repr(self.solver.problem):
            raise InputError(f"solver must be for a {self.solver.problem}, not {solver.problem}.")
        if self._predictor.uses_past and isinstance(solver, GTDDP):
            raise InputError("learn, hold and forecaster need a solver that uses samples.")
        solver.prepare()
        self.replanner.solver, self._observer.problem, self.step = solver, solver.problem, None

    @property
    def forecaster(self) -> Any:
        return self._forecaster

    @property
    def plan(self) -> Plan | None:
        return self.replanner.plan

    @property
    def metrics(self) -> dict[str, Any]:
        return self.replanner.metrics

    @property
    def risk(self) -> Risk | None:
        return self._tightening.risk if self._tightening else None

    @property
    def back_offs(self) -> dict[str, Array]:
        """After ``act`` with a ``risk``: each inequality's (horizon + 1, rows), in its own units.

        The rows of ``state_bounds`` are the finite lower bounds, and then the upper ones.
        """
        return self._tightening.by_name() if self._tightening else {}

    @property
    def estimate(self) -> Array | None:
        """The state (nx,) that the last control was for; before that, ``initial_state``."""
        state = self._observer.state
        return None if state is None else state.copy()

    @property
    def estimate_covariance(self) -> Array | None:
        """The filter's covariance (nx, nx) of ``estimate``; ``None`` without sensors."""
        estimator, size = self._observer.filter, self.solver.problem.state_dim
        if estimator is None or self._observer.state is None:
            return None
        return estimator.covariance[:size, :size].copy()

    @property
    def history(self) -> Array:
        """This episode's past disturbances (t, nw), if they are recovered or estimated."""
        return self._observer.history.copy()

    def reset(
        self,
        samples: Any = None,
        parameters: Any = None,
        steps: int | None = None,
        *,
        initial_controls: Any = None,
        initial_states: Any = None,
        initial_state: Any = None,
        initial_spread: Any = None,
    ) -> None:
        """Start an episode of ``steps`` steps, or one with no end.

        With no end, ``horizon`` stands in for ``steps`` in the shapes.

        Args:
            samples: (steps, N, nw) or (N, nw). They may be left to ``act`` or to a forecaster.
                With a ``GTDDP`` they serve the filter and ``risk`` alone.
            parameters: (steps + 1, np) or (np,).
            initial_controls, initial_states: a guess for the first plan, as in ``solve``, over
                the horizon or over the whole episode.
            initial_state: (nx,), where the filter starts. Default the first reading, if that is
                the whole state.
            initial_spread: the standard deviation of ``initial_state``: a number, or (nx,).
                Default the largest ``sensor_noise``, in the state's units.
        """
        if steps is None and self.horizon == "episode":
            raise InputError("horizon='episode' needs the number of steps.")
        problem, self.step = self.solver.problem, None
        length = int(self.horizon) if steps is None else checks.integer("steps", steps)
        self._steps, self._length = steps, length
        self._ahead = length if isinstance(self.horizon, str) else min(self.horizon, length)
        self._lacks_samples = (
            samples is None and isinstance(self.solver, DRDDP) and self.forecaster is None
        )
        self._schedule = Schedule(self._read(samples, length), 0 if steps else None)
        self._parameters = check_parameters(problem, parameters, length)
        guess = (
            self._guess("initial_controls", initial_controls, 0, problem.control_dim),
            self._guess("initial_states", initial_states, 1, problem.state_dim),
        )
        self.replanner.reset(*guess)
        given = None if self._lacks_samples else self._schedule.samples
        self._episode = given, self._parameters, steps is not None, guess
        self.metrics.update(extrapolation.initial_count(problem))
        self._predictor.reset(self._schedule.samples)
        self._observer.reset(
            self._schedule.samples, self._parameters[0], initial_state, initial_spread
        )
        if self._tightening:
            later = samples is None and not self._looks_back and self.horizon != "episode"
            episode = self._schedule.samples, self._ahead, self._observer.filter
            self._tightening.reset(*episode, self._steady, later)
        self.step = 0

    def _read(self, samples: Any, steps: int | str) -> Array:
        problem, size = self.solver.problem, self.solver.problem.disturbance_dim
        if samples is None:
            samples = np.zeros((1, size))
        elif isinstance(self.solver, GTDDP) and self.sensors is None and not self._tightening:
            raise InputError("GTDDP takes no samples: it plays around zero. Use DRDDP for data.")
        else:
            samples = checks.array("samples", samples, (steps, "N", size), ("N", size))
        check_size(problem, self._ahead, samples.shape[-2])
        if samples.ndim == 3:
            return samples
        return np.broadcast_to(samples, (self._length, *samples.shape))

    def _guess(self, name: str, value: Any, extra: int, size: int) -> Array | None:
        if value is None:
            return None
        rows = dict.fromkeys([self._ahead + extra, self._length + extra])
        return checks.array(name, value, *((count, size) for count in rows))[: self._ahead + extra]

    def act(self, state: Any, parameters: Any = None, samples: Any = None) -> Array:
        """The control (nu,) for ``state`` (nx,), or with sensors for a reading; NaN is missing.

        Args:
            parameters: as in ``reset``, in place of those given before: a reference that has moved.
            samples: (horizon, N, nw) from this step on, or (N, nw), in place of those given
                before. The last step's serve for any later steps, until others are given.
        """
        step = self._next_step(self.step)
        if self.sensors is None:
            state = checks.array("state", state, (self.replanner.solver.problem.state_dim,))
        else:
            state = self.sensors.check(state)
        if self.horizon == "episode" and (parameters is not None or samples is not None):
            name = "samples" if parameters is None else "parameters"
            raise InputError(f"horizon='episode' plans once, so its {name} cannot change.")
        if parameters is not None:
            self._parameters = check_parameters(self.solver.problem, parameters, self._length)
        if samples is not None:
            self._replace_samples(samples, step)
        return self.act_at(state, step)

    def _replace_samples(self, samples: Any, step: int) -> None:
        if self._looks_back:
            raise InputError("act() takes no samples with hold or a forecaster, which set them.")
        samples, needed = self._read(samples, "horizon"), self._count_ahead(step)
        if len(samples) < needed:
            raise InputError(f"samples must cover the {needed} steps ahead, not {len(samples)}.")
        self._schedule, self._lacks_samples = Schedule(samples, step), False
        self._observer.use_samples(samples[:needed])
        if self._tightening:
            self._tightening.use(innovations.from_samples(samples), step)

    def _count_ahead(self, step: int) -> int:
        return self._ahead if self._steps is None else min(self._ahead, self._steps - step)

    def _next_step(self, step: int | None) -> int:
        if self.step is None or step is None:
            raise RuntimeError("act() was called before reset(); call reset() first.")
        if step == self._steps:
            raise RuntimeError(f"act() was called after the last of {step} steps; call reset().")
        return step

    def act_at(self, state: Array, step: int) -> Array:
        """``act`` for a caller that has checked ``state``, and keeps the time itself."""
        count, start = self._count_ahead(self._next_step(step)), step if self._steps else 0
        if self._lacks_samples:
            raise InputError("DRDDP needs samples: give them to reset() or to act().")
        observer, predictor = self._observer, self._predictor
        means, samples = self._schedule.window(step, count)
        parameters = self._parameters[start : start + count + 1]
        planner = self._tightening or self.replanner
        if predictor.uses_past or self.sensors:
            offset, now = predictor.offset(means[0]), parameters[0]
            state, past = observer.observe(step, state, now, offset)
            means, samples = predictor.ahead(past, means, samples, observer.filter)
            self.replanner.stale = isinstance(predictor, Identification) and predictor.jumped
        else:
            observer.state, offset = state, None
        if isinstance(self.replanner.solver, GTDDP):
            means, samples = np.zeros_like(means), np.zeros_like(samples[:, :1])
        control = planner.control(step, Task(state, means, parameters), samples)
        if extrapolation.METRIC in self.replanner.metrics:
            extrapolation.count_step(self.solver.problem, state, control, self.metrics)
        if offset is not None:
            observer.last = Step(step, control.copy(), now, offset)
        self.step = step + 1
        return control

    def export(self, folder: Any, name: str | None = None) -> None:
        """Write this controller into ``folder`` as plain C, and print the memory that it needs.

        It takes the samples, parameters and guess that ``reset`` was given. Its example starts from
        the last state that ``act`` saw.

        Args:
            folder: a new or empty one, or an earlier export.
            name: what the C files and functions start with. Default the folder's name.
        """
        from drddp_gym.control.exporting import Episode, export_controller

        episode = None if self.step is None else Episode(*self._episode)
        export_controller(self, self._options, episode, folder, name)


def _check_solver(solver: Any) -> None:
    if not isinstance(solver, Solver):
        raise InputError(f"solver must be a DRDDP, GTDDP or BoxDDP, not {solver!r}.")
    solver.problem.check_derivatives()
