"""The summary as a table, laid out once for the terminal and the report."""

import io
import math
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from drddp_gym.report.statistics import Estimate
from drddp_gym.report.store import as_text
from drddp_gym.report.summary import Record, Summary

_SOLVER_METRICS = ("iterations", "max_penalty")
_VERDICT_STYLES = {"better": "bold blue", "worse": "bold dark_orange"}


class Cell(NamedTuple):
    main: str
    detail: str = ""  # on a second, quieter line


def figure(value: float, like: float | None = None, sign: str = "") -> str:
    """``value`` with as many decimals as give ``like`` about four significant digits."""
    if not math.isfinite(value):
        return "-"
    size = abs(value if like is None or not math.isfinite(like) else like)
    if max(size, abs(value)) >= 1e6 or 0 < size < 1e-3:
        return f"{value:{sign}.3g}"
    decimals = max(0, 3 - math.floor(math.log10(size))) if size else 0
    return f"{value:{sign}.{min(decimals, 1) if 10 <= size < 100 else decimals}f}"


def interval(estimate: Estimate, like: float) -> str:
    if math.isnan(estimate.low):
        return ""
    return f"[{figure(estimate.low, like)}, {figure(estimate.high, like)}]"


def duration(seconds: float) -> str:
    if math.isnan(seconds):
        return "-"
    for unit, scale in (("µs", 1e6), ("ms", 1e3)):
        if seconds * scale < 995:
            return f"{float(f'{seconds * scale:.2g}'):g} {unit}"
    return f"{seconds:.1f} s"


def describe_point(point: dict[str, object]) -> str:
    return ", ".join(f"{key} = {as_text(value)}" for key, value in point.items())


def columns(summary: Summary, results: Record) -> dict[Cell, Cell]:
    """One row, keyed by its headings."""
    cost, difference = summary.cost, summary.difference
    like = min(abs(cost.value), max(abs(difference.value) * 100, abs(cost.value) / 100))
    versus = Cell(
        f"{figure(difference.value, like, '+')} {summary.verdict}", interval(difference, like)
    )
    row = {
        Cell("agent"): Cell(summary.agent, summary.note),
        Cell("cost", "[95%]"): Cell(figure(cost.value), interval(cost, cost.value)),
        Cell("difference", "[95%]"): Cell("baseline") if summary.verdict == "baseline" else versus,
        Cell("worst", "10%"): Cell(figure(summary.worst_tenth)),
    }
    for name, rate in summary.rates.items():
        known = not math.isnan(rate.value)
        spread = f"[{100 * rate.low:.1f}, {100 * rate.high:.1f}]"
        row[Cell(name, "[95%]")] = Cell(f"{rate.value:.1%}", spread) if known else Cell("-")
    if not summary.rates:  # a scenario with no events shows its measurements instead
        for name in results.manifest["metrics"]:
            if name not in _SOLVER_METRICS and any(name in s.means for s in results.summary):
                row[Cell(name, "mean")] = Cell(figure(summary.means.get(name, math.nan)))
    row[Cell("action", "p99")] = Cell(*map(duration, summary.action_time))
    row[Cell("failed", "λ up")] = Cell(str(summary.failed_solves), str(summary.raised_penalty))
    if any(other.errors for other in results.summary):
        row[Cell("errors")] = Cell(str(summary.errors))
    return row


def blocks(results: Record) -> dict[str, list[dict[Cell, Cell]]]:
    """The rows for each point of the sweep."""
    grouped: dict[str, list[dict[Cell, Cell]]] = {}
    for summary in results.summary:
        grouped.setdefault(describe_point(summary.point), []).append(columns(summary, results))
    return grouped


def title(results: Record) -> str:
    study = results.study
    return f"{study['environment']}: {study['episodes']} episodes from seed {study['seed']}"


def footnotes(results: Record) -> list[str]:
    notes = [
        f"difference: cost minus that of {results.study['baseline']}, on the same seeds.",
        "action: median time, and the 99th percentile.",
        "failed: solves with no converged plan. λ up: solves that needed a larger λ.",
    ]
    first_errors = {row["agent"]: row for row in reversed(results.rows) if row["error"]}
    if first_errors:
        notes.append("errors: episodes that raised. They are left out of every other column.")
    return notes + [f"{r['agent']}, seed {r['seed']}: {r['error']}" for r in first_errors.values()]


def print_table(results: Record, console: Console) -> None:
    console.print(Text(title(results), style="bold"))
    for point, rows in blocks(results).items():
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0), show_edge=False)
        for index, heading in enumerate(rows[0]):
            table.add_column(_text(heading), justify="right" if index else "left", overflow="fold")
        for row in rows:
            table.add_row(*map(_text, row.values()))
        console.print(Text(f"\n{point}", style="bold") if point else "")
        console.print(table)
    console.print(Text("\n" + "\n".join(footnotes(results)), style="dim"))


def plain_table(results: Record) -> str:
    text = io.StringIO()
    print_table(results, Console(file=text, width=200, force_jupyter=False))
    return text.getvalue()


def _text(cell: Cell) -> Text:
    style = _VERDICT_STYLES.get(cell.main.rpartition(" ")[2], "")
    return Text.assemble((cell.main, style), (f"\n{cell.detail}" if cell.detail else "", "dim"))
