"""Kuramoto oscillators, synchronised through their coupling strength."""

import math
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array
from drddp_gym.disturbances.sources import Normal, check_dataset_size
from drddp_gym.envs.base import ControlEnv
from drddp_gym.envs.settings import Settings, setting
from drddp_gym.problem import Problem


@dataclass(frozen=True)
class KuramotoSettings(Settings):
    NOISE = ("noise_mean", "noise_variance")
    SAMPLE_COUNT = 50

    oscillators: int = setting(10, checks.integer)
    steps: int = setting(100, checks.integer)
    dt: float = setting(0.03, checks.positive)
    coupling: float = setting(1.0, checks.positive)  # K = coupling / oscillators
    max_control: float = setting(30.0, checks.positive)
    control_weight: float = setting(1e-4, checks.non_negative)
    initial_spread: float = setting(0.6, checks.non_negative)
    frequency_variance: float = setting(0.004, checks.non_negative)
    noise_mean: float = setting(0.001, checks.number)
    noise_variance: float = setting(0.001, checks.non_negative)


def kuramoto_problem(settings: KuramotoSettings) -> Problem:
    size = settings.oscillators

    def dynamics(phases: Any, u: Any, w: Any, frequencies: Any) -> Any:
        sin, cos = casadi.sin(phases), casadi.cos(phases)
        pull = casadi.sum1(sin) * cos - casadi.sum1(cos) * sin  # Σⱼ sin(θⱼ − θᵢ), in O(L)
        return phases + settings.dt * (frequencies + settings.coupling / size * u * pull) + w

    def disorder(phases: Any, frequencies: Any) -> Any:
        # Σᵢⱼ sin²(θⱼ − θᵢ) = (L² − |Σ exp(2iθ)|²) / 2 = L/2 · Σ |exp(2iθ) − their mean|².
        # The last form is O(L) and does not cancel when the phases agree.
        sin, cos = casadi.sin(2 * phases), casadi.cos(2 * phases)
        return size / 2 * sum(casadi.sumsqr(part - casadi.sum1(part) / size) for part in (sin, cos))

    return Problem(
        dynamics,
        lambda x, u, p: disorder(x, p) + settings.control_weight * u**2,
        disorder,
        state_dim=size,
        control_dim=1,
        disturbance_dim=size,
        parameter_dim=size,
        control_bounds=(0, settings.max_control),
    )


class Kuramoto(ControlEnv):
    """L noisy oscillators, to be brought into phase by one control: their coupling.

    **Observation** (2L + 1,): the phases (not wrapped), the natural frequencies, t / T.
    **Action** (1,): the coupling, in [0, ``max_control``]. **Reward**: minus Σᵢⱼ sin²(θⱼ − θᵢ) and
    a small control cost. **Start**: phases uniform on ±``initial_spread``, frequencies Gaussian.
    **End**: after ``steps`` steps. **Metric**: ``order_parameter``, |mean exp(iθ)|, which tells
    synchrony from the anti-phase pairs that also cost nothing. The arguments are the fields of
    ``KuramotoSettings``.
    """

    def __init__(self, **keywords: Any) -> None:
        self.settings = settings = KuramotoSettings.parse(keywords)
        size = settings.oscillators
        check_dataset_size(settings.steps, settings.SAMPLE_COUNT, size)  # before the slow tracing
        mean, deviation = np.full(size, settings.noise_mean), math.sqrt(settings.noise_variance)
        super().__init__(
            kuramoto_problem(settings),
            steps=settings.steps,
            dt=settings.dt,
            initial_state=self._draw_phases,
            parameters=self._draw_frequencies,
            **settings.shared(Normal(settings.steps, mean, deviation)),
        )

    def _draw_phases(self, rng: np.random.Generator) -> Array:
        return self.settings.initial_spread * rng.uniform(-1, 1, self.settings.oscillators)

    def _draw_frequencies(self, rng: np.random.Generator) -> Array:
        return rng.normal(0, math.sqrt(self.settings.frequency_variance), self.settings.oscillators)

    def _measure(self, state: Array) -> dict[str, float | bool]:
        return {"order_parameter": float(abs(np.exp(1j * state).sum())) / state.size}
