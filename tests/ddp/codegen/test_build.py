"""Generated C, the interpreter and the cache."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from drddp_gym import DRDDP, BoxDDP
from drddp_gym.ddp.codegen import registry
from support import DRIFT, pendulum, python, scenario

SOLVE = f"""
import gymnasium, drddp_gym.ddp.codegen.registry
drddp_gym.ddp.codegen.registry.wait_for_compiler()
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
        library.write_bytes(library.read_bytes()[:5000])  # loading this would be a bus error
    assert solve()[0]


SMALL_KERNEL = """
from drddp_gym.ddp.jit.decorators import entry_point
@entry_point
def double(x): return 2 * x
print(double(21))
"""


def run_small_kernel(folder, cache):
    if not (folder / "small.py").exists():
        (folder / "small.py").write_text(SMALL_KERNEL)
    done = python("import small", folder, DRDDP_CACHE_DIR=str(cache))
    assert done.stdout == "42\n", done.stderr
    return done.stderr


def test_a_damaged_kernel_is_compiled_again(tmp_path):
    def compiles():
        return "Compiling" in run_small_kernel(tmp_path, tmp_path / "cache")

    assert compiles()
    assert not compiles()
    (path,) = tmp_path.rglob("kernel-*.bin")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert compiles()


def test_a_moved_package_uses_the_same_kernels(tmp_path):
    for name in ("here", "there"):
        (tmp_path / name).mkdir()
        said = run_small_kernel(tmp_path / name, tmp_path / "cache")
        assert ("Compiling" in said) == (name == "here")


@needs_compiler
def test_a_read_only_cache_is_read_and_not_written(solve, tmp_path):
    before = sorted((tmp_path / "cache").rglob("*"))
    compiled, said = solve(READ_ONLY)
    assert compiled and "Compiling the solver" not in said
    assert sorted((tmp_path / "cache").rglob("*")) == before


def test_no_cache_at_all(tmp_path):
    (tmp_path / "file").touch()
    assert "DRDDP_CACHE_DIR" in run_small_kernel(tmp_path, tmp_path / "file" / "cache")


@needs_compiler
def test_the_interpreter_stands_in_while_the_compiler_works(monkeypatch, tmp_path):
    script = tmp_path / "slow.sh"
    script.write_text(f'while [ ! -e {tmp_path}/go ]; do sleep 0.05; done; cc "$@"')
    monkeypatch.setenv("CC", f"sh {script}")
    monkeypatch.setattr(registry._Waiting, "seconds", 1e-3)
    solver = BoxDDP(pendulum(scale=0.123))
    try:
        early = solver.solve([1, 0], 10)
        assert solver.models.nominal.step.handle >= 0
    finally:
        (tmp_path / "go").touch()
    registry.wait_for_compiler()
    assert solver.solve([1, 0], 10).cost == pytest.approx(early.cost, rel=1e-12)
    assert solver.models.nominal.step.handle < 0
