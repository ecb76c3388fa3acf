"""Standard optimal-control problems, written from their equations, each with a plain guess.

The horizons and the integrators are ours, so the optima are near the published ones but not equal.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from literature import fixed_time, free_time, stiff
from speed.models import Case, standard
from speed.standard import STANDARDS


def _standard(name: str) -> Case:
    return standard(name, STANDARDS[name](), limited=True)


PROBLEMS: dict[str, Callable[[], Case]] = {
    **{f.__name__: f for module in (free_time, fixed_time, stiff) for f in module.PROBLEMS},
    **{name: partial(_standard, name) for name in STANDARDS},
}


def disturbed(case: Case, seed: int) -> Case:
    """The first state moves by about 0.1%, and each guessed control by 2% of its half range."""
    rng, (low, high) = np.random.default_rng(seed), case.problem.control_bounds
    x0 = case.x0 + 1e-3 * np.maximum(np.abs(case.x0), 0.1) * rng.normal(size=len(case.x0))
    sizes = np.where(np.isfinite(high - low), (high - low) / 2, 1)
    guess = case.guess + 0.02 * sizes * rng.normal(size=(case.horizon, len(low)))
    return replace(case, x0=x0.clip(*case.problem.state_bounds), guess=guess.clip(low, high))
