"""Start-up, the environments' steps, workers and the viewer."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator

import gymnasium
import numpy as np

from drddp_gym import compare
from drddp_gym.ddp.jit.cache import cache_folder
from drddp_gym.eval.compare import plan_study
from drddp_gym.report.table import duration
from publish import ROOT
from speed.timing import Row, fastest, timed

ENVIRONMENTS = ["CarIntersection-v0", "CarIntersectionDrift-v0", "Kuramoto-v0"]
DRIFT = ENVIRONMENTS[1]
FIRST_PLAN = """
import time
from drddp_gym import BoxDDP
from speed.models import standard
from speed.standard import chain
started = time.perf_counter()
case = standard("chain", chain(), limited=True)
assert BoxDDP(case.problem).solve(case.x0, case.horizon).converged
print(time.perf_counter() - started)
"""


def python(*arguments: str) -> Callable[[], object]:
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def stepping(name: str) -> Callable[[], None]:
    env = gymnasium.make(name).unwrapped
    action = np.ones(env.action_space.shape or ())
    env.reset(seed=0)

    def steps() -> None:
        if trace := getattr(env, "_trace", None):
            trace.time = 0  # rewind, since a reset draws a whole dataset
        for _ in range(100):
            env.step(action)

    return steps


def episodes_per_second(workers: int) -> float:
    """From the 50th finished episode to the last, which leaves out starting the workers."""
    stamps: list[float] = []
    settings = {"oscillators": 32, "steps": 10}  # large enough to use BLAS
    compare(
        "Kuramoto-v0",
        ["dr-ddp"],
        episodes=300,
        settings=settings,
        workers=workers,
        progress=lambda *_: stamps.append(time.perf_counter()),
    )
    return 250 / (stamps[-1] - stamps[50])


def rows() -> Iterator[Row]:
    ours, theirs = fastest(python("-c", "import drddp_gym"), python("-c", "import gymnasium"))
    yield timed("`import drddp_gym`", ours, "`import gymnasium`", theirs)
    first_step = fastest(python("-m", "drddp_gym", "run", DRIFT, "--set", "steps=1"), repeats=4)[0]
    yield Row("`drddp run` of one step, warm cache, start to exit", duration(first_step), "", None)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(cache_folder(), f"{folder}/cache", ignore=shutil.ignore_patterns("model-*"))
        environment = {**os.environ, "DRDDP_CACHE_DIR": f"{folder}/cache"}
        command = [sys.executable, "-c", FIRST_PLAN]
        waited = float(subprocess.check_output(command, env=environment, cwd=ROOT / "eval"))
    yield Row("the first plan for the chain, from an empty model cache", duration(waited), "", None)
    *times, pendulum = fastest(*map(stepping, [*ENVIRONMENTS, "Pendulum-v1"]), repeats=100)
    for name, seconds in zip(ENVIRONMENTS, times, strict=True):
        yield timed(f"a step of `{name}`", seconds / 100, "`Pendulum-v1`", pendulum / 100)
    one, two = episodes_per_second(1), episodes_per_second(2)
    yield Row("episodes per second, two workers", f"{two:.1f}", f"one: {one:.1f}", two / one)


def frames() -> Iterator[Row]:
    """The real viewer, with a step of planning and a ghost in every frame, and no frame cap."""
    import pygame

    from drddp_gym.play.game import Game
    from drddp_gym.play.viewer import Viewer

    for name in ENVIRONMENTS:
        main, ghost = plan_study(name, ["dr-ddp", "mean-ddp"]).cases()
        game = Game([main], [ghost], seed=13)
        viewer, times = Viewer(game, fps=0), []
        while not game.ended:
            started = time.perf_counter()
            viewer.frame(max(game.main.env.dt, 1 / 60))
            times.append(time.perf_counter() - started)
        viewer.window.close()
        work = f"a frame of `drddp play {name}` on {pygame.display.get_driver()}, 99th percentile"
        yield timed(work, np.percentile(times[1:], 99), "60 a second", 1 / 60)
