"""Parse a table of samples as people and spreadsheets save it, or say which row is wrong."""

import csv
import math
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.storage import check_format

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)|na|n/a|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISTYPED = re.compile(r"\d[.,．]\d|^\W*\d+\S?$|^$")
_INDEX_NAME = re.compile(r"|unnamed: \d+(\.\d+)?", re.IGNORECASE)
# Columns that are surely not disturbances, and would spoil the data if read as one.
_BOOKKEEPING = {"steps", "t", "time", "timestep", "time_step", "index", "id", "sample", "episode"}


class Row(NamedTuple):
    line: int
    cells: list[str]


def parse_table(text: str, decimal: str | None, newest_format: int) -> Array:
    if marked := re.search(r"drddp-gym samples format (\d+)", text[:200]):
        check_format("this file", int(marked[1]), newest_format)
    delimiter, rows = _split(text, decimal)
    header, rows = _find_header(rows)
    names, rows = _select_columns(header, rows)
    if delimiter == ",":
        _refuse_split_decimals(header, rows, decimal)
    decimal = decimal or _decimal_mark(rows, delimiter)
    values = np.array(
        [
            [
                _number(cell, decimal, row.line, name)
                for cell, name in zip(row.cells, names, strict=True)
            ]
            for row in rows
        ]
    )
    if "'step'" not in names:
        return values
    column = names.index("'step'")
    return _by_step(values[:, column], np.delete(values, column, axis=1), rows)


def _split(text: str, decimal: str | None) -> tuple[str, list[Row]]:
    """The delimiter, and the rows that hold anything."""
    lines = [
        (number, line)
        for number, line in enumerate(text.replace("−", "-").split("\n"), 1)
        if (line.strip(' \t,;|"\xa0') or line == '""')  # which is pandas' NaN in a single column
        and not re.match(r'\s*"?#(\s|$)', line)
    ]
    # np.savetxt writes its header as a comment, just above the data.
    if lines and lines[0][0] > 1:
        above = text.split("\n", lines[0][0])[lines[0][0] - 2].strip()
        if re.match(r"#(.*[,;\t])?\s*step\s*([,;\t]|$)|#\s*step\s", above, re.IGNORECASE):
            lines.insert(0, (lines[0][0] - 1, above.lstrip("# ")))
    data = [line for _, line in lines if not re.search(r"[a-df-z]", line, re.IGNORECASE)]
    unquoted = [re.sub(r'"[^"]*"', "q", line).strip() for line in data or [t for _, t in lines]]
    candidates = ";\t|" if decimal == "," else ";\t|,"
    delimiter = next(
        (mark for mark in candidates if 2 * sum(mark in line for line in unquoted) > len(unquoted)),
        " " if unquoted and all(re.search(r"\d +[-+\d]", line) for line in unquoted) else "",
    )
    titles = [line for _, line in lines[: len(lines) - len(data)]]
    if delimiter == "," and titles and ";" in titles[-1] and "," not in titles[-1]:
        delimiter = ";"
    if not delimiter:  # one column, or a second that is empty throughout
        delimiter = next((mark for mark in candidates if titles and mark in titles[-1]), ";")
    rows = []
    for number, line in lines:
        try:
            line = line.strip() if delimiter == " " else line
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"row {number} cannot be read: {error}.") from None
        rows.append(Row(number, [cell.strip() for cell in cells]))
    return delimiter, rows


def _is_data(row: Row) -> bool:
    return any(_NUMBER.fullmatch(cell) or _NOT_FINITE.fullmatch(cell) for cell in row.cells)


def _width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row.cells) if cell), default=0)


def _find_header(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """The header if there is one, and the rows below it. Text above those is a title."""
    named = (i + 1 for i, row in enumerate(rows) if "step" in map(str.lower, row.cells))
    first = next(named, None) or _first_data_row(rows)
    body = _some(rows[first:])
    if first == 0:
        return None, body
    header = rows[first - 1]
    for row in rows[: first - 1]:
        if _is_data(row) and not _is_title(row):
            raise InputError(f"row {row.line} holds numbers above the header in row {header.line}.")
    lone = _width(header) == 1 < _width(body[0]) and header.cells[0].lower() != "step"
    is_title = lone and (" " in header.cells[0] or len(header.cells) > 1)
    return None if is_title else header, body


def _first_data_row(rows: list[Row]) -> int:
    def next_data(start: int) -> int:
        return next((i for i in range(start, len(rows)) if _is_data(rows[i])), len(rows))

    first = next_data(0)
    if first + 1 < len(rows) and _is_title(rows[first]) and not _is_data(rows[first + 1]):
        first = next_data(first + 1)  # "Recorded in May, 2024", with a header below it
    if first + 1 < len(rows) and _is_numbered_header(rows[first]):
        return first + 1
    # In a single column, a mistyped first value must not pass for a name.
    while 0 < first < len(rows) and _width(rows[first]) <= 1:
        if not _MISTYPED.search(rows[first - 1].cells[0]) or _width(rows[first - 1]) > 1:
            break
        first -= 1
    return first


def _some(rows: list[Row]) -> list[Row]:
    if not rows:
        raise InputError("there are no rows of numbers.")
    return rows


def _is_title(row: Row) -> bool:
    return bool(re.search(r"[^\W\d_]{2}", row.cells[0])) and not _NOT_FINITE.fullmatch(row.cells[0])


def _is_numbered_header(row: Row) -> bool:
    """Whether this is pandas' header for unnamed columns, after an index: ``,0,1``."""
    return len(row.cells) > 1 and row.cells == ["", *map(str, range(len(row.cells) - 1))]


def _select_columns(header: Row | None, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Names for use in messages, and the rows without index columns or trailing delimiters."""
    if header is None:
        width = max(1, Counter(map(_width, rows)).most_common(1)[0][0])
        names = [str(i + 1) for i in range(width)]
        _refuse_numbered_header(rows)
    else:
        width = _width(header)
        names = [repr(cell.lower()) for cell in header.cells[:width]]
    for row in rows:
        if len(row.cells) < width or _width(row) > width:
            expected = f"the header in row {header.line} has" if header else "most rows have"
            hint = " If its commas are decimal marks, pass decimal=','." if width == 1 else ""
            raise InputError(
                f"row {row.line} has {_width(row)} column(s), but {expected} {width}.{hint}"
            )
    start = 0
    if header is not None:
        while start < width - 1 and _INDEX_NAME.fullmatch(header.cells[start]):
            _check_index(start, rows)
            start += 1
        _check_names(header, names[start:])
    return names[start:], [Row(row.line, row.cells[start:width]) for row in rows]


def _refuse_numbered_header(rows: list[Row]) -> None:
    first = rows[0]
    numbered = first.cells == [str(i) for i in range(len(first.cells))]
    if numbered and any(re.search("[.,]", cell) for row in rows[1:] for cell in row.cells):
        raise InputError(
            f"row {first.line} could be a sample or pandas' numbered header. Name the columns, "
            "or write the sample with decimal points."
        )


def _check_index(column: int, rows: list[Row]) -> None:
    for row in rows:
        if not row.cells[column].isdecimal():
            raise InputError(
                f"row {row.line}: column {column + 1} has no name, and {row.cells[column]!r} is "
                "not a row number. Name the column or remove it."
            )


def _check_names(header: Row, names: list[str]) -> None:
    where = f"row {header.line}:"
    if names == ["'step'"]:
        raise InputError(f"{where} there is a step column but no column of samples.")
    for name, count in Counter(names).items():
        if name == "''":
            raise InputError(f"{where} a column has no name. Name it or remove it.")
        if count > 1 and "\ufffd" not in name:  # names in an unknown code page may look alike
            raise InputError(f"{where} the column {name} appears {count} times.")
        if name.strip("'") in _BOOKKEEPING:
            raise InputError(
                f"{where} the column {name} would be read as a disturbance. Call it 'step' if it "
                "counts steps; otherwise remove or rename it."
            )


def _refuse_split_decimals(header: Row | None, rows: list[Row], decimal: str | None) -> None:
    pairs = all(re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", ",".join(r.cells)) for r in rows)
    if pairs and header is None and decimal is None:
        raise InputError(
            f"row {rows[0].line}: {','.join(rows[0].cells)!r} could be two numbers, or one with a "
            "decimal comma. Add a header, or pass decimal='.' or decimal=','."
        )


def _decimal_mark(rows: list[Row], delimiter: str) -> str:
    """The mark that the numbers use, if it cannot be a thousands separator instead."""
    commas = [(row.line, cell) for row in rows for cell in row.cells if "," in cell]
    points = [(row.line, cell) for row in rows for cell in row.cells if "." in cell]
    mark, marked = (",", commas) if len(commas) > len(points) else (".", points)
    # A point is the usual mark, except in the countries that write semicolons between cells.
    doubtful = mark == "," or (delimiter == ";" and len(rows[0].cells) > 1)
    if marked and doubtful and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in marked):
        line, cell = marked[0]
        raise InputError(
            f"row {line}: in {cell!r}, {mark!r} could mark decimals or thousands. For decimals, "
            f"pass decimal={mark!r} to load_samples; otherwise remove the separators."
        )
    return mark


def _number(cell: str, decimal: str, line: int, column: str) -> float:
    if not cell:
        problem = "the cell is empty"
    elif _NOT_FINITE.fullmatch(cell):
        problem = f"{cell!r} is not a finite number"
    elif not _NUMBER.fullmatch(cell):
        problem = f"{cell!r} is not a number"
    elif ("," if decimal == "." else ".") in cell:
        problem = f"{cell!r} does not use this table's decimal mark, {decimal!r}"
    elif math.isfinite(value := float(cell.replace(",", "."))):
        return value
    else:
        problem = f"{cell!r} is too large"
    raise InputError(f"row {line}, column {column}: {problem}.")


def _by_step(steps: Array, values: Array, rows: list[Row]) -> Array:
    for step, row in zip(steps, rows, strict=True):
        if step != int(step) or step < 0:
            raise InputError(f"row {row.line}: step {step:g} is not a whole number of at least 0.")
    present, first_rows, counts = np.unique(steps, return_index=True, return_counts=True)
    lines = [rows[index].line for index in first_rows]
    origin = min(present[0], 1)
    usual = Counter(counts.tolist()).most_common(1)[0][0]
    for index, (step, count, line) in enumerate(zip(present, counts, lines, strict=True)):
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
