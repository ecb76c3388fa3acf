"""Find a log's clock, and turn it into seconds."""

import math
import re
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io import timestamps
from drddp_gym.disturbances.io.columns import calendar, fraction_unit, is_whole, opening
from drddp_gym.disturbances.io.names import DAY, SECONDS_IN, TIMES_OF_DAY, name_words
from drddp_gym.disturbances.io.table import Table
from drddp_gym.disturbances.io.timestamps import from_sixties
from drddp_gym.disturbances.io.values import check_notation

# A bare number that rises by this much from row to row is as likely milliseconds as seconds.
_DOUBTFUL_STEP = 5
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096
# 1968 to 2099 in the days of a spreadsheet, of MATLAB, and of the Julian period.
_DAYS = ((25_000, 73_000), (719_000, 767_000), (2_440_000, 2_488_000))
_DAY_NAMES = {"doy", "jd", "mjd", "julian", "datenum"}
_LOGGERS_STEPS = np.array([10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600])
_WHICH_FIELDS = "could hold hours and minutes, or minutes and seconds. Pass unit='min' or unit='s'."


class Timing(NamedTuple):
    """The settings that bear on the clock. ``first`` is the part that a date starts with."""

    rate: float | None
    unit: str | None
    first: str | None


class Clock(NamedTuple):
    """``seconds`` (n,), NaN where unreadable; how they were read, in words; and from where.

    ``resolution`` is the least change, in seconds, that the file could have shown.
    ``counted`` says that ``rate`` was its counts per second, rather than the rows'.
    """

    seconds: Array
    description: str
    positions: tuple[int, ...]
    resolution: float
    counted: bool = False


def candidates(table: Table, roles: dict[int, str], time: Any, rate: Any, chosen: Any) -> list[Any]:
    """The tuples of columns that could be the clock, the likeliest first."""
    clocks, parts = [i for i in roles if roles[i] == "clock"], calendar(table)
    dated = [i for i in table.stamps if timestamps.has_date(_example(table, i))]
    timed = [i for i in table.stamps if timestamps.has_time(_example(table, i))]
    dates = [(i,) for i in dated if i not in timed] + [tuple(parts.values())] * (len(parts) == 3)
    dates += [(i,) for i in clocks if _is_packed_date(table, i)]
    times = [(i,) for i in timed if i not in dated]
    times += [(i,) for i in clocks if i not in table.stamps and _has_sixties(table, i)]
    sets: list[tuple[int, ...]] = [(i,) for i in dated if i in timed]
    sets += [date + time for date, time in zip(dates, times, strict=False)]
    sets += [tuple(parts.values())] if parts else []
    free = rate is None or not chosen or time is not None  # otherwise no clock is needed
    for i in clocks + ([time] if time is not None else [] if any(table.names) else [0]):
        if fraction_unit(table, i) or (free and i + 1 not in chosen and _fraction(table, i)):
            sets.append((i, i + 1))
        elif i in clocks and not any(i in found and found[-1] in table.stamps for found in sets):
            sets.append((i,))
    if time is not None:
        return [found for found in sets if time in found] or [(time,)]
    return sets + [(i,) for i in roles if roles[i] == "counter"]


def _example(table: Table, position: int) -> str:
    cells = (row.cells[position] for row in table.layout.rows if position < len(row.cells))
    return next(filter(timestamps.match_stamp, cells), "")


def _is_packed_date(table: Table, position: int) -> bool:
    some = opening(table.values[position])
    return len(some) > 0 and some[0] < 1e8 and bool(timestamps.unpack_dates(some))


def _has_sixties(table: Table, position: int) -> bool:
    """Whether its numbers could be times of day with no colons."""
    unit, some = table.unit(position), opening(table.values[position])
    large = bool((some >= 100).any())
    valid = large and all(not np.isnan(from_sixties(some[:count])).any() for count in (2000, None))
    return unit in TIMES_OF_DAY or (unit in (None, "s", "min") and valid)


def _fraction(table: Table, position: int) -> str | None:
    """The next column's unit, if its values make it the parts of this one's whole seconds."""
    pair = [table.values[i][:100_000] for i in (position, position + 1) if i in table.values]
    if len(pair) < 2 or not all(is_whole(part) and opening(part).size for part in pair):
        return None
    low, high, ticks = np.nanmin(pair[1]), np.nanmax(pair[1]), np.diff(pair[0])
    unit = next((u for u in ("ms", "us", "ns") if 0 <= low <= high < round(1 / SECONDS_IN[u])), "")
    steps = ticks + np.diff(pair[1]) * SECONDS_IN.get(unit, np.nan)
    within, across = opening(steps[ticks == 0]), opening(steps[ticks > 0])
    if len(within) and len(across):  # the two together run on evenly as the second changes
        even = np.mean(within > 0) > 0.9 and 0.3 < np.median(across) / np.median(within) < 3
        return unit if even else None
    unix = _UNIX_SECONDS[0] < pair[0][0] < _UNIX_SECONDS[1] and not table.names[position + 1]
    return unit if unit == "ns" and unix else None


def read_clock(table: Table, positions: tuple[int, ...], timing: Timing) -> Clock:
    first, names = positions[0], " and ".join(map(table.label, positions))
    if first not in table.stamps and timing.first:
        setting = "yearfirst" if timing.first == "year" else "dayfirst"
        raise InputError(f"{setting} has no effect: the clock {names} holds no dates.")
    if first in table.stamps or len(positions) > (1 if _is_packed_date(table, first) else 2):
        return _dated(table, positions, timing, {})
    check_notation(table, first)
    values = table.values[first]
    if (unread := np.isinf(values) | (values == -9999)).any():
        values = np.where(unread, np.nan, values)
    if np.isnan(values).all():
        raise InputError(f"the clock {names} holds no times: it starts {table.cell(first, 0)!r}.")
    seconds = values - np.nanmin(values)
    if len(positions) == 2:
        unit = fraction_unit(table, first) or _fraction(table, first) or "s"
        seconds += table.values[first + 1] * SECONDS_IN[unit]
        return Clock(seconds, f"{names}, in s and {unit}", positions, _resolution(seconds))
    if table.role(first) != "counter" and (parts := _packed(table, first, values, timing.unit)):
        return _dated(table, positions, timing, parts)
    scale, unit = _scale(table, first, timing)
    seconds *= scale
    counted = math.isclose((timing.rate or 0) * scale, 1)
    return Clock(seconds, f"{names}, {unit}", positions, _resolution(values) * scale, counted)


def _dated(table: Table, positions: tuple[int, ...], timing: Timing, parts: Any) -> Clock:
    """A date, a time of day or both, as the sum of the parts that its columns hold."""
    description = f"dates and times in {' and '.join(map(table.label, positions))}"
    last, named, unit = positions[-1], calendar(table), None
    if not parts and last not in (*table.stamps, *named.values()):
        if not (parts := _packed(table, last, table.values[last], timing.unit)):
            raise InputError(f"if {table.label(last)} is a time of day, pass unit='hhmm'.")
        if _is_packed_date(table, positions[0]):
            parts = timestamps.unpack_dates(table.values[positions[0]]) | parts
    elif not parts and last in table.stamps:
        unit = _last_field(table, last, timing.unit, len(positions) > 1)
    if timing.unit and not (parts or unit):
        raise InputError(f"unit has no effect on the {description}.")
    parts |= {part: table.values[i] for part, i in named.items() if i in positions}
    days, seconds = timestamps.from_parts(parts, len(table.lines))
    for i in table.stamps.keys() & positions:
        days += timestamps.choose_order(table.stamps[i][:3], timing.first, partial(table.cell, i))
        seconds += table.stamps[i][3 + (unit == "s")]
    if not (known := np.flatnonzero(~np.isnan(days + seconds))).size:
        raise InputError(f"none of the {description} can be read.")
    if "year" not in parts and not timestamps.has_date(_example(table, positions[0])):
        seconds[known] = timestamps.carry_on(seconds[known], 3600 if unit == "s" else DAY)
    total = (days - days[known].min()) * DAY + seconds
    return Clock(total, description, positions, _resolution(seconds))


def _last_field(table: Table, position: int, unit: str | None, beside_date: bool) -> str | None:
    """The unit of the 30 in a column of times like ``12:30``; ``None`` for other stamps."""
    example = _example(table, position)
    if not (short := re.match(r"\[?\d+:\d\d([.,]\d+|:\d{3,})?(?![:\d]| ?[ap])", example.lower())):
        return None
    doubt = f"the clock {table.label(position)}, {example!r}, {_WHICH_FIELDS}"
    if unit not in (None, "min", "s") or not (unit or beside_date or short[1]):
        raise InputError(doubt)
    if not unit and beside_date and short[1]:
        warnings.warn(f"It is taken for minutes and seconds, but {doubt}", stacklevel=6)
    return unit or ("s" if short[1] else "min")  # a spreadsheet shortens a time to 12:30.5


def _packed(table: Table, position: int, values: Array, given: str | None) -> dict[str, Array]:
    """The parts of numbers whose digits spell a date or a time: 20240305103000, or 1030."""
    unit = given or table.unit(position)
    if not given and unit in (None, "day"):
        some, named = opening(values[:100]), "date" in name_words(table.names[position])
        short = named and len(some) > 1 and 1e5 < some[0] < 7e5 and abs(some[1] - some[0]) < 100
        if parts := timestamps.unpack_dates(values + 2e7 if short else values):  # as in 240305
            return parts
    possible = unit in (None, "s", "min") and _has_sixties(table, position)
    if unit not in TIMES_OF_DAY and not (possible and _is_time_of_day(table, position, given)):
        return {}
    if unit is None and np.nanmax(values) <= 2400:
        raise InputError(f"the clock {table.label(position)} {_WHICH_FIELDS}")
    return {"minute" if unit in ("min", "hhmm") else "second": from_sixties(values)}


def _is_time_of_day(table: Table, position: int, unit: str | None) -> bool:
    """Whether the colons are left out, as GPS writes them: 130059, then 130100."""
    some = opening(table.values[position])
    steps, carried = np.abs(np.diff(from_sixties(some))), np.diff(some // 100) != 0
    if len(within := steps[~carried & (steps > 0)]) and carried.any():
        return abs(np.median(np.fmin(steps, DAY - steps)[carried]) / np.median(within) - 1) < 0.5
    # 1200, 1300, 1400 is even either way. A count starts from nothing, and a time has its digits.
    plain, digits = np.diff(some), len(table.cell(position, 0).partition(".")[0])
    if not carried.any() or (not np.ptp(plain) and plain[0] % 100):
        return False
    if unit != "min" or some.max() > 2400:
        return unit == "s" and digits in (5, 6) and some[0] != plain[0]
    if not (sure := digits == 4 or some[0] > 100 or some.max() >= 2300 or plain.min() < 0):
        doubt = f"The clock {table.label(position)} is taken for a count of minutes."
        warnings.warn(f"{doubt} If 100 is one o'clock, pass unit='hhmm'.", stacklevel=6)
    return sure


def _resolution(values: Array) -> float:
    some = opening(values[:2000])
    noise = 4 * np.spacing(np.abs(some).max(initial=1.0))
    digits = next((n for n in range(15) if (np.abs(some - some.round(n)) <= noise).all()), 15)
    return max(10.0**-digits, noise)


def _scale(table: Table, position: int, timing: Timing) -> tuple[float, str]:
    """The seconds in one unit of a numeric clock, and that unit in words."""
    label, rate, unit = table.label(position), timing.rate, timing.unit or table.unit(position)
    steps = np.abs(np.diff(table.values[position][:100_000]))
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    counts = table.role(position) in ("counter", "identity")
    if unit := unit or (None if counts else _evident_unit(table, position, step, rate)):
        return SECONDS_IN[unit], f"in {'days' if unit == 'day' else unit}"
    if rate is not None:
        return 1 / rate, f"which counts {rate:g} to the second"
    if counts:
        raise InputError(f"{label} counts, but how fast is not stated. Pass rate=, per second.")
    raise InputError(
        f"the clock {label} rises by {step:g} from row to row, and its unit cannot be told. Pass "
        f"unit=, one of {', '.join([*SECONDS_IN, *TIMES_OF_DAY])}; or rate=, its counts per second."
    )


def _evident_unit(table: Table, position: int, step: float, rate: Any) -> str | None:
    values, words = table.values[position], set(name_words(table.names[position]))
    middle, small = float(np.median(opening(values)[:1000])), ("s", "ms", "us", "ns")
    if rate is not None and is_whole(values):
        # Either the clock's counts per second, or the rows', which then shows its unit.
        if any(math.isclose(rate * SECONDS_IN[unit], 1) for unit in small):
            return None
        return next((u for u in small if abs(rate * step * SECONDS_IN[u] - 1) < 0.02), None)
    # Microseconds since a start, some minutes on, are as large as seconds since 1970.
    for unit in small[step > 60 and not {"unix", "epoch"} & words :]:
        if _UNIX_SECONDS[0] < middle * SECONDS_IN[unit] < _UNIX_SECONDS[1]:
            return unit
    serial = any(first < middle < last for first, last in _DAYS)
    dated = step < 1e-4 or {"date", "datum", "serial", "excel"} & words
    if _DAY_NAMES & words or (serial and dated):
        return "day"
    if serial and (np.abs(step * DAY / _LOGGERS_STEPS - 1) < 0.005).any():
        doubt = f"the clock {table.label(position)} could hold seconds, or days as in a spreadsheet"
        raise InputError(f"{doubt}. Pass unit='s' or unit='day'.")
    return "s" if step < _DOUBTFUL_STEP else None
