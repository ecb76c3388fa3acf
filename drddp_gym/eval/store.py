"""A results folder: ``study.json``, ``episodes.csv`` and a few ``paths``.

``episodes.csv`` is also the journal. Each row is one line, appended as its episode finishes, so an
interruption of any kind can leave at most an unfinished last line, which is dropped.
"""

import csv
import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from drddp_gym.checks import InputError
from drddp_gym.storage import check_format, differences, write_atomically

FORMAT = 1
_FORMULA_STARTS = ("=", "+", "-", "@", "'")

Row = dict[str, Any]


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / "study.json"
    try:
        manifest = json.loads(path.read_bytes())
        check_format(path, manifest["format"], FORMAT)
    except FileNotFoundError:
        raise InputError(f"{folder} holds no results: it has no study.json.") from None
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        raise InputError(f"{path} was not written by `drddp compare`, or is damaged.") from None
    return manifest


def read_rows(folder: Path, columns: dict[str, str]) -> list[Row]:
    """The finished episodes. ``columns`` gives each one's kind: text, integer, number or flag."""
    path = folder / "episodes.csv"
    lines = (path.read_bytes() if path.exists() else b"").split(b"\n")[:-1]
    rows = []
    for number, line in enumerate(lines, 1):
        try:
            cells = next(csv.reader([line.decode("utf-8-sig")]))
            if number > 1:
                pairs = zip(columns.items(), cells, strict=True)
                rows.append({name: _decode(cell, kind) for (name, kind), cell in pairs})
            elif cells != [_encode(name, "text") for name in columns]:
                raise ValueError
        except (ValueError, csv.Error):
            raise InputError(
                f"{path}, line {number}, is not as `drddp compare` wrote it. If you saved over the "
                "file, restore it; a damaged row can be deleted, and will be run again."
            ) from None
    return rows


def _encode(value: Any, kind: str) -> str:
    if value is None:
        return ""
    if kind != "text":
        return str(int(value)) if float(value).is_integer() else repr(float(value))
    # A spreadsheet would run a cell that starts like a formula; an apostrophe keeps it text.
    is_formula = value.lstrip().startswith(_FORMULA_STARTS) and not _is_number(value)
    return "'" + value if is_formula else value


def _decode(cell: str, kind: str) -> Any:
    if kind == "text":
        return cell.removeprefix("'")
    if not cell:
        return None
    return float(cell) if kind == "number" else int(cell) if kind == "integer" else bool(int(cell))


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def csv_text(columns: dict[str, str], rows: list[Row], header: bool = True) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(_encode(name, "text") for name in columns)
    for row in rows:
        writer.writerow(_encode(row.get(name), kind) for name, kind in columns.items())
    return text.getvalue()


def path_file(folder: Path, agent_index: int, seed: int) -> Path:
    return folder / "paths" / f"agent{agent_index}-seed{seed}.npz"


class Journal:
    """Write access to a folder. ``rows`` are the episodes that it held when it was opened."""

    def __init__(self, folder: Path, columns: dict[str, str]) -> None:
        self.folder, self.columns = folder, columns
        self.rows = read_rows(folder, columns)
        self.rewrite(self.rows)

    def rewrite(self, rows: list[Row]) -> None:
        write_atomically(self.folder / "episodes.csv", csv_text(self.columns, rows))

    def append(self, row: Row) -> None:
        with (self.folder / "episodes.csv").open("ab") as file:
            file.write(csv_text(self.columns, [row], header=False).encode())

    def save_path(self, agent_index: int, seed: int, arrays: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **{**arrays, "format": FORMAT})
        write_atomically(path_file(self.folder, agent_index, seed), buffer.getvalue())


@contextmanager
def open_journal(folder: Path, manifest: dict[str, Any]) -> Iterator[Journal]:
    """Start the study in ``manifest``, or go on with it. Any other contents are refused."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"Another run is writing to {folder}.") from None
    with lock:
        if (folder / "study.json").exists():
            _check_same(folder, read_manifest(folder), manifest)
        else:
            for name in ("episodes.csv", "summary.csv", "report.html", "figures", "paths"):
                if os.path.lexists(folder / name):
                    raise InputError(f"{folder / name} would be overwritten. Choose another --out.")
        journal_manifest = json.dumps({"format": FORMAT, **manifest}, indent=1, ensure_ascii=False)
        read_rows(folder, manifest["columns"])  # change nothing if the rows cannot be read
        write_atomically(folder / "study.json", journal_manifest + "\n")
        yield Journal(folder, manifest["columns"])


def identity(manifest: dict[str, Any]) -> dict[str, Any]:
    """What decides a row. More episodes, or another baseline, change no row."""
    study = {k: v for k, v in manifest["study"].items() if k not in ("episodes", "baseline")}
    versions = {k: v for k, v in manifest["versions"].items() if k != "python"}
    rest = {key: manifest[key] for key in ("notes", "files", "columns")}
    return {**study, **rest, "versions": versions}


def _check_same(folder: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    then, now = identity(stored), identity(wanted)
    # Later parts follow from earlier ones, so the first difference is the cause.
    if changed := next(filter(None, (differences(then[k], now[k], k) for k in now)), ""):
        raise InputError(
            f"{folder} holds results from other settings ({changed}). They are untouched; choose "
            "another --out."
        )
    if (held := stored["study"]["episodes"]) > wanted["study"]["episodes"]:
        raise InputError(
            f"{folder} holds a study of {held} episodes. Ask for at least that many, or choose "
            "another --out."
        )
