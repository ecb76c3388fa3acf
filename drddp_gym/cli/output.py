"""Progress bars and the console."""

import hashlib
import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn


def console() -> Console:
    """Standard output, printing names as they are. A pipe has no width to wrap at."""
    width = None if sys.stdout.isatty() else 200
    return Console(width=width, markup=False, highlight=False, emoji=False)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[..., None]]:
    """Yields ``update(done, total, note="")``."""
    text = TextColumn("{task.description}", markup=False)
    note = TextColumn("{task.fields[note]}")
    columns = (
        text,
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    bar = Progress(*columns, note, console=Console(stderr=True), refresh_per_second=4)
    task = bar.add_task(description, total=None, note="")

    def update(done: int, total: int, note: str = "") -> None:
        if not bar.live.is_started:  # not before there is work, so that an early error stands alone
            bar.start()
        bar.update(task, completed=done, total=total, note=note)

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
    """On Ctrl-C or a failed write, say that the work so far is safe."""
    advice = f"What has finished is saved in {folder}; run the same command to resume."
    try:
        yield
    except KeyboardInterrupt:
        print(f"Stopped. {advice}", file=sys.stderr)
        raise typer.Exit(130) from None
    except OSError as error:
        if error.errno is not None and folder.is_dir():
            error.add_note(f"- {advice}")
        raise


def default_folder(parent: str, environment: str, settings: Any) -> Path:
    """The same settings give the same folder, so that the same command resumes."""
    name = re.sub(r"[^\w-]+", "-", Path(environment).stem)
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
    return Path(parent, f"{name}-{digest[:6]}")
