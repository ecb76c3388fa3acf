"""Sources of disturbance sequences, for an environment's truth and for its dataset.

A source is called as ``source(rng, count)`` and returns ``count`` sequences as (T, count, nw).
"""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io.samples import load_samples
from drddp_gym.disturbances.log import Log
from drddp_gym.disturbances.recordings import Rows, Stretches, as_log, read_recording

Source = Callable[[np.random.Generator, int], Array]


@dataclass(frozen=True)
class Uniform:
    steps: int
    size: int
    half_width: float

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        return rng.uniform(-self.half_width, self.half_width, (self.steps, count, self.size))


@dataclass(frozen=True)
class Normal:
    steps: int
    mean: Array
    deviation: float

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        return self.mean + self.deviation * rng.standard_normal((self.steps, count, self.mean.size))


@dataclass(frozen=True)
class Fixed:
    """The same dataset in every episode."""

    samples: Array

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        return self.samples


@dataclass(frozen=True)
class Replay:
    """Recorded sequences (T, M, nw), each replayed whole."""

    sequences: Array

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        return self.sequences[:, rng.integers(self.sequences.shape[1], size=count)]


@dataclass(frozen=True)
class Distribution:
    """Independent draws from a SciPy distribution; a scalar one serves every component."""

    name: str
    distribution: Any
    steps: int
    size: int

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        width = self._draw(np.random.default_rng(0), ()).size
        if width not in (1, self.size):
            raise InputError(
                f"{self.name} draws {width} components, but the problem has {self.size}."
            )
        draws = self.steps * count * self.size // width
        values = self._draw(rng, (draws,)).reshape(self.steps, count, self.size)
        return checks.array(self.name, values, values.shape)

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        distribution = self.distribution
        if not hasattr(distribution, "rvs"):
            return np.asarray(distribution.sample(shape, rng=rng))
        if hasattr(distribution, "support"):  # scalar, but perhaps with an array of parameters
            shape += np.shape(distribution.support()[0])
        return np.asarray(distribution.rvs(size=shape or 1, random_state=rng))


@dataclass(frozen=True)
class Sampler:
    """A user's ``function(rng) -> (nw,)`` or ``function(rng, steps) -> (steps, nw)``."""

    name: str
    function: Callable[..., Any]
    steps: int
    size: int

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        arguments = inspect.signature(self.function).parameters.values()
        required = sum(argument.default is argument.empty for argument in arguments)
        if required not in (1, 2):
            raise InputError(
                f"{self.name} must take (rng) and return one disturbance, or take (rng, steps) "
                f"and return a whole sequence; this function needs {required} arguments."
            )
        shapes = [(self.steps, self.size)] + ([(self.steps,)] if self.size == 1 else [])
        sequences = [
            self.function(rng, self.steps)
            if required == 2
            else [self.function(rng) for _ in range(self.steps)]
            for _ in range(count)
        ]
        label = f"The sequence drawn from {self.name}" + ("(rng)", "(rng, steps)")[required - 1]
        checked = [checks.array(label, sequence, *shapes) for sequence in sequences]
        return np.stack(checked, axis=1).reshape(self.steps, count, self.size)


Recorded = Replay | Stretches


def truth_source(value: Any, steps: int, size: int, dt: float = 1.0) -> Source:
    """The source for an environment's ``disturbance`` argument, at ``dt`` seconds per step."""
    if source := _random_source("disturbance", value, steps, size):
        return source
    name, recorded = _stored("disturbance", value, read_recording)
    if isinstance(value, Log | Mapping) or (recorded is None and value is not None):
        return Stretches("disturbance", as_log("disturbance", value, dt, size).pieces, steps)
    recorded = checks.floats(name, recorded)
    length = max(steps, len(recorded)) if recorded.ndim else steps
    recorded = checks.array(name, recorded, (length, "sequences", size), (length, size))
    sequences = recorded.reshape(length, -1, size)
    if length > steps:
        return Stretches(name, list(sequences.swapaxes(0, 1)), steps)
    return Replay(sequences)


def dataset_source(value: Any, steps: int, size: int, dt: float = 1.0) -> Source:
    """The source for an environment's ``dataset`` argument, at ``dt`` seconds per step."""
    if source := _random_source("dataset", value, steps, size):
        return source
    if isinstance(value, Log | Mapping):
        return Rows(as_log("dataset", value, dt, size), steps)
    name, samples = _stored("dataset", value, load_samples)
    samples = checks.array(name, samples, (steps, "N", size), ("N", size))
    check_dataset_size(steps, samples.shape[-2], size)
    return Fixed(np.broadcast_to(samples, (steps, *samples.shape[-2:])))


def check_dataset_size(steps: int, count: int, size: int) -> None:
    copies = 4  # drawn, handed out, kept by the agent, and its atoms
    checks.memory(
        f"A dataset of {steps} steps, {count} samples and {size} components",
        8.0 * copies * steps * count * size,
    )


def _random_source(name: str, value: Any, steps: int, size: int) -> Source | None:
    if isinstance(value, Uniform | Normal):
        return value
    if hasattr(value, "rvs") or (hasattr(value, "sample") and hasattr(value, "icdf")):
        return Distribution(name, value, steps, size)
    return Sampler(name, value, steps, size) if callable(value) else None


def _stored(name: str, value: Any, read: Callable[[Any], Any]) -> tuple[str, Any]:
    if isinstance(value, str | os.PathLike):
        return f"{name} {os.fspath(value)} (steps, rows per step, columns)", read(value)
    return name, value
