"""What it takes to use CasADi from several threads, and across a fork."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def fork_safe(lock: Any) -> Any:
    """Make a fork wait for a re-entrant ``lock``. The child has no thread that would release it."""
    if hasattr(os, "register_at_fork"):
        release = lock.release
        os.register_at_fork(before=lock.acquire, after_in_parent=release, after_in_child=release)
    return lock


_SWAPPING = fork_safe(threading.RLock())
# CasADi's symbolic layer is not thread-safe. Hold this while building expressions or functions.
SYMBOLIC = fork_safe(threading.RLock())
_threads: list[int] = []


class _Filter:
    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        silent = self.stream is None or threading.get_ident() in _threads
        return len(text) if silent else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def quiet() -> Iterator[None]:
    """Drop what this thread writes to ``sys.stderr``.

    ``redirect_stderr`` would silence every thread, and two that overlap leave it so for good.
    """
    with _SWAPPING:
        _threads.append(threading.get_ident())
        if not isinstance(sys.stderr, _Filter):
            sys.stderr = _Filter(sys.stderr)
    try:
        yield
    finally:
        with _SWAPPING:
            _threads.remove(threading.get_ident())
            if not _threads and isinstance(sys.stderr, _Filter):
                sys.stderr = sys.stderr.stream
