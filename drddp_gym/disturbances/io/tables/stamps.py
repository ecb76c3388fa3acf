"""Dates and times of day, read a whole column at once.

Cells that differ only in their digits share a shape. One match for each shape tells where its
fields lie, and arithmetic on those places does the rest.
"""

import re
from typing import Any

import numpy as np

from drddp_gym.checks import Array, InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}",
    rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}",
    rf"(?P<day>\d\d?)\.?[- /]?{_NAME}[- /,]*{_YEAR}",
    rf"{_NAME} +(?P<day>\d\d?),? {_YEAR}",
    rf"(?P<year>\d{{4}})[- /]{_NAME}[- /](?P<day>\d\d?)",
    r"(?P<days>\d+) days?",
)
_ZONE = (
    r" ?(z|utc|gmt)?( ?(?P<sign>[+-])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?( (?P<zone>[a-z]{3,4}))?"
)
_TIME = (
    r"(?P<h>\d{1,3}):(?P<m>\d\d)(:(?P<s>\d\d?))?([.,:](?P<fraction>\d+))?"
    rf"( ?(?P<half>[ap])\.?m\.?)?{_ZONE}"
)
_COMPACT = (
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[t_ ](?P<h>\d\d):?(?P<m>\d\d):?(?P<s>\d\d)"
    rf"([.,](?P<fraction>\d+))?{_ZONE}"
)
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CTIME = rf"{_WEEKDAY}{_NAME} +(?P<day>\d\d?) {_TIME}( (?P<year>(19|20)\d\d))?"
_DATED = [rf"{_WEEKDAY}{date}((t|[ ,_-]+|(?<=/\d{{4}}):){_TIME})?" for date in _DATES]
# Either bracket may stand alone, since a delimiter can part the date from the time.
_FORMS = [
    re.compile(rf"\[?{form}\]?", re.IGNORECASE | re.ASCII)
    for form in (*_DATED, _CTIME, _TIME, _COMPACT)
]
_CHUNK = 1 << 16
DAY = 86400.0


def match_stamp(cell: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(cell) for form in _FORMS)), None)


def has_date(cell: str) -> bool:
    return bool((match := match_stamp(cell)) and match.re is not _FORMS[-2])


def has_time(cell: str) -> bool:
    return bool((match := match_stamp(cell)) and match["h"])


def read_stamps(text: Any, dayfirst: bool | None, unit: str | None) -> tuple[Array, Array]:
    """For byte strings (n,): the days since 1970, and the seconds into the day; NaN if unreadable.

    ``unit`` is that of the last field of a bare ``12:30``.
    """
    # The day if it comes first, the day if the month does, and the seconds.
    read = np.full((3, len(text)), np.nan)
    for start in range(0, len(text), _CHUNK):
        cells = np.ascontiguousarray(text[start : start + _CHUNK])
        digits = cells.view(np.uint8).reshape(len(cells), -1) - np.uint8(48)
        shapes = (digits * (digits > 9) + np.uint8(48)).view(cells.dtype).ravel()
        left = np.arange(len(cells))
        while len(left):
            same = shapes == shapes[0]
            rows, cell = left[same], cells[left[0]].decode("ascii", "replace")
            left, shapes = left[~same], shapes[~same]
            if match := match_stamp(cell):
                read[:, start + rows] = _read_shape(match, digits.take(rows, axis=0), unit)
    return _choose_order(read[0], read[1], dayfirst, text), read[2]


def _read_shape(match: re.Match[str], digits: Any, unit: str | None) -> list[Array]:
    found = {name: text for name, text in match.groupdict().items() if text}

    def field(name: str) -> Array:
        value = np.zeros(len(digits))
        for place in range(*match.span(name)) if name in found else ():
            value *= 10
            value += digits[:, place]
        return value

    hours, minutes, seconds = field("h"), field("m"), field("s")
    year = field("year") + 2000 * (len(found.get("year", "")) == 2)
    if "first" in found:
        first, second = field("first"), field("second")
        days = [civil_days(year, second, first), civil_days(year, first, second)]
    elif "day" in found:  # with no year it is a leap year, so that at worst a false gap appears
        month = field("month") + _MONTHS.index(found.get("name", "jan").lower()) + ("name" in found)
        days = [civil_days(year, month, field("day"))] * 2
    else:
        days = [field("days")] * 2
        if not {"s", "half", "days"} & set(found):
            if "fraction" in found or unit == "s":  # as a spreadsheet shortens a time
                hours, minutes, seconds = seconds, hours, minutes
            elif unit != "min":
                raise InputError(
                    f"{match[0]!r} could be hours and minutes, or minutes and seconds. Pass "
                    "unit='min' for the former, or unit='s'."
                )
    if "half" in found:
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    zone = (3600 * field("zone_h") + 60 * field("zone_m")) * (-1 if found.get("sign") == "-" else 1)
    fraction = field("fraction") / 10.0 ** len(found.get("fraction", ""))
    total = 3600 * hours + 60 * minutes + seconds - zone + fraction
    return [*days, np.where((minutes < 60) & (seconds <= 60), total, np.nan)]


def civil_days(year: Array, month: Array, day: Array) -> Array:
    """Days since 1970; NaN where there is no such date."""
    code = year * 10_000 + month * 100 + day
    starts = np.flatnonzero(np.append(True, code[1:] != code[:-1]))  # a log's date seldom changes
    year, month, day = year[starts], month[starts], day[starts]
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (np.abs(year) < 1e4)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("M8[M]")
    first, following = (m.astype("M8[D]").astype(float) for m in (months, months + 1))
    days = np.where(valid & (day <= following - first), first + day - 1, np.nan)
    return days.repeat(np.diff(starts, append=len(code)))


def _choose_order(day_first: Array, month_first: Array, dayfirst: bool | None, text: Any) -> Array:
    lost = [np.isnan(days) for days in (day_first, month_first)]
    only = [lost[1] & ~lost[0], lost[0] & ~lost[1]]  # the cells that need each order
    if dayfirst is None and only[0].any() != only[1].any():
        dayfirst = bool(only[0].any())
    if (against := only[0 if dayfirst is False else 1]).any():
        order = "its month first" if dayfirst is False else "its day first"
        raise InputError(f"{text[against][0].decode()!r} is no date with {order}, as others are.")
    shift = (day_first - month_first)[~lost[0]]
    if dayfirst is None and len(shift) and np.ptp(shift):  # within one day, the order is no matter
        example = text[~lost[0]][np.flatnonzero(shift)[0]].decode()
        raise InputError(
            f"in {example!r}, day and month cannot be told apart. Pass dayfirst=True or "
            "dayfirst=False."
        )
    return month_first if dayfirst is False else day_first
