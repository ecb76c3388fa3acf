"""Find the columns that a user names, and those that say when, or of what, a row is."""

import difflib
import numbers
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io.names import TIMES_OF_DAY, name_words, time_unit, without_unit
from drddp_gym.disturbances.io.table import Table

_CALENDAR = {
    "year": "(?i:year|yr|yy|yyyy)",
    "month": "MM|(?i:month|mon|mo)",
    "day": "(?i:day|dd|dy)",
    "hour": "(?i:hour|hh|hr)",
    "minute": "mm|(?i:minute|min|mn|mi)",
    "second": "(?i:seconds?|sec|ss)",
}


def find(table: Table, argument: str, wanted: Any) -> int:
    """The position of the column that a user has named or numbered."""
    if isinstance(wanted, bool) or not isinstance(wanted, str | numbers.Integral):
        raise InputError(f"{argument} takes names, or positions from 0, not {wanted!r}.")
    if not isinstance(wanted, str):
        if int(wanted) in range(table.width):
            return int(wanted)
        last = table.width - 1
        raise InputError(f"{argument} has the position {wanted}, but they run from 0 to {last}.")
    spellings: list[Callable[[str], str]] = [str.strip, _folded, lambda n: _folded(without_unit(n))]
    for spell in spellings:
        for header in table.layout.headers:
            cells = enumerate(header.cells[: table.width])
            found = [i for i, name in cells if name and spell(name) == spell(wanted)]
            if len(found) > 1:
                raise InputError(f"{wanted!r} names the columns {found}. Give a position.")
            if found and found[0] and table.misnamed:
                doubt = f"If a name holds a space, {wanted!r} is not column {found[0]} (from 0)."
                warnings.warn(f"There are more names than columns. {doubt}", stacklevel=3)
            if found:
                return found[0]
    if not any(table.names):
        raise InputError(f"there is no header, so {argument} takes positions, not {wanted!r}.")
    nearest = difflib.get_close_matches(wanted, table.names, n=1)
    raise InputError(
        f"there is no column {wanted!r}.{f' Did you mean {nearest[0]!r}?' if nearest else ''} "
        f"The columns are {', '.join(map(table.label, range(table.width)))}."
    )


def find_all(table: Table, columns: Any) -> list[int]:
    """The positions of the setting ``columns``; none if it is ``None``."""
    if columns is None or isinstance(columns, str | numbers.Integral):
        return [] if columns is None else [find(table, "columns", columns)]
    if isinstance(columns, set | dict) or not isinstance(columns, Iterable):
        raise InputError(f"columns must be a list of names or positions, not {columns!r}.")
    positions = [find(table, "columns", column) for column in columns]
    if not positions or len(set(positions)) < len(positions):
        raise InputError(f"columns must name one or more columns, each once, not {columns!r}.")
    return positions


def _folded(name: str) -> str:
    """Without case, and with all but ASCII alike, since the code page may be unknown."""
    return re.sub(r"[^\0-\x7f]", "?", " ".join(name.lower().split()))


def calendar(table: Table) -> dict[str, int]:
    """The positions of a date's parts, where each has a column; otherwise empty."""
    found: dict[str, int] = {}
    for part, pattern in _CALENDAR.items():
        named = [i for i, name in enumerate(table.names) if re.fullmatch(pattern, name)]
        numeric = [i for i in named if table.holds[i] == "numbers"]
        if numeric and (part not in ("minute", "second") or "hour" in found):  # else "mm" is rain
            found[part] = numeric[0]
    whole = {"year", "month", "day"} <= set(found) or {"hour", "minute", "second"} <= set(found)
    return found if whole else {}


def fraction_unit(table: Table, position: int) -> str | None:
    """The next column's unit, if its name makes it the parts of this one's seconds."""
    if position + 1 == table.width or time_unit(table.names[position]) != "s":
        return None
    whole, part = (name_words(name) for name in table.names[position : position + 2])
    unit, alike = time_unit(table.names[position + 1]), whole[:-1] == part[:-1]
    return unit if unit in ("ms", "us", "ns") and alike and whole[-1:] != ["s"] else None


def suspects(table: Table) -> list[int]:
    """The columns to read in order to call ``bookkeeping``."""
    named = [i for i in range(table.width) if table.role(i) or _is_index(table, i)]
    return [*named, *(i + 1 for i in named if fraction_unit(table, i)), *calendar(table).values()]


def bookkeeping(table: Table) -> dict[int, str]:
    """``"clock"``, ``"part of a clock"``, ``"counter"`` or ``"identity"``, by position.

    A name suggests it, and the values must agree.
    """
    found = dict.fromkeys(calendar(table).values(), "part of a clock")
    for i in (i for i in sorted(suspects(table)) if i not in found):
        role, values, numeric = table.role(i), table.values[i], table.holds[i] == "numbers"
        ticks = runs(values) if role == "clock" else role == "maybe clock" and _steady(values)
        if fraction_unit(table, i) and is_whole(values):
            found[i], found[i + 1] = "clock", "part of a clock"
        elif table.holds[i] == "times" or (numeric and (ticks or table.unit(i) in TIMES_OF_DAY)):
            found[i] = "clock"
        elif role == "identity" and is_whole(values) and not (values < 0).any():
            found[i] = "counter" if runs(values, strictly=True) else "identity"
        elif numeric and (role == "counter" or _is_index(table, i)) and _counts(table, i):
            found[i] = "counter"
    clocks = [i for i in found if found[i] == "clock"]
    doubtful = [i for i in clocks if table.role(i) != "clock"]
    # Beside a real clock, a rising t is a temperature.
    readings = [i for i in doubtful if doubtful != clocks and not time_unit(table.names[i])]
    return {i: found[i] for i in sorted(found) if i not in readings}


def warn_of_clocks(table: Table, positions: list[int]) -> None:
    """Among the columns that are taken for readings, though nobody asked for them."""
    for i in positions:
        even = not table.names[i] and rises_evenly(table.values[i])
        if even or table.role(i) == "clock":
            likeness = "rises evenly, as a clock does" if even else "has the name of a clock"
            doubt = f"Column {table.label(i)} {likeness}, but is taken for readings."
            warnings.warn(f"{doubt} Choose with columns=.", stacklevel=4)


def _counts(table: Table, position: int) -> bool:
    name, values = table.names[position], table.values[position]
    shared = bool(re.search("frame|step|tick", name, re.IGNORECASE))  # by several rows
    rises = _steady(values) if len(name) in (1, 2) else runs(values, strictly=not shared)
    return rises and is_whole(values)


def _steady(values: Array) -> bool:
    """Evidence enough for a name that could mean something else. A few rows may rise by chance."""
    if len(values) >= 8:
        return runs(values, strictly=True)
    steps = np.diff(values)
    return len(steps) > 1 and bool(np.ptp(steps) < 0.25 * steps.min())


def _is_index(table: Table, position: int) -> bool:
    """Whether it is a first column with no name, as pandas and R write their row numbers."""
    return bool(table.layout.headers) and not any(table.names[i] for i in range(position + 1))


def runs(values: Array, strictly: bool = False) -> bool:
    """Whether ``values`` (n,) go one way, as a clock does, but for a few restarts."""
    steps = np.diff(opening(values))
    back, forth = sorted([np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)])
    if strictly:
        return bool(forth > 0 and 9 * (len(steps) - forth) <= forth)
    return not len(steps) or bool(forth > 0 and 4 * back <= forth)


def rises_evenly(values: Array) -> bool:
    steps = np.diff(opening(values))
    if len(steps) < 3 or (usual := np.median(steps)) <= 0:
        return False
    return bool(np.mean(np.abs(steps - usual) < 0.25 * usual) >= 0.9)


def is_whole(values: Array) -> bool:
    return not (opening(values) % 1).any()


def opening(values: Array) -> Array:
    """The first finite values, which are enough to tell what kind of column this is."""
    some = values[:200_000]
    return some[np.isfinite(some)]
