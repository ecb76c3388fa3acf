"""Oscillators on a circle, beside strips of their spread, the control and the cost."""

from typing import Any

import numpy as np
import pygame

from drddp_gym.checks import Array
from drddp_gym.render.canvas import (
    AGENT,
    ESTIMATE,
    GROUND,
    LINE,
    OBSTACLE,
    TEXT,
    WORST,
    Canvas,
    blend,
    unit,
)
from drddp_gym.render.scene import Key, Scene, View, estimate_key
from drddp_gym.render.strips import Curve, estimated, grid, history, strip, traces
from drddp_gym.render.trace import Trace

KICK = 0.35  # the share of the way to the pointer that a phase moves in one step


class KuramotoScene(Scene):
    push_help = "kick the phases"

    def __init__(self, area: pygame.Rect) -> None:
        super().__init__(area)
        self._radius = min(area.height, area.width // 2) // 2 - 22
        self._centre = np.array([area.left + self._radius + 30, area.centery])
        left = area.left + 2 * self._radius + 56
        self._charts = grid(pygame.Rect(left, area.top, area.right - left, area.height), 3, 1)

    def _pixels(self, phases: Any, radii: Any) -> Any:
        return self._centre + self._radius * np.asarray(radii)[..., None] * unit(-phases)

    def draw(self, canvas: Canvas, view: View) -> None:
        trace, count = view.trace, view.trace.states.shape[1]
        canvas.disc(self._centre, self._radius + 10, GROUND)
        canvas.disc(self._centre, self._radius, LINE, 1)
        canvas.disc(self._centre, self._radius / 2, blend(LINE, GROUND, 0.5), 1)
        # Each oscillator has a radius of its own, or a synchronised crowd would be one dot.
        radii = np.linspace(1, 0.5 if count <= 40 else 0.2, count)
        size = 5 if count <= 12 else 3 if count <= 60 else 2
        for ghost in view.ghosts:
            canvas.dots(self._pixels(ghost.trace.states[ghost.trace.time], radii), 2, ghost.colour)
        phases = trace.states[trace.time]
        order = np.exp(1j * phases).mean()
        canvas.arrow(self._centre, self._pixels(np.angle(order), abs(order)), OBSTACLE, 2)
        canvas.dots(self._pixels(phases, radii), size, AGENT)
        canvas.disc(self._centre, 3, OBSTACLE)

        spread = [
            Curve(_spread(t.states[: t.time + 1]), c, 0, width) for t, c, width in traces(view)
        ]
        if view.overlay is not None:
            spread.append(Curve(_spread(view.overlay.predicted[1:]), TEXT, trace.time, 2, True))
            if view.overlay.atoms is not None:
                spread.append(Curve(_spread(view.overlay.planned[1:]), WORST, trace.time))
            if (estimates := view.overlay.estimates) is not None:
                spread.append(estimated(view, _spread(estimates)))
                canvas.dots(self._pixels(estimates[-1], radii), 2, ESTIMATE)
        charts = {
            "spread of the phases (rad)": spread,
            "control: coupling": history(view, "controls", 0),
            "cost per step": history(view, "costs"),
        }
        for place, (title, curves) in zip(self._charts, charts.items(), strict=True):
            strip(canvas, place, title, curves, len(trace.costs))

    def legend(self, view: View) -> list[Key]:
        keys = [
            Key("disc", AGENT, "oscillator, on its own radius"),
            Key("line", OBSTACLE, "order parameter"),
        ]
        if view.overlay is not None:
            keys.append(Key("dashes", TEXT, "as predicted"))
            if view.overlay.atoms is not None:
                keys.append(Key("line", WORST, "worst case"))
        return keys + estimate_key(view)

    def push(self, trace: Trace, pointer: tuple[int, int]) -> Array:
        """Drag every other oscillator towards the pointer."""
        x, y = pointer - self._centre
        gaps = np.angle(np.exp(1j * (np.arctan2(-y, x) - trace.states[trace.time])))
        return KICK * gaps * (np.arange(len(gaps)) % 2 == 0)


def _spread(phases: Array) -> Array:
    """The circular standard deviation at each step."""
    order = np.abs(np.exp(1j * phases).mean(axis=1))
    return np.sqrt(np.abs(2 * np.log(order.clip(1e-3, 1))))
