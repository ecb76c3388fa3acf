"""``Table``: a text file's columns, and what each of its lines is."""

import copy
import enum
import functools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io import headers, names
from drddp_gym.disturbances.io.cells import Block
from drddp_gym.disturbances.io.dialects import table_text
from drddp_gym.disturbances.io.headers import SEPARATORS, is_value, split_line
from drddp_gym.disturbances.io.timestamps import match_stamp, read_stamps
from drddp_gym.storage import check_size

Progress = Callable[[int, int], None]

_HEAD_BYTES, _PROBES = 2_000_000, 100
_BLOCK_BYTES, _BLOCK_LINES = 1 << 21, 1 << 17
# The most memory that reading takes, in bytes, for each line and for each number.
_PER_LINE, _PER_NUMBER = 60, 26
_ALMOST_NUMBER = re.compile(r"\W{0,2}\d[\d.,'’． ]*(\W\D{0,6}\d?)?$|[-+]?\d+[.,]\d+\D")


class Line(enum.IntEnum):
    DATA = 0
    RAGGED = 1  # has too few cells, or too many
    EMPTY = 2  # has delimiters, and nothing between them
    BLANK = 3
    COMMENT = 4
    HEADER = 5  # the header again
    STRUCK = 6  # a row of numbers, commented out


class Table:
    """Attributes:
    names, units: for each column; empty where it has none.
    holds: for each column, ``"numbers"``, ``"times"``, ``"text"`` or ``"nothing"``, judged from
        the opening rows and from some spread over the file.
    lines, kinds: (n,), each row's line in the file, from 1; and once read, what ``Line`` it is.
    values, marks: for each column read, its numbers or NaN (n,), and their decimal marks as bytes.
    stamps: for each column of times that was read, what ``read_stamps`` made of it.
    unfinished: whether the last line lacks its newline.
    """

    def __init__(self, data: bytes, decimal: str | None) -> None:
        self.unfinished = not data.endswith(b"\n")
        self._data = data = data + b"\n" * self.unfinished
        places = range(0, len(data), _BLOCK_BYTES)
        blocks = np.split(np.frombuffer(data, np.uint8), places[1:])
        count = sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)
        checks.memory(f"reading {count:,} lines", len(data) + _PER_LINE * count)
        ends = [np.flatnonzero(b == ord("\n")) + i + 1 for b, i in zip(blocks, places, strict=True)]
        self._edges = np.concatenate([[0], *ends])
        opening = np.count_nonzero(self._edges[1 : headers.HEAD_LINES + 1] <= _HEAD_BYTES)
        if opening < min(count, 2):
            raise InputError(f"the first two lines pass the limit of {_HEAD_BYTES // 10**6} MB.")
        head = [self.line(number + 1) for number in range(opening)]
        self.layout = layout = headers.find_layout(head, decimal)
        self.titles = set(head[: layout.start - 1])
        self.lines = np.arange(layout.start, count + 1, dtype=np.int32)
        probed = np.unique(np.linspace(opening, count, _PROBES + 1).astype(int))[1:-1]
        probes = (t for t in map(self.line, probed) if len(t) < 8192 and not names.COMMENT.match(t))
        rows = layout.rows + [r for t in probes if (r := split_line(0, t, layout.delimiter)).width]
        usual = Counter(row.width for row in rows).most_common(1)[0][0]
        self.width = layout.headers[0].width if layout.headers else usual
        if layout.commented:  # the last column may often be empty
            self.width = max(self.width, usual)
        self.misnamed = layout.delimiter == " " and self.width > max(row.width for row in rows)
        above = [*(row.cells for row in layout.headers), [], []]
        self.names, self.units = ((row + [""] * self.width)[: self.width] for row in above[:2])
        if self.width > 1:  # in a single column, an empty line may be an empty cell
            self.lines = self.lines[np.diff(self._edges[layout.start - 1 :]) > 1]
        self.holds = [
            _holds([row.cells[i] for row in rows if i < len(row.cells)]) for i in range(self.width)
        ]

    def label(self, position: int) -> str:
        """A column, for messages."""
        return repr(self.names[position]) if self.names[position] else f"{position} (from 0)"

    def role(self, position: int) -> str | None:
        if self.holds[position] == "times":
            return "clock"
        return names.role(self.names[position], self.units[position])

    def unit(self, position: int) -> str | None:
        return names.time_unit(self.names[position], self.units[position])

    def read(self, positions: Iterable[int], progress: Progress | None = None) -> None:
        """Read some columns' numbers. ``progress`` is told of the bytes done and due."""
        positions, count, done = sorted(set(positions)), len(self.lines), 0
        timed = [i for i in positions if self.holds[i] == "times"]
        size = len(self._data) + 20 * np.diff(self._edges).max()  # a line is split all at once
        size += count * (_PER_LINE + _PER_NUMBER * (len(positions) + 3 * len(timed)))
        checks.memory(f"reading {len(positions):,} column(s) of {count:,} lines", size)
        self.kinds = np.empty(count, np.uint8)
        self.values: dict[int, Array] = {i: np.empty(count) for i in positions}
        self.marks = {i: np.zeros(count, np.uint8) for i in positions}
        self.stamps = {i: np.empty((5, count)) for i in timed}
        for block in self._blocks(self.lines):
            rows = slice(done, done := done + len(block.counts))
            wordy = np.ones(len(block.counts), bool)
            for i in positions:
                if i in timed:
                    self.values[i][rows] = np.nan
                    self.stamps[i][:, rows] = read_stamps(block.places(i))
                else:
                    self.values[i][rows], self.marks[i][rows] = block.numbers(i)
                    wordy &= np.isnan(self.values[i][rows])
            self.kinds[rows] = self._kinds(self.lines[rows], block, wordy)
            if progress:
                progress(int(self._edges[self.lines[done - 1]]), int(self._edges[self.lines[-1]]))

    def take(self, rows: Any) -> "Table":
        """The table of some rows, given by a mask or by their indices."""
        if rows.dtype == bool and rows.all():
            return self
        taken = copy.copy(self)
        taken.lines, taken.kinds = self.lines[rows], self.kinds[rows]
        for name in ("values", "marks", "stamps"):
            setattr(taken, name, {i: part[..., rows] for i, part in getattr(self, name).items()})
        return taken

    def cells(self, position: int, rows: Any = slice(None)) -> list[str]:
        return [cell for block in self._blocks(self.lines[rows]) for cell in block.cells(position)]

    def cell(self, position: int, row: Any) -> str:
        return self.cells(position, [row])[0]

    def line(self, number: int) -> str:
        return self._data[self._edges[number - 1] : self._edges[number] - 1].decode()

    def error(self, position: int, row: Any, message: str) -> InputError:
        return InputError(f"row {self.lines[row]}, column {self.label(position)}: {message}")

    def _blocks(self, lines: Any) -> Iterator[Block]:
        size = max(min(_BLOCK_BYTES * len(self.lines) // len(self._data), _BLOCK_LINES), 1)
        for some in (lines[start : start + size] for start in range(0, len(lines), size)):
            apart = np.flatnonzero(np.diff(some) != 1)
            starts, ends = some[np.append(0, apart + 1)] - 1, some[np.append(apart, -1)]
            runs = map(slice, self._edges[starts].tolist(), self._edges[ends].tolist())
            yield Block(b"".join(self._data[run] for run in runs), self.layout.delimiter)

    def _kinds(self, lines: Any, block: Block, wordy: Any) -> Any:
        """What each line is. Only those with no numbers, or an odd start, need a closer look."""
        # A last column of remarks is often left off.
        needed = [i + 1 for i, held in enumerate(self.holds) if held in ("numbers", "times")]
        ragged = (block.counts < max(needed, default=1)) | block.wider_than(self.width)
        initials = {ord(title[0]) for title in self.titles if title[:1].isalpha()}
        initials -= {ord(row.cells[0][:1] or " ") for row in self.layout.rows}
        kinds = np.where(blank := block.initials == ord("\n"), np.uint8(Line.BLANK), ragged)
        marked = np.isin(np.arange(256), [*b"#%/", *initials]).take(block.initials)
        odd = np.flatnonzero((wordy & ~blank) | marked)
        found = map(functools.cache(self._kind), map(self.line, lines[odd].tolist()))
        kinds[odd] = np.maximum(kinds[odd], np.fromiter(found, np.uint8))
        return kinds

    def _kind(self, line: str) -> Line:
        delimiter = self.layout.delimiter
        if not line.strip(SEPARATORS):
            return Line.EMPTY if line.strip(" ") else Line.BLANK
        opening = line.split(delimiter.strip(" ") or None, 1)[:1]
        if line in self.titles or "".join(opening).strip(' "') in self.layout.labels:
            return Line.HEADER
        if not (mark := names.COMMENT.match(line)):
            return Line.DATA
        rest = split_line(0, line[mark.end() :], delimiter).cells
        return Line.STRUCK if len(rest) == self.width and all(map(is_value, rest)) else Line.COMMENT


@contextmanager
def opened(path: Any, limit: int, decimal: str | None) -> Iterator[Table]:
    """The table in a file of at most ``limit`` bytes. Errors within the block name the file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the path of a file, not {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    check_size(Path(path), limit)
    checks.memory(f"Reading {os.fspath(path)}", 3 * os.path.getsize(path))  # with its conversion
    try:
        yield Table(table_text(Path(path), limit), decimal)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _holds(examples: list[str]) -> str:
    filled = [cell for cell in examples if cell and not names.NOT_FINITE.fullmatch(cell)]
    if not filled:
        return "nothing"
    other = [cell for cell in filled if not names.NUMBER.fullmatch(cell)]
    if 2 * sum(map(bool, map(match_stamp, other))) > len(filled):
        return "times"
    # Numbers with units or separators are no text: whoever reads them must be told of them.
    text = [cell for cell in other if not _ALMOST_NUMBER.match(cell)]
    scarce = len(text) == len(filled) or (len(set(text)) > 2 and 4 * len(text) > len(filled))
    return "text" if scarce else "numbers"
