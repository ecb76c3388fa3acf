"""Each closed loop in C beside Python: the controls, the cost and the time; and the C's hygiene."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from drddp_gym.report.table import duration
from exported.cases import Loop, drive
from exported.library import STRICT, Pilot, export, replay_sanitized, run

CLOSE = 1e-6  # of a control's range
FLAGS = "-O2", "-fno-math-errno"  # as the CMake file has them
REPEATS = 5
HEADER = (
    *("closed loop", "steps within 10⁻⁶", "largest difference", "its own cost"),
    *("median step, C", "Python", "ratio", "`pilot_state`"),
)


def row(label: str, loop: Loop, folder: Path) -> list[str]:
    """It raises if a compiler warns, or a sanitizer finds anything."""
    python = loop.controller
    python.solver.prepare(wait=True)
    loop.reset()
    states, controls, cost = drive(loop, python.act)
    pilot = Pilot(export(python, folder), controls.shape[1], *FLAGS)
    run("clang", *STRICT, "-fsyntax-only", *folder.glob("**/*.c"))
    replay_sanitized(folder, states[:20])

    pilot.reset()
    low, high = python.solver.problem.control_bounds
    errors = (abs(np.array([pilot.act(x) for x in states]) - controls) / (high - low)).max(axis=1)
    pilot.reset()
    own_cost = drive(loop, pilot.act)[2]
    ours, theirs = median_steps(loop, pilot, states)
    return [
        label,
        f"{np.sum(errors <= CLOSE)} of {len(errors)}",
        f"{errors.max():.0e}",
        f"{own_cost / cost - 1:+.0e}",
        *(duration(ours), duration(theirs), f"{ours / theirs:.2f}"),
        f"{len(pilot.state) / 1000:.0f} kB",
    ]


def median_steps(loop: Loop, pilot: Pilot, states: Any) -> tuple[float, float]:
    """Of each step's best time, in C and in Python. They take turns, to meet the same load."""
    times = np.empty((2, REPEATS, len(states)))
    for repeat in range(REPEATS):
        pilot.reset()
        for t, x in enumerate(states):
            pilot.act(x)
            times[0, repeat, t] = pilot.seconds
        loop.reset()
        for t, x in enumerate(states):
            started = time.perf_counter()
            loop.controller.act(x)
            times[1, repeat, t] = time.perf_counter() - started
    return tuple(np.median(times.min(axis=1), axis=1))
