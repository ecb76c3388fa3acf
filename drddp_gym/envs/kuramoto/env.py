"""The oscillators' environment."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.sources import Normal, check_dataset_size
from drddp_gym.envs.base import ControlEnv
from drddp_gym.envs.kuramoto.model import KuramotoSettings, kuramoto_problem

if TYPE_CHECKING:
    import pygame

    from drddp_gym.render.scene import Scene


class Kuramoto(ControlEnv):
    """L noisy oscillators, to be brought into phase by one control: their coupling.

    **Observation** (2L + 1,): the phases (not wrapped), the natural frequencies, t / T.
    **Action** (1,): the coupling, in [0, ``max_control``]. **Reward**: minus Σᵢⱼ sin²(θⱼ − θᵢ) and
    a small control cost. **Start**: phases uniform on ±``initial_spread``, frequencies Gaussian.
    **End**: after ``steps`` steps. **Metric**: ``order_parameter``, |mean exp(iθ)|, which tells
    synchrony from the anti-phase pairs that also cost nothing. The arguments are the fields of
    ``KuramotoSettings``.
    """

    policy_folder = Path(__file__).parent / "policies"

    def __init__(self, **keywords: Any) -> None:
        self.settings = settings = KuramotoSettings.parse(keywords)
        size = settings.oscillators
        check_dataset_size(settings.steps, settings.SAMPLE_COUNT, size)  # before the slow tracing
        mean, deviation = np.full(size, settings.noise_mean), math.sqrt(settings.noise_variance)
        shared = settings.shared(Normal(settings.steps, mean, deviation))
        exact = settings.measurement is None and settings.sensor_noise is None
        if exact and settings.guess_spread is not None:
            raise InputError("guess_spread has no effect without measurement or sensor_noise.")
        super().__init__(
            kuramoto_problem(settings),
            steps=settings.steps,
            dt=settings.dt,
            initial_state=self._draw_phases,
            parameters=self._draw_frequencies,
            **shared | {"initial_spread": settings.guess_spread},
        )
        self.agent_defaults = {"horizon": 20, "radius": 0.1, "penalty": 2e5}

    def _draw_phases(self, rng: np.random.Generator) -> Array:
        return self.settings.initial_spread * rng.uniform(-1, 1, self.settings.oscillators)

    def _draw_frequencies(self, rng: np.random.Generator) -> Array:
        return rng.normal(0, math.sqrt(self.settings.frequency_variance), self.settings.oscillators)

    def measure_state(self, state: Array) -> dict[str, float | bool]:
        return {"order_parameter": float(abs(np.exp(1j * state).sum())) / state.size}

    def naive_action(self) -> Array:
        return self.problem.control_bounds[1]

    def make_scene(self, area: "pygame.Rect") -> "Scene":
        from drddp_gym.envs.kuramoto.scene import KuramotoScene

        return KuramotoScene(area)

    def policy_features(self, observation: Array, expected: Array) -> Array:
        size = expected.shape[-1]
        phasors = np.exp(1j * observation[..., :size])
        centre = phasors.mean(axis=-1, keepdims=True)
        parts = [np.angle(phasors * centre.conj()), np.sqrt(np.abs(1 - np.abs(centre)))]
        return np.concatenate([*parts, observation[..., size:], expected], axis=-1)
