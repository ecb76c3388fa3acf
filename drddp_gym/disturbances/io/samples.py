"""Read and write datasets: ``.npy``, ``.npz`` and text tables."""

import io
import os
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io.columns import bookkeeping, find_all, suspects, warn_of_clocks
from drddp_gym.disturbances.io.headers import is_value, split_line
from drddp_gym.disturbances.io.table import Line, Table, opened
from drddp_gym.disturbances.io.values import check_decimals, checked_codes, fault, gap_codes
from drddp_gym.storage import check_archive, check_format, write_atomically

FORMAT = 1
MAX_ARRAY_BYTES = 1_000_000_000
MAX_TABLE_BYTES = 100_000_000
_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_SUFFIXES = [".npy", ".npz", *_DELIMITERS]
_OTHER_SUFFIXES = (".xlsx", ".xls", ".ods", ".mat", ".json", ".pkl", ".pickle", ".parquet", ".h5")
_INDEX_NAME = re.compile(r"|unnamed: \d+(\.\d+)?", re.IGNORECASE)
_OFTEN_EMPTY = re.compile(r"x_value|(comment|note|remark)s?")  # as LabVIEW leaves them
# Columns that are surely not disturbances, and would spoil the data if read as one.
_BOOKKEEPING = {"steps", "t", "time", "timestep", "time_step", "index", "id", "sample", "episode"}


def load_samples(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    columns: Any = None,
    missing: Any = None,
) -> Array:
    """Read a dataset, as (T, N, nw) or (N, nw).

    A table has one row per sample and one column per component; clocks, counters and text are
    left out. With a ``step`` column it gives (T, N, nw), in step order and with each step's rows
    in file order. An ``.npz`` holds one array, or several of which one is named ``samples``.
    Nothing is unpickled.

    Args:
        path: a ``.npy`` or ``.npz`` file, or a text table with any suffix.
        decimal: ``"."`` or ``","``, for a table whose numbers can be read either way.
        columns: the components to read: names, or positions from 0.
        missing: gap codes to refuse besides the usual ones, such as −9999. ``[]`` allows all.
    """
    path = Path(path)
    if is_table(path):
        with opened(path, MAX_TABLE_BYTES, decimal) as table:
            return read_samples(table, columns, decimal, missing)
    for name, value in {"decimal": decimal, "missing": missing}.items():
        if value is not None:
            raise InputError(f"{name} applies to tables only, not to {path}.")
    samples = _checked(str(path), _read_array(path))
    if columns is None:
        return samples
    positions, size = np.ravel(columns).tolist(), samples.shape[-1]
    if not positions or not all(type(i) is int and 0 <= i < size for i in positions):
        raise InputError(f"columns must be positions from 0 to {size - 1}, not {columns!r}.")
    return samples.take(positions, axis=-1)


def is_table(path: Path) -> bool:
    if path.suffix.lower() in _OTHER_SUFFIXES:
        raise InputError(f"{path} cannot be read. Accepted: .npy, .npz, or a text table (CSV).")
    return path.suffix.lower() not in (".npy", ".npz")


def save_samples(path: str | os.PathLike[str], samples: Any) -> None:
    """Write (T, N, nw) or (N, nw) so that :func:`load_samples` reads it back bit for bit."""
    path, samples = Path(path), _checked("samples", samples)
    suffix = path.suffix.lower()
    checks.known("dataset file type", suffix, _SUFFIXES)
    buffer = io.BytesIO()
    if suffix == ".npy":
        np.save(buffer, samples)
    elif suffix == ".npz":
        np.savez(buffer, samples=samples, format=FORMAT)
    else:
        buffer.write(_as_table(samples, _DELIMITERS[suffix]).encode())
    limit = MAX_TABLE_BYTES if suffix in _DELIMITERS else MAX_ARRAY_BYTES
    if buffer.tell() > limit:
        size = f"{buffer.tell() / 1e6:,.0f} MB, too large to read back"
        raise InputError(f"{path} would be {size}: the limit for {suffix} is {limit // 10**6} MB.")
    write_atomically(path, buffer.getvalue())


def _checked(name: str, samples: Any) -> Array:
    return checks.array(name, samples, ("T", "N", "nw"), ("N", "nw"))


def _as_table(samples: Array, delimiter: str) -> str:
    header = [f"w{i}" for i in range(samples.shape[-1])]
    rows = [list(map(repr, row)) for row in samples.reshape(-1, len(header)).tolist()]
    if samples.ndim == 3:
        header.insert(0, "step")
        for index, row in enumerate(rows):
            row.insert(0, str(index // samples.shape[1]))
    lines = [f"# drddp-gym samples format {FORMAT}", *map(delimiter.join, [header, *rows])]
    return "\n".join(lines) + "\n"


def _read_array(path: Path) -> Any:
    """An ``.npy`` is mapped and an ``.npz`` is measured, so that neither can claim any memory."""
    check_archive(path, MAX_ARRAY_BYTES)
    limits = f"nothing is unpickled, and the limit is {MAX_ARRAY_BYTES // 10**6} MB"
    try:
        if path.suffix.lower() == ".npy":
            array = np.asarray(np.lib.format.open_memmap(path, "r"))
        else:
            with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
                names = {name.lower(): name for name in archive}
                if "format" in names:
                    check_format(path, archive[names.pop("format")].item(), FORMAT)
                if "samples" not in names and len(names) != 1:
                    raise InputError(
                        f"{path} has {[*names]}, not one array or one named 'samples'."
                    )
                array = np.asarray(archive[names.get("samples", *[*names.values()][:1])])
    except InputError:
        raise
    except Exception as error:  # NumPy, zipfile and zlib each have their own ways to fail
        raise InputError(f"{path} is not a whole {path.suffix} file ({limits}): {error}") from error
    if array.dtype.kind not in "fiu" or 8 * array.size > MAX_ARRAY_BYTES:
        raise InputError(f"{path} holds {array.shape} of {array.dtype}: it must be real, {limits}.")
    checks.memory(f"Reading {path}", 10 * array.size)
    return array


def _is_marked(table: Table) -> bool:
    """Whether ``save_samples`` wrote the table, so that each column is what it seems."""
    if marked := re.search(r"drddp-gym samples format (\d+)", " ".join(table.titles)):
        check_format("this file", int(marked[1]), FORMAT)
    return bool(marked)


def _step_column(table: Table) -> list[int]:
    return [i for i, name in enumerate(table.names) if name.lower() == "step"][:1]


def is_timed(table: Table) -> bool:
    """Whether it has a clock or a counter, other than steps and row numbers."""
    if _is_marked(table) or _step_column(table) or not suspects(table):
        return False
    table.read(range(table.width))
    found = bookkeeping(table.take(table.kinds == Line.DATA)).items()
    return any(kind == "clock" or not _INDEX_NAME.fullmatch(table.names[i]) for i, kind in found)


def read_samples(table: Table, columns: Any, decimal: str | None, missing: Any) -> Array:
    """A table as a dataset: every row is a sample, and any doubt is an error that names the row."""
    marked, step, codes = _is_marked(table), _step_column(table), checked_codes(missing)
    chosen = find_all(table, columns)
    if set(step) & set(chosen):
        raise InputError("columns names the step column, which is no disturbance.")
    table.read(chosen + step if chosen else range(table.width))
    # pandas writes a single column's NaN as two quotes, which is a cell and no empty row.
    empty = table.lines[table.kinds == Line.EMPTY][:99]
    quoted = table.width == 1 and any(table.line(n).strip() == '""' for n in empty)
    table = table.take(table.kinds <= (Line.EMPTY if quoted else Line.RAGGED))
    _check_rows(table)
    chosen = chosen or _choose(table, step, marked)
    check_decimals(table, chosen + step, decimal)
    wrong = {i: ~np.isfinite(table.values[i]) for i in chosen + step}
    for i in chosen if codes or not marked else ():
        wrong[i] |= gap_codes(table.values[i], codes)
    for row, i in sorted((rows.argmax(), i) for i, rows in wrong.items() if rows.any()):
        cell, value = table.cell(i, row), table.values[i][row]
        code = f"{cell} is a code for a gap. Use load_log, or pass missing=[] if it is a real value"
        raise table.error(i, row, f"{code if np.isfinite(value) else fault(cell, value)}.")
    warn_of_clocks(table, chosen if columns is None and not marked else [])
    values = np.column_stack([table.values[i] for i in chosen])
    return _by_step(table.values[step[0]], values, table.lines) if step else values


def _check_rows(table: Table) -> None:
    headers = table.layout.headers
    for line in table.lines[table.kinds == Line.RAGGED]:
        found = split_line(0, table.line(line), table.layout.delimiter).width
        expected = f"the header in row {headers[0].line} has" if headers else "most rows have"
        hint = " If its commas are decimal marks, pass decimal=','." if table.width == 1 else ""
        raise InputError(f"row {line} has {found} column(s), but {expected} {table.width}.{hint}")
    decimals = len(table.values) == table.width and any(map(np.any, table.marks.values()))
    if decimals and not headers and all(table.cell(i, 0) == str(i) for i in table.values):
        doubt = f"row {table.lines[0]} could be a sample or pandas' numbered header."
        raise InputError(f"{doubt} Name the columns, or write the sample with decimal points.")


def _choose(table: Table, step: list[int], marked: bool) -> list[int]:
    """Every column that is not there for the bookkeeping."""
    left_out = {} if marked else bookkeeping(table)
    named = bool(table.layout.headers) and not table.layout.commented
    where = f"row {table.layout.headers[0].line}:" if table.layout.headers else ""
    counts, chosen = Counter(name.lower() for name in table.names), []
    for i, name in enumerate(map(str.lower, table.names)):
        label, values = table.label(i), table.values[i]
        # Names in an unknown code page may look alike.
        if named and name and counts[name] > 1 and "\ufffd" not in name:
            raise InputError(f"{where} the column {label} appears {counts[name]} times.")
        is_index = named and all(map(_INDEX_NAME.fullmatch, table.names[: i + 1]))
        unused = _OFTEN_EMPTY.fullmatch(name) and not any(table.cells(i))
        if i in step or unused or (is_index and (values >= 0).all() and not table.marks[i].any()):
            continue
        doubtful = i not in left_out and (name != "t" or "clock" not in left_out.values())
        if named and name in _BOOKKEEPING and (doubtful or (not step and _like_steps(values))):
            advice = "Call it 'step' if it counts steps, or choose the columns with columns=."
            raise InputError(f"{where} the column {label} would be read as a disturbance. {advice}")
        if i in left_out:
            if not is_value(cell := table.cell(i, -1)):  # a last row such as "Mean"
                doubt = f"row {table.lines[-1]} has {cell!r} in the column {label}"
                raise InputError(f"{doubt}, so it may be a total. Remove it, or pass columns=.")
        elif named and not name:
            raise InputError(f"{where} column {label} has no name. Name it, or pass columns=.")
        elif table.holds[i] == "text" and np.isnan(values).all():
            warnings.warn(f"Column {label} holds text, and is left out.", stacklevel=4)
        else:
            chosen.append(i)
    if not chosen:
        kept = "a step column" if step else "a clock, a counter or text,"
        raise InputError(f"{where} there is {kept} but no column of samples.".strip())
    return chosen


def _like_steps(values: Array) -> bool:
    """Whether it counts from 0 or 1, and has each number equally often, more than once."""
    present, counts = np.unique(values, return_counts=True)
    counting = present[0] in (0, 1) and (np.diff(present) == 1).all()
    return bool(counting and len(present) > 1 and counts.min() == counts.max() > 1)


def _by_step(steps: Array, values: Array, lines: Any) -> Array:
    present, firsts, counts = np.unique(steps, return_index=True, return_counts=True)
    usual = Counter(counts.tolist()).most_common(1)[0][0]
    expected = min(present[0], 1) // 1 + np.arange(len(present))
    for step, due, line, count in zip(present, expected, lines[firsts], counts, strict=True):
        if step % 1 or step < 0:
            raise InputError(f"row {line}: step {step:g} is not a whole number of at least 0.")
        if step != due:
            raise InputError(f"row {line} has step {step:g}, but step {due:g} is missing.")
        if count != usual:
            found = f"step {step:g}, first in row {line}, has {count} sample(s)"
            raise InputError(f"{found} where others have {usual}. Every step needs as many.")
    return values[np.argsort(steps, kind="stable")].reshape(len(present), usual, -1)
