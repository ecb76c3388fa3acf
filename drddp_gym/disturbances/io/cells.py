"""Split lines into cells, and read their numbers, many thousands at a time.

``np.loadtxt`` stops at the first empty cell or stray line, and ``csv`` takes ten times as long.
``places`` is (size, n): a row of bytes for each place in a cell, and zeros past the cell's end.
"""

from typing import Any

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.disturbances.io.names import NUMBER

_LONGEST_CELL, _LONGEST_NUMBER, _MOST_DIGITS = 96, 32, 19  # the last is what 64 bits hold
_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'
_POWERS = np.cumprod([1, *[10] * 27], dtype=np.longdouble)
_EXTENDED = np.finfo(np.longdouble).nmant == 63


class Block:
    """Whole lines, each ending in a newline, cut at the delimiters outside quotes.

    ``counts`` (n,) is the number of cells in each line, and ``initials`` (n,) its first byte.
    """

    def __init__(self, lines: bytes, delimiter: str) -> None:
        if delimiter == " ":
            data = np.frombuffer(lines.replace(b"\t", b" "), np.uint8)
            lines = data[(data != _SPACE) | np.append(False, data[:-1] > _SPACE)].tobytes()
        self._lines, self._spare = lines, f' \t"\n{delimiter}'.encode()
        self._data = data = np.frombuffer(lines + bytes(_LONGEST_CELL), np.uint8)
        self._padded = any(pad.encode() in lines for pad in ' \t"' if pad != delimiter)
        ends = (newlines := data == _NEWLINE) | (data == ord(delimiter))
        ends = _outside_quotes(data, ends) if b'"' in lines else np.flatnonzero(ends)
        self._edges = np.zeros(len(ends) + 1, int)
        np.add(ends, 1, out=self._edges[1:])
        self._stops = np.flatnonzero(newlines.take(ends)) + 1
        self.counts = np.diff(self._stops, prepend=0)
        self._firsts = self._stops - self.counts
        self.initials = data.take(self._edges.take(self._firsts))

    def cells(self, position: int, rows: Any = slice(None)) -> list[str]:
        """The cells at ``position``, without padding or quotes; empty where there is none."""
        spans = zip(*(part[rows].tolist() for part in self._spans(position)), strict=True)
        return [self._lines[start : start + length].decode() for start, length in spans]

    def places(self, position: int, size: int = _LONGEST_CELL) -> Any:
        starts, lengths = self._spans(position)
        size = min(-(-lengths.max(initial=1) // 8) * 8, size)
        kind = np.uint64 if size == 8 else f"V{size}"  # the former is copied faster
        windows = np.ndarray(len(self._data) - size + 1, kind, self._data, strides=(1,))[starts]
        lengths = np.minimum(lengths, size).astype(np.uint8)
        places = windows.view(np.uint8).reshape(-1, size).T[: lengths.max(initial=1)].copy()
        return _only(places, np.arange(len(places), dtype=np.uint8)[:, None] < lengths)

    def numbers(self, position: int) -> tuple[Array, Any]:
        """Each cell's value as ``float`` reads it, or NaN; and its decimal mark, as a byte or 0."""
        places = self.places(position, _LONGEST_NUMBER)
        values, marks, doubtful = _read_numbers(places)
        if len(rows := np.flatnonzero(doubtful | places[_LONGEST_NUMBER - 1 :].any(axis=0))):
            cells = [c if NUMBER.fullmatch(c) else "nan" for c in self.cells(position, rows)]
            values[rows] = [float(cell.replace(",", ".")) for cell in cells]
            marks[rows] = [ord(".") * ("." in cell) + ord(",") * ("," in cell) for cell in cells]
        return values, marks

    def wider_than(self, width: int) -> Any:
        """Whether each line (n,) has anything after its first ``width`` cells."""
        if not (wider := self.counts > width).any():
            return wider
        starts, ends = self._edges[[np.minimum(self._firsts + width, self._stops), self._stops]]
        rows = np.flatnonzero(wider & (ends - starts > self.counts - width))  # not just delimiters
        rests = map(slice, starts[rows].tolist(), ends[rows].tolist())
        wider[:] = False
        wider[rows] = [bool(self._lines[rest].strip(self._spare)) for rest in rests]
        return wider

    def _spans(self, position: int) -> tuple[Any, Any]:
        """Where the cells start, and their lengths."""
        if position < (width := self.counts.min()) == self.counts.max():  # as in most blocks
            starts = self._edges[position:-1:width].copy()
            lengths = self._edges[position + 1 :: width] - 1 - starts
        else:
            starts = self._edges.take(index := np.minimum(self._firsts + position, self._stops - 1))
            lengths = (self._edges.take(index + 1) - 1 - starts) * (position < self.counts)
        for _ in range(_LONGEST_CELL * self._padded):
            first, last = self._data.take(starts), self._data.take(starts + lengths - 1)
            before, after = _is_padding(first) & (lengths > 0), _is_padding(last) & (lengths > 1)
            if not (before.any() or after.any()):
                break
            starts, lengths = starts + before, lengths - before - after
        return starts, lengths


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


def _read_numbers(places: Any) -> tuple[Array, Any, Any]:
    """The values, their marks, and which of them must be left to ``float``.

    The digits make an exact whole number, so one product with an exact power of ten rounds rightly.
    """
    is_e = (places | 32) == ord("e")
    exponent, sound, doubtful = 0, True, is_e.any(axis=0)
    if 200 * np.count_nonzero(doubtful) > len(doubtful):  # enough to be worth the work
        behind, opening = _from_first(is_e), _count(_only(places[1:], is_e[:-1]))
        start = is_e.any(axis=1).argmax()
        sign, power, _, mark, count = _decimal(_only(places[1:], behind[:-1])[start:], opening)
        exponent, sound = sign * power.astype(np.int16), ~doubtful | ((count > 0) & (mark == 0))
        places, doubtful = _only(places, ~behind), (count > 3) | (_count(is_e) > 1)
    sign, whole, decimals, marks, count = _decimal(places, places[0])
    exponent = exponent - decimals.astype(np.int16)
    inexact = (np.abs(exponent) > 22) | (whole > 2**53)
    powers = _POWERS if _EXTENDED and inexact.any() else _POWERS.astype(float)
    values = whole / powers.take(-exponent, mode="clip")
    if exponent.max() > 0:
        values *= powers.take(exponent, mode="clip")
    if values.dtype != float:  # to round twice errs only if the first lands between two floats
        halfway = values.view(np.uint16)[:: values.itemsize // 2] & 0x7FF == 0x400
        values, inexact = values.astype(float), (np.abs(exponent) >= len(powers)) | halfway
    values *= sign
    values[~(sound := sound & (count > 0))] = np.nan
    return values, _only(marks, sound), doubtful | inexact | (count > _MOST_DIGITS)


def _decimal(places: Any, opening: Any) -> tuple[Any, ...]:
    """Of ``-12.5``: the sign, 125, the decimals, the mark, and the count of digits, or else 0."""
    digits, is_mark = places - np.uint8(ord("0")), (places | 2) == ord(".")  # or a comma
    is_digit, plus, minus = digits < 10, opening == ord("+"), opening == ord("-")
    count, marks = _count(is_digit), _count(is_mark)
    sound = (count + marks + plus + minus == _count(places > 0)) & (marks <= 1)
    digits, scales = _only(digits, is_digit), _only(np.uint8(9), is_digit) + 1
    whole: Any = np.zeros(len(count), np.uint32 if len(places) < 10 else np.uint64)
    for k in range(0, len(places), 2):  # a pair of digits still fits in a byte
        pair = k + 1 < len(places)
        whole *= scales[k] * scales[k + 1] if pair else scales[k]
        whole += digits[k] * scales[k + 1] + digits[k + 1] if pair else digits[k]
    decimals, mark = _count(is_digit & _from_first(is_mark)), _count(_only(places, is_mark))
    return 1 - 2 * minus.view(np.int8), whole, decimals, mark, count * sound


def _only(places: Any, kept: Any) -> Any:
    return places * kept.view(np.uint8)


def _count(places: Any) -> Any:
    return places.view(np.uint8).sum(axis=0, dtype=np.uint8)


def _from_first(flags: Any) -> Any:
    """True from each cell's first true place on. ``accumulate`` is ten times slower."""
    passed = flags.copy()
    for place in range(1, len(passed)):
        passed[place] |= passed[place - 1]
    return passed
