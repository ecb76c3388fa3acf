"""Odd compilers, threads, forks and exits."""

import os
import sys
import threading
from pathlib import Path

import casadi
import pytest

from drddp_gym.ddp.codegen import build
from drddp_gym.ddp.jit import cache
from drddp_gym.problem.threads import quiet
from support import python, wait_until

LIBRARY = """
import casadi, os, pathlib, time
from drddp_gym.ddp.codegen import build
x = casadi.SX.sym("x")
library = build.Library([casadi.Function("f", [x], [x + 1])], None)
while not pathlib.Path("started").exists(): time.sleep(0.01)
"""


@pytest.fixture
def compile_with(monkeypatch, tmp_path):
    def run(compiler):
        monkeypatch.setenv("CC", compiler)
        x = casadi.SX.sym("x")
        step, local = (casadi.Function(name, [x], [x]) for name in ("step", "local"))
        library = build.Library([step], local)
        assert library.finished.wait(100)
        return library.loaded is not None

    monkeypatch.setenv("DRDDP_CACHE_DIR", str(tmp_path / "cache"))
    return run


def test_a_compiler_that_hides_symbols(compile_with):
    assert compile_with("cc -fvisibility=hidden")


@pytest.mark.parametrize(
    ("compiler", "message"),
    [
        ("cc -Dlocal=other", "hides"),
        ('cc "-O1', "No closing quotation"),
        ("cc -include missing.h", "missing.h"),
        ("no-such-compiler", "no-such-compiler"),
    ],
)
def test_a_bad_compiler_is_explained(compile_with, caplog, compiler, message):
    assert not compile_with(compiler)
    assert message in caplog.text and "interpreter" in caplog.text


def test_a_compiler_that_never_ends(compile_with, caplog, monkeypatch):
    monkeypatch.setattr(build, "MAX_SECONDS", 0.1)
    assert not compile_with("sh -c 'sleep 1000'") and "too long" in caplog.text


def test_a_cache_that_cannot_be_read(compile_with, tmp_path, monkeypatch):
    def refusing(function):
        def call(path, *arguments, **keywords):
            if str(path).startswith(str(tmp_path / "cache")):
                raise PermissionError(13, "Permission denied")
            return function(path, *arguments, **keywords)

        return call

    for name in ("stat", "mkdir", "glob"):  # permissions do not bind root
        monkeypatch.setattr(Path, name, refusing(getattr(Path, name)))
    assert compile_with("cc")


def slowly(code, folder):
    """Run ``code`` while a compiler waits for the file ``go``."""
    script = f'echo $$ >> {folder}/started; until [ -e {folder}/go ]; do sleep 0.05; done; cc "$@"'
    (folder / "slow.sh").write_text(script)
    variables = {"CC": f"sh {folder}/slow.sh", "DRDDP_CACHE_DIR": str(folder / "cache")}
    done = python(LIBRARY + code, folder, TMPDIR=str(folder), **variables)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return (folder / "started").read_text().split()


def test_exit_stops_the_compiler(tmp_path):
    (compiler,) = slowly("build.GRACE = 0.1", tmp_path)
    with pytest.raises(ProcessLookupError):
        os.kill(int(compiler), 0)
    assert not list(tmp_path.glob("drddp-*"))


def test_a_fork_gets_what_its_parent_was_compiling(tmp_path):
    code = """
if not (child := os.fork()):
    finished = library.finished
    pathlib.Path("go").touch()
    raise SystemExit(not (finished.wait(100) and library.loaded))
assert os.waitpid(child, 0)[1] == 0 and library.finished.wait(100) and library.loaded
"""
    assert len(slowly(code, tmp_path)) == 1


def test_a_lock_waits_for_its_holder_but_not_for_ever(tmp_path, monkeypatch):
    monkeypatch.setenv("DRDDP_CACHE_DIR", str(tmp_path))
    code = """
from drddp_gym.ddp.jit import cache
cache.MAX_WAIT, cache.time.sleep = 0.35, lambda seconds: print("waits")
with cache.lock("key"): print("runs")
"""
    with cache.lock("key"):
        assert python(code).stdout.split() == ["waits"] * 3 + ["runs"]


def test_threads_silence_only_themselves(capsys):
    before, stage = sys.stderr, []

    def other():
        with quiet():
            stage.append("inside")
            wait_until(lambda: "left" in stage)
            print("noise", file=sys.stderr)

    thread = threading.Thread(target=other)
    with quiet():
        thread.start()
        wait_until(lambda: stage)
    print("heard", file=sys.stderr)
    stage.append("left")
    thread.join()
    assert sys.stderr is before and capsys.readouterr().err == "heard\n"
