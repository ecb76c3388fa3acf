"""The columns that say when, or of what, a row is. A name suggests it; the values must agree."""

import re

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.disturbances.io.tables.table import Body, Table
from drddp_gym.disturbances.io.tables.values import is_whole, runs
from drddp_gym.disturbances.io.tables.words import name_words, time_unit

_CALENDAR = {
    "year": "(?i:year|yr|yy|yyyy)",
    "month": "MM|(?i:month|mon|mo)",
    "day": "(?i:day|dd|dy)",
    "hour": "(?i:hour|hh|hr)",
    "minute": "mm|(?i:minute|min|mn|mi)",
    "second": "(?i:seconds?|sec|ss)",
}


def calendar(table: Table) -> dict[str, int]:
    """The positions of a date's parts, where each has a column; otherwise empty."""
    found: dict[str, int] = {}
    for part, pattern in _CALENDAR.items():
        for position, name in enumerate(table.names):
            if table.holds[position] == "numbers" and re.fullmatch(pattern, name):
                found.setdefault(part, position)
    whole = {"year", "month", "day"} <= set(found) or {"hour", "minute", "second"} <= set(found)
    return found if whole else {}


def fraction_of(table: Table, position: int) -> int | None:
    """The next column, if it holds the parts of this one's seconds: ``sec``, ``nanosec``."""
    if position + 1 == table.width or time_unit(table.names[position]) != "s":
        return None
    whole, part = (name_words(name) for name in table.names[position : position + 2])
    small = time_unit(table.names[position + 1]) in ("ms", "us", "ns")
    return position + 1 if small and whole[:-1] == part[:-1] and whole[-1] != "s" else None


def suspects(table: Table) -> list[int]:
    """The columns to read in order to call ``bookkeeping``."""
    named = [i for i in range(table.width) if table.role(i) or _is_index(table, i)]
    parts = [part for i in named if (part := fraction_of(table, i)) is not None]
    return sorted({*named, *parts, *calendar(table).values()})


def bookkeeping(table: Table, body: Body) -> dict[int, str]:
    """``"clock"``, ``"part of a clock"``, ``"counter"`` or ``"identity"``, by position."""
    found = dict.fromkeys(calendar(table).values(), "part of a clock")
    for position in suspects(table):
        role, values = table.role(position), body.columns[position].values
        name, numeric = table.names[position], table.holds[position] == "numbers"
        if position in found:
            continue
        if (part := fraction_of(table, position)) is not None and is_whole(values):
            found[position], found[part] = "clock", "part of a clock"
        elif table.holds[position] == "times" or (numeric and _ticks(role, values)):
            found[position] = "clock"
        elif role == "identity" and is_whole(values) and not (values < 0).any():
            found[position] = "counter" if runs(values, strictly=True) else "identity"
        elif (
            numeric and (role == "counter" or _is_index(table, position)) and _counts(name, values)
        ):
            found[position] = "counter"
    sure = [i for i in found if found[i] == "clock" and table.role(i) == "clock"]
    # Beside a real clock, a rising t is a temperature.
    doubtful = [i for i in found if sure and found[i] == "clock" and table.role(i) != "clock"]
    kept = (i for i in sorted(found) if i not in doubtful or time_unit(table.names[i]))
    return {position: found[position] for position in kept}


def _ticks(role: str | None, values: Array) -> bool:
    return runs(values) if role == "clock" else role == "maybe clock" and _steady(values)


def _counts(name: str, values: Array) -> bool:
    if not is_whole(values):
        return False
    if re.search("frame|step|tick", name, re.IGNORECASE):  # which several rows may share
        return runs(values)
    return _steady(values) if len(name) in (1, 2) else runs(values, strictly=True)


def _steady(values: Array) -> bool:
    """Evidence enough for a name that could mean something else. A few rows may rise by chance."""
    if len(values) >= 8:
        return runs(values, strictly=True)
    steps = np.diff(values)
    return len(steps) > 1 and bool(np.ptp(steps) < 0.25 * steps.min())


def _is_index(table: Table, position: int) -> bool:
    """Whether it is a first column with no name, as pandas and R write their row numbers."""
    return any(table.names) and not any(table.names[: position + 1])
