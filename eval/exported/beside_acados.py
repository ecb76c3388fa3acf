"""One iteration at each step, in C, in Python and in acados, as ``speed.against_acados`` has it."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from drddp_gym import BoxDDP, RecedingHorizon
from drddp_gym.report.table import duration
from exported.agreement import c_times, python_times
from exported.cases import Loop, drive
from exported.library import Pilot, cmake_flags, export
from speed import acados_settings, against_acados
from speed.models import Case
from speed.timing import one_core, solve

TURNS = 5
HEADER = (
    *("problem", "C", "C, `-O2` alone", "Python", "acados RTI", "C ÷ acados"),
    *("cost, C ÷ acados", "violation, C", "acados"),
)


def row(case: Case, job: dict[str, Any], folder: Path) -> list[str]:
    plan = solve(case, BoxDDP(case.problem))
    job, choose, _ = against_acados.step_job(case, job, plan)
    python = RecedingHorizon(BoxDDP(case.problem, max_iterations=1), case.horizon)
    reset = partial(python.reset, initial_controls=plan.controls)
    plant = partial(against_acados.step, case)
    loop = Loop(python, reset, case.x0, job["steps"], lambda _, x, u: (plant(x, u), 0.0))
    reset()
    export(python, folder)
    pilots = [Pilot(folder, len(case.guess), *flags) for flags in (cmake_flags(folder), ["-O2"])]
    pilots[0].reset()
    states, controls, _ = drive(loop, pilots[0].act)

    best, peer = np.full((3, len(states)), np.inf), []
    with one_core():
        for _ in range(TURNS):
            peer += filter(None, [acados_settings.best(job, choose)])
            for _ in range(5):  # as acados does in each of its turns
                times = [*(c_times(pilot, states) for pilot in pilots), python_times(loop, states)]
                best = np.minimum(best, times)
    ours, (cost, violation) = np.median(best, axis=1), against_acados.judge(case, controls)
    cells = [case.name, *map(duration, ours)]
    if not peer:
        return [*cells, "fails", "", "", f"{violation:.0e}", ""]
    seconds = min(result["seconds"] for result in peer)
    their_cost, their_violation = against_acados.judge(case, peer[0]["controls"])
    ratios = f"{ours[0] / seconds:.2f}", f"{cost / their_cost:.3f}"
    return [*cells, duration(seconds), *ratios, f"{violation:.0e}", f"{their_violation:.0e}"]
