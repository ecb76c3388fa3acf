"""``Table``: a text file's columns by name or position, and what each of its lines is."""

import difflib
import enum
import numbers
import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io.tables import words
from drddp_gym.disturbances.io.tables.cells import Block
from drddp_gym.disturbances.io.tables.layout import SEPARATORS, find_layout, is_value, split_line
from drddp_gym.disturbances.io.tables.stamps import match_stamp
from drddp_gym.disturbances.io.tables.text import table_text
from drddp_gym.storage import check_size

Progress = Callable[[int, int], None]

_HEAD_LINES, _HEAD_BYTES, _PROBES = 1000, 2_000_000, 100
_BLOCK_BYTES = 1 << 21


class Line(enum.IntEnum):
    DATA = 0
    RAGGED = 1  # has too few cells, or too many
    EMPTY = 2  # has delimiters, and nothing between them
    BLANK = 3
    COMMENT = 4
    HEADER = 5  # the header again
    STRUCK = 6  # a row of numbers, commented out


class Column(NamedTuple):
    """Each (n,): the values or NaN; their decimal marks as bytes; for times alone, the text."""

    values: Array
    marks: Any
    text: Any


class Body(NamedTuple):
    """Some lines: their numbers (n,), what each is (n,), and columns by position."""

    lines: Any
    kinds: Any
    columns: dict[int, Column]

    def take(self, rows: Any) -> "Body":
        if rows.dtype == bool and rows.all():
            return self
        columns = {i: Column(*(part[rows] for part in c)) for i, c in self.columns.items()}
        return Body(self.lines[rows], self.kinds[rows], columns)


class Table:
    """Attributes:
    names, units: for each column; empty where it has none.
    holds: for each column, ``"numbers"``, ``"times"``, ``"text"`` or ``"nothing"``, judged from
        the opening rows and from some spread over the file.
    """

    def __init__(self, data: bytes, decimal: str | None) -> None:
        self._data = data
        head = data[:_HEAD_BYTES].split(b"\n", _HEAD_LINES)
        head = head[:-1] if len(data) > _HEAD_BYTES or len(head) > _HEAD_LINES else head
        self.opening = data[:200].decode(errors="replace")
        self.layout = layout = find_layout([h.decode(errors="replace") for h in head], decimal)
        self._start = sum(len(line) + 1 for line in head[: layout.start - 1])
        self._titles = {line.decode(errors="replace") for line in head[: layout.start - 1]}
        rows = layout.rows + self._probe(sum(len(line) + 1 for line in head))
        usual = Counter(row.width for row in rows).most_common(1)[0][0]
        headers = [row.cells for row in layout.headers]
        self.width = layout.headers[0].width if headers else usual
        if layout.commented or not headers:  # the last column may often be empty
            self.width = max(self.width, usual)
        widest = max(row.width for row in rows)
        self._misnamed = layout.delimiter == " " and self.width > widest
        self.names, self.units = (
            (cells + [""] * self.width)[: self.width] for cells in (*headers, [], [])[:2]
        )
        self.holds = [
            _holds([row.cells[i] for row in rows if i < len(row.cells)]) for i in range(self.width)
        ]
        # A last column of remarks is often left off.
        last = [i + 1 for i, held in enumerate(self.holds) if held in ("numbers", "times")]
        self._fewest = max(last, default=1)

    def _probe(self, start: int) -> list[Any]:
        rows = []
        for place in np.unique(np.linspace(start, len(self._data), _PROBES).astype(int)):
            lines = self._data[place : place + 8192].split(b"\n", 2)
            if len(lines) == 3 and not words.COMMENT.match(
                text := lines[1].decode(errors="replace")
            ):
                rows.append(split_line(0, text, self.layout.delimiter))
        return [row for row in rows if row.width]

    def label(self, position: int) -> str:
        """A column, for messages."""
        return repr(self.names[position]) if self.names[position] else f"{position} (from 0)"

    def role(self, position: int) -> str | None:
        if self.holds[position] == "times":
            return "clock"
        return words.role(self.names[position], self.units[position])

    def find(self, argument: str, wanted: Any) -> int:
        """The position of the column that a user has named or numbered."""
        if isinstance(wanted, numbers.Integral) and not isinstance(wanted, bool):
            if not 0 <= int(wanted) < self.width:
                raise InputError(
                    f"{argument} has the position {wanted}, but the columns run from 0 to "
                    f"{self.width - 1}."
                )
            return int(wanted)
        if not isinstance(wanted, str):
            raise InputError(f"{argument} takes names, or positions from 0, not {wanted!r}.")
        spellings: list[Callable[[str], str]] = [str.strip, _folded, _bare]
        for spell in spellings:
            for header in self.layout.headers:
                cells = enumerate(header.cells[: self.width])
                found = [i for i, name in cells if name and spell(name) == spell(wanted)]
                if len(found) > 1:
                    raise InputError(f"{wanted!r} names the columns {found}. Give a position.")
                if found and found[0] and self._misnamed:
                    warnings.warn(
                        f"The header has more names than the rows have cells. If a name holds a "
                        f"space, {wanted!r} is not column {found[0]} (from 0): give its position.",
                        stacklevel=2,
                    )
                if found:
                    return found[0]
        if not any(self.names):
            raise InputError(f"there is no header, so {argument} takes positions, not {wanted!r}.")
        nearest = difflib.get_close_matches(wanted, self.names, n=1)
        raise InputError(
            f"there is no column {wanted!r}.{f' Did you mean {nearest[0]!r}?' if nearest else ''} "
            f"The columns are {', '.join(map(self.label, range(self.width)))}."
        )

    def find_all(self, columns: Any) -> list[int]:
        if isinstance(columns, str | numbers.Integral):
            columns = [columns]
        if isinstance(columns, set | dict) or not isinstance(columns, Iterable):
            raise InputError(f"columns must be a list of names or positions, not {columns!r}.")
        positions = [self.find("columns", column) for column in columns]
        if not positions or len(set(positions)) < len(positions):
            raise InputError(f"columns must name one or more columns, each once, not {columns!r}.")
        return positions

    def read(self, positions: Iterable[int], progress: Progress | None = None) -> Body:
        """Every line from the first row of data on. ``progress`` is told of bytes done and due."""
        data, start, row = self._data, self._start, 0
        count = sum(map(np.count_nonzero, self._newline_masks(start))) + self.unfinished
        kinds = np.empty(count, np.uint8)
        read = {i: (np.empty(count), np.zeros(count, np.uint8)) for i in sorted(set(positions))}
        times: dict[int, list[Any]] = {i: [] for i in read if self.holds[i] == "times"}
        while start < len(data):
            end = data.find(b"\n", start + _BLOCK_BYTES) + 1 or len(data)
            text = data[start:end]
            block = Block(text if text.endswith(b"\n") else text + b"\n", self.layout.delimiter)
            rows = slice(row, row + len(block.counts))
            wordy = np.ones(len(block.counts), bool)
            for position, (values, marks) in read.items():
                if position in times:
                    times[position].append(block.text(position))
                    values[rows] = np.nan
                else:
                    values[rows], marks[rows] = block.numbers(position)
                    wordy &= np.isnan(values[rows])
            kinds[rows] = self._kinds(block, wordy)
            start, row = end, rows.stop
            if progress:
                progress(end, len(data))
        texts = {i: np.concatenate(times[i]) if i in times else np.zeros(count, "S1") for i in read}
        lines = np.arange(self.layout.start, self.layout.start + count, dtype=np.int32)
        return Body(lines, kinds, {i: Column(*read[i], texts[i]) for i in read})

    def _kinds(self, block: Block, wordy: Any) -> Any:
        """What each line is. Only those with no numbers, or a comment's mark, need a look."""
        ragged = block.counts < self._fewest
        if block.counts.max() > self.width:
            spare = (' \t"' + self.layout.delimiter).encode()
            ragged |= np.strings.strip(block.text(self.width, to_end=True), spare) != b""
        kinds = ragged.astype(np.uint8)
        odd = wordy | (block.initials == ord("#")) | (block.initials == ord("%"))
        headers = [row.cells[: row.width] for row in self.layout.headers]
        for index in np.flatnonzero(odd | (block.initials == ord("/"))).tolist():
            line = block.line(index)
            if not line.strip(" "):
                kinds[index] = Line.BLANK
            elif not line.strip(SEPARATORS):
                kinds[index] = Line.EMPTY
            elif line in self._titles or (headers and line.split()[0] == headers[0][0]):
                kinds[index] = Line.HEADER
            elif mark := words.COMMENT.match(line):
                cells = split_line(0, line[mark.end() :], self.layout.delimiter).cells
                struck = len(cells) == self.width and all(map(is_value, cells))
                kinds[index] = Line.STRUCK if struck else Line.COMMENT
        return kinds

    def cells(self, position: int, lines: Any) -> list[str]:
        """The text of a column in some lines, given by their numbers."""
        text = "".join(self.line(number) + "\n" for number in lines)
        cells = Block(text.encode(), self.layout.delimiter).text(position).tolist() if text else []
        return [cell.decode(errors="replace") for cell in cells]

    def cell(self, position: int, line: int) -> str:
        return self.cells(position, [line])[0]

    def line(self, number: int) -> str:
        start, end = self._newlines[number - 1 : number + 1].tolist()
        return self._data[start + 1 : end].decode(errors="replace")

    @cached_property
    def _newlines(self) -> Any:
        masks = enumerate(self._newline_masks(0))
        found = [np.flatnonzero(mask) + index * _BLOCK_BYTES for index, mask in masks]
        return np.concatenate([[-1], *found, [len(self._data)]])

    def _newline_masks(self, start: int) -> Iterator[Any]:
        data = np.frombuffer(self._data, np.uint8)
        for place in range(start, len(data), _BLOCK_BYTES):
            yield data[place : place + _BLOCK_BYTES] == ord("\n")

    @property
    def unfinished(self) -> bool:
        """Whether the last line lacks its newline."""
        return not self._data.endswith(b"\n")


@contextmanager
def opened(path: Any, limit: int, decimal: str | None) -> Iterator[Table]:
    """The table in a file of at most ``limit`` bytes. Errors within the block name the file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the path of a file, not {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    check_size(Path(path), limit)
    try:
        yield Table(table_text(Path(path), limit), decimal)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _holds(cells: list[str]) -> str:
    filled = [cell for cell in cells if cell and not words.NOT_FINITE.fullmatch(cell)]
    if not filled:
        return "nothing"
    other = [cell for cell in filled if not words.NUMBER.fullmatch(cell)]
    if 2 * sum(map(bool, map(match_stamp, other))) > len(filled):
        return "times"
    # Numbers with units or separators are no text: whoever reads them must be told of them.
    text = [
        cell
        for cell in other
        if not re.match(r"\W{0,2}\d[\d.,'’． ]*(\W\D{0,6}\d?)?$|[-+]?\d+[.,]\d+\D", cell)
    ]
    scarce = len(text) == len(filled) or (len(set(text)) > 2 and 4 * len(text) > len(filled))
    return "text" if scarce else "numbers"


def _folded(name: str) -> str:
    """Without case, and with all but ASCII alike, since the code page may be unknown."""
    return re.sub(r"[^\0-\x7f]", "?", " ".join(name.lower().split()))


def _bare(name: str) -> str:
    return _folded(words.without_unit(name))
