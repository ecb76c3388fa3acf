"""The cost of one iteration, and how it grows."""

import math
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from scipy.linalg import blas, lapack

from drddp_gym import DRDDP, BoxDDP
from drddp_gym.ddp.strategies.budget import FRESH, Budget
from drddp_gym.report.figures import panels, png, style
from publish import RESULTS, ROOT
from speed.models import standard
from speed.standard import STANDARDS
from speed.timing import Row, fastest, timed

CAR = "CarIntersection-v0"


def episode(name: str, **settings: Any) -> tuple[Any, dict[str, Any]]:
    env: Any = gymnasium.make(name, **settings).unwrapped
    observation, info = env.reset(seed=0)
    return env.problem, {"x0": observation[: env.problem.state_dim], "horizon": env.steps, **info}


def one_iteration(name: str, penalty: float, **settings: Any) -> Callable[[], object]:
    """One forward pass and one backward pass, at a converged plan."""
    problem, task = episode(name, **settings)
    solver = BoxDDP(problem) if penalty == math.inf else DRDDP(problem, penalty)
    return _passes(solver, solver.solve(**task))


def _passes(solver: Any, plan: Any) -> Callable[[], object]:
    """With the second derivatives."""
    assert plan.converged, plan
    runs = Budget(solver.models, plan.task, plan.samples, 0, 1e-6)
    start, carried = runs.resume(plan), FRESH
    return lambda: runs.run(start, plan.penalty, carried=carried)


def _limited(name: str) -> Row:
    """The time of a whole solve over its iterations; the game's includes its nominal start."""
    case = standard(name, STANDARDS[name](), limited=True)
    calm = np.zeros((1, case.problem.disturbance_dim))
    nominal = BoxDDP(case.problem)
    task = case.x0, case.horizon, calm, None, case.guess
    robust = DRDDP(case.problem, 1e3 * nominal.solve(*task).cost)
    counts = [solver.solve(*task).iterations for solver in (robust, nominal)]
    times = fastest(lambda: robust.solve(*task), lambda: nominal.solve(*task), repeats=5)
    ours, theirs = np.divide(times, counts)
    return timed(f"a DR-DDP iteration, {case.name}", ours, "our box-DDP", theirs)


def blas_alone(size: int, horizon: int) -> Callable[[], None]:
    """The products and factorisations of a backward pass with nx = nw = ``size`` and nu = 1."""
    rng = np.random.default_rng(0)
    F, B, Q, M = (
        np.asfortranarray(rng.normal(size=shape))
        for shape in [(size, 2 * size + 1), (size, size + 1), (2 * size + 1,) * 2, (size, size)]
    )
    M = np.asfortranarray(M @ M.T + size * np.eye(size))

    def backward_pass() -> None:
        for _ in range(horizon):
            blas.dgemm(1, F, blas.dgemm(1, M, F), trans_a=True, c=Q, overwrite_c=True)
            factor = lapack.dpotrf(M, clean=False)[0]
            half = blas.dtrsm(1, factor, B, trans_a=True)
            blas.dsyrk(1, half, trans=True)
            blas.dtrsm(1, factor, half, overwrite_b=True)

    return backward_pass


def rows() -> Iterator[Row]:
    robust, nominal = fastest(one_iteration(CAR, 1e6), one_iteration(CAR, math.inf), repeats=300)
    yield timed("a DR-DDP iteration, car", robust, "our box-DDP", nominal)
    yield from map(_limited, STANDARDS)
    large = one_iteration("Kuramoto-v0", 1e4, oscillators=128)
    ours, floor = fastest(large, blas_alone(128, 100), repeats=5)
    yield timed("a DR-DDP iteration, 128 oscillators", ours, "BLAS alone", floor)
    code = "from speed.iterations import *; print(fastest(one_iteration(CAR, 1e6), repeats=300)[0])"
    interpreted = float(_run("import os; os.environ['CC'] = ''; " + code))
    yield timed("a DR-DDP iteration, car, with no C compiler", interpreted, "with one", robust)


def _run(code: str) -> bytes:
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=ROOT / "eval", check=True, stdout=subprocess.PIPE).stdout


def _whole_pass(steps: int, count: int) -> tuple[float, float]:
    """Seconds and peak bytes for the checks, one iteration, and the plan's atoms and value."""
    problem, task = episode(CAR, steps=steps, dt=8 / steps, sample_count=count)
    solver = DRDDP(problem, 1e9, tolerance=1e-8)
    start = solver.solve(**task)

    def run() -> object:
        plan = solver.solve(**task, warm_start=start)
        assert plan.converged and plan.iterations == 0, plan
        return plan.atoms, plan.value

    seconds = fastest(run)[0]
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def scaling() -> Iterator[Row]:
    factors = [1, 2, 5, 10]
    curves = {
        "the horizon": np.array([_whole_pass(800 * factor, 10) for factor in factors]),
        "N": np.array([_whole_pass(800, 10 * factor) for factor in factors]),
    }
    figure, axes = panels(2)
    for column, (axis, quantity) in enumerate(zip(axes, ["time", "peak memory"], strict=True)):
        axis.plot(factors, factors, ":", color="0.5", label="proportional")
        for index, (name, curve) in enumerate(curves.items()):
            axis.plot(factors, curve[:, column] / curve[0, column], label=name, **style(index))
        axis.set(
            xlabel="size, as a multiple of T = 800 or N = 10", ylabel=f"{quantity}, as a multiple"
        )
        axis.legend(frameon=False)
    (RESULTS / "scaling.png").write_bytes(png(figure))
    for name, ((time, memory), *_, (long_time, more_memory)) in curves.items():
        yield timed(f"time at ten times {name}", long_time, "usual size", time)
        shown = f"{more_memory / 1e6:.1f} MB", f"usual size: {memory / 1e6:.1f} MB"
        yield Row(f"memory at ten times {name}", *shown, more_memory / memory)

    code = (
        "import resource; from speed.iterations import *;"
        "problem, task = episode('Kuramoto-v0', oscillators=256);"
        "plan = DRDDP(problem, 1e4).solve(**task); assert plan.converged and plan.atoms.size;"
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )
    peak = float(_run(code)) * (1 if sys.platform == "darwin" else 1024)
    yield Row("peak memory of a process, 256 oscillators", f"{peak / 1e9:.2f} GB", "", None)
