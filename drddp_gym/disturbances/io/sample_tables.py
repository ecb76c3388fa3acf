"""A table as a dataset: every row is a sample, and any doubt is an error that names the row."""

import re
import warnings
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io.tables import values as numbers
from drddp_gym.disturbances.io.tables.bookkeeping import bookkeeping, suspects
from drddp_gym.disturbances.io.tables.layout import is_value, split_line
from drddp_gym.disturbances.io.tables.table import Body, Line, Table
from drddp_gym.storage import check_format

FORMAT = 1
_INDEX_NAME = re.compile(r"|unnamed: \d+(\.\d+)?", re.IGNORECASE)
# Columns that are surely not disturbances, and would spoil the data if read as one.
_BOOKKEEPING = {"steps", "t", "time", "timestep", "time_step", "index", "id", "sample", "episode"}


class Samples(NamedTuple):
    """The array, and the lines of empty cells that were skipped between its rows."""

    values: Array
    skipped: list[int]


def is_marked(table: Table) -> bool:
    """Whether ``save_samples`` wrote the table, so that each column is what it seems."""
    if marked := re.search(r"drddp-gym samples format (\d+)", table.opening):
        check_format("this file", int(marked[1]), FORMAT)
    return bool(marked)


def step_column(table: Table) -> int | None:
    return next((i for i, name in enumerate(table.names) if name.lower() == "step"), None)


def is_timed(table: Table) -> bool:
    """Whether it has a clock or a counter, other than steps and row numbers."""
    if is_marked(table) or step_column(table) is not None or not suspects(table):
        return False
    body = table.read(range(table.width))
    found = bookkeeping(table, body.take(body.kinds == Line.DATA)).items()
    return any(kind == "clock" or not _INDEX_NAME.fullmatch(table.names[i]) for i, kind in found)


def read_samples(table: Table, columns: Any, decimal: str | None, missing: Any) -> Samples:
    marked, step, codes = is_marked(table), step_column(table), numbers.checked_codes(missing)
    chosen = None if columns is None else table.find_all(columns)
    if step in (chosen or ()):
        raise InputError("columns names the step column, which is no disturbance.")
    steps = [] if step is None else [step]
    every = table.read(range(table.width) if chosen is None else chosen + steps)
    # In a single column an empty cell cannot be told from an empty row, so it is not skipped.
    empty = (every.kinds == Line.EMPTY) & np.array(table.width > 1)
    body = every.take((every.kinds <= Line.EMPTY) & ~empty)
    if table.width == 1:
        quoted = [table.line(n).strip() == '""' for n in body.lines[body.kinds == Line.EMPTY][:99]]
        body = body if any(quoted) else body.take(body.kinds != Line.EMPTY)
    _check_widths(table, body)
    _refuse_numbered_header(table, body)
    if chosen is None:
        chosen = _choose(table, body, step, marked)
    numbers.check_split_decimals(table, decimal)
    _check_cells(table, body, sorted(chosen + steps))
    numbers.check_decimals(table, body, chosen + steps, decimal)
    for position in chosen:
        if codes or not marked:
            _refuse_codes(table, body, position, codes)
        unnamed = columns is None and not table.names[position]
        if unnamed and not marked and numbers.rises_evenly(body.columns[position].values):
            warnings.warn(
                f"Column {table.label(position)} rises evenly, as a clock does, but is read as a "
                "disturbance. Choose with columns=, or name it in a header.",
                stacklevel=4,
            )
    values = np.column_stack([body.columns[position].values for position in chosen])
    if step is not None:
        return Samples(_by_step(body.columns[step].values, values, body.lines), [])
    return Samples(values, every.lines[empty & (every.lines < body.lines[-1])].tolist())


def _check_widths(table: Table, body: Body) -> None:
    ragged = body.lines[body.kinds == Line.RAGGED]
    if len(ragged):
        found = split_line(0, table.line(ragged[0]), table.layout.delimiter).width
        headers = table.layout.headers
        expected = f"the header in row {headers[0].line} has" if headers else "most rows have"
        hint = " If its commas are decimal marks, pass decimal=','." if table.width == 1 else ""
        raise InputError(
            f"row {ragged[0]} has {found} column(s), but {expected} {table.width}.{hint}"
        )


def _refuse_numbered_header(table: Table, body: Body) -> None:
    if table.layout.headers or len(body.columns) < table.width:
        return
    numbered = all(table.cell(i, body.lines[0]) == str(i) for i in body.columns)
    if numbered and any(column.marks.any() for column in body.columns.values()):
        raise InputError(
            f"row {body.lines[0]} could be a sample or pandas' numbered header. Name the columns, "
            "or write the sample with decimal points."
        )


def _choose(table: Table, body: Body, step: int | None, marked: bool) -> list[int]:
    """Every column that is not there for the bookkeeping."""
    left_out = {} if marked else bookkeeping(table, body)
    named = bool(table.layout.headers) and not table.layout.commented
    where = f"row {table.layout.headers[0].line}:" if table.layout.headers else ""
    counts, chosen = Counter(name.lower() for name in table.names), []
    for position, name in enumerate(map(str.lower, table.names)):
        label, column = table.label(position), body.columns[position]
        # Names in an unknown code page may look alike.
        if named and name and counts[name] > 1 and "\ufffd" not in name:
            raise InputError(f"{where} the column {label} appears {counts[name]} times.")
        is_index = named and all(map(_INDEX_NAME.fullmatch, table.names[: position + 1]))
        if position == step or (is_index and (column.values >= 0).all() and not column.marks.any()):
            continue
        clockless = "clock" not in left_out.values()
        doubtful = position not in left_out and (name != "t" or clockless)
        if named and name in _BOOKKEEPING and (doubtful or (step is None and _like_steps(column))):
            raise InputError(
                f"{where} the column {label} would be read as a disturbance. Call it 'step' if it "
                "counts steps; otherwise choose the columns with columns=."
            )
        if position in left_out:
            _refuse_summary(table, body, position)
            continue
        if named and not name:
            raise InputError(f"{where} column {label} has no name. Name it, or pass columns=.")
        if table.holds[position] == "text" and np.isnan(column.values).all():
            warnings.warn(f"Column {label} holds text, and is left out.", stacklevel=5)
        else:
            chosen.append(position)
    if not chosen:
        kept = "a step column" if step is not None else "a clock, a counter or text,"
        raise InputError(f"{where} there is {kept} but no column of samples.".strip())
    return chosen


def _refuse_summary(table: Table, body: Body, position: int) -> None:
    """Loggers and spreadsheets may end with rows such as "Mean", which lack a time or a number."""
    if not is_value(cell := table.cell(position, body.lines[-1])):
        raise InputError(
            f"row {body.lines[-1]} has {repr(cell) if cell else 'nothing'} in the column "
            f"{table.label(position)}, so it may be a total rather than a sample. Remove it, or "
            "keep it by choosing the columns with columns=."
        )


def _like_steps(column: Any) -> bool:
    """Whether it counts from 0 or 1, and has each number equally often, more than once."""
    present, counts = np.unique(column.values, return_counts=True)
    counting = present[0] in (0, 1) and (np.diff(present) == 1).all()
    return bool(counting and len(present) > 1 and counts.min() == counts.max() > 1)


def _check_cells(table: Table, body: Body, positions: list[int]) -> None:
    wrong = ~np.isfinite(np.column_stack([body.columns[i].values for i in positions]))
    if wrong.any():
        row, index = divmod(int(wrong.argmax()), len(positions))
        fault = numbers.fault(table.cell(positions[index], body.lines[row]))
        raise InputError(f"row {body.lines[row]}, column {table.label(positions[index])}: {fault}.")


def _refuse_codes(table: Table, body: Body, position: int, codes: list[float] | None) -> None:
    column = body.columns[position]
    if (found := numbers.gap_codes(column.values, codes)).any():
        line = body.lines[found.argmax()]
        cell = table.cell(position, line)
        raise InputError(
            f"row {line}, column {table.label(position)}: {cell} is a code "
            "for a gap. Remove such rows, or read the file with load_log. If it is a real value, "
            "pass missing=[]."
        )


def _by_step(steps: Array, values: Array, lines: Any) -> Array:
    if (wrong := (steps != np.rint(steps)) | (steps < 0)).any():
        raise InputError(
            f"row {lines[wrong][0]}: step {steps[wrong][0]:g} is not a whole number of at least 0."
        )
    present, first_rows, counts = np.unique(steps, return_index=True, return_counts=True)
    origin = min(present[0], 1)
    usual = Counter(counts.tolist()).most_common(1)[0][0]
    for index, (step, count) in enumerate(zip(present, counts, strict=True)):
        line = lines[first_rows[index]]
        if step != origin + index:
            raise InputError(
                f"row {line} has step {step:g}, but step {origin + index:g} is missing. Steps "
                "count from 0 or 1 without gaps."
            )
        if count != usual:
            raise InputError(
                f"step {step:g}, first in row {line}, has {count} sample(s) where others have "
                f"{usual}. Every step needs the same number."
            )
    return values[np.argsort(steps, kind="stable")].reshape(len(present), usual, -1)
