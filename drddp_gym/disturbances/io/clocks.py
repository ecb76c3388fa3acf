"""Find a log's clock, and turn it into seconds."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io.tables import stamps
from drddp_gym.disturbances.io.tables.bookkeeping import calendar, fraction_of
from drddp_gym.disturbances.io.tables.stamps import DAY
from drddp_gym.disturbances.io.tables.table import Body, Table
from drddp_gym.disturbances.io.tables.values import check_notation, is_whole
from drddp_gym.disturbances.io.tables.words import SECONDS_IN, name_words, time_unit

# A bare number that rises by this much from row to row is as likely milliseconds as seconds.
_DOUBTFUL_STEP = 5
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096
# 1968 to 2099 in the days of a spreadsheet, of MATLAB, and of the Julian period.
_DAYS = ((25_000, 73_000), (719_000, 767_000), (2_440_000, 2_488_000))
_DAY_NAMES = {"doy", "jd", "mjd", "julian", "datenum"}
_LOGGERS_STEPS = np.array([10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600])


class Timing(NamedTuple):
    """The arguments of ``load_log`` that bear on the clock."""

    rate: float | None
    unit: str | None
    dayfirst: bool | None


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


def candidates(table: Table, roles: dict[int, str], time: int | None) -> Iterator[tuple[int, ...]]:
    """The sets of columns that could be the clock, the likeliest first."""
    dates, times = (
        [i for i in range(table.width) if table.holds[i] == "times" and test(_example(table, i))]
        for test in (stamps.has_date, stamps.has_time)
    )
    bare_dates, bare_times = (
        [i for i in dates if i not in times],
        [i for i in times if i not in dates],
    )
    sets: list[tuple[int, ...]] = [(i,) for i in dates if i in times]
    sets += list(zip(bare_dates, bare_times, strict=False))
    sets += [tuple(parts.values())] if (parts := calendar(table)) else []
    for position in (i for i, role in roles.items() if role == "clock"):
        part = fraction_of(table, position)
        if not any(position in found for found in sets):
            sets.append((position,) if part is None else (position, part))
    if time is not None:
        yield next((found for found in sets if time in found), (time,))
    else:
        yield from sets
        yield from ((i,) for i, role in roles.items() if role == "counter")


def _example(table: Table, position: int) -> str:
    cells = (row.cells[position] for row in table.layout.rows if position < len(row.cells))
    return next(filter(stamps.match_stamp, cells), "")


def read_clock(table: Table, body: Body, positions: tuple[int, ...], timing: Timing) -> Clock:
    first, names = positions[0], " and ".join(map(table.label, positions))
    columns = [body.columns[position] for position in positions]
    if table.holds[first] == "times":
        read = [
            stamps.read_stamps(c.text, timing.dayfirst, timing.unit or _hint(i))
            for i, c in enumerate(columns)
        ]
        days, seconds = sum(part[0] for part in read), sum(part[1] for part in read)
        if not stamps.has_date(example := _example(table, first)):
            seconds = _unwrap(
                seconds, 3600.0 if example.count(":") == 1 and timing.unit != "min" else DAY
            )
        if timing.unit and (stamps.has_date(example) or example.count(":") > 1):
            raise InputError(f"unit has no effect: {names} holds dates or times of day.")
        return _dated(days, seconds, f"dates and times in {names}", positions)
    if timing.dayfirst is not None:
        raise InputError(f"dayfirst has no effect: the clock {names} holds no dates.")
    if len(positions) > 2:
        parts = {part: body.columns[i].values for part, i in calendar(table).items()}
        return _from_parts(parts, f"dates and times in {names}", positions)
    check_notation(table, body, first)
    values = columns[0].values
    if (unread := np.isinf(values) | (values == -9999)).any():
        values = np.where(unread, np.nan, values)
    if np.isnan(values).all():
        raise InputError(
            f"the clock {names} holds no times: it starts {table.cell(first, body.lines[0])!r}."
        )
    if len(positions) == 2:
        part = columns[1].values * SECONDS_IN[time_unit(table.names[positions[1]]) or "s"]
        return _dated(
            0 * values, values - np.nanmin(values) + part, f"seconds in {names}", positions
        )
    stated = timing.unit or time_unit(table.names[first], table.units[first])
    if table.role(first) != "counter":
        if not timing.unit and stated in (None, "day") and (parts := _run_together(values)):
            return _from_parts(parts, f"dates and times in {names}", positions)
        if stated in (None, "s", "min") and _counts_to_sixty(values):
            return _time_of_day(table, first, values, stated)
    scale, unit = _scale(table, first, values, timing)
    seconds = values - np.nanmin(values)
    seconds *= scale
    counted = math.isclose((timing.rate or 0) * scale, 1)
    return Clock(seconds, f"{names}, {unit}", positions, _resolution(values) * scale, counted)


def _hint(index: int) -> str | None:
    """Beside a date, a bare 12:30 is hours and minutes."""
    return "min" if index else None


def _dated(days: Any, seconds: Any, description: str, positions: tuple[int, ...]) -> Clock:
    if np.isnan(days + seconds).all():
        raise InputError(f"none of the {description} can be read.")
    total = (days - np.nanmin(days)) * DAY + seconds
    return Clock(total, description, positions, _resolution(seconds))


def _from_parts(parts: dict[str, Array], description: str, positions: tuple[int, ...]) -> Clock:
    seconds = sum(parts.get(name, 0) * 60**i for i, name in enumerate(["second", "minute", "hour"]))
    if not {"year", "month", "day"} <= set(parts):
        return _dated(0 * seconds, _unwrap(seconds, DAY), description, positions)
    year = parts["year"] + 2000 * (parts["year"] < 100)
    days = stamps.civil_days(year, parts["month"], parts["day"])
    return _dated(days, seconds + 0 * days, description, positions)


def _run_together(values: Array) -> dict[str, Array]:
    """The parts of numbers from 20240305 to 20240305103000; empty if they are something else."""
    least, most = np.nanmin(values), np.nanmax(values)
    for scale in (1, 100, 10**4, 10**6):
        if least * scale > 1.9e13 and most * scale < 2.1e13 and (scale == 1 or is_whole(values)):
            rest, parts = values * scale, {}
            for name in ("second", "minute", "hour", "day", "month"):
                rest, parts[name] = np.divmod(rest, 100)
            limits = zip(parts.values(), (60, 59, 24, 31, 12), strict=True)
            dated = parts["day"].all() and parts["month"].all()
            if dated and not any((part > limit).any() for part, limit in limits):
                return {**parts, "year": rest}
    return {}


def _counts_to_sixty(values: Array) -> bool:
    """Whether these are times of day with no colons, as GPS writes them: 130059, then 130100."""
    some = values[:100_000]
    hundreds, rest = np.divmod(some[~np.isnan(some)], 100)
    if not len(rest) or rest.max() >= 60 or hundreds.min() < 0 or hundreds.max() > 2400:
        return False
    steps, carried = np.abs(np.diff(_from_sixties(100 * hundreds + rest))), np.diff(hundreds) != 0
    within = steps[~carried & (steps > 0)]
    if (hundreds % 100).max() >= 60 or not len(within) or not carried.any():
        return False
    return bool(abs(np.median(np.fmin(steps, DAY - steps)[carried]) / np.median(within) - 1) < 0.5)


def _from_sixties(values: Array) -> Array:
    return values - 40 * (values // 100) - 2400 * (values // 10_000)


def _time_of_day(table: Table, position: int, values: Array, unit: str | None) -> Clock:
    label = table.label(position)
    if unit is None and np.nanmax(values) <= 2400:
        raise InputError(
            f"the clock {label} could hold hours and minutes, or minutes and seconds. Pass "
            "unit='min' for the former, or unit='s'."
        )
    seconds = _unwrap(_from_sixties(values) * SECONDS_IN[unit or "s"], DAY)
    return _dated(0 * seconds, seconds, f"times of day in {label}", (position,))


def _unwrap(seconds: Any, period: float) -> Array:
    """Carry a time of day on past midnight."""
    known = np.flatnonzero(~np.isnan(seconds))
    seconds[known[1:]] -= period * np.cumsum(np.trunc(np.diff(seconds[known]) / (0.9 * period)))
    return seconds


def _resolution(values: Array) -> float:
    some = values[:2000][np.isfinite(values[:2000])]
    noise = 4 * np.spacing(np.abs(some).max(initial=1.0))
    for digits in range(16):
        if (np.abs(some - some.round(digits)) <= noise).all():
            break
    return max(10.0**-digits, noise)


def _scale(table: Table, position: int, values: Array, timing: Timing) -> tuple[float, str]:
    """The seconds in one unit of a numeric clock, and that unit in words."""
    name, label, rate = table.names[position], table.label(position), timing.rate
    steps = np.abs(np.diff(values[:100_000]))
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    unit = timing.unit or time_unit(name, table.units[position])
    counts = table.role(position) in ("counter", "identity")
    unit = unit or (None if counts else _evident_unit(name, label, values, step, rate))
    if unit:
        return SECONDS_IN[unit], f"in {'days' if unit == 'day' else unit}"
    if rate is not None:
        return 1 / rate, f"which counts {rate:g} to the second"
    if counts:
        raise InputError(f"{label} counts, but how fast is not stated. Pass rate=, per second.")
    raise InputError(
        f"the clock {label} rises by {step:g} from row to row, and its unit cannot be told. Pass "
        f"unit=, one of {', '.join(SECONDS_IN)}; or rate=, its counts per second."
    )


def _evident_unit(name: str, label: str, values: Array, step: float, rate: Any) -> str | None:
    middle, whole = float(np.nanmedian(values[:1000])), is_whole(values)
    small = ("s", "ms", "us", "ns")
    if rate is not None and whole:
        # Either the clock's counts per second, or the rows', which then shows its unit.
        if any(math.isclose(rate * SECONDS_IN[unit], 1) for unit in small):
            return None
        return next((u for u in small if abs(rate * step * SECONDS_IN[u] - 1) < 0.02), None)
    for unit in small:
        seconds = SECONDS_IN[unit]
        # Microseconds since a start, some minutes on, are as large as seconds since 1970.
        doubtful = unit == "s" and step > 60 and not {"unix", "epoch"} & set(name_words(name))
        if _UNIX_SECONDS[0] < middle * seconds < _UNIX_SECONDS[1] and not doubtful:
            return unit
    if _DAY_NAMES & set(name_words(name)):
        return "day"
    if any(first < middle < last for first, last in _DAYS):
        if step < 1e-4 or {"date", "datum", "serial", "excel"} & set(name_words(name)):
            return "day"
        if (np.abs(step * DAY / _LOGGERS_STEPS - 1) < 0.005).any():
            raise InputError(
                f"the clock {label} could hold seconds, or days as in a spreadsheet. Pass "
                "unit='s' or unit='day'."
            )
    return "s" if step < _DOUBTFUL_STEP else None
