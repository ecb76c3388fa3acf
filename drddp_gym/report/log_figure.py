"""The picture of a log: its series, its autocorrelation, and how well it can be forecast."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from drddp_gym.checks import Array
from drddp_gym.disturbances.forecast.outliers import tame_rows
from drddp_gym.disturbances.forecast.validation import Assessment
from drddp_gym.disturbances.log import Log
from drddp_gym.report.figures import COLOURS, drawable, literal, style

MOST_COLUMNS = 6
_MOST_POINTS, _MOST_GAPS, _MOST_LAGS = 4000, 100, 300


def log_figure(log: Log, assessment: Assessment | None, title: str) -> Figure:
    shown = min(len(log.columns), MOST_COLUMNS)
    figure = Figure(figsize=(10, 4.2 + 1.3 * shown), layout="constrained")
    grid = figure.add_gridspec(shown + 1, 2, height_ratios=[1.3] * shown + [3])
    more = f", the first {shown} of {len(log.columns)} columns" if shown < len(log.columns) else ""
    figure.suptitle(literal(title) + more)
    _draw_series(log, [figure.add_subplot(grid[i, :]) for i in range(shown)])
    _draw_autocorrelation(log, figure.add_subplot(grid[shown, 0]), shown)
    _draw_errors(assessment, log.dt, figure.add_subplot(grid[shown, 1]))
    for axis in figure.axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure


def _name(column: str) -> str:
    return literal(column if len(column) <= 18 else column[:17] + "…")


def _draw_series(log: Log, axes: list[Any]) -> None:
    ends = np.cumsum([len(piece) for piece in log.pieces])
    values = np.insert(np.concatenate(log.pieces)[:, : len(axes)], ends[:-1], np.nan, axis=0)
    unit, seconds = next(
        u for u in [("h", 3600), ("min", 60), ("s", 0)] if log.rows * log.dt > 5 * u[1]
    )
    step = log.dt / max(seconds, 1)
    rows, values = _outline(values)
    gaps = (ends[:-1] + np.arange(len(ends) - 1)) * step
    for index, axis in enumerate(axes):
        axis.plot(rows * step, drawable(values[:, index]), color=COLOURS[index], linewidth=0.7)
        if len(gaps) <= _MOST_GAPS:
            axis.vlines(gaps, 0, 1, "0.4", ":", transform=axis.get_xaxis_transform(), linewidth=1)
        axis.set_ylabel(_name(log.columns[index]))
        axis.tick_params(labelbottom=axis is axes[-1])
        axis.margins(x=0)
    marked = ", dotted where they meet" if len(gaps) <= _MOST_GAPS else ""
    joined = f"; {len(ends):,} pieces end to end{marked}" if len(gaps) else ""
    axes[-1].set_xlabel(f"time ({unit}){joined}")


def _outline(values: Array) -> tuple[Any, Array]:
    """Each stretch's least and greatest values, so that thinning hides no spike."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values)), values
    starts = np.linspace(0, len(values), _MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = np.stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)], 1)
    return starts.repeat(2), extremes.reshape(-1, values.shape[1])


def _autocorrelation(log: Log) -> Array:
    """(lags + 1, nw), from pairs of rows within a piece; NaN for a column that never changes."""
    values, past = tame_rows(log)
    values = values - values.mean(axis=0)
    products = [np.mean(values**2, axis=0)]
    for lag in range(1, min(_MOST_LAGS, int(past.max()) // 3) + 1):
        paired = past[lag:] >= lag
        products.append(paired @ (values[lag:] * values[:-lag]) / paired.sum())
    return np.array(products) / np.where(np.ptp(values, axis=0) > 0, products[0], np.nan)


def _draw_autocorrelation(log: Log, axis: Any, shown: int) -> None:
    correlations = _autocorrelation(log)
    for index in range(shown):
        lags, name = np.arange(len(correlations)) * log.dt, _name(log.columns[index])
        axis.plot(lags, correlations[:, index], color=COLOURS[index], label=name)
    axis.axhline(0, color="0.6", linewidth=0.8)
    axis.set(title="Autocorrelation", xlabel="lag (s)")
    axis.legend(frameon=False, ncols=1 + shown // 4)


def _draw_errors(assessment: Assessment | None, dt: float, axis: Any) -> None:
    axis.set_title("Error on held-out rows")
    if assessment is None:
        axis.text(0.5, 0.5, "too few rows to test a forecast", ha="center", color="0.4")
        axis.set(xticks=[], yticks=[])
        return
    colours = "black", COLOURS[3], "0.6"
    for index, (name, errors) in enumerate(assessment.errors.items()):
        ahead = np.arange(1, len(errors) + 1) * dt
        axis.plot(ahead, errors, label=name, **style(index) | {"color": colours[index]})
    axis.set(xlabel="time ahead (s)", ylabel="RMS, in standard deviations", ylim=(0, None))
    axis.legend(frameon=False)
