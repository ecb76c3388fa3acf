"""``Table``: a text file's columns by name or position, and what each of its lines is."""

import difflib
import enum
import numbers
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.tables import words
from drddp_gym.disturbances.tables.cells import Block, to_numbers
from drddp_gym.disturbances.tables.layout import SEPARATORS, find_layout, is_value, split_line
from drddp_gym.disturbances.tables.stamps import match_stamp
from drddp_gym.storage import check_size, read_utf8

Progress = Callable[[int, int], None]

_HEAD_LINES, _HEAD_BYTES, _PROBES = 1000, 2_000_000, 100
_BLOCK_BYTES = 1 << 19
_BINARY = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"\x93NUMPY", b"ULog\x01")
_BINARY += (b"PAR1", b"CDF\x01", b"MATLAB 5", b"#ROSBAG", b"TDSm", b'"TOB', b"%PDF", b"\x89PNG")
_LOOKALIKES = {"−": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}


class Line(enum.IntEnum):
    DATA = 0
    RAGGED = 1  # has too few cells, or too many
    EMPTY = 2  # has delimiters, and nothing between them
    BLANK = 3
    COMMENT = 4
    HEADER = 5  # the header again
    STRUCK = 6  # a row of numbers, commented out


class Column(NamedTuple):
    """Each (n,): the cells as byte strings, their values or NaN, and their decimal marks."""

    text: Any
    values: Array
    marks: Any

    def cell(self, row: int) -> str:
        return self.text[row].decode(errors="replace")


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
        rows = layout.rows + self._probe(sum(len(line) + 1 for line in head))
        usual = Counter(row.width for row in rows).most_common(1)[0][0]
        headers = [row.cells for row in layout.headers]
        self.width = layout.headers[0].width if headers else usual
        if layout.commented or not headers:  # the last column may often be empty
            self.width = max(self.width, usual)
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
        data, start, positions = self._data, self._start, sorted(set(positions))
        kinds, parts = [], []
        while start < len(data):
            end = data.find(b"\n", start + _BLOCK_BYTES) + 1 or len(data)
            text = data[start:end]
            block = Block(text if text.endswith(b"\n") else text + b"\n", self.layout.delimiter)
            parts.append([self._column(block, position) for position in positions])
            kinds.append(self._kinds(block, parts[-1]))
            start = end
            if progress:
                progress(end, len(data))
        columns = {
            position: Column(*map(np.concatenate, zip(*column, strict=True)))
            for position, column in zip(positions, zip(*parts, strict=True), strict=True)
        }
        every = np.concatenate(kinds)
        return Body(np.arange(len(every)) + self.layout.start, every, columns)

    def _column(self, block: Block, position: int) -> Column:
        cells = block.column(position)
        if self.holds[position] == "times":
            return Column(cells, np.full(len(cells), np.nan), np.zeros(len(cells), np.uint8))
        return Column(cells, *to_numbers(cells))

    def _kinds(self, block: Block, columns: list[Column]) -> Any:
        ragged = block.counts < self._fewest
        if block.counts.max() > self.width:
            spare = (' \t"' + self.layout.delimiter).encode()
            ragged |= np.strings.strip(block.column(self.width, to_end=True), spare) != b""
        kinds = ragged.astype(np.uint8)
        wordy = np.logical_and.reduce([np.isnan(column.values) for column in columns])
        odd = wordy | (block.initials == ord("#")) | (block.initials == ord("%"))
        headers = [row.cells[: row.width] for row in self.layout.headers]
        titles = set(self._data[: self._start].decode(errors="replace").split("\n"))
        for index in np.flatnonzero(odd | (block.initials == ord("/"))):
            line = block.line(index)
            if not line.strip(" "):
                kinds[index] = Line.BLANK
            elif not line.strip(SEPARATORS):
                kinds[index] = Line.EMPTY
            elif line in titles or (headers and line.split()[0] == headers[0][0]):
                kinds[index] = Line.HEADER
            elif mark := words.COMMENT.match(line):
                cells = split_line(0, line[mark.end() :], self.layout.delimiter).cells
                struck = len(cells) == self.width and all(map(is_value, cells))
                kinds[index] = Line.STRUCK if struck else Line.COMMENT
        return kinds

    def line(self, number: int) -> str:
        """The text of a line of data, for messages."""
        breaks = np.flatnonzero(np.frombuffer(self._data, np.uint8) == ord("\n"))
        starts = np.append(0, breaks + 1)
        return self._data[starts[number - 1] :].split(b"\n", 1)[0].decode(errors="replace")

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
        yield Table(_text_of(Path(path), limit), decimal)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _text_of(path: Path, limit: int) -> bytes:
    with path.open("rb") as file:
        if file.read(8).startswith(_BINARY):
            raise InputError("this is not a text table. Unpack it, or export it as CSV.")
    data = read_utf8(path, limit)
    if not data.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            data = data.replace(lookalike.encode(), plain.encode())
    # Serial instruments frame their lines, and a power cut leaves zeros.
    if any(mark in data for mark in (b"\0", b"\2", b"\3")):
        data = data.translate(None, b"\0\2\3")
    return data


def _holds(cells: list[str]) -> str:
    filled = [cell for cell in cells if cell and not words.NOT_FINITE.fullmatch(cell)]
    if not filled:
        return "nothing"
    other = [cell for cell in filled if not words.NUMBER.fullmatch(cell)]
    if 2 * sum(map(bool, map(match_stamp, other))) > len(filled):
        return "times"
    # Numbers with units or separators are no text: whoever reads them must be told of them.
    text = [cell for cell in other if not re.match(r"\W{0,2}\d[\d.,' ]*(\W|$)|\d+[.,]\d", cell)]
    scarce = len(text) == len(filled) or (len(set(text)) > 2 and 4 * len(text) > len(filled))
    return "text" if scarce else "numbers"


def _folded(name: str) -> str:
    """Without case, and with all but ASCII alike, since the code page may be unknown."""
    return re.sub(r"[^\0-\x7f]", "?", " ".join(name.lower().split()))


def _bare(name: str) -> str:
    return _folded(words.without_unit(name))
