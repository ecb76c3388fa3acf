"""Dates and times of day, read a whole column at once.

Cells that differ only in their digits share a shape. One match for each shape tells where its
fields lie, and arithmetic on those places does the rest.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from drddp_gym.checks import Array, InputError

ORDERS = ("day", "month", "year")  # which of them comes first in 05/03/24
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"(?P<day>\d\d?)[-/](?P<month>\d\d?)(?P<either>[-/]){_YEAR}",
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
# ISO 8601, with or without its separators. Only a T can vouch for a time that is an hour alone.
_ISO = (
    r"(?P<year>\d{4})-?((?P<month>\d\d)-?(?P<day>\d\d)|(?P<ordinal>\d{3}))"
    r"(t|((?<=\d{8})[- ]|_)(?=\d\d:?\d\d))(?P<h>\d\d)(:?(?P<m>\d\d)(:?(?P<s>\d\d))?)?"
    rf"([.,](?P<fraction>\d+))?{_ZONE}"
)
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CTIME = rf"{_WEEKDAY}{_NAME} +(?P<day>\d\d?) {_TIME}( (?P<year>(19|20|00)\d\d))?"
_DATED = [rf"{_WEEKDAY}{date}((t|[ ,_-]+|(?<=/\d{{4}}):){_TIME})?" for date in _DATES]
# Either bracket may stand alone, since a delimiter can part the date from the time.
_FORMS = [
    re.compile(rf"\[?{form}\]?", re.IGNORECASE | re.ASCII)
    for form in (*_DATED, _CTIME, _ISO, _TIME)
]


def match_stamp(cell: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(cell) for form in _FORMS)), None)


def has_date(cell: str) -> bool:
    return bool((match := match_stamp(cell)) and match.re is not _FORMS[-1])


def has_time(cell: str) -> bool:
    return bool((match := match_stamp(cell)) and match["h"])


def read_stamps(places: Any) -> Array:
    """(5, n) from a block's ``places``; NaN where unreadable.

    The rows are the days since 1970 in each of ``ORDERS``, and then the seconds, if a bare
    ``12:30`` is hours and minutes, and if it is minutes and seconds.
    """
    digits = places - np.uint8(ord("0"))
    shapes = places - digits * (digits < 10).view(np.uint8)
    varied = shapes[(shapes != shapes[:, :1]).any(axis=1)]
    keys = np.random.default_rng(0).random(len(varied)) @ varied
    order, read = np.argsort(keys, kind="stable"), np.full((5, len(keys)), np.nan)
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        if match := match_stamp(shapes[:, rows[0]].tobytes().decode("latin-1").rstrip("\0")):
            for whole, part in zip(read, _read_shape(match, digits.take(rows, 1)), strict=True):
                whole[rows] = part
    return read


def _read_shape(match: re.Match[str], digits: Any) -> list[Array]:
    found = {name: text for name, text in match.groupdict().items() if text}

    def field(name: str) -> Array:
        value = np.zeros(digits.shape[1])
        for digit in digits[slice(*match.span(name))] if name in found else ():
            value = 10 * value + digit
        return value

    year, month, day = field("year"), field("month"), field("day")
    if "ordinal" in found:
        days = [civil_days(year, month + 1, day + 1) + field("ordinal") - 1] * 3
    elif "day" in found:  # with no year it is a leap year, so that at worst a false gap appears
        month += _MONTHS.index(found["name"].lower()) + 1 if "name" in found else 0
        days = [civil_days(year, month, day)] * 3
        if "either" in found:
            days[1] = civil_days(year, day, month)
        if match.start("day") < match.start("year"):
            days[2] = civil_days(day, month, year)
    else:
        days = [field("days")] * 3
    hours, minutes, seconds = field("h"), field("m"), field("s")
    last = 1 if "s" in found else 60 if "m" in found else 3600  # the fraction is of this field
    if "half" in found:
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    zone = (3600 * field("zone_h") + 60 * field("zone_m")) * (-1 if found.get("sign") == "-" else 1)
    fraction = last * field("fraction") / 10.0 ** len(found.get("fraction", ""))
    total = 3600 * hours + 60 * minutes + seconds - zone + fraction
    total[(minutes > 59) | (seconds > 60)] = np.nan
    bare = match.re is _FORMS[-1] and not {"s", "half"} & set(found)
    return [*days, total, total / 60 if bare else total]


def civil_days(year: Array, month: Array, day: Array) -> Array:
    """Days since 1970; NaN where there is no such date. Years of two digits run from 1969."""
    code = year * 10**8 + month * 10**4 + day
    starts = np.flatnonzero(np.append(True, code[1:] != code[:-1]))  # a log's date seldom changes
    year, month, day = year[starts], month[starts], day[starts]
    year = np.where(year < 100, 1969 + (year - 69) % 100, year)
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (np.abs(year) < 1e4)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("M8[M]")
    first, following = (m.astype("M8[D]").astype(float) for m in (months, months + 1))
    days = np.where(valid & (day <= following - first), first + day - 1, np.nan)
    return days.repeat(np.diff(starts, append=len(code)))


def from_parts(parts: dict[str, Array], count: int) -> Array:
    """The days and the seconds (2, ``count``) of a date's and a time's parts, by name."""
    days, seconds = both = np.zeros((2, count))
    if "year" in parts:
        days += civil_days(parts["year"], parts["month"], parts["day"])
    if "hour" in parts and "minute" not in parts and np.nanmax(parts["hour"]) >= 100:  # as 1300
        parts = {"minute": from_sixties(parts["hour"])}
    seconds += sum(parts.get(k, 0) * 60**n for n, k in enumerate(["second", "minute", "hour"]))
    return both


def unpack_dates(values: Array) -> dict[str, Array]:
    """The parts of numbers from 20240305 to 20240305103000; empty if they are something else."""
    scale = 10.0 ** (13 - np.log10(max(np.nanmin(values), 1)) // 1)
    rest, parts = values * scale, {}
    if scale not in (1, 1e2, 1e4, 1e6) or ((rest < 1.9e13) | (rest > 2.1e13)).any():
        return {}
    for name, limit in {"second": 60, "minute": 59, "hour": 24, "day": 31, "month": 12}.items():
        rest, parts[name] = np.divmod(rest, 100)
        if (parts[name] > limit).any() or (scale > 1 and (values % 1 > 0).any()):
            return {}
    return {**parts, "year": rest} if parts["day"].all() and parts["month"].all() else {}


def from_sixties(values: Array) -> Array:
    """13030 as 1:30:30, which is 5430; NaN if it can be no such time."""
    valid = (values >= 0) & (values < 240_100) & (values % 100 < 60) & (values % 10_000 < 6000)
    return np.where(valid, values - 40 * (values // 100) - 2400 * (values // 10_000), np.nan)


def carry_on(seconds: Array, period: float) -> Array:
    """Carry a time of day on past midnight. A longer step back is a restart, and stays one."""
    steps = np.diff(seconds, prepend=seconds[0])
    turns = np.ceil(steps / period - 0.5)
    short = np.abs(steps - period * turns)
    reach = max(0.1 * period, 1.01 * float(np.median(short[:100_000])))
    return seconds - period * np.cumsum(turns * (short <= reach))


def choose_order(days: Array, first: str | None, example: Callable[[Any], str]) -> Array:
    """The row of ``days`` (3, n) in which ``first`` comes first, or else the one that fits.

    ``example`` gives the cell in a row.
    """
    known = ~np.isnan(days)
    counts, dated = known.sum(axis=1), known[:2].any(axis=0)
    if first is None and counts[2] > 2 * counts[:2].max():
        first = "year"
    elif first is None and 2 * counts[2] > counts[:2].max():
        # Read the wrong way round, each new day is a new year.
        travel = [np.abs(np.diff(days[k][known[k]])).sum() for k in (counts[:2].argmax(), 2)]
        if 2 * travel[1] < travel[0]:
            doubt = f"in {example(dated.argmax())!r}, the year may come first."
            raise InputError(f"{doubt} Pass yearfirst=True, dayfirst=True or dayfirst=False.")
    order = ORDERS.index(first) if first else int(counts[0] < counts[1] == dated.sum())
    if (against := dated & ~known[order]).any() and (order < 2 or not counts[2]):
        raise InputError(f"{example(against.argmax())!r} is no {ORDERS[order]}-first date.")
    shift = days[0] - days[1]
    # Within one day, the order is no matter.
    if first is None and counts[0] == counts[1] > 0 and np.ptp(shift[dated]):
        doubt = f"in {example(np.nanargmax(shift**2))!r}, day and month cannot be told apart."
        raise InputError(f"{doubt} Pass dayfirst=True or dayfirst=False.")
    return days[order]
