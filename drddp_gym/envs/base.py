"""``ControlEnv``: any ``Problem`` as a Gymnasium environment."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import casadi
import gymnasium
import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances import sources
from drddp_gym.disturbances.sources import Source
from drddp_gym.problem import Problem, check_parameters, check_problem
from drddp_gym.problem.tracing import Evaluator, symbol_type
from drddp_gym.render.trace import Overlay, Trace

if TYPE_CHECKING:
    import pygame

    from drddp_gym.render.scene import Scene

DEFAULT_SAMPLE_COUNT = 10


class ControlEnv(gymnasium.Env[Array, Any]):
    """An episode of a :class:`Problem` under disturbances whose distribution stays hidden.

    **Observation**: (state, current parameters, t / T). **Action**: the control, in physical
    units, clipped to its bounds. **Reward**: minus the stage cost. The last step also subtracts
    the terminal cost, and is ``terminated`` since time is part of the state.

    ``reset`` gives ``info["samples"]`` (T, N, nw) and ``info["parameters"]`` (T + 1, np); ``step``
    gives ``info["disturbance"]`` and the metrics. The seed fixes the scenario, the dataset and the
    true disturbances through separate streams.

    Args:
        problem: the model.
        steps: the episode's length, T.
        initial_state: (nx,), or ``function(rng)`` that draws it.
        disturbance: the truth. A SciPy distribution; ``function(rng) -> (nw,)``;
            ``function(rng, steps) -> (T, nw)``; or recorded sequences to replay, as an array or
            file of shape (T, M, nw) or (T, nw).
        dataset: what the agent is shown. An array or file of shape (T, N, nw) or (N, nw), or a
            distribution or function as above. By default it is drawn from ``disturbance``.
        sample_count: N, for a dataset that is drawn. Default 10.
        parameters: (T + 1, np) or (np,), or ``function(rng)`` that draws them.
        metrics: ``function(state) -> dict`` of numbers and booleans. An episode reports whether a
            boolean was ever true, and a number's last value.
        defaults: ``horizon``, and ``penalty`` or ``radius``, that suit this problem.
        dt: seconds per step, which sets the speed of playback.
        draw: ``function(surface, state)`` that paints a pygame surface, in place of plain strips.
        render_mode: ``"human"``, ``"rgb_array"`` or ``None``.

    A subclass can be a whole scenario, as ours are, by overriding the methods from
    ``draw_scenario`` on, and setting ``agent_defaults``, ``minimised_metrics`` and
    ``policy_folder``.
    """

    metadata: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 20}  # noqa: RUF012
    action_space: gymnasium.spaces.Box
    observation_space: Any
    # Metrics that an episode reports by their least value rather than their last.
    minimised_metrics: tuple[str, ...] = ()
    # Holds trained policies as ``<id>.ppo.npz``, which the agent ``ppo`` then names.
    policy_folder: Path | None = None

    def __init__(
        self,
        problem: Problem,
        *,
        steps: int,
        initial_state: Any,
        disturbance: Any,
        dataset: Any = None,
        sample_count: int | None = None,
        parameters: Any = None,
        metrics: Callable[[Array], Mapping[str, float | bool]] | None = None,
        defaults: Mapping[str, Any] | None = None,
        dt: float = 0.05,
        draw: Callable[[Any, Array], None] | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.problem = check_problem(problem)
        self.steps = checks.integer("steps", steps)
        self.dt = checks.positive("dt", dt)
        if render_mode is not None:
            checks.known("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self.metadata = {**self.metadata, "render_fps": max(1, round(1 / self.dt))}
        self.agent_defaults = dict(defaults or {})
        for key in self.agent_defaults:
            checks.known("key of defaults", key, ["horizon", "penalty", "radius"])
        self._initial_state, self._parameters = initial_state, parameters
        self._metrics, self._draw = metrics, draw
        self._choose_sources(disturbance, dataset, sample_count)
        self.draw_scenario(np.random.default_rng(0))  # a wrong shape is reported now, not at reset

        size = problem.state_dim + problem.parameter_dim
        self.observation_space = gymnasium.spaces.Box(
            np.append(np.full(size, -np.inf), 0),
            np.append(np.full(size, np.inf), 1),
            dtype=np.float64,
        )
        self.action_space = gymnasium.spaces.Box(*problem.control_bounds, dtype=np.float64)
        self.transition = Evaluator(_transition(problem))
        self._trace: Trace | None = None
        self.plan_overlay: Overlay | None = None
        self._renderer: Any = None

    def _choose_sources(self, disturbance: Any, dataset: Any, sample_count: int | None) -> None:
        steps, size = self.steps, checks.integer("disturbance_dim", self.problem.disturbance_dim)
        count = DEFAULT_SAMPLE_COUNT if sample_count is None else sample_count
        self._sample_count = checks.integer("sample_count", count)
        sources.check_dataset_size(steps, self._sample_count, size)
        self._truth = sources.truth_source(disturbance, steps, size)
        if dataset is None and isinstance(self._truth, sources.Replay):
            raise InputError(
                "Recorded disturbances need a dataset of their own: one drawn from the recordings "
                "would show the agent its future. Pass dataset= as well."
            )
        self._data = (
            self._truth if dataset is None else sources.dataset_source(dataset, steps, size)
        )
        if sample_count is not None and isinstance(self._data, sources.Fixed):
            raise InputError("sample_count has no effect on a stored dataset; leave one out.")

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        for key in options or ():
            checks.known("reset option", key, [])
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        scenario, data, truth = map(np.random.default_rng, self.np_random.integers(2**63, size=3))
        state, parameters = self.draw_scenario(scenario)
        data_source, truth_source = self.episode_sources(scenario)
        samples = data_source(data, self._sample_count)
        self._trace = Trace(state, parameters, truth_source(truth, 1)[:, 0], self.problem)
        self.plan_overlay = None
        if self.render_mode == "human":
            self.render()
        info = {"samples": samples.copy(), "parameters": parameters.copy()}
        return self._trace.observation(), info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        trace = self.current_trace("step()")
        t = trace.time
        if t == self.steps:
            raise gymnasium.error.ResetNeeded(
                f"step() was called after the episode ended at step {t}; call reset() first."
            )
        x, u, w, p = self.transition.inputs
        x[:] = trace.states[t]
        u[:] = checks.array("action", action, u.shape)
        w[:] = trace.disturbances[t]
        p[:] = trace.parameters[t]
        self.transition.evaluate()
        state, control, (cost, size) = self.transition.outputs
        ended = t + 1 == self.steps
        if ended:
            cost += float(self.problem.terminal_cost(state, trace.parameters[-1]))
        if not math.isfinite(cost + size):
            raise FloatingPointError(
                f"The model gave a state or cost that is not finite at step {t}, from "
                f"x={x}, u={control}, w={w}."
            )
        trace.advance(state, control, cost)
        info = {"disturbance": w.copy(), **self.measure_state(trace.states[t + 1])}
        if self.render_mode == "human":
            self.render()
        return trace.observation(), -float(cost), ended, False, info

    def render(self) -> Any:
        if self.render_mode is None:
            raise InputError("render() needs render_mode='human' or 'rgb_array' in gymnasium.make.")
        if self._renderer is None:
            from drddp_gym.render.renderer import Renderer

            self._renderer = Renderer(self, self.render_mode, self.metadata["render_fps"])
        return self._renderer.render()

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
        self._renderer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_renderer": None}  # a copy opens its own window

    def current_trace(self, call: str) -> Trace:
        if self._trace is None:
            raise gymnasium.error.ResetNeeded(f"{call} was called before reset(); call reset().")
        return self._trace

    @property
    def display_name(self) -> str:
        return self.spec.id if self.spec else type(self).__name__

    def draw_example(self) -> tuple[Array, Array, Array]:
        """An initial state, samples and parameters, drawn without disturbing the episode."""
        rng = np.random.default_rng(0)
        state, parameters = self.draw_scenario(rng)
        return state, self.episode_sources(rng)[0](rng, self._sample_count), parameters

    def draw_scenario(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """This episode's initial state and parameters."""
        state, parameters = (
            value(rng) if callable(value) else value
            for value in (self._initial_state, self._parameters)
        )
        return (
            checks.array("initial_state", state, (self.problem.state_dim,)),
            check_parameters(self.problem, parameters, self.steps),
        )

    def episode_sources(self, rng: np.random.Generator) -> tuple[Source, Source]:
        """This episode's sources of the dataset and of the truth."""
        return self._data, self._truth

    def measure_state(self, state: Array) -> Mapping[str, float | bool]:
        return self._metrics(state.copy()) if self._metrics else {}

    def naive_action(self) -> Array:
        """The constant action of the agent ``naive``; it is clipped to the bounds."""
        return np.zeros(self.problem.control_dim)

    def manual_action(self, forward: int, left: int) -> Array:
        """The action for the viewer's arrow keys: up − down, and left − right.

        The first moves the first control, and the other the second (or the only one).
        """
        low, high = self.problem.control_bounds
        low = np.where(np.isfinite(low), low, np.minimum(high, 1) - 2)
        high = np.where(np.isfinite(high), high, low + 2)
        stick = np.zeros(len(low))
        stick[:2] = [forward, left] if len(low) > 1 else forward or -left
        return (low + high + stick * (high - low)) / 2

    def make_scene(self, area: "pygame.Rect") -> "Scene":
        """The picture, inside ``area``."""
        from drddp_gym.render.strips import PlainScene

        return PlainScene(area, self._draw)

    def path_map(self) -> dict[str, Any] | None:
        """How a report draws episodes in a plane; with ``None`` it draws them against time.

        ``own`` is the two states that place the agent, and ``others`` a list of such pairs.
        ``event`` names a boolean metric to mark, and ``axes`` holds Matplotlib's settings.
        """
        return None

    def policy_features(self, observation: Array, sample_mean: Array) -> Array:
        """What a policy sees (..., m), given observations (..., n) and samples' means (..., nw).

        Stored policies depend on this: a change needs a new policy format version.
        """
        return np.concatenate([observation, sample_mean], axis=-1)

    def policy_action_range(self) -> tuple[Array, Array]:
        """The controls that actions of −1 and 1 stand for, unless the training gives others."""
        low, high = self.problem.control_bounds
        return low.copy(), high.copy()

    def policy_signature(self) -> dict[str, Any]:
        """What must be the same for a policy's inputs and outputs to keep their meaning."""
        sizes = ("state_dim", "control_dim", "disturbance_dim", "parameter_dim")
        return {
            "environment": self.display_name,
            **{name: getattr(self.problem, name) for name in sizes},
            "steps": self.steps,
            "dt": self.dt,
        }

    def hopeless_cost(self) -> float:
        """A step's cost past which an episode is not worth a place in a replay buffer."""
        return math.inf


def control_env(env: gymnasium.Env) -> ControlEnv:
    """The ``ControlEnv`` inside ``env``."""
    inner = getattr(env, "unwrapped", env)
    if not isinstance(inner, ControlEnv):
        raise InputError(
            f"env must be built on drddp_gym.ControlEnv, not {type(inner).__name__}. To control "
            "another plant, use drddp_gym.RecedingHorizon in a loop of your own."
        )
    return inner


def _transition(problem: Problem) -> casadi.Function:
    """(x, u, w, p) -> next state, clipped control, (stage cost, a sum that shows any NaN)."""
    kind = symbol_type(problem.dynamics, problem.stage_cost)
    x, u, w, p = (kind.sym("v", problem.dynamics.numel_in(i)) for i in range(4))
    low, high = problem.control_bounds
    control = casadi.fmin(casadi.fmax(u, low), high)
    state = problem.dynamics(x, control, w, p)
    scalars = casadi.vertcat(problem.stage_cost(x, control, p), casadi.sum1(state))
    outputs = [casadi.densify(output) for output in (state, control, scalars)]
    return casadi.Function("transition", [x, u, w, p], outputs)
