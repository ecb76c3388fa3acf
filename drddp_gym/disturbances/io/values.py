"""Whether a table's numbers mean what they seem to: decimal marks, notations, gap codes."""

import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io.names import NOT_FINITE, NUMBER
from drddp_gym.disturbances.io.table import Table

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


def check_decimals(table: Table, positions: list[int], decimal: str | None) -> None:
    """Refuse numbers whose mark could part cells or thousands, or differs from the table's."""
    layout, first = table.layout, table.line(table.layout.start).strip()
    if layout.delimiter == "," and not layout.headers and decimal is None:
        lines = [first, *(",".join(row.cells) for row in layout.rows)]
        if all(re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", line) for line in lines):
            raise InputError(
                f"row {layout.start}: {first!r} could be two numbers, or one with a decimal "
                "comma. Add a header, or pass decimal='.' or decimal=','."
            )
    counts = {m: sum(np.count_nonzero(table.marks[i] == ord(m)) for i in positions) for m in ".,"}
    mark, other = sorted(counts, key=lambda m: (m != decimal, -counts[m]))
    # A point is the usual mark, except in the countries that write semicolons between cells.
    doubtful = mark == "," or (layout.delimiter == ";" and table.width > 1)
    if decimal is None and doubtful and counts[mark]:
        marked = {i: np.flatnonzero(table.marks[i] == ord(mark))[:_EXAMPLES] for i in positions}
        if all(_MAYBE_THOUSANDS.fullmatch(c) for i in marked for c in table.cells(i, marked[i])):
            row, i = min((rows[0], i) for i, rows in marked.items() if len(rows))
            doubt = f"in {table.cell(i, row)!r}, {mark!r} could mark decimals or thousands."
            advice = f"For decimals, pass decimal={mark!r}; otherwise remove the separators."
            raise table.error(i, row, f"{doubt} {advice}")
    for i in positions if counts[other] else ():
        for row in np.flatnonzero(table.marks[i] == ord(other)):
            cell = table.cell(i, row)
            raise table.error(i, row, f"{cell!r} does not use this table's decimal mark, {mark!r}.")


def fault(cell: str, value: float) -> str:
    """Why a cell is no reading."""
    if np.isfinite(value):
        return f"{cell} is a gap code"
    if not cell or NOT_FINITE.fullmatch(cell):
        return f"{cell!r} is not a finite number" if cell else "the cell is empty"
    if notation := _notation(cell):
        return f"{cell!r} has {notation}"
    return f"{cell!r} is {'too large' if NUMBER.fullmatch(cell) else 'not a number'}"


def _notation(cell: str) -> str | None:
    return next((name for name, form in _NOTATIONS.items() if form.fullmatch(cell)), None)


def check_notation(table: Table, position: int) -> None:
    """Refuse cells that hold a number, but not in a form that we read."""
    unread = np.flatnonzero(np.isnan(table.values[position]))
    rows = unread[:: len(unread) // _EXAMPLES + 1]
    for row, cell in zip(rows, table.cells(position, rows), strict=True):
        if _notation(cell):
            raise table.error(position, row, f"{fault(cell, np.nan)}. Save it as a plain number.")


def checked_codes(missing: Any) -> list[float] | None:
    """The setting ``missing`` as numbers. Words need no mention, since none is a number."""
    if missing is None:
        return None
    listed = isinstance(missing, Iterable) and not isinstance(missing, str)
    codes = list(missing) if listed else [missing]
    if any(isinstance(code, bool) or not isinstance(code, str | numbers.Real) for code in codes):
        raise InputError(f"missing must be a gap code or a list of them, not {missing!r}.")
    texts = [str(code).strip().replace(",", ".") for code in codes]
    return [float(text) if NUMBER.fullmatch(text) else np.nan for text in texts]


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
    some = others[:: len(others) // 100_000 + 1]
    low, high = np.quantile(some, [0.001, 0.999]) if len(some) else (0.0, 0.0)
    reach = max(high - low, 0.05 * abs(high))
    apart = (values < low - reach) | (values > high + reach)
    if len(others) < 8:  # too few to judge by, so only the plainest codes count
        apart &= (values <= -999) | (size >= 9999)
    return found | (suspect & (apart | ((values == -9999) & (low > -9999))))
