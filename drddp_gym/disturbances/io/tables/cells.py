"""Split lines into cells, many thousands at a time.

``np.loadtxt`` stops at the first empty cell or stray line, and a loop over the rows in Python
takes a minute for a day's log.
"""

from typing import Any

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.disturbances.io.tables.digits import LONGEST_NUMBER, read_numbers
from drddp_gym.disturbances.io.tables.words import NUMBER

LONGEST_CELL = 96
_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'


class Block:
    """Whole lines, each ending in a newline, cut at the delimiters outside quotes.

    Attributes:
        counts: (n,), the cells in each line.
        initials: (n,), each line's first byte.
    """

    def __init__(self, lines: bytes, delimiter: str) -> None:
        if delimiter == " ":
            data = np.frombuffer(lines.replace(b"\t", b" "), np.uint8)
            lines = data[(data != _SPACE) | np.append(False, data[:-1] > _SPACE)].tobytes()
        self._lines = lines
        self._data = data = np.frombuffer(lines + bytes(LONGEST_CELL), np.uint8)
        self._padded = any(pad.encode() in lines for pad in ' \t"' if pad != delimiter)
        newlines = data == _NEWLINE
        ends = newlines | (data == ord(delimiter))
        self._ends = _outside_quotes(data, ends) if b'"' in lines else np.flatnonzero(ends)
        self._starts = np.append(-1, self._ends[:-1]) + 1
        self._last = np.flatnonzero(newlines.take(self._ends))
        self._first = np.append(-1, self._last[:-1]) + 1
        self.counts = self._last - self._first + 1
        self._even = int(self.counts[0]) if self.counts.min() == self.counts.max() else 0
        self.initials = data.take(self._starts.take(self._first))

    def line(self, index: int) -> str:
        start, end = self._starts[self._first[index]], self._ends[self._last[index]]
        return self._lines[start:end].decode(errors="replace")

    def text(self, position: int, to_end: bool = False) -> Any:
        """The cells (n,) at ``position`` as byte strings; empty where there is none."""
        return self._strings(*self._spans(position, to_end))

    def numbers(self, position: int) -> tuple[Array, Any]:
        """Each cell's value, NaN if it is no number; and its decimal mark, as a byte or 0."""
        starts, lengths = self._spans(position)
        size = -(-min(max(int(lengths.max()), 1), LONGEST_NUMBER) // 8) * 8
        values, marks, doubtful = read_numbers(self._windows(starts, size), lengths)
        if doubtful.any():
            cells = self._strings(starts[doubtful], lengths[doubtful]).tolist()
            texts = [cell.decode(errors="replace") for cell in cells]
            texts = [text if NUMBER.fullmatch(text) else "nan" for text in texts]
            values[doubtful] = [float(text.replace(",", ".")) for text in texts]
            marks[doubtful] = [ord(".") * ("." in t) + ord(",") * ("," in t) for t in texts]
        return values, marks

    def _spans(self, position: int, to_end: bool = False) -> tuple[Any, Any]:
        """Where the cells start, and their lengths, without spaces and quotes around them."""
        if position < self._even and not to_end:
            starts, ends = (edges[position :: self._even] for edges in (self._starts, self._ends))
            lengths = ends - starts
        else:
            index = np.minimum(self._first + position, self._last)
            starts, ends = (
                self._starts.take(index),
                self._ends.take(self._last if to_end else index),
            )
            lengths = (ends - starts) * (position < self.counts)
        for _ in range(LONGEST_CELL * self._padded):
            first, last = self._data.take(starts), self._data.take(starts + lengths - 1)
            before, after = _is_padding(first) & (lengths > 0), _is_padding(last) & (lengths > 1)
            if not (before.any() or after.any()):
                break
            starts, lengths = starts + before, lengths - before - after
        return starts, lengths

    def _windows(self, starts: Any, size: int) -> Any:
        """The ``size`` bytes from each start, (n, size)."""
        kind = np.uint64 if size == 8 else f"V{size}"  # the former is copied faster
        windows = np.ndarray(len(self._data) - size + 1, kind, self._data, strides=(1,))
        return windows[starts].view(np.uint8).reshape(-1, size)

    def _strings(self, starts: Any, lengths: Any) -> Any:
        size = min(max(int(lengths.max()), 1), LONGEST_CELL)
        cells = self._windows(starts, size)
        cells *= np.tri(size + 1, size, -1, np.uint8).take(lengths, axis=0, mode="clip")
        cells[lengths > size, -1] = ord("~")  # a clipped number is no number
        return cells.view(f"S{size}").ravel()


def _is_padding(found: Any) -> Any:
    return (found == _SPACE) | (found == _QUOTE) | (found == _TAB)


def _outside_quotes(data: Any, ends: Any) -> Any:
    places = np.flatnonzero(ends | (data == _QUOTE))
    found = data[places]
    quote, newline = found == _QUOTE, found == _NEWLINE
    inside = np.logical_xor.accumulate(quote)
    if inside[newline].any():  # a quote left open must not swallow the next line
        inside ^= np.append(False, inside[newline])[np.cumsum(newline) - newline]
    return places[newline | ~(inside | quote)]
