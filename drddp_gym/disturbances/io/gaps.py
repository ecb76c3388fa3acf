"""Cut a table's rows into unbroken pieces, and account for every break."""

from typing import Any

import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io.spacing import Spacing
from drddp_gym.disturbances.io.tables import values as numbers
from drddp_gym.disturbances.io.tables.table import Body, Line, Table
from drddp_gym.disturbances.log import Gap, check_resampling, resample

_CAUSES = {
    Line.RAGGED: "the row has too few or too many cells",
    Line.EMPTY: "the row is empty",
    Line.BLANK: "the row is empty",
    Line.HEADER: "the header comes again",
    Line.STRUCK: "the row is commented out",
}


class Rows:
    """A table's whole rows, one series after another.

    Attributes:
        body: those rows.
        firsts: (n,), whether each starts a series.
        others: the numbers and kinds of the lines that may stand for a lost row.
        count: the rows of data in the file, damaged ones included.
        newest_first: whether time runs backwards.
    """

    def __init__(self, table: Table, every: Body, group: int | None) -> None:
        kinds = every.kinds.copy()
        if table.unfinished and _is_cut_short(table, every):
            kinds[-1] = Line.RAGGED
        if group is not None:
            keys = _keys(table, every, group)
            kinds[(kinds == Line.DATA) & (keys == "")] = Line.RAGGED
        whole = kinds == Line.DATA
        if 2 * np.count_nonzero(whole) <= np.count_nonzero(kinds == Line.RAGGED):
            raise InputError(
                f"most rows do not have the table's {table.width} column(s), such as row "
                f"{every.lines[kinds == Line.RAGGED][0]}. If the commas mark decimals, pass "
                "decimal=','."
            )
        # With one column a blank line is an empty cell, unless the file is double-spaced.
        blank = kinds == Line.BLANK
        cells = table.width == 1 and 2 * np.count_nonzero(blank) < np.count_nonzero(whole)
        other = ~whole & (kinds != Line.COMMENT) & (~blank | cells)
        other &= (every.lines < every.lines[-1 - whole[::-1].argmax()]) | (kinds == Line.RAGGED)
        self.others = every.lines[other], kinds[other]
        self.count = int(np.count_nonzero(whole | (other & (kinds != Line.HEADER))))
        self.body, self.newest_first = every.take(whole), False
        self.firsts = np.zeros(len(self.body.lines), bool)
        self.firsts[0] = True
        if group is not None:
            _, first, series = np.unique(keys[whole], return_index=True, return_inverse=True)
            order = np.argsort(first[series], kind="stable")
            self.body = self.body.take(order)
            self.firsts[1:] = np.diff(series[order]) != 0


def _keys(table: Table, every: Body, group: int) -> Any:
    """The group's column: as numbers where those tell its cells apart, and otherwise as text."""
    values = every.columns[group].values
    exact = np.abs(values[every.kinds == Line.DATA]) < 2**53
    return values if exact.all() else np.array(table.cells(group, every.lines))


def _is_cut_short(table: Table, every: Body) -> bool:
    """Whether the last cell has fewer decimals than those above it, which all agree."""
    if table.width - 1 not in every.columns or every.kinds[-1] != Line.DATA:
        return False
    cells = table.cells(table.width - 1, every.lines[-30:][every.kinds[-30:] == Line.DATA])
    *above, last = (len(cell.replace(",", ".").partition(".")[2]) for cell in cells)
    return len(above) >= 3 and len(set(above)) == 1 and last < above[0]


def cut(
    table: Table,
    rows: Rows,
    chosen: list[int],
    codes: list[float] | None,
    spacing: Spacing,
    clocked: bool,
    dt: float | None,
) -> tuple[list[Array], tuple[Gap, ...]]:
    """The pieces, with a row every ``dt`` seconds; and the gaps between them."""
    body, seconds = rows.body, spacing.seconds
    lost = [_lost(table, body, position, codes) for position in chosen]
    dropped = np.logical_or.reduce([*lost, np.isnan(seconds)])
    if dropped.all():
        raise InputError("no row has a reading in every column. Choose fewer with columns=.")
    breaks = spacing.breaks.copy()
    lines, kinds = rows.others
    if not clocked and len(lines):  # a clock would show whether such a line cost any time
        breaks[1:] |= np.diff(np.searchsorted(lines, body.lines)) != 0
    breaks[1:] |= dropped[:-1]
    starts = np.flatnonzero(breaks & ~dropped)
    stops = np.append(np.flatnonzero(breaks | dropped), len(dropped))
    ends = stops[np.searchsorted(stops, starts, side="right")]

    gaps = _dropped(table, body, dropped, dict(zip(chosen, lost, strict=True)))
    jumps = starts[(starts > 0) & ~rows.firsts[starts] & ~dropped[starts - 1]]
    gaps += _between(rows, jumps, seconds if clocked else None, lines, kinds)
    if dt is not None:
        check_resampling(len(seconds) * spacing.dt, dt, len(chosen))
    way, pieces = slice(None, None, -1 if rows.newest_first else 1), []
    for a, b in zip(starts.tolist(), ends.tolist(), strict=True):
        times = -seconds[a:b][way] if rows.newest_first else seconds[a:b]
        values = np.column_stack([body.columns[position].values[a:b][way] for position in chosen])
        pieces.append(_evenly(times, values, spacing, dt or spacing.dt))
        pieces[-1].flags.writeable = False
    return pieces[way], tuple(sorted(gaps))


def _lost(table: Table, body: Body, position: int, codes: list[float] | None) -> Any:
    numbers.check_notation(table, body, position)
    values = body.columns[position].values
    lost = ~np.isfinite(values) | numbers.gap_codes(values, codes)
    if lost.all():
        fault = _fault(table.cell(position, body.lines[0]), values[0])
        raise InputError(
            f"the column {table.label(position)} has no readings. In row {body.lines[0]}, {fault}."
        )
    return lost


def _fault(cell: str, value: float) -> str:
    return f"{cell} is a gap code" if np.isfinite(value) else numbers.fault(cell)


def _dropped(table: Table, body: Body, dropped: Any, lost: dict[int, Any]) -> list[Gap]:
    """A gap for each run of dropped rows, with the cause of its first."""
    starts, ends = np.flatnonzero(np.diff(dropped, prepend=False, append=False)).reshape(-1, 2).T
    causes = np.full(len(starts), "the row's time is not known", object)
    for position, found in reversed(lost.items()):
        rows, label = starts[found[starts]], table.label(position)
        cells, values = table.cells(position, body.lines[rows]), body.columns[position].values[rows]
        causes[found[starts]] = [f"in column {label}, {f}" for f in map(_fault, cells, values)]
    return list(map(Gap, body.lines[starts].tolist(), (ends - starts).tolist(), causes))


def _between(rows: Rows, jumps: Any, seconds: Array | None, lines: Any, kinds: Any) -> list[Gap]:
    """The gaps between whole rows: lines that are no rows, and jumps of the clock."""
    gaps, explained = {}, set()
    broken = set(rows.body.lines[jumps].tolist())
    starts = np.flatnonzero(np.diff(lines, prepend=-1) != 1).tolist()
    for a, b in zip(starts, [*starts[1:], len(lines)], strict=False):
        after = int(lines[b - 1]) + 1
        if seconds is None or after in broken or Line.RAGGED in kinds[a:b]:
            restart = Line.HEADER in kinds[a:b]
            count = 0 if restart else b - a
            gaps[a] = Gap(int(lines[a]), count, _CAUSES[Line.HEADER if restart else kinds[a]])
            explained.add(after)
    found = list(gaps.values())
    for row in jumps.tolist() if seconds is not None else ():
        if (line := int(rows.body.lines[row])) not in explained and seconds is not None:
            step = seconds[row] - seconds[row - 1]
            how = f"jumps by {step:.6g} s" if step > 0 else "goes back" if step else "repeats"
            found.append(Gap(line, 0, f"the clock {how}"))
    return found


def _evenly(seconds: Array, values: Array, spacing: Spacing, dt: float) -> Array:
    # The drift from an even grid, in place: fresh memory is the main cost of a long piece.
    drift = np.arange(len(seconds), dtype=np.float64)
    drift *= spacing.dt
    drift -= seconds
    if max(drift.max() - drift[0], drift[0] - drift.min()) > spacing.slack:
        return resample(seconds, values, dt)
    return values if dt == spacing.dt else resample(drift + seconds, values, dt)
