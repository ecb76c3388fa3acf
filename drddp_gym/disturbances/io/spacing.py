"""From a clock's readings to an even step, and the places where it breaks."""

from typing import Any, NamedTuple

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io.clocks import Clock

# Halfway between a late row and a missing one.
JUMP = 1.5
_SAMPLE = 100_000  # steps enough to find the usual one


class Spacing(NamedTuple):
    """``dt``; the rows' ``seconds`` (n,); and whether the clock breaks before each row (n,).

    Times within ``slack`` of an even grid differ from it only by their rounding. Unless they are
    ``measured``, the seconds only count rows. They rise even if the newest row is first.
    """

    dt: float
    seconds: Array
    breaks: Any
    slack: float
    clock: Clock | None = None
    measured: bool = False
    newest_first: bool = False

    def times(self, seconds: Array, dt: float) -> Array | None:
        """The times of a piece's rows; ``None`` if they are ``dt`` apart as they stand."""
        seconds = -seconds if self.newest_first else seconds
        drift = np.arange(len(seconds), dtype=float)
        drift *= self.dt  # in place: fresh memory is the main cost of a long piece
        drift -= seconds
        if max(drift.max() - drift[0], drift[0] - drift.min()) > self.slack:
            return seconds
        return None if dt == self.dt else drift + seconds


def find_spacing(clock: Clock, firsts: Any, rate: float | None) -> Spacing:
    """``firsts`` (n,) marks the first row of each series."""
    seconds, steps = clock.seconds, np.empty(len(firsts))
    np.subtract(seconds[1:], seconds[:-1], out=steps[1:])
    steps[firsts] = np.nan
    if backwards := bool(np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0)):
        seconds, steps = -seconds, -steps
    some = steps if len(steps) < _SAMPLE else np.random.default_rng(0).choice(steps, _SAMPLE)
    rising = some[some > 0]
    if not len(rising) and rate is None:
        raise InputError(
            f"the clock, {clock.description}, never moves. Pass rate=, in rows per second."
        )
    usual = float(np.median(rising)) if len(rising) else np.inf
    if not len(rising) or np.count_nonzero(some == 0) > 0.25 * len(rising) + 1:
        if rate is None or (clock.counted and len(rising)):
            raise InputError(
                f"many rows share a time ({clock.description}). If they are of different things, "
                "name the column that tells them apart with group=. If the clock is too coarse, "
                "pass rate=, in rows per second."
            )
        return _coarse(steps, usual, rate)._replace(clock=clock, newest_first=backwards)
    # A rounded clock alternates between two steps, of which the median is the nearer only.
    usual = float(rising[rising < 1.75 * usual].mean())
    even = (steps > 0) & (steps < JUMP * usual)
    dt, stretches = float(steps.mean(where=even)), np.count_nonzero(even[1:] & ~even[:-1])
    doubt = 2 * float(rising[rising < JUMP * usual].std() * np.sqrt(stretches) / even.sum())
    dt = _simplest(dt, min(doubt + 1e-9 * dt, 0.02 * dt))
    if rate is not None and not clock.counted and abs(rate * dt - 1) > 0.02:
        raise InputError(
            f"rate is {rate:g}, but the clock, {clock.description}, shows {1 / dt:.4g} rows per "
            "second. Leave rate out; to resample, pass dt."
        )
    slack = min(1.01 * clock.resolution, dt / 10) + 1e-5 * dt
    return Spacing(dt, seconds, ~even, slack, clock, True, backwards)


def _coarse(steps: Array, tick: float, rate: float) -> Spacing:
    """Rows at ``rate``, under a clock that ticks more slowly, and shows only larger losses."""
    breaks = ~((steps >= 0) & (steps < JUMP * tick))
    starts = np.flatnonzero(steps != 0)
    sizes, expected = np.diff(starts, append=len(steps)), rate * tick
    inner = ~breaks[starts] & ~np.append(breaks[starts][1:], True)
    if inner.any() and abs(np.median(sizes[inner]) - expected) > max(0.5, 0.02 * expected):
        shown = np.median(sizes[inner]) / tick
        raise InputError(f"rate is {rate:g}, but the clock shows {shown:.4g} rows per second.")
    # Jitter moves a row into the next tick. A tick that lacks more has a gap, no telling where.
    nearby = np.convolve(np.where(inner, sizes - expected, 0), np.ones(3))[1:-1]
    lacking = (inner & (sizes <= expected - 1) & (nearby <= -1)).repeat(sizes)
    seconds = np.where(lacking, np.nan, np.arange(len(steps)) / rate)
    return Spacing(1 / rate, seconds, breaks, 0.1 / rate)


def _simplest(dt: float, doubt: float) -> float:
    """The step with the fewest digits, in itself or in its rate, within ``doubt`` of ``dt``."""
    for digits in range(1, 12):
        options = float(f"{dt:.{digits}g}"), 1 / float(f"{1 / dt:.{digits}g}")
        best = min(options, key=lambda step: round(abs(step / dt - 1), 12))
        if abs(best - dt) <= doubt:
            return best
    return dt
