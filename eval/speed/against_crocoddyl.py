"""The unicycle, against Crocoddyl's built-in C++ model."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

from drddp_gym import BoxDDP
from speed import environments
from speed.models import unicycle
from speed.timing import Row, solve, time_to_reach, timed

STARTS = [[-1.0, -1.0, 1.0], [1.5, -2.0, 0.3], [-2.0, 1.0, -2.0]]


def rows() -> Iterator[Row]:
    command = [str(environments.crocoddyl()), str(Path(__file__).with_name("crocoddyl_side.py"))]
    for horizon in (30, 800):
        whole, each = [], []
        for start in STARTS:
            case = unicycle(horizon, start)
            arguments = map(json.dumps, (horizon, start, solve(case, BoxDDP(case.problem)).cost))
            answer = subprocess.run([*command, *arguments], capture_output=True, check=True)
            seconds, _, solver, per_iteration, target = json.loads(answer.stdout.splitlines()[-1])
            ours, iterations = time_to_reach(case, target)
            whole.append(timed(f"{case.name}, to finish", ours, f"Crocoddyl {solver}", seconds))
            each.append(
                timed(f"{case.name}, per iteration", ours / iterations, "Crocoddyl", per_iteration)
            )
        yield from (max(group, key=lambda row: row.ratio) for group in (whole, each))
