"""Whether a table's numbers mean what they seem to: decimal marks, gap codes, counters."""

import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.tables.table import Body, Column, Table
from drddp_gym.disturbances.tables.words import NOT_FINITE

_MAYBE_THOUSANDS = re.compile(rb"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,' ]\d{3})+([.,]\d+)?")
# What loggers write for no reading, with either sign.
_CODES = [6999, 7999, 32767, 32768, 65535]
_CODES += [float("9" * n + "." + "9" * d) for n in range(2, 9) for d in range(5)]
_HUGE = 1e30


def check_decimals(table: Table, body: Body, positions: list[int], decimal: str | None) -> None:
    """Refuse numbers whose mark could part thousands, or differs from the table's."""
    columns = [body.columns[position] for position in positions]
    commas, points = (
        sum(np.count_nonzero(column.marks == ord(mark)) for column in columns) for mark in ",."
    )
    mark = decimal or ("," if commas > points else ".")
    # A point is the usual mark, except in the countries that write semicolons between cells.
    doubtful = mark == "," or (table.layout.delimiter == ";" and table.width > 1)
    if decimal is None and doubtful and commas + points:
        marked = [column.text[column.marks == ord(mark)] for column in columns]
        if all(_MAYBE_THOUSANDS.fullmatch(cell) for cells in marked for cell in cells):
            column = next(c for c, cells in zip(columns, marked, strict=True) if len(cells))
            row = int(np.argmax(column.marks == ord(mark)))
            raise InputError(
                f"row {body.lines[row]}: in {column.cell(row)!r}, {mark!r} could mark decimals or "
                f"thousands. For decimals, pass decimal={mark!r}; otherwise remove the separators."
            )
    for position, column in zip(positions, columns, strict=True):
        other = column.marks == ord("," if mark == "." else ".")
        if other.any():
            row = int(other.argmax())
            raise InputError(
                f"row {body.lines[row]}, column {table.label(position)}: {column.cell(row)!r} does "
                f"not use this table's decimal mark, {mark!r}."
            )


def check_split_decimals(table: Table, decimal: str | None) -> None:
    layout = table.layout
    if layout.delimiter == "," and not layout.headers and decimal is None:
        lines = [",".join(row.cells) for row in layout.rows]
        first = table.line(layout.start).strip()
        if all(re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", line) for line in [first, *lines]):
            raise InputError(
                f"row {layout.start}: {first!r} could be two numbers, or one with a decimal "
                "comma. Add a header, or pass decimal='.' or decimal=','."
            )


def fault(column: Column, row: int) -> str:
    """Why a cell has no finite value."""
    cell = column.cell(row)
    if not cell:
        return "the cell is empty"
    if NOT_FINITE.fullmatch(cell):
        return f"{cell!r} is not a finite number"
    if _GROUPED.fullmatch(cell):
        return f"{cell!r} has a thousands separator"
    return f"{cell!r} is {'too large' if np.isinf(column.values[row]) else 'not a number'}"


def checked_codes(missing: Any) -> list[float] | None:
    """The setting ``missing`` as numbers. Words need no mention, since none is a number."""
    if missing is None:
        return None
    listed = isinstance(missing, Iterable) and not isinstance(missing, str)
    codes = []
    for code in missing if listed else [missing]:
        if isinstance(code, bool) or not isinstance(code, str | numbers.Real):
            raise InputError(f"missing must be a gap code or a list of them, not {missing!r}.")
        try:
            codes.append(float(str(code).replace(",", ".")))
        except ValueError:
            codes.append(np.nan)
    return codes


def gap_codes(values: Array, given: list[float] | None) -> Any:
    """Which ``values`` (n,) are codes: those given, and the usual ones if they stand apart.

    So 999.9 is a gap in a wind speed, but not in an air pressure. An empty list turns this off.
    """
    found = np.isin(values, given) if given else np.zeros(len(values), bool)
    size = np.abs(values)
    if given == [] or not (size >= min(_CODES)).any():
        return found
    suspect = np.isin(size, _CODES) | ((size >= _HUGE) & np.isfinite(size))
    if not suspect.any():
        return found
    others = values[~(suspect | found) & np.isfinite(values)]
    low, high = np.quantile(others, [0.001, 0.999]) if len(others) else (0.0, 0.0)
    reach = max(high - low, 0.05 * abs(high))
    apart = (values < low - reach) | (values > high + reach)
    if len(others) < 8:  # too few to judge by, so only the plainest codes count
        apart &= (values <= -999) | (size >= 9999)
    return found | (suspect & (apart | ((values == -9999) & (low > -9999))))


def runs(values: Array, strictly: bool = False) -> bool:
    """Whether ``values`` (n,) go one way, as a clock does, but for a few restarts."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[np.isfinite(values)])
    back, forth = sorted([np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)])
    if strictly:
        return forth > 0 and 9 * (len(steps) - forth) <= forth
    return not len(steps) or (forth > 0 and 4 * back <= forth)


def rises_evenly(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)][:10_000])
    if len(steps) < 3 or (usual := np.median(steps)) <= 0:
        return False
    return bool(np.mean(np.abs(steps - usual) < 0.25 * usual) >= 0.9)


def is_whole(values: Array) -> bool:
    return not (np.abs(values - np.rint(values)) > 0).any()
