"""A table's opening lines: its titles, its names and units, and where its data starts."""

import csv
import re
from collections import Counter
from itertools import groupby
from typing import NamedTuple

from drddp_gym.checks import InputError
from drddp_gym.disturbances.io.dialects import find_delimiter
from drddp_gym.disturbances.io.names import COMMENT, NOT_FINITE, NUMBER, is_unit, role
from drddp_gym.disturbances.io.timestamps import has_date, has_time, match_stamp

SEPARATORS = ' \t,;|"'
_MISTYPED = re.compile(r"\d[.,．]\d|^\W*\d+\S?$|^$")
HEAD_LINES, MAX_COLUMNS = 1000, 20_000


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells, less the empty ones at the end."""
        return next((i + 1 for i in reversed(range(len(self.cells))) if self.cells[i]), 0)


class Layout(NamedTuple):
    """Attributes:
    delimiter: one character. A space stands for any run of spaces and tabs.
    headers: the row of names, then any rows below it, such as units. May be empty.
    commented: whether the names come from a comment, and so may be no names at all.
    start: the line of the first row of data, from 1.
    rows: some rows of data.
    labels: the words that open the lines above the data, and would open them again in a restart.
    """

    delimiter: str
    headers: list[Row]
    commented: bool
    start: int
    rows: list[Row]
    labels: set[str]


def find_layout(head: list[str], decimal: str | None) -> Layout:
    lines = [
        (number, line)
        for number, line in enumerate(head, 1)
        # Two quotes alone are pandas' NaN in a single column.
        if (line.strip(SEPARATORS) or line == '""') and not COMMENT.match(line)
    ]
    delimiter = find_delimiter([line for _, line in lines], decimal)
    rows = [split_line(number, line, delimiter) for number, line in lines]
    if (widest := max((row.width for row in rows), default=0)) > MAX_COLUMNS:
        raise InputError(f"there are {widest:,} columns; the limit is {MAX_COLUMNS:,}.")
    usual = _usual_rows(rows)
    width = Counter(row.width for row in usual).most_common(1)[0][0]
    first = _first_data_row(rows, usual, width)
    headers = _headers(rows[:first], width)
    above = rows[first - 1].line if first else 0
    commented = False
    if not headers or not _fits(headers[0], usual, width):
        comments = [(n, head[n - 1]) for n in range(above + 1, rows[first].line)]
        if found := _comment_headers(comments, delimiter, width):
            headers, commented = found, True
    if headers and not commented and headers[0].width == width - 1 and _has_row_names(head, usual):
        headers = [Row(row.line, ["", *row.cells]) for row in headers]
    if headers and not commented and delimiter == " " and headers[0].width != width:
        headers = [_spaced_names(row, head[row.line - 1], usual[0], width) for row in headers]
    labels = {row.cells[0] for row in rows[:first] if _starts_with_word(row)}
    labels -= {row.cells[0] for row in usual}
    return Layout(delimiter, headers, commented, rows[first].line, usual, labels)


def split_line(number: int, line: str, delimiter: str) -> Row:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"row {number} cannot be read: {error}.") from None
    return Row(number, [cell.strip() for cell in cells])


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or NOT_FINITE.fullmatch(cell) or match_stamp(cell))


def _has_values(row: Row) -> bool:
    return any(map(is_value, row.cells))


def _usual_rows(rows: list[Row]) -> list[Row]:
    """Rows that are surely data: the later part of the last long run of rows with numbers."""
    runs = [list(run) for numeric, run in groupby(rows, _has_values) if numeric]
    if not runs or (runs == [rows[:1]] and len(rows) > 2):  # the latter is a title over a header
        raise InputError(
            f"there are no rows of numbers. The limit for titles is {HEAD_LINES} lines."
        )
    # Settings can outnumber the data, but each opens with a word of its own.
    sizes = [len(run) - len({r.cells[0] for r in run[1:] if _starts_with_word(r)}) for run in runs]
    run = next(runs[k] for k in reversed(range(len(runs))) if 3 * sizes[k] >= max(sizes))
    return run[len(run) // 3 :][-200:]


def _first_data_row(rows: list[Row], usual: list[Row], width: int) -> int:
    numeric = [
        i
        for i in range(width)
        if 2 * sum(i < len(row.cells) and is_value(row.cells[i]) for row in usual) > len(usual)
    ]
    labelled = 2 * sum(map(_starts_with_word, usual)) > len(usual)

    def is_sure(row: Row) -> bool:
        whole = all(i < len(row.cells) and is_value(row.cells[i]) for i in numeric)
        is_date = width == 1 and match_stamp(row.cells[0])  # as a title
        is_setting = not labelled and _starts_with_word(row)
        return whole and _has_values(row) and not is_date and not is_setting

    first = next((i for i, row in enumerate(rows) if is_sure(row)), rows.index(usual[0]))
    # Damaged rows just above are data too, and must not pass for names.
    while first and _is_damaged(rows[first - 1], width, first > 1):
        first -= 1
    return first + (first + 1 < len(rows) and _is_numbered_header(rows[first]))


def _starts_with_word(row: Row) -> bool:
    return bool(re.search(r"(^|[^\W\d_])[^\W\d_]", row.cells[0])) and not is_value(row.cells[0])


def _is_damaged(row: Row, width: int, has_rows_above: bool) -> bool:
    if width == 1 and row.width <= 1 and _MISTYPED.search(row.cells[0]):
        return True
    if role(row.cells[0]) and not NUMBER.fullmatch(row.cells[0]) and row.width == width > 1:
        return False  # time,10,20
    units = has_rows_above and all(is_unit(cell) or not cell for cell in row.cells)
    setting = row.cells[0].endswith((":", "=")) or (row.width < width and _starts_with_word(row))
    return _has_values(row) and not (units and row.cells[0] != "1") and not setting


def _is_numbered_header(row: Row) -> bool:
    """Whether this is pandas' header for unnamed columns, after an index: ``,0,1``."""
    return len(row.cells) > 1 and row.cells == ["", *map(str, range(len(row.cells) - 1))]


def _headers(above: list[Row], width: int) -> list[Row]:
    """The names and the rows below them. Any text above those is a title."""
    above = [row for row in above if not re.fullmatch(r"[-=_*+]{3,}", "".join(row.cells))]
    first = len(above) - 1
    while first > 0 and _is_below_names(above[first], width) and above[first - 1].width > 0:
        upper = above[first - 1]
        if len(upper.cells) < width or (upper.width == 1 < width):
            break
        first -= 1
    if first < 0:
        return []
    names = above[first]
    lone = names.width == 1 < width and names.cells[0].lower() != "step"
    is_title = lone and (" " in names.cells[0] or len(names.cells) > 1)
    is_setting = names.width < width and _has_values(names)
    return [] if is_title or is_setting or names.cells[0].startswith("sep=") else above[first:]


def _is_below_names(row: Row, width: int) -> bool:
    filled = [cell for cell in row.cells if cell]
    if any(role(cell) == "clock" and not is_unit(cell) for cell in filled) and len(filled) > 1:
        return False
    if "step" in map(str.lower, filled):
        return False
    repeats = len(set(filled)) < len(filled) and "\ufffd" not in "".join(filled)
    sparse = len(row.cells) >= width > len(filled) + (row.cells[0] == "")
    return repeats or sparse or 2 * sum(map(is_unit, filled)) >= len(filled)


def _has_row_names(head: list[str], usual: list[Row]) -> bool:
    """Whether each row starts with its number in quotes, for which R's header has no cell."""
    return len(usual) > 1 and all(re.match(r'"\d+"[^"]*$', head[row.line - 1]) for row in usual)


def _fits(header: Row, usual: list[Row], width: int) -> bool:
    return width <= header.width <= max(len(row.cells) for row in usual) + 1


def _comment_headers(comments: list[tuple[int, str]], delimiter: str, width: int) -> list[Row]:
    """The last comments that have a cell for each column, as ``np.savetxt`` writes its header."""
    rows: list[Row] = []
    for number, line in comments:
        if not (mark := COMMENT.match(line)) or not (text := line[mark.end() :]).strip("-=#% "):
            continue
        ways = [split_line(number, text, each) for each in (delimiter, ",", " ")]
        ways.append(_spaced_names(ways[-1], text, ways[-1], width))
        row = next((way for way in ways if way.width == width), None)
        if row and not row.cells[0].endswith(":") and not all(map(is_value, row.cells)):
            rows.append(row)
    return _headers(rows, width)


def _spaced_names(header: Row, line: str, example: Row, width: int) -> Row:
    """Names that hold spaces, in a table that spaces divide."""
    line = re.sub(r"^\s*[!*;@$>']+\s", "", line)  # another program's mark for a comment
    names = re.findall(r"\S+(?: +[\[(][^\])]*[\])])?", line)
    for cells in (names, re.split(r"\s{2,}|\t", line.strip()), line.split(",")):
        cells = [cell.strip(' "') for cell in cells]
        if len(cells) == width - 1:  # one name for a date and its time
            for i, (date, time) in enumerate(zip(example.cells, example.cells[1:], strict=False)):
                if has_date(date) and has_time(time):
                    cells.insert(i + 1, f"{cells[i]} (time)")
        if len(cells) == width:
            return Row(header.line, cells)
    return header
