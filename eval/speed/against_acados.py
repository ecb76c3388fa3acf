"""The six standard problems, with and without their constraints, against acados."""

import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from drddp_gym import BoxDDP, RecedingHorizon
from drddp_gym.problem.limits import violations
from speed import acados_settings
from speed.models import Case, standard
from speed.standard import STANDARDS, chain
from speed.timing import TURNS, Row, fastest, in_turns, solve, timed

SAME_OPTIMUM = 1e-4
STEPS = 40  # at most, and no more than the horizon: at rest our steps would have nothing to do
OUR_STEPS = [{"max_iterations": 1}, *({"tolerance": 10.0**-k} for k in (3, 4, 6, 12))]


def cases() -> Iterator[tuple[Case, dict[str, Any]]]:
    for name, limited in itertools.product(STANDARDS, (False, True)):
        job = {"name": name, "arguments": [], "limited": limited}
        yield standard(name, STANDARDS[name](), limited), job


def _quickest(cost: float) -> Any:
    """Among the results that reach ``cost``; if none does, among them all."""

    def choose(results: list[dict[str, Any]]) -> Any:
        good = [r for r in results if r["cost"] <= cost * (1 + SAME_OPTIMUM)]
        return min(good or results, key=_seconds, default=None)

    return choose


def _note(ours: float, theirs: float) -> str:
    return (
        "" if abs(ours - theirs) <= SAME_OPTIMUM * ours else f" (cost {theirs:.5g} for {ours:.5g})"
    )


def _solve_time(case: Case) -> float:
    solver = BoxDDP(case.problem)
    plan = solve(case, solver)
    assert plan.converged, plan
    return fastest(lambda: solve(case, solver))[0]


def _failed(work: str, ours: float, peer: str) -> Row:
    return timed(work, ours, peer, 1)._replace(peer=f"{peer}: fails", ratio=None)


def _beside_acados(
    job: dict[str, Any], choose: Any, ours: Callable[[], float]
) -> tuple[float, Any]:
    """Our time, and acados's result or ``None``."""
    best = partial(acados_settings.best, job, choose)
    if not (result := best()):
        return min(ours() for _ in range(TURNS)), None
    seconds, theirs = in_turns(ours, lambda: best()["seconds"])
    return seconds, result | {"seconds": theirs}


def _seconds(result: dict[str, Any]) -> float:
    return result["seconds"]


def whole_solves() -> Iterator[Row]:
    for case, job in cases():
        cost = solve(case, BoxDDP(case.problem)).cost
        ours, theirs = _beside_acados(job, _quickest(cost), partial(_solve_time, case))
        if theirs:
            peer = "acados SQP" + _note(cost, theirs["cost"])
            yield timed(case.name, ours, peer, theirs["seconds"])
        else:
            yield _failed(case.name, ours, "acados SQP")


def step(case: Case, state: Any, control: Any) -> Any:
    calm = np.zeros(case.problem.disturbance_dim)
    return case.problem.dynamics(state, control, calm, []).full().ravel()


def judge(case: Case, controls: Any) -> tuple[float, float]:
    """The closed loop's stage costs, and its largest violation."""
    limits, state, cost, violation = case.problem.limits, case.x0, 0.0, 0.0
    for control in controls:
        cost += float(case.problem.stage_cost(state, control, []))
        state = step(case, state, control)
        values = limits.stage(state, control, []).full().ravel() + limits.offsets()
        violation = max(violation, violations(limits.equality, values).max(initial=0))
    return cost, violation


def _drive(case: Case, guess: Any, steps: int, settings: dict[str, Any]) -> tuple[Any, Any]:
    """The controls, and each step's best time over five identical runs."""
    controller, times = RecedingHorizon(BoxDDP(case.problem, **settings), case.horizon), []
    controls: list[Any] = []
    states = [case.x0]
    for _ in range(5):
        controller.reset(initial_controls=guess)
        for t in range(steps):
            started = time.perf_counter()
            control = controller.act(states[t])
            times.append(time.perf_counter() - started)
            if t == len(controls):
                controls.append(control)
                states.append(step(case, states[t], control))
    return controls, np.reshape(times, (5, steps)).min(axis=0)


def step_job(case: Case, job: dict[str, Any], plan: Any) -> tuple[dict[str, Any], Any, float]:
    """acados's closed loop from ``plan``, how to choose its settings, and the cost to come near."""
    steps = min(STEPS, case.horizon)
    converged = judge(case, _drive(case, plan.controls, steps, OUR_STEPS[-1])[0])[0]

    def choose(results: list[Any]) -> Any:
        for result in results:
            result["cost"] = judge(case, result["controls"])[0]
        return _quickest(1.01 * converged)([r for r in results if np.isfinite(r["cost"])])

    start = [plan.states.round(12).tolist(), plan.controls.round(12).tolist()]
    return job | {"plan": start, "steps": steps}, choose, converged


def control_steps() -> Iterator[Row]:
    """Both start from the converged plan. Each gets its quickest settings that drive well."""
    tails = []
    for case, job in cases():
        plan = solve(case, BoxDDP(case.problem))
        job, choose, converged = step_job(case, job, plan)
        steps = job["steps"]
        runs = [_drive(case, plan.controls, steps, settings) for settings in OUR_STEPS]
        theirs = acados_settings.best(job, choose)
        cost, violation = judge(case, theirs["controls"]) if theirs else (converged, 0)
        allowed = np.array([1.01 * max(cost, converged), max(violation, 1e-6)])
        good = [
            (np.median(times), f"{case.name}; `{key}={value:g}`", settings)
            for (controls, times), settings in zip(runs, OUR_STEPS, strict=True)
            for key, value in settings.items()
            if np.all(judge(case, controls) <= allowed)
        ]
        _, work, settings = min(good, default=(0, f"{case.name}; drives worse", OUR_STEPS[-1]))
        drive = partial(_drive, case, plan.controls, steps, settings)
        ours, theirs = _beside_acados(job, choose, lambda drive=drive: np.median(drive()[1]))
        if theirs:
            yield timed(work, ours, "acados RTI", theirs["seconds"])
        else:
            yield _failed(work, ours, "acados RTI")
        work = f"{case.name}; `max_iterations=1`, 99th percentile: the worst of the twelve"
        tails.append(timed(work, np.percentile(runs[0][1], 99), "median", np.median(runs[0][1])))
    yield max(tails, key=lambda row: row.ratio)


def growth() -> Iterator[Row]:
    """The time of a whole solve over its iterations, as the chain grows."""
    first = None
    for masses in (3, 5, 7, 9):
        case = standard("chain", chain(masses), limited=False)
        job = {"name": "chain", "arguments": [] if masses == 5 else [masses], "limited": False}
        plan = solve(case, BoxDDP(case.problem))
        seconds, theirs = _beside_acados(job, _quickest(np.inf), partial(_solve_time, case))
        ours, peer = seconds / plan.iterations, theirs["seconds"] / theirs["iterations"]
        first = first or (ours, peer)
        yield timed(f"an iteration, {masses} masses", ours, "acados SQP", peer)
    ours, peer = ours / first[0], peer / first[1]
    yield Row("growth from 3 to 9 masses", f"{ours:.1f}×", f"acados: {peer:.1f}×", ours / peer)
