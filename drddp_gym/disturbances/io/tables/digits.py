"""Decimal text to floats, a column at once, and to the last bit as ``float`` would.

Arrays here are (places, n): a row for each character's place, a column for each cell. The digits
make an exact whole number, so one product with an exact power of ten rounds correctly.
"""

from typing import Any

import numpy as np

from drddp_gym.checks import Array

LONGEST_NUMBER = 32
_MOST_DIGITS = 19  # that 64 bits hold
_POWERS = np.cumprod([1, *[10] * 27], dtype=np.longdouble)
_EXTENDED = np.finfo(np.longdouble).nmant == 63


def read_numbers(windows: Any, lengths: Any) -> tuple[Array, Any, Any]:
    """Read the first ``lengths`` (n,) bytes of ``windows`` (n, size).

    Returns the values, NaN for what is no number; the decimal marks, as bytes or 0; and which
    cells must be left to ``float``.
    """
    size = np.minimum(lengths, LONGEST_NUMBER + 1).astype(np.uint8)
    places = np.ascontiguousarray(windows.T[: max(int(size.max()), 1)])
    places *= _bytes(np.arange(len(places), dtype=np.uint8)[:, None] < size)
    digits = places - np.uint8(ord("0"))
    is_digit, is_mark = digits < 10, (places | np.uint8(2)) == ord(".")  # or a comma
    known, sound = _count(is_digit) + _count(is_mark) + _is_sign(places[0]), _count(is_mark) <= 1
    exponent: Any = 0
    doubtful = size > LONGEST_NUMBER
    is_e = (places | np.uint8(32)) == ord("e")
    if (exponents := np.count_nonzero(is_e)) * 200 < len(size):  # too few to be worth the work
        doubtful |= _count(is_e) > 0 if exponents else False
    else:
        in_exponent = _from_first(is_e)
        its_digits, its_sign = is_digit & in_exponent, places[1:] * _bytes(is_e[:-1])
        is_digit &= ~in_exponent
        known += _count(is_e) + _count(_is_sign(its_sign))
        sound &= (_count(is_e) == (_count(its_digits) > 0)) & (_count(is_mark & in_exponent) == 0)
        doubtful |= _count(its_digits) > 3
        exponent = _whole(digits, its_digits).astype(np.int16)
        exponent *= _signs(_count(its_sign == ord("-")) > 0)
    count = _count(is_digit)
    sound &= (known == size) & (count > 0)
    exponent = exponent - _count(is_digit & _from_first(is_mark)).astype(np.int16)
    values, inexact = _scaled(_whole(digits, is_digit), exponent)
    values *= _signs(places[0] == ord("-"))
    if not sound.all():
        values[~sound] = np.nan
    marks = (places * _bytes(is_mark)).sum(axis=0, dtype=np.uint8) * sound
    return values, marks, doubtful | (sound & (inexact | (count > _MOST_DIGITS)))


def _bytes(flags: Any) -> Any:
    return flags.view(np.uint8)


def _count(flags: Any) -> Any:
    return _bytes(flags).sum(axis=0, dtype=np.uint8)


def _is_sign(found: Any) -> Any:
    return (found == ord("-")) | (found == ord("+"))


def _signs(negative: Any) -> Any:
    return 1 - 2 * negative.view(np.int8)


def _from_first(flags: Any) -> Any:
    """True from each cell's first true place on. ``accumulate`` is ten times slower."""
    passed = flags.copy()
    for place in range(1, len(passed)):
        passed[place] |= passed[place - 1]
    return passed


def _whole(digits: Any, used: Any) -> Any:
    """The number that the ``used`` digits spell. Neighbours join, each time in a wider type."""
    shape = -(-len(digits) // 8) * 8, digits.shape[1]
    values, scales = np.empty(shape, np.uint8), np.empty(shape, np.uint8)
    values[len(digits) :] = scales[len(digits) :] = 0
    np.multiply(digits, _bytes(used), out=values[: len(digits)])
    np.multiply(_bytes(used), 9, out=scales[: len(digits)])
    scales += 1
    for kind in (np.uint8, np.uint16, np.uint32):
        values, scales = values.astype(kind, copy=False), scales.astype(kind, copy=False)
        values, scales = values[::2] * scales[1::2] + values[1::2], scales[::2] * scales[1::2]
    whole = values[0]
    for value, scale in zip(values[1:], scales[1:], strict=True):
        whole = whole.astype(np.uint64, copy=False) * scale + value
    return whole


def _scaled(whole: Any, exponent: Any) -> tuple[Array, Any]:
    """``whole`` × 10^``exponent``, and where that may be wrong in its last bit."""
    size = np.abs(exponent)
    inexact = (size > 22) | (whole > 2**53)
    extended = _EXTENDED and inexact.any()
    powers = _POWERS if extended else _POWERS.astype(float)
    values = whole.astype(powers.dtype)
    values /= powers.take(np.maximum(-exponent, 0), mode="clip")
    if exponent.max() > 0:
        values *= powers.take(np.maximum(exponent, 0), mode="clip")
    if not extended:
        return values, inexact
    # Rounding twice goes wrong only where the first lands halfway between two floats.
    halfway = values.view(np.uint16)[:: values.itemsize // 2] & 0x7FF == 0x400
    return values.astype(float), (size >= len(powers)) | halfway
