"""Estimate a w that is a constant of the plant, such as a gain or a mass: online, or from a log."""

from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.control.prediction import Predictor, pooled_covariance
from drddp_gym.control.regression import UNTOLD_DEVIATION, Identifier, Sensitivity
from drddp_gym.problem import Problem, check_problem

_LEAST_DEVIATION = 0.1  # about a dataset, so that the plant can overrule one that is confident


def has_constant_disturbance(problem: Problem) -> bool:
    """Whether w is to be identified: the problem says so, or part of w acts only with a control."""
    if problem.uncertain_range is not None:
        return True
    if not problem.disturbance_dim:
        return False
    step, rng = Sensitivity(problem), np.random.default_rng(0)
    x, u, w, p = (rng.uniform(0.1, 1, problem.dynamics.numel_in(i)) for i in range(4))
    for state in (x, 0 * x):
        idle, driven = (np.abs(step(state, c, 0 * w, p)[1]).max(axis=0) for c in (0 * u, u))
        if (idle < 1e-12 * driven).any():
            return True
    return False


class Identification(Predictor):
    """The samples, moved to the estimate. They give its prior, and count as ``prior`` draws.

    Attributes:
        jumped: whether the last step moved the estimate far. The last plan's feedback law may then
            be unstable, and lead the next solve to a poor local minimum.
    """

    uses_past = True

    def __init__(self, problem: Problem, prior: float | None) -> None:
        self.identifier, self._prior = Identifier(problem), prior or 1.0

    def reset(self, samples: Array) -> None:
        self.jumped = False
        means, spread = samples.mean(axis=1), pooled_covariance(samples)
        # Means that vary no more than those of fresh draws from one log are no schedule.
        self._scheduled = (np.ptp(means, axis=0) == 0) | (
            means.var(axis=0) > 4 * np.diag(spread) / samples.shape[1]
        )
        # The median, since a w that was recovered from a step with little control may be wild.
        centred = (samples - self.offset(means)[:, None]).reshape(-1, samples.shape[2])
        least = np.where(np.diag(spread) > 0, _LEAST_DEVIATION, UNTOLD_DEVIATION)
        typical = np.median(np.abs(centred - (start := np.median(centred, axis=0))), axis=0)
        self.identifier.reset(start, np.diag((1.48 * typical) ** 2 + least**2) / self._prior)

    def offset(self, mean: Array) -> Array:
        return mean * self._scheduled

    def observe_step(self, x: Array, u: Array, offset: Array, p: Array, following: Array) -> Array:
        """Learn of a step. Returns the new estimate of its w."""
        before = self.identifier.estimate
        if self.identifier.add(x, u, offset, p, following):
            self.identifier.update()
        self.jumped = bool(np.abs(self.identifier.estimate - before).max() > _LEAST_DEVIATION)
        return offset + self.identifier.estimate

    def ahead(
        self, history: Array, means: Array, samples: Array, estimator: Any
    ) -> tuple[Array, Array]:
        return self.offset(means) + self.identifier.estimate, samples


def identify(
    problem: Problem, states: Any, controls: Any, next_states: Any, parameters: Any = None
) -> Array:
    """Estimate a constant w, such as a gain or a mass, from logged steps.

    Each step counts for what it can tell, and a few that the model cannot explain count for little.
    The prior is w = 0 ± 0.5, which suits a relative error.

    Args:
        problem: the model.
        states, controls, next_states: (n, nx), (n, nu) and (n, nx), from any number of episodes.
        parameters: (n, np), or (np,) when constant.

    Returns:
        A dataset (2·nw, nw), whose mean is the estimate and whose covariance is the estimate's.

    Raises:
        ValueError: if the steps tell next to nothing of some entry of w.
    """
    size = checks.integer("disturbance_dim", check_problem(problem).disturbance_dim)
    states = checks.array("states", states, ("n", problem.state_dim))
    count = checks.integer("The number of steps", len(states))
    controls = checks.array("controls", controls, (count, problem.control_dim))
    next_states = checks.array("next_states", next_states, states.shape)
    if parameters is None:
        parameters = np.empty(0)
    parameters = checks.per_step("parameters", parameters, count, (problem.parameter_dim,))
    identifier, zero = Identifier(problem), np.zeros(size)
    for t in range(count):
        if not identifier.add(states[t], controls[t], zero, parameters[t], next_states[t]):
            raise InputError(f"The dynamics are not finite at step {t} of the log.")
    identifier.update()
    covariance = identifier.covariance
    if unknown := np.flatnonzero(np.diag(covariance) > 0.9 * UNTOLD_DEVIATION**2).tolist():
        raise InputError(
            f"These steps tell next to nothing of {', '.join(f'w[{i}]' for i in unknown)}. Log "
            "steps with larger controls, and check the model against the log."
        )
    arms = np.linalg.cholesky(size * covariance).T
    return identifier.estimate + np.concatenate([arms, -arms])
