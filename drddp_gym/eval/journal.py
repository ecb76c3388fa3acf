"""Write a results folder, so that an interrupted study can go on."""

import io
import json
import os
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from drddp_gym.checks import InputError
from drddp_gym.report.store import (
    FORMAT,
    TALLIES,
    Row,
    csv_text,
    path_file,
    read_manifest,
    read_rows,
    utf8,
)
from drddp_gym.storage import differences, write_atomically

_EARLIER_RELEASES = ("0.1.0", "0.2.0")
_WRITTEN = ("episodes.csv", "summary.csv", "report.html", "figures", "paths", "tuned.csv")


class Journal:
    """Write access to a folder. ``rows`` are the episodes that it held when it was opened."""

    def __init__(self, folder: Path, columns: dict[str, str]) -> None:
        self.folder, self.columns = folder, columns
        self.rows = read_rows(folder, columns)
        self.rewrite(self.rows)

    def rewrite(self, rows: list[Row]) -> None:
        write_atomically(self.folder / "episodes.csv", utf8(csv_text(self.columns, rows)))

    def append(self, *rows: Row) -> None:
        with (self.folder / "episodes.csv").open("ab") as file:
            file.write(utf8(csv_text(self.columns, list(rows), header=False)))

    def save_path(self, agent_index: int, seed: int, arrays: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **{**arrays, "format": FORMAT})
        write_atomically(path_file(self.folder, agent_index, seed), buffer.getvalue())


def lock_folder(folder: Path) -> AbstractContextManager[object]:
    """Make ``folder`` if need be, and refuse it while another run writes there."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        return FileLock(folder / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"Another run is writing to {folder}.") from None


@contextmanager
def open_journal(folder: Path, manifest: dict[str, Any]) -> Iterator[Journal]:
    """Start the study in ``manifest``, or go on with it. Any other contents are refused."""
    with lock_folder(folder):
        if (folder / "study.json").exists():
            _go_on(folder, stored := read_manifest(folder), manifest)
            manifest["columns"] = stored["columns"]
        else:
            for name in _WRITTEN:
                if os.path.lexists(folder / name):
                    raise InputError(f"{folder / name} would be overwritten. Choose another --out.")
        journal_manifest = json.dumps({"format": FORMAT, **manifest}, indent=1, ensure_ascii=False)
        read_rows(folder, manifest["columns"])  # change nothing if the rows cannot be read
        write_atomically(folder / "study.json", utf8(journal_manifest + "\n"))
        yield Journal(folder, manifest["columns"])


def identity(manifest: dict[str, Any]) -> dict[str, Any]:
    """What decides a row. More episodes, or another baseline, change no row."""
    study = {k: v for k, v in manifest["study"].items() if k not in ("episodes", "baseline")}
    versions = {k: v for k, v in manifest["versions"].items() if k != "python"}
    columns = {k: v for k, v in manifest["columns"].items() if k not in TALLIES}
    rest = {key: manifest[key] for key in ("notes", "files")}
    return {**study, **rest, "columns": columns, "versions": versions}


def _go_on(folder: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    """An earlier release's study may go on too, but then it names both releases."""
    then, now = stored["versions"].get("drddp-gym", ""), wanted["versions"]["drddp-gym"]
    releases = then.split(" and ")
    if then == now or not set(releases) <= {*_EARLIER_RELEASES, now}:
        _check_same(folder, stored, wanted)
        return
    both = {"drddp-gym": " and ".join(dict.fromkeys([*releases, now]))}
    wanted["versions"] = wanted["versions"] | both
    _check_same(folder, stored | {"versions": stored["versions"] | both}, wanted)
    warnings.warn(
        f"{folder} holds episodes from drddp-gym {releases[0]}, whose planners' costs differ from "
        f"{now}'s. They are kept. To run them all again, choose another --out.",
        stacklevel=2,
    )


def _check_same(folder: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    then, now = identity(stored), identity(wanted)
    # Later parts follow from earlier ones, so the first difference is the cause.
    if changed := next(
        filter(None, (differences(then.get(k), now.get(k), k) for k in now | then)), ""
    ):
        raise InputError(
            f"{folder} holds results from other settings ({changed}). They are untouched; choose "
            "another --out."
        )
    if (held := stored["study"]["episodes"]) > wanted["study"]["episodes"]:
        raise InputError(
            f"{folder} holds a study of {held} episodes. Ask for at least that many, or choose "
            "another --out."
        )
