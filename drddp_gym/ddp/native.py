"""Make CasADi functions callable from kernels: as generated C, or through CasADi's interpreter."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from drddp_gym.ddp.cache import cache_folder, log, scratch_folder, writable
from drddp_gym.ddp.records import Native

# A C compiler needs minutes for more instructions than this, and by then BLAS dominates anyway.
MAX_COMPILED_INSTRUCTIONS = 40_000
# No -march: a cache may be shared between machines.
_FLAGS = ["-O2", "-fPIC", "-shared", "-fno-math-errno", "-ffp-contract=off", "-w"]

_keep_alive: list[Any] = []  # kernels hold bare addresses into these


def load(functions: list[casadi.Function]) -> list[Native]:
    small = [f for f in functions if _compilable(f)]
    library = _compile(small) if small else None
    natives = []
    for function in functions:
        if library is not None and _compilable(function):
            entry, handle = getattr(library, function.name()), -1
        else:
            entry, handle = _interpreter().casadi_c_eval_id, _register(function)
        sizes = function.sz_arg(), function.sz_res(), function.sz_iw(), function.sz_w()
        work = [np.zeros(size + 1, dtype=np.int64) for size in sizes]  # all 8 bytes wide
        _keep_alive.append((library, work))
        address = ctypes.cast(entry, ctypes.c_void_p).value or 0
        natives.append(Native(address, handle, *(vector.ctypes.data for vector in work)))
    return natives


def _compilable(function: casadi.Function) -> bool:
    return function.is_a("SXFunction") and function.n_instructions() <= MAX_COMPILED_INSTRUCTIONS


def _compiler() -> list[str] | None:
    """The command in ``CC``, or the first usual compiler. An empty ``CC`` means none."""
    if "CC" in os.environ:
        return shlex.split(os.environ["CC"]) or None
    return next(([name] for name in ("cc", "gcc", "clang") if shutil.which(name)), None)


def _compile(functions: list[casadi.Function]) -> ctypes.CDLL | None:
    command = _compiler()
    if command is None:
        return None
    generator = casadi.CodeGenerator("model")
    try:
        for function in functions:
            generator.add(function)
    except RuntimeError:  # it calls something that CasADi cannot write as C
        return None
    source = generator.dump()
    key = f"{source}{command}{_FLAGS}{platform.machine()}{platform.libc_ver()}"
    target = cache_folder() / f"model-{hashlib.sha256(key.encode()).hexdigest()[:24]}.so"
    try:
        return ctypes.CDLL(str(target))
    except OSError:  # not built yet, or damaged
        if not writable(target.parent):
            target = scratch_folder() / target.name
    log.warning("Compiling this model's derivatives with %s.", command[0])
    try:
        # Concurrent workers each build in a folder of their own, and the rename is atomic.
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            Path(folder, "model.c").write_text(source)
            arguments = [*command, *_FLAGS, "model.c", "-o", "model.so", "-lm"]
            subprocess.run(arguments, cwd=folder, check=True, capture_output=True)
            os.replace(Path(folder, "model.so"), target)
        return ctypes.CDLL(str(target.resolve()))
    except (OSError, subprocess.CalledProcessError) as error:
        log.warning("That failed (%s), so CasADi's slower interpreter runs the model.", error)
        return None


@cache
def _interpreter() -> ctypes.CDLL:
    """CasADi's C interface, from the library that its Python package has already loaded."""
    folder = Path(casadi.__file__).parent
    names = ("libcasadi.so.*", "libcasadi.so", "libcasadi*.dylib", "libcasadi.dll")
    return ctypes.CDLL(str(next(path for name in names for path in folder.glob(name))))


def _register(function: casadi.Function) -> int:
    path = scratch_folder() / f"{os.getpid()}.casadi"
    function.save(str(path))
    try:
        if _interpreter().casadi_c_push_file(os.fsencode(path)):
            raise RuntimeError(f"CasADi could not reload {function}.")
    finally:
        path.unlink()
    return int(_interpreter().casadi_c_n_loaded()) - 1
