"""Generated C, the interpreter and the cache."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from drddp_gym import DRDDP
from support import DRIFT, python, scenario

SOLVE = f"""
import gymnasium, drddp_gym
env = gymnasium.make({DRIFT!r}).unwrapped
observation, info = env.reset(seed=0)
solver = drddp_gym.DRDDP(env.problem, 1e5)
print(solver.solve(observation[:5], 160, **info).value, solver.models.game.step.handle < 0)
"""
# Permissions do not bind root, so refuse the writes themselves.
READ_ONLY = """
import os, sys
def refuse(event, arguments):
    writes = event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and str(arguments[0]).startswith(os.environ["DRDDP_CACHE_DIR"]):
        raise PermissionError(13, "read-only")
sys.addaudithook(refuse)
"""
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")


@pytest.fixture
def solve(tmp_path):
    """Solves in a new process, whose cache holds the solver but no model."""
    problem, task = scenario(DRIFT)
    expected = DRDDP(problem, 1e5).solve(**task).value
    models = shutil.ignore_patterns("model-*", "*tmp*")
    shutil.copytree(Path(os.environ["DRDDP_CACHE_DIR"]), tmp_path / "cache", ignore=models)
    (tmp_path / "work").mkdir()

    def run(prelude="", **variables):
        variables = {"DRDDP_CACHE_DIR": str(tmp_path / "cache"), **variables}
        done = python(prelude + SOLVE, tmp_path / "work", **variables)
        assert done.returncode == 0, done.stderr
        value, compiled = done.stdout.split()
        assert float(value) == pytest.approx(expected, rel=1e-9)
        assert not list((tmp_path / "work").iterdir())
        return compiled == "True", done.stderr

    return run


def test_without_a_compiler(solve, tmp_path):
    assert solve(CC=None, PATH=str(tmp_path)) == (False, "")
    compiled, said = solve(CC="false")
    assert not compiled and "interpreter" in said


@needs_compiler
def test_concurrent_builds_then_a_silent_warm_start(solve, tmp_path):
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: solve(), range(3)))
    assert all(compiled for compiled, _ in results)
    assert any("Compiling" in said for _, said in results)
    assert solve() == (True, "")
    for library in (tmp_path / "cache").glob("model-*"):
        library.write_bytes(b"damaged")
    assert solve()[0]


@needs_compiler
def test_a_read_only_cache_is_read_and_not_written(solve, tmp_path):
    before = sorted((tmp_path / "cache").rglob("*"))
    compiled, said = solve(READ_ONLY)
    assert compiled and "Compiling the solver" not in said
    assert sorted((tmp_path / "cache").rglob("*")) == before


def test_no_cache_at_all(solve, tmp_path):
    (tmp_path / "file").touch()
    assert "DRDDP_CACHE_DIR" in solve(DRDDP_CACHE_DIR=str(tmp_path / "file" / "cache"))[1]
