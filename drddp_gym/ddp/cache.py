"""Where compiled code is kept between runs."""

import atexit
import logging
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

import platformdirs

# A warning reaches standard error with no logging set up, so a slow first run explains itself.
log = logging.getLogger("drddp_gym")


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
