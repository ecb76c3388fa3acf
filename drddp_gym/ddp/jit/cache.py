"""Where compiled code is kept between runs.

Loading damaged machine code kills the process, so nothing is loaded unless its digest is right.
"""

import atexit
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import FunctionCache, NullCache

# A warning reaches standard error with no logging set up, so a slow first run explains itself.
log = logging.getLogger("drddp_gym")

_SOLVER = Path(__file__).parent.parent


def cache_folder() -> Path:
    """``DRDDP_CACHE_DIR``, or the user's cache folder. It may be missing or read-only."""
    return Path(os.environ.get("DRDDP_CACHE_DIR") or platformdirs.user_cache_dir("drddp-gym"))


def writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def scratch_folder() -> Path:
    """A private folder that lasts as long as this process."""
    folder = tempfile.mkdtemp(prefix="drddp-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


@cache
def _kernel_folder() -> Path:
    # Numba would notice changes to a function's own file only, and not to the kernels it calls.
    source = b"".join(path.read_bytes() for path in sorted(_SOLVER.rglob("*.py")))
    folder = cache_folder() / f"solver-{digest(source + f'{numba.__version__}{__file__}'.encode())}"
    if writable(folder):
        return folder
    # Numba will not even read from a folder that it cannot write to.
    copy = scratch_folder() / folder.name
    if folder.is_dir():
        shutil.copytree(folder, copy, copy_function=shutil.copyfile, dirs_exist_ok=True)
        for path in (copy, *copy.iterdir()):
            path.chmod(0o700)
    else:
        log.warning("Cannot write to %s; set DRDDP_CACHE_DIR to keep the result.", folder.parent)
    return copy


class KernelCache(NullCache):
    """Numba's cache of one function, in our folder. Each sound file has a seal beside it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _open(self) -> tuple[FunctionCache, list[Path]]:
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_kernel_folder())
        try:
            stored = FunctionCache(self._function)
        finally:
            numba.config.CACHE_DIR = previous
        return stored, list(Path(stored.cache_path).glob(f"*.{self._function.__name__}-*.nb[ic]"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        stored, files = self._open()
        for path in files:
            with suppress(OSError):  # another process may be doing the same
                if not _seal(path).exists():
                    path.unlink()
        found = stored.load_overload(signature, context)
        if found is None:
            _announce(solver=self._function.__module__.startswith("drddp_gym.ddp."))
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next run's time
            self._open()[0].save_overload(signature, compiled)
            for path in self._open()[1]:
                _seal(path).touch()


@cache
def _announce(solver: bool) -> None:
    what, wait = ("the solver", "about 20 s") if solver else ("some small routines", "a moment")
    log.warning("Compiling %s, which takes %s. Later runs use the cache.", what, wait)


def _seal(path: Path) -> Path:
    return path.with_name(f"{digest(path.read_bytes())}.seal")
