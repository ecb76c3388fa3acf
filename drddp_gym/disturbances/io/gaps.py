"""Cut a table's rows into unbroken pieces, and account for every break."""

from itertools import pairwise
from typing import Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import InputError
from drddp_gym.disturbances.io.spacing import Spacing
from drddp_gym.disturbances.io.table import Line, Table
from drddp_gym.disturbances.io.values import check_notation, fault, gap_codes
from drddp_gym.disturbances.log import Gap

_CAUSES = {
    Line.RAGGED: "the row has too few or too many cells",
    Line.EMPTY: "the row is empty",
    Line.BLANK: "the row is empty",
    Line.HEADER: "the header comes again",
    Line.STRUCK: "the row is commented out",
}
_PER_GAP = 1000  # bytes, with the piece that follows it


class Rows:
    """A table's whole rows, one series after another.

    Attributes:
        table: those rows.
        firsts: (n,), whether each starts a series.
        strays, kinds: the numbers and kinds of the lines that may stand for a lost row.
        count: the rows of data in the file, damaged ones included.
    """

    def __init__(self, table: Table, group: int | None) -> None:
        kinds, lines = table.kinds.copy(), table.lines
        if table.unfinished and _is_cut_short(table):
            kinds[-1] = Line.RAGGED
        if group is not None:
            keys = table.values[group]
            if not (np.abs(keys[table.kinds == Line.DATA]) < 2**53).all():  # numbers will not do
                keys = np.array(table.cells(group), object)
            kinds[(kinds == Line.DATA) & (keys == "")] = Line.RAGGED
        whole, ragged, blank = kinds == Line.DATA, kinds == Line.RAGGED, kinds == Line.BLANK
        if 2 * whole.sum() <= ragged.sum():
            raise InputError(
                f"most rows do not have the table's {table.width} column(s), such as row "
                f"{lines[ragged.argmax()]}. If the commas mark decimals, pass decimal=','."
            )
        # With one column a blank line is an empty cell, unless the file is double-spaced.
        cells = table.width == 1 and 2 * blank.sum() < whole.sum()
        stray = ~whole & (kinds != Line.COMMENT) & (~blank | cells)
        stray &= (lines < lines[-1 - whole[::-1].argmax()]) | ragged
        self.strays, self.kinds = lines[stray], kinds[stray]
        self.count = int(np.count_nonzero(whole | (stray & (kinds != Line.HEADER))))
        self.table = table.take(whole)
        self.firsts = np.append(True, np.zeros(len(self.table.lines) - 1, bool))
        if group is not None:
            _, first, series = np.unique(keys[whole], return_index=True, return_inverse=True)
            order = np.argsort(first[series], kind="stable")
            self.table = self.table.take(order)
            self.firsts[1:] = np.diff(series[order]) != 0


def _is_cut_short(table: Table) -> bool:
    """Whether the last cell has fewer decimals than those above it, which all agree."""
    if table.width - 1 not in table.values or table.kinds[-1] != Line.DATA:
        return False
    cells = table.cells(table.width - 1, np.flatnonzero(table.kinds == Line.DATA)[-30:])
    *above, last = (len(cell.replace(",", ".").partition(".")[2]) for cell in cells)
    return len(above) >= 3 and len(set(above)) == 1 and last < above[0]


def cut(
    rows: Rows, chosen: list[int], codes: list[float] | None, spacing: Spacing, dt: float | None
) -> tuple[list[Any], list[Any], tuple[Gap, ...]]:
    """The pieces, their times, and the gaps. A hole of up to half of ``dt`` ends no piece."""
    table, seconds, breaks = rows.table, spacing.seconds, spacing.breaks.copy()
    lost = {position: _lost(table, position, codes) for position in chosen}
    dropped = np.logical_or.reduce([*lost.values(), np.isnan(seconds)])
    if not len(kept := np.flatnonzero(~dropped)):
        raise InputError("no row has a reading in every column. Choose fewer with columns=.")
    if not spacing.clock:  # which would show whether a stray line cost any time
        breaks[1:] |= np.diff(np.searchsorted(rows.strays, table.lines)) != 0

    def after(marked: Any) -> Any:
        return np.setdiff1d(np.searchsorted(kept, np.flatnonzero(marked)), [0, len(kept)])

    cuts = after(breaks | dropped)
    checks.memory(f"a log with {len(cuts):,} gaps", _PER_GAP * len(cuts))
    holes = seconds[kept[cuts]] - seconds[kept[cuts - 1]]
    unknown = after(rows.firsts if spacing.measured else breaks | np.isnan(seconds))
    cuts = cuts[(holes <= 0) | (holes > 0.501 * (dt or 0)) | np.isin(cuts, unknown)]
    jumps = kept[cuts][~rows.firsts[kept[cuts]] & ~dropped[kept[cuts] - 1]]
    gaps = _dropped(table, dropped, lost) + _between(rows, jumps, spacing)
    way = slice(None, None, -1 if spacing.newest_first else 1)
    runs = [r if r[-1] - r[0] >= len(r) else slice(r[0], r[-1] + 1) for r in np.split(kept, cuts)]
    pieces = [np.column_stack([table.values[i][run][way] for i in chosen]) for run in runs[way]]
    for piece in pieces:
        piece.flags.writeable = False  # so that ``Log`` need not copy it
    times = [spacing.times(seconds[run][way], dt or spacing.dt) for run in runs[way]]
    return pieces, times, tuple(sorted(gaps))


def _lost(table: Table, position: int, codes: list[float] | None) -> Any:
    check_notation(table, position)
    values = table.values[position]
    if (lost := ~np.isfinite(values) | gap_codes(values, codes)).all():
        label, cause = table.label(position), fault(table.cell(position, 0), values[0])
        raise InputError(f"the column {label} has no readings. In row {table.lines[0]}, {cause}.")
    return lost


def _dropped(table: Table, dropped: Any, lost: dict[int, Any]) -> list[Gap]:
    """A gap for each run of dropped rows, with the cause of its first."""
    starts, ends = np.flatnonzero(np.diff(dropped, prepend=False, append=False)).reshape(-1, 2).T
    causes = np.full(len(starts), "the row's time is not known", object)
    for i, found in reversed(lost.items()):
        rows = starts[found[starts]]
        faults = map(fault, table.cells(i, rows), table.values[i][rows])
        causes[found[starts]] = [f"in column {table.label(i)}, {text}" for text in faults]
    return list(map(Gap, table.lines[starts].tolist(), (ends - starts).tolist(), causes))


def _between(rows: Rows, jumps: Any, spacing: Spacing) -> list[Gap]:
    """The gaps between whole rows: lines that are no rows, and jumps of the clock."""
    steps = spacing.seconds[jumps] - spacing.seconds[jumps - 1]
    gaps: dict[int, Gap] = {}  # by the line that follows
    for line, step in zip(rows.table.lines[jumps].tolist(), steps, strict=True):
        how = f"jumps by {step:.6g} s" if step > 0 else "goes back" if step else "repeats"
        gaps |= {line: Gap(line, 0, f"the clock {how}")} if spacing.clock else {}
    edges = np.flatnonzero(np.diff(rows.strays, prepend=-1, append=-1) != 1).tolist()
    for a, b in pairwise(edges):
        line, kinds = int(rows.strays[a]), rows.kinds[a:b]
        if not spacing.clock or line + b - a in gaps or Line.RAGGED in kinds:
            kind = Line.HEADER if Line.HEADER in kinds else kinds[0]
            gaps[line + b - a] = Gap(line, (b - a) * int(kind != Line.HEADER), _CAUSES[kind])
    return list(gaps.values())
