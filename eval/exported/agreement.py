"""Each closed loop in C beside Python: the controls, the cost and the time; and the C's hygiene."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from drddp_gym.report.table import duration
from exported.cases import Loop, drive
from exported.library import STRICT, Pilot, cmake_flags, export, replay_sanitized, run

CLOSE = 1e-6  # of a control's range
NUDGE = 1e-15  # of the states, in Python's run against itself
REPEATS, TIMED_STEPS, SANITIZED_STEPS = 3, 40, 20
HEADER = (
    *("closed loop", "steps within 10⁻⁶", "Python against itself", "change of cost"),
    *("step in C", "in Python", "ratio", "state"),
)


def row(label: str, make: Callable[[], Loop], folder: Path) -> list[str]:
    """It raises if a compiler warns, or a sanitizer finds anything."""
    loop = make()
    python = loop.controller
    python.solver.prepare(wait=True)
    loop.reset()
    states, controls, cost = drive(loop, python.act)
    pilot = Pilot(export(python, folder), controls.shape[1], *cmake_flags(folder))
    run("clang", *STRICT, "-fsyntax-only", folder / "example" / "main.c")
    replay_sanitized(folder, states[:SANITIZED_STEPS], "clang")

    def close(found: list[Any]) -> str:
        low, high = python.solver.problem.control_bounds
        errors = (abs(np.array(found) - controls) / (high - low)).max(axis=1)
        return f"{np.sum(errors <= CLOSE)} of {len(errors)}"

    pilot.reset()
    agreed = close([pilot.act(x) for x in states])
    loop.reset()
    itself = close([python.act(x + NUDGE * (abs(x) + 0.01)) for x in states])
    pilot.reset()
    own_cost = drive(loop, pilot.act)[2]
    ours, theirs = np.inf, np.inf
    for _ in range(REPEATS):  # in turns, to meet the same load
        ours = np.minimum(ours, c_times(pilot, states[:TIMED_STEPS]))
        theirs = np.minimum(theirs, python_times(loop, states[:TIMED_STEPS]))
    ours, theirs = np.median(ours), np.median(theirs)
    times = duration(ours), duration(theirs), f"{ours / theirs:.2f}"
    change = f"{abs(own_cost / cost - 1):.0e}"
    return [label, agreed, itself, change, *times, f"{len(pilot.state) / 1000:.0f} kB"]


def c_times(pilot: Pilot, states: Any) -> list[float]:
    pilot.reset()
    return [(pilot.act(x), pilot.seconds)[1] for x in states]


def python_times(loop: Loop, states: Any) -> list[float]:
    loop.reset()
    times = []
    for x in states:
        started = time.perf_counter()
        loop.controller.act(x)
        times.append(time.perf_counter() - started)
    return times
