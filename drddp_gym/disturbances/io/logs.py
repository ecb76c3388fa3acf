"""Read a logger's file as a ``Log``."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import InputError
from drddp_gym.disturbances.io import clocks
from drddp_gym.disturbances.io.clocks import Clock, Timing
from drddp_gym.disturbances.io.gaps import Rows, cut
from drddp_gym.disturbances.io.spacing import Spacing, find_spacing
from drddp_gym.disturbances.io.tables import values as numbers
from drddp_gym.disturbances.io.tables.bookkeeping import bookkeeping, suspects
from drddp_gym.disturbances.io.tables.table import Body, Progress, Table, opened
from drddp_gym.disturbances.io.tables.words import SECONDS_IN, name_words
from drddp_gym.disturbances.log import Log, Origin

MAX_LOG_BYTES = 1_000_000_000
# A column of text by one of these names says what each row is of.
_LABELS = {"sensor", "device", "station", "channel", "name", "tag", "variable", "topic", "field"}
_READING = re.compile(r"(?<![\d.:])-?\d+[.,]\d+(?![\d.:])")


def load_log(
    path: str | os.PathLike[str],
    *,
    columns: Any = None,
    dt: float | None = None,
    time: str | int | None = None,
    rate: float | None = None,
    group: str | int | None = None,
    missing: Any = None,
    decimal: str | None = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    progress: Progress | None = None,
) -> Log:
    """Read a time series from a text table of up to 1,000 MB, with any suffix.

    An empty cell, NaN, a gap code, a damaged row or a jump in the clock ends a piece. A warning
    says how much was dropped, and ``log.origin`` lists it. A clock that jitters is resampled.

    Args:
        columns: names, or positions from 0. Default: all numbers but clocks and counters.
        dt: seconds per row, by linear interpolation. Default: the log's own step.
        time: the clock's column, where it is not evident.
        rate: rows per second, with no clock; or the counts per second of one that counts frames.
        group: a column, such as a person's id, each value of which is a series of its own.
        missing: gap codes besides the usual ones, such as −9999. ``[]`` turns those off.
        decimal: ``"."`` or ``","``, for numbers that can be read either way.
        unit: of a clock that does not say: ``"ns"``, ``"us"``, ``"ms"``, ``"s"``, ``"min"``,
            ``"h"`` or ``"day"``.
        dayfirst: whether 05/03/2024 is in March, where the file does not show it.
        progress: ``function(done, total)``, called with the bytes read.
    """
    dt, rate = (v if v is None else checks.positive(k, v) for k, v in [("dt", dt), ("rate", rate)])
    if unit is not None:
        checks.known("unit", unit, SECONDS_IN)
    if not isinstance(dayfirst, bool | None):
        raise InputError(f"dayfirst must be true or false, not {dayfirst!r}.")
    codes, timing = numbers.checked_codes(missing), Timing(rate, unit, dayfirst)
    with opened(path, MAX_LOG_BYTES, decimal) as table:
        chosen = None if columns is None else table.find_all(columns)
        clock = None if time is None else table.find("time", time)
        series = None if group is None else table.find("group", group)
        given = [position for position in (clock, series) if position is not None]
        if len({*given, *(chosen or ())}) < len(given) + len(chosen or ()):
            raise InputError("columns, time and group must name different columns.")
        numeric = [i for i in range(table.width) if table.holds[i] != "text"]
        every = table.read([*(chosen or numeric or [0]), *given, *suspects(table)], progress)
        rows = Rows(table, every, series)
        roles = {i: r for i, r in bookkeeping(table, rows.body).items() if i not in (chosen or ())}
        roles.pop(series, None)  # type: ignore[arg-type]
        if series is None:
            _refuse_mixed_series(table, rows.body, roles)
        found, spacing = _timed(table, rows, roles, clock, timing)
        roles |= dict.fromkeys(found.positions if found else (), "the clock")
        roles |= {} if series is None else {series: "the group"}
        left_out = _left_out(table, rows.body, roles, chosen, codes)
        chosen = chosen or _the_rest(table, rows.body, left_out, found is None)
        numbers.check_split_decimals(table, decimal)
        numbers.check_decimals(
            table, rows.body, [*chosen, *(found.positions if found else ())], decimal
        )
        pieces, gaps = cut(table, rows, chosen, codes, spacing, found is not None, dt)
    description = found.description if found else f"none; {rate:g} rows per second"
    left = {table.names[i] or f"column {i}": reason for i, reason in left_out.items()}
    origin = Origin(os.fspath(path), rows.count, description, left, gaps, spacing.dt)
    names = [table.names[i] or f"column {i}" for i in chosen]
    log = Log(pieces, dt or spacing.dt, names, origin=origin)
    if gaps:
        warnings.warn(
            f"{Path(path).name} has {len(gaps):,} gap(s), and {log.dropped:,} of its "
            f"{origin.rows:,} rows were dropped. The first is at row {gaps[0].line}: "
            f"{gaps[0].cause}.",
            GapWarning,
            stacklevel=2,
        )
    return log


class GapWarning(UserWarning):
    """A file has gaps."""


def _refuse_mixed_series(table: Table, body: Body, roles: dict[int, str]) -> None:
    for position in (i for i, role in roles.items() if role == "identity"):
        values = body.columns[position].values
        names = np.unique(values[np.isfinite(values)])
        if 1 < len(names) <= len(values) / 2:
            name = table.names[position]
            raise InputError(
                f"the column {name!r} seems to tell several series apart. Pass group={name!r}; or, "
                "if it is a reading, name it in columns."
            )
    for position, name in enumerate(table.names):
        labels = table.role(position) == "identity" or _LABELS.intersection(name_words(name)[-1:])
        if table.holds[position] == "text" and labels:
            cells = table.cells(position, body.lines[:200])
            if 2 * len(set(cells)) <= len(cells) < 4 * sum(map(str.__ne__, cells, cells[1:])):
                raise InputError(
                    f"the rows take turns among the values of {name!r}, so they hold several "
                    f"series. Keep the rows of one, or pass group={name!r}."
                )


def _timed(
    table: Table, rows: Rows, roles: dict[int, str], time: int | None, timing: Timing
) -> tuple[Clock | None, Spacing]:
    """The first clock that works; failing all, the first one's error."""
    errors: list[InputError] = []
    rate = timing.rate
    for positions in clocks.candidates(table, roles, time):
        if errors and roles.get(positions[0]) == "counter":
            break
        try:
            clock = clocks.read_clock(table, rows.body, positions, timing)
            steps = np.diff(clock.seconds[:100_000])[~rows.firsts[1:100_000]]
            if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):  # the newest comes first
                clock = clock._replace(seconds=-clock.seconds)
                rows.newest_first = True
            return clock, find_spacing(clock, rows.firsts, rate)
        except InputError as error:
            errors.append(error)
            rows.newest_first = False
    if errors:
        raise errors[0]
    if timing.unit or timing.dayfirst is not None:
        raise InputError("unit and dayfirst have no effect without a clock. Name it with time=.")
    if rate is None:
        even = [i for i, c in rows.body.columns.items() if numbers.rises_evenly(c.values)]
        hint = f" Column {table.label(even[0])} rises evenly: time={even[0]}?" if even else ""
        raise InputError(
            "no clock is evident. Name its column with time=, or pass rate=, the rows per second."
            + hint
        )
    return None, Spacing(1 / rate, np.arange(len(rows.firsts)) / rate, rows.firsts, 0.1 / rate)


def _left_out(
    table: Table, body: Body, roles: dict[int, str], chosen: list[int] | None, codes: Any
) -> dict[int, str]:
    reasons = {}
    for position in (i for i in range(table.width) if i not in (chosen or ())):
        if role := roles.get(position):
            reasons[position] = {"clock": "another clock", "counter": "a counter"}.get(role, role)
        elif table.holds[position] == "text":
            reasons[position] = "text"
        elif chosen:
            reasons[position] = "not asked for"
        else:
            values = body.columns[position].values
            usable = np.isfinite(values) & ~numbers.gap_codes(values, codes)
            if not usable.any() and not (
                table.holds[position] == "numbers" and np.isnan(values).all()
            ):
                reasons[position] = "no readings"
            elif table.role(position) == "clock" and (values == values[0]).all():
                reasons[position] = "a clock that stands still"
    return reasons


def _the_rest(table: Table, body: Body, left_out: dict[int, str], clockless: bool) -> list[int]:
    rest = [position for position in range(table.width) if position not in left_out]
    if not rest:
        raise InputError("there is no column of readings, besides clocks, counters and text.")
    if empty := [table.label(i) for i, reason in left_out.items() if reason == "no readings"]:
        warnings.warn(
            f"Left out, having no readings: {', '.join(empty)}.", GapWarning, stacklevel=3
        )
    for position in (i for i, reason in left_out.items() if reason == "text"):
        if example := _reading_in_text(table.cells(position, body.lines[:200])):
            warnings.warn(
                f"Column {table.label(position)} is left out as text, but seems to hold readings, "
                f"as in {example[:40]!r}. Give the number a cell of its own, or choose with "
                "columns=.",
                stacklevel=3,
            )
    for position in rest:
        even = not table.names[position] and numbers.rises_evenly(body.columns[position].values)
        if even or table.role(position) == "clock":
            likeness = "rises evenly, as a clock does" if even else "has the name of a clock"
            warnings.warn(
                f"Column {table.label(position)} {likeness}, but is taken for "
                f"readings. Choose with columns={' or time=' if clockless else ''}.",
                stacklevel=3,
            )
    return rest


def _reading_in_text(cells: list[str]) -> str | None:
    """A cell to show, if most of them hold a decimal number, and it varies."""
    found = [match for cell in cells if (match := _READING.search(cell))]
    varies = len({match[0] for match in found}) > 1
    return found[0].string if varies and 2 * len(found) > len(cells) else None
