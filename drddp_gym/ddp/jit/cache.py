"""Where compiled code is kept between runs.

Loading damaged machine code kills the process, so nothing is loaded unless its digest is right.
"""

import atexit
import hashlib
import inspect
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core.caching import FunctionCache, NullCache

from drddp_gym.permissions import is_private

# A warning reaches standard error with no logging set up, so a slow first run explains itself.
log = logging.getLogger("drddp_gym")
_say_once = cache(log.warning)


def cache_folder() -> Path:
    """``DRDDP_CACHE_DIR``, or a folder of this user's. It may be missing or unreadable."""
    return Path(os.environ.get("DRDDP_CACHE_DIR") or _own_folder())


@cache
def _own_folder() -> Path:
    """Whoever can write to the cache can run code as us, so it must be private."""
    usual = Path(platformdirs.user_cache_dir("drddp-gym"))
    if os.name != "posix" or is_private(usual):
        return usual
    spare = Path(tempfile.gettempdir(), f"drddp-gym-{os.getuid()}")
    spare = spare if is_private(spare) else scratch_folder()
    log.warning("%s is not yours alone, so the cache is %s. See DRDDP_CACHE_DIR.", usual, spare)
    return spare


def writable(folder: Path) -> bool:
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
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


def _ingredients(name: str, seen: set[str]) -> Iterator[bytes]:
    """A module's source and constants, and those of each of our modules whose code it imports.

    Numba would notice changes to a kernel's own file only.
    """
    seen.add(name)
    module = sys.modules[name]
    yield Path(module.__file__ or "").read_bytes()
    for key, value in vars(module).items():
        home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
        if isinstance(value, int | float | str | tuple | np.ndarray | np.generic | np.dtype):
            yield repr((key, value.tolist() if isinstance(value, np.ndarray) else value)).encode()
        elif home and home.split(".")[0] == name.split(".")[0] and home not in seen:
            yield from _ingredients(home, seen)


@cache
def _kernel_folder(key: str) -> Path:
    folder = cache_folder() / f"solver-{key}"
    if writable(folder):
        return folder
    # Numba will not even read from a folder that it cannot write to.
    copy = scratch_folder() / folder.name
    try:
        shutil.copytree(folder, copy, copy_function=shutil.copyfile, dirs_exist_ok=True)
    except OSError:
        _say_once("Cannot write to %s; set DRDDP_CACHE_DIR to keep the result.", folder.parent)
    for path in copy.glob("**/"):
        path.chmod(0o700)
    return copy


class KernelCache(NullCache):
    """Numba's cache of one function, in our folder. Each sound file has a seal beside it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # Now, while the files are still those that were imported.
        source = b"".join(_ingredients(function.__module__, {__name__}))
        self._function, self._key = function, digest(source + numba.__version__.encode())

    def _open(self) -> tuple[FunctionCache, list[Path]]:
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_kernel_folder(self._key))
        try:
            stored = FunctionCache(self._function)
        finally:
            numba.config.CACHE_DIR = previous
        return stored, list(Path(stored.cache_path).glob(f"*.{self._function.__name__}-*.nb[ic]"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = None
        with suppress(OSError):  # what cannot be read is compiled again
            stored, files = self._open()
            for path in files:
                with suppress(FileNotFoundError):  # another process may be doing the same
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


def _announce(solver: bool) -> None:
    what, wait = ("the solver", "about 20 s") if solver else ("some small routines", "a moment")
    _say_once("Compiling %s, which takes %s. Later runs use the cache.", what, wait)


def _seal(path: Path) -> Path:
    return path.with_name(f"{digest(path.read_bytes())}.seal")
