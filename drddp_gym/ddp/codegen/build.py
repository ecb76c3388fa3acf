"""From CasADi functions to a shared library, built in the background and kept in the cache."""

import _ctypes
import contextlib
import ctypes
import io
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
import threading
import weakref
from functools import cache
from pathlib import Path

import casadi
from numba.core.codegen import get_host_cpu_features

from drddp_gym.ddp.codegen import simd
from drddp_gym.ddp.jit.cache import digest, log, store, stored

_FLAGS = ["-fPIC", "-shared", "-fno-math-errno", "-ffp-contract=fast", "-freciprocal-math", "-w"]
if platform.machine() == "x86_64":  # whose baseline has no fused multiply-add
    _FLAGS.append("-march=native")
# By lines of C. On long straight code, higher levels gain little and take very long.
_LEVELS = {6_000: "-O2", 150_000: "-O1"}
# CasADi's mark for what it cannot write, or a header of a library that we do not link.
_NOT_PLAIN_C = re.compile(r"^\s*#error|^#include [<\"](?!(math|std\w+|string|float)\.h)", re.M)


class Library:
    """The functions as machine code. ``loaded`` is ``None`` until, and unless, that succeeds.

    ``local`` is compiled to run ``across`` steps.
    """

    def __init__(self, functions: list[casadi.Function], local: casadi.Function | None) -> None:
        self.loaded: ctypes.CDLL | None = None
        self.finished = threading.Event()
        command = _compiler()
        source = command and _source(functions, local)
        if command and source:
            lines = source.count("\n")
            level = next((flag for most, flag in _LEVELS.items() if lines <= most), "-O0")
            command = [*command, level, *_FLAGS]
            key = digest(f"{source}{command}{_machine()}".encode())
            if not any(map(self._load, stored(f"model-{key}"))):
                log.warning("Compiling this model's derivatives with %s.", command[0])
                # Not a daemon: a short script should still leave the result for the next one.
                threading.Thread(target=self._build, args=(command, source, key)).start()
                return
        self.finished.set()

    def _load(self, path: Path) -> bool:
        with contextlib.suppress(OSError):
            self.loaded = ctypes.CDLL(str(path.resolve()))
            if close := getattr(_ctypes, "dlclose", None):
                weakref.finalize(self.loaded, close, self.loaded._handle).atexit = False
        return self.loaded is not None

    def _build(self, command: list[str], source: str, key: str) -> None:
        try:
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "model.c").write_text(source, encoding="utf-8")
                arguments = [*command, "model.c", "-o", "model.so", "-lm"]
                subprocess.run(arguments, cwd=folder, check=True, capture_output=True)
                target = store(f"model-{key}", ".so", Path(folder, "model.so").read_bytes())
            if not self._load(target):
                raise OSError(f"{target} does not load")
        except (OSError, subprocess.CalledProcessError) as error:
            log.warning("That failed (%s), so CasADi's slower interpreter runs the model.", error)
        finally:
            self.finished.set()


@cache
def _machine() -> str:
    """What the machine code depends on, since a cache may be shared between machines."""
    return f"{platform.machine()}{platform.libc_ver()}{get_host_cpu_features()}"


def _compiler() -> list[str] | None:
    """The command in ``CC``, or the first usual compiler. An empty ``CC`` means none."""
    if "CC" in os.environ:
        return shlex.split(os.environ["CC"]) or None
    return next(([name] for name in ("cc", "gcc", "clang") if shutil.which(name)), None)


def _source(functions: list[casadi.Function], local: casadi.Function | None) -> str | None:
    vectorised = simd.source(local) if local is not None else ""
    if vectorised is None:
        return None
    source = plain_c(functions)
    return source and source + vectorised


def plain_c(functions: list[casadi.Function]) -> str | None:
    """C that needs only the standard library; ``None`` if the functions have none."""
    called = [inner.class_name() for function in functions for inner in function.find_functions()]
    # These have no C, or C that would not tell of a failure.
    if any(re.search("Callback|Newton|Interface|External", name) for name in called):
        return None
    generator = casadi.CodeGenerator("model")
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            for function in functions:
                generator.add(function)
    except RuntimeError:
        return None
    source = generator.dump()
    return None if _NOT_PLAIN_C.search(source) else source
