"""Whether a table's numbers mean what they seem to: decimal marks, gap codes, counters."""

import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io.tables.table import Body, Table
from drddp_gym.disturbances.io.tables.words import NOT_FINITE, NUMBER

_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Numbers in another notation. To take these for gaps would drop just the large or negative ones.
_NOTATIONS = {
    "a thousands separator": re.compile(r"[+-]?\d{1,3}([.,'’ ]\d{3})+([.,]\d+)?"),
    "its sign in brackets or at the end": re.compile(r"\([\d.,]+\)|[\d.,]+-"),
    "digits or signs that are not ASCII": re.compile(r"(?=.*[^\0-\x7f])[-+–－]?\d[\d.,．]*"),
}
# What loggers write for no reading, with either sign.
_CODES: list[float] = [6999, 7999, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1]
_CODES += [float("9" * n + "." + "9" * d) for n in range(2, 13) for d in range(5)]
_CODES += [float(c * n + "." + c * d) for c in "78" for n in range(3, 7) for d in range(3)]
_CODES += [float(10**n) for n in range(10, 30)]
_HUGE = 1e30
_EXAMPLES = 5000  # the cells of a column whose text is looked at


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
        marked = [
            (line, cell)
            for position, column in zip(positions, columns, strict=True)
            for lines in [body.lines[column.marks == ord(mark)][:_EXAMPLES]]
            for line, cell in zip(lines, table.cells(position, lines), strict=True)
        ]
        if all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in marked):
            line, cell = min(marked)
            raise InputError(
                f"row {line}: in {cell!r}, {mark!r} could mark decimals or thousands. For "
                f"decimals, pass decimal={mark!r}; otherwise remove the separators."
            )
    for position, column in zip(positions, columns, strict=True):
        other = column.marks == ord("," if mark == "." else ".")
        if other.any():
            line = body.lines[other.argmax()]
            raise InputError(
                f"row {line}, column {table.label(position)}: {table.cell(position, line)!r} does "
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


def fault(cell: str) -> str:
    """Why a cell has no finite value."""
    if not cell:
        return "the cell is empty"
    if NOT_FINITE.fullmatch(cell):
        return f"{cell!r} is not a finite number"
    if notation := _notation(cell):
        return f"{cell!r} has {notation}"
    return f"{cell!r} is {'too large' if NUMBER.fullmatch(cell) else 'not a number'}"


def _notation(cell: str) -> str | None:
    return next((name for name, form in _NOTATIONS.items() if form.fullmatch(cell)), None)


def check_notation(table: Table, body: Body, position: int) -> None:
    """Refuse cells that hold a number, but not in a form that we read."""
    unread = body.lines[np.isnan(body.columns[position].values)]
    lines = unread[:: len(unread) // _EXAMPLES + 1]
    for line, cell in zip(lines, table.cells(position, lines), strict=True):
        if _notation(cell):
            raise InputError(
                f"row {line}, column {table.label(position)}: {fault(cell)}. Save the file with "
                "plain numbers."
            )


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
    if given == [] or not np.fmax(np.fmax.reduce(values), -np.fmin.reduce(values)) >= min(_CODES):
        return found
    size = np.abs(values)
    suspect = (size >= _HUGE) & np.isfinite(size)
    large = size >= min(_CODES)
    suspect[large] |= np.isin(size[large], _CODES)
    if not suspect.any():
        return found
    others = values[~(suspect | found) & np.isfinite(values)]
    low, high = (
        np.quantile(others[:: len(others) // 100_000 + 1], [0.001, 0.999])
        if len(others)
        else (0.0, 0.0)
    )
    reach = max(high - low, 0.05 * abs(high))
    apart = (values < low - reach) | (values > high + reach)
    if len(others) < 8:  # too few to judge by, so only the plainest codes count
        apart &= (values <= -999) | (size >= 9999)
    return found | (suspect & (apart | ((values == -9999) & (low > -9999))))


def runs(values: Array, strictly: bool = False) -> bool:
    """Whether ``values`` (n,) go one way, as a clock does, but for a few restarts."""
    steps = np.diff(_opening(values))
    back, forth = sorted([np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)])
    if strictly:
        return bool(forth > 0 and 9 * (len(steps) - forth) <= forth)
    return not len(steps) or bool(forth > 0 and 4 * back <= forth)


def rises_evenly(values: Array) -> bool:
    steps = np.diff(_opening(values))
    if len(steps) < 3 or (usual := np.median(steps)) <= 0:
        return False
    return bool(np.mean(np.abs(steps - usual) < 0.25 * usual) >= 0.9)


def is_whole(values: Array) -> bool:
    return not (_opening(values) % 1).any()


def _opening(values: Array) -> Array:
    """The first finite values, which are enough to tell what kind of column this is."""
    some = values[:200_000]
    return some[np.isfinite(some)]
