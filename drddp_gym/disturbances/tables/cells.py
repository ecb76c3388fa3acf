"""Split lines into cells, and cells into numbers, many thousands at a time.

``np.loadtxt`` stops at the first empty cell or stray line, and a loop over the rows in Python
takes a minute for a day's log.
"""

from typing import Any

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.disturbances.tables.words import NUMBER

LONGEST_CELL = 96
_NEWLINE, _QUOTE, _SPACE = b'\n" '
_EXACT_DIGITS = 15  # a whole number this long, over a power of ten, rounds correctly
_POWERS = 10.0 ** np.arange(LONGEST_CELL + 1)


class Block:
    """Whole lines, each ending in a newline, cut at the delimiters outside quotes.

    Attributes:
        counts: (n,), the cells in each line.
        initials: (n,), each line's first byte.
    """

    def __init__(self, lines: bytes, delimiter: str) -> None:
        data = np.frombuffer(lines, np.uint8)
        if delimiter == " ":
            data = np.frombuffer(lines.replace(b"\t", b" "), np.uint8)
            data = data[(data != _SPACE) | np.append(False, data[:-1] > _SPACE)]
        ends = (data == ord(delimiter)) | (data == _NEWLINE)
        quoted = b'"' in lines
        self._ends = _outside_quotes(data, ends) if quoted else np.flatnonzero(ends)
        self._starts = np.append(0, self._ends[:-1] + 1)
        self._last = np.flatnonzero(data[self._ends] == _NEWLINE)
        self._first = np.append(0, self._last[:-1] + 1)
        self._data = np.append(data, np.zeros(LONGEST_CELL, np.uint8))
        self.counts = self._last - self._first + 1
        self.initials = data[self._starts[self._first]]

    def line(self, index: int) -> str:
        start, end = self._starts[self._first[index]], self._ends[self._last[index]]
        return self._data[start:end].tobytes().decode(errors="replace")

    def column(self, position: int, to_end: bool = False) -> Any:
        """The cells (n,) at ``position`` as byte strings, unpadded; empty where there is none."""
        index = np.minimum(self._first + position, self._last)
        starts, ends = self._starts[index], self._ends[self._last if to_end else index]
        lengths = (ends - starts) * (position < self.counts)
        size = int(np.clip(lengths.max(), 1, LONGEST_CELL))
        windows = np.ndarray(len(self._data) - size + 1, f"S{size}", self._data, strides=(1,))
        cells = windows[starts]
        masks = np.tri(size + 1, size, -1, np.uint8)
        flat = cells.view(np.uint8)
        flat *= masks.take(lengths, axis=0, mode="clip").ravel()
        flat[size - 1 :: size][lengths > size] = ord("~")  # a clipped number is no number
        padded = (self._data[starts] <= _QUOTE) | (self._data[ends - 1] <= _QUOTE)
        return np.strings.strip(cells, b' \t"') if (padded & (lengths > 0)).any() else cells


def _outside_quotes(data: Any, ends: Any) -> Any:
    places = np.flatnonzero(ends | (data == _QUOTE))
    found = data[places]
    quote, newline = found == _QUOTE, found == _NEWLINE
    inside = np.logical_xor.accumulate(quote)
    if inside[newline].any():  # a quote left open must not swallow the next line
        inside ^= np.append(False, inside[newline])[np.cumsum(newline) - newline]
    return places[newline | ~(inside | quote)]


def to_numbers(cells: Any) -> tuple[Array, Any]:
    """Each cell's value, NaN if it is no number; and the decimal mark it uses, as a byte or 0."""
    places = np.ascontiguousarray(cells.view(np.uint8).reshape(len(cells), -1).T)
    digits, is_mark = places - np.uint8(48), (places == ord(".")) | (places == ord(","))
    is_digit = digits < 10

    def count(found: Any) -> Any:
        return found.view(np.uint8).sum(axis=0, dtype=np.uint8)

    marks, size, points = count(places * is_mark), count(is_digit), count(is_mark)
    signed = (places[0] == ord("-")) | (places[0] == ord("+"))
    plain = (size + points + signed == count(places != 0)) & (size > 0) & (points <= 1)
    plain &= size <= _EXACT_DIGITS
    values = np.zeros(len(cells))
    if plain.any():
        passed, decimals = np.zeros(len(cells), bool), np.zeros(len(cells), np.uint8)
        digits *= is_digit
        for place in range(min(len(places), _EXACT_DIGITS + 2)):
            values *= is_digit[place] * np.uint8(9) + np.uint8(1)
            values += digits[place]
            passed |= is_mark[place]
            decimals += passed & is_digit[place]
        values /= _POWERS.take(decimals)
        values *= 1 - 2 * (places[0] == ord("-")).view(np.int8)
    if not plain.all():
        values[~plain] = np.nan
        rest = ~plain & (size > 0) & (count(places == ord("_")) == 0)
        values[rest] = _other_numbers(cells[rest], bool((marks[rest] == ord(",")).any()))
        marks[np.isnan(values)] = 0
    return values, marks


def _other_numbers(cells: Any, commas: bool) -> Any:
    texts = (np.strings.replace(cells, b",", b".") if commas else cells).tolist()
    try:
        return np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return [float(t) if NUMBER.fullmatch(t.decode(errors="replace")) else np.nan for t in texts]
