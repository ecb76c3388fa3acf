"""Quantities against time, and the plain scene that is made of nothing else."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pygame

from drddp_gym.checks import Array
from drddp_gym.problem import Problem
from drddp_gym.problem.limits import STATE_BOUNDS
from drddp_gym.render.canvas import (
    AGENT,
    BACK_OFF,
    ESTIMATE,
    GROUND,
    LIMIT,
    LINE,
    QUIET,
    TEXT,
    Canvas,
    Colour,
    shorten,
)
from drddp_gym.render.scene import Key, Scene, View, estimate_key
from drddp_gym.render.trace import Trace

MAX_STRIPS, MAX_ROWS = 12, 4  # the latter, of one constraint's back-offs
LIMIT_REACH = 4  # a bound further off than this many times the curves' range would flatten them


class Curve(NamedTuple):
    values: Array
    colour: Colour
    start: int = 0
    width: int = 2
    dashed: bool = False


def strip(
    canvas: Canvas,
    area: pygame.Rect,
    title: str,
    curves: Sequence[Curve],
    steps: int,
    limits: Sequence[float] = (),
    from_zero: bool = True,
) -> None:
    """A chart whose first curve's latest value is written beside its title."""
    plot = pygame.Rect(area.left, area.top + 19, area.width - 62, area.height - 19)
    canvas.text(shorten(title, plot.width - 66, 13, False), QUIET, 13, topleft=area.topleft)
    pygame.draw.rect(canvas.surface, GROUND, plot, border_radius=4)
    curves = [curve for curve in curves if len(curve.values)]
    if not curves:
        return
    canvas.text(f"{curves[0].values[-1]:.3g}", TEXT, 13, topright=(plot.right, area.top))
    # A tightened bound is shown on the same terms as the bound itself.
    own = [curve.values for curve in curves if curve.colour != BACK_OFF] or [curves[0].values]
    everything = np.nan_to_num(np.concatenate(own))
    everything = np.append(everything, 0) if from_zero else everything
    low, high = everything.min(), everything.max()
    reach = LIMIT_REACH * (high - low) or np.inf
    limits = [limit for limit in limits if low - reach < limit < high + reach]
    curves = [c for c in curves if ((low - reach <= c.values) & (c.values <= high + reach)).any()]
    everything = np.nan_to_num(np.concatenate([everything, limits, *(c.values for c in curves)]))
    low, high = everything.min(), everything.max()
    high = high if high > low else low + 1
    canvas.text(f"{high:.3g}", QUIET, 11, topleft=(plot.right + 5, plot.top))
    canvas.text(f"{low:.3g}", QUIET, 11, bottomleft=(plot.right + 5, plot.bottom))
    inner = plot.inflate(-8, -10)

    def height(values: Any) -> Any:
        return inner.bottom - inner.height * (values - low) / (high - low)

    if low <= 0 <= high:
        canvas.surface.fill(LINE, (inner.left, round(height(0)), inner.width, 1))
    for limit in limits:
        canvas.surface.fill(LIMIT, (inner.left, round(height(limit)) - 1, inner.width, 2))
    for curve in reversed(curves):
        x = inner.left + inner.width * (curve.start + np.arange(len(curve.values))) / steps
        draw = canvas.dashes if curve.dashed else canvas.line
        draw(np.column_stack([x, height(curve.values)]), curve.colour, curve.width)


def traces(view: View) -> list[tuple[Trace, Colour, int]]:
    """The agent's and then each ghost's, with the colour and width of its lines."""
    return [(view.trace, AGENT, 2), *((ghost.trace, ghost.colour, 1) for ghost in view.ghosts)]


def history(view: View, name: str, column: int | None = None) -> list[Curve]:
    """One array of the trace so far, for the agent and then each ghost."""
    curves: list[Curve] = []
    for trace, colour, width in traces(view):
        values = getattr(trace, name)[: trace.time + (name == "states")]
        curves.append(Curve(values if column is None else values[:, column], colour, 0, width))
    return curves


def estimated(view: View, values: Array) -> Curve:
    """A quantity of the overlay's estimates, which end at the present."""
    values = values[-view.trace.time - 1 :]
    return Curve(values, ESTIMATE, view.trace.time + 1 - len(values), 1)


def tightened(view: View, bounds: Array) -> list[Curve]:
    """Where back-offs put the ``bounds`` (H + 1, rows) of the plan, from the present on."""
    return [Curve(row[1:], BACK_OFF, view.trace.time, dashed=True) for row in bounds.T[:MAX_ROWS]]


def grid(area: pygame.Rect, count: int, across: int) -> list[pygame.Rect]:
    down = -(-count // across)
    width, height = (area.width - 12) // across, (area.height - 8) // down
    return [
        pygame.Rect(
            area.left + 16 + i // down * width,
            area.top + 8 + i % down * height,
            width - 12,
            height - 10,
        )
        for i in range(count)
    ]


class PlainScene(Scene):
    """Strips of state, control, constraints and cost; or the environment's own drawing."""

    def __init__(
        self, area: pygame.Rect, problem: Problem, own_drawing: Callable[[Any, Array], None] | None
    ) -> None:
        super().__init__(area)
        self._problem, self._own_drawing = problem, own_drawing

    def draw(self, canvas: Canvas, view: View) -> None:
        trace = view.trace
        if self._own_drawing is not None:
            self._own_drawing(canvas.surface.subsurface(self.area), trace.states[trace.time].copy())
            return
        problem, overlay = self._problem, view.overlay
        back_offs = {} if overlay is None else overlay.back_offs
        constraints = problem.constraints[: MAX_STRIPS // 4]
        controls = min(problem.control_dim, MAX_STRIPS // 3)
        count = min(problem.state_dim, MAX_STRIPS - 1 - controls - len(constraints))
        # Where there is no room for all the states, those with bounds come first.
        free = ~np.isfinite(problem.state_bounds).any(axis=0)
        states = sorted(np.argsort(free, kind="stable")[:count].tolist())

        charts: list[tuple[str, list[Curve], Any]] = []
        for i in states:
            curves = history(view, "states", i)
            if overlay is not None:
                curves.append(Curve(overlay.planned[1:, i], TEXT, trace.time, 1, dashed=True))
            if overlay is not None and overlay.estimates is not None:
                curves.append(estimated(view, overlay.estimates[:, i]))
            if STATE_BOUNDS in back_offs:
                curves += tightened(view, _state_bounds(problem, back_offs[STATE_BOUNDS], i))
            title = f"state x[{i}]" + _rest(i == states[-1], problem.state_dim - count)
            charts.append((title, curves, [side[i] for side in problem.state_bounds]))
        for i in range(controls):
            title = f"control u[{i}]" + _rest(i == controls - 1, problem.control_dim - controls)
            bounds = [side[i] for side in problem.control_bounds]
            charts.append((title, history(view, "controls", i), bounds))
        for constraint in constraints:
            rule = ("= 0" if constraint.equality else "≤ 0") + " at the end" * constraint.terminal
            rest = _rest(constraint is constraints[-1], len(problem.constraints) - len(constraints))
            curves = [
                Curve(t.limits.get(constraint.name, t.costs[:0])[: t.time], colour, 1, width)
                for t, colour, width in traces(view)
            ]
            if constraint.name in back_offs:
                curves += tightened(view, -back_offs[constraint.name])
            charts.append((f"{constraint.name} {rule}{rest}", curves, [0.0]))
        charts.append(("cost per step", history(view, "costs"), []))
        places = grid(self.area, len(charts), across=-(-len(charts) // 4))
        for index, (place, (title, curves, limits)) in enumerate(zip(places, charts, strict=True)):
            # A state far from zero, such as a temperature, would look flat.
            strip(canvas, place, title, curves, len(trace.costs), limits, from_zero=index >= count)

    def legend(self, view: View) -> list[Key]:
        if self._own_drawing is not None:
            return []
        keys = [Key("line", AGENT, "so far")]
        if view.overlay is not None:
            keys.append(Key("dashes", TEXT, "plan"))
        if len(self._problem.limits) or np.isfinite(self._problem.control_bounds).any():
            keys.append(Key("line", LIMIT, "constraint, when near"))
        return keys + estimate_key(view)

    def push(self, trace: Trace, pointer: tuple[int, int]) -> Array:
        side = 2 * (pointer[0] - self.area.centerx) / self.area.width
        return 5 * side * np.sqrt(np.square(trace.disturbances[trace.time :]).mean(axis=0))


def _state_bounds(problem: Problem, back_offs: Array, index: int) -> Array:
    """One state's finite bounds, (H + 1, 0 to 2), moved inwards by the rows' ``back_offs``."""
    bounds = np.array(problem.state_bounds)
    sides, states = np.nonzero(np.isfinite(bounds))  # in the rows' order: lower bounds first
    if len(states) != back_offs.shape[1]:  # the agent plans with another problem
        return back_offs[:, :0]
    return (bounds[sides, states] + (1 - 2 * sides) * back_offs)[:, states == index]


def _rest(is_last: bool, hidden: int) -> str:
    return f" ({hidden} more not shown)" if is_last and hidden else ""
