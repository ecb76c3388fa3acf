"""The oscillators' settings, dynamics and costs."""

from dataclasses import dataclass
from typing import Any

import casadi

from drddp_gym import checks
from drddp_gym.envs.settings import MAX_STEPS, Settings, setting
from drddp_gym.problem import Problem


@dataclass(frozen=True)
class KuramotoSettings(Settings):
    NOISE = ("noise_mean", "noise_variance")
    SAMPLE_COUNT = 50

    oscillators: int = setting(10, checks.integer, most=10_000)
    steps: int = setting(100, checks.integer, MAX_STEPS)
    dt: float = setting(0.03, checks.positive)
    coupling: float = setting(1.0, checks.positive)  # K = coupling / oscillators
    max_control: float = setting(30.0, checks.positive)
    control_weight: float = setting(1e-4, checks.non_negative)
    # Here this name is the starting phases' range, so the sensors' guess has another.
    initial_spread: float = setting(0.6, checks.non_negative)
    guess_spread: Any = None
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
