"""Quantities against time, and the plain scene that is made of nothing else."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pygame

from drddp_gym.checks import Array
from drddp_gym.render.canvas import AGENT, GROUND, LINE, QUIET, TEXT, Canvas, Colour
from drddp_gym.render.scene import Key, Scene, View
from drddp_gym.render.trace import Trace

MAX_STRIPS = 12


class Curve(NamedTuple):
    values: Array
    colour: Colour
    start: int = 0
    width: int = 2
    dashed: bool = False


def strip(
    canvas: Canvas, area: pygame.Rect, title: str, curves: Sequence[Curve], steps: int
) -> None:
    """A chart whose first curve's latest value is written beside its title."""
    canvas.text(title, QUIET, 13, topleft=area.topleft)
    plot = pygame.Rect(area.left, area.top + 19, area.width - 62, area.height - 19)
    pygame.draw.rect(canvas.surface, GROUND, plot, border_radius=4)
    curves = [curve for curve in curves if len(curve.values)]
    if not curves:
        return
    canvas.text(f"{curves[0].values[-1]:.3g}", TEXT, 13, topright=(plot.right, area.top))
    everything = np.nan_to_num(np.concatenate([curve.values for curve in curves]))
    low, high = min(everything.min(), 0), max(everything.max(), 0)
    high = high if high > low else 1
    canvas.text(f"{high:.3g}", QUIET, 11, topleft=(plot.right + 5, plot.top))
    canvas.text(f"{low:.3g}", QUIET, 11, bottomleft=(plot.right + 5, plot.bottom))
    inner = plot.inflate(-8, -10)

    def height(values: Any) -> Any:
        return inner.bottom - inner.height * (values - low) / (high - low)

    canvas.surface.fill(LINE, (inner.left, round(height(0)), inner.width, 1))
    for curve in reversed(curves):
        x = inner.left + inner.width * (curve.start + np.arange(len(curve.values))) / steps
        draw = canvas.dashes if curve.dashed else canvas.line
        draw(np.column_stack([x, height(curve.values)]), curve.colour, curve.width)


def history(view: View, name: str, column: int | None = None) -> list[Curve]:
    """One array of the trace so far, for the agent and then each ghost."""
    curves: list[Curve] = []
    for trace, colour in [(view.trace, AGENT), *((g.trace, g.colour) for g in view.ghosts)]:
        values = getattr(trace, name)[: trace.time + (name == "states")]
        values = values if column is None else values[:, column]
        curves.append(Curve(values, colour, width=1 if curves else 2))
    return curves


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
    """Strips of state, control and cost; or the environment's own drawing."""

    def __init__(self, area: pygame.Rect, own_drawing: Callable[[Any, Array], None] | None) -> None:
        super().__init__(area)
        self._own_drawing = own_drawing

    def draw(self, canvas: Canvas, view: View) -> None:
        trace = view.trace
        if self._own_drawing is not None:
            self._own_drawing(canvas.surface.subsurface(self.area), trace.states[trace.time].copy())
            return
        charts = []
        controls = min(trace.controls.shape[1], MAX_STRIPS // 3)
        states = min(trace.states.shape[1], MAX_STRIPS - 1 - controls)
        for i in range(states):
            curves = history(view, "states", i)
            if view.overlay is not None:
                curves.append(Curve(view.overlay.planned[1:, i], TEXT, trace.time, 1, dashed=True))
            charts.append((_name("state x", i, states, trace.states), curves))
        for i in range(controls):
            charts.append(
                (_name("control u", i, controls, trace.controls), history(view, "controls", i))
            )
        charts.append(("cost per step", history(view, "costs")))
        places = grid(self.area, len(charts), across=-(-len(charts) // 4))
        for place, (title, curves) in zip(places, charts, strict=True):
            strip(canvas, place, title, curves, len(trace.costs))

    def legend(self, view: View) -> list[Key]:
        if self._own_drawing is not None:
            return []
        plan = [Key("dashes", TEXT, "plan")] if view.overlay else []
        return [Key("line", AGENT, "so far"), *plan]

    def push(self, trace: Trace, pointer: tuple[int, int]) -> Array:
        side = 2 * (pointer[0] - self.area.centerx) / self.area.width
        return 5 * side * np.sqrt(np.square(trace.disturbances[trace.time :]).mean(axis=0))


def _name(name: str, index: int, shown: int, values: Array) -> str:
    hidden = values.shape[1] - shown if index == shown - 1 else 0
    return f"{name}[{index}]" + (f" ({hidden} more not shown)" if hidden else "")
