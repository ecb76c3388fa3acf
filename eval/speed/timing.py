"""What the benchmarks share."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from drddp_gym import BoxDDP, Plan
from drddp_gym.report.table import duration
from speed.models import Case

SAME_COST = 1e-6
TURNS = 11


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: Any  # ``None`` where the peer fails


def timed(work: str, ours: float, peer: str, theirs: float) -> Row:
    return Row(work, duration(ours), f"{peer}: {duration(theirs)}", ours / theirs)


def fastest(*calls: Callable[[], object], repeats: int = 15) -> list[float]:
    """Each call's best time. They take turns, so that all meet the same load."""
    best = [float("inf")] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            started = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - started)
    return best


def in_turns(ours: Callable[[], float], theirs: Callable[[], float]) -> tuple[float, float]:
    """Two timers take turns on one core. Returns the turn whose ratio is the median.

    A shared core can run at half its speed for seconds on end, so only neighbouring times compare.
    """
    turns = []
    with one_core():
        for _ in range(TURNS):
            peer = theirs()  # first, so that a peer's start-up does not come between the two
            turns.append((ours(), peer))
    return sorted(turns, key=lambda turn: turn[0] / turn[1])[TURNS // 2]


@contextmanager
def one_core() -> Iterator[None]:
    if sys.platform != "linux":
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def solve(case: Case, solver: BoxDDP) -> Plan:
    return solver.solve(case.x0, case.horizon, None, case.parameters, case.guess)


def time_to_reach(case: Case, cost: float) -> tuple[float, int]:
    """Our time and iterations, at the loosest tolerance that gets within 1e-6 of ``cost``."""
    for exponent in range(4, 14):
        solver = BoxDDP(case.problem, tolerance=10.0**-exponent)
        if (plan := solve(case, solver)).cost <= cost * (1 + SAME_COST):
            break
    else:
        raise RuntimeError(f"{case.name}: {cost} was not reached")
    return fastest(lambda: solve(case, solver))[0], plan.iterations
