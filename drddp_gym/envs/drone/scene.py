"""The drone from above, close enough to see centimetres, beside strips of the wind."""

import math
from typing import Any

import numpy as np
import pygame

from drddp_gym.checks import Array
from drddp_gym.envs.drone.model import DroneSettings
from drddp_gym.render.camera import Camera
from drddp_gym.render.canvas import (
    AGENT,
    BACK_OFF,
    GROUND,
    LIMIT,
    LINE,
    OBSTACLE,
    QUIET,
    TEXT,
    WORST,
    Canvas,
    Colour,
    blend,
    unit,
)
from drddp_gym.render.overhead import OverheadScene, capped
from drddp_gym.render.scene import Key, View
from drddp_gym.render.strips import Curve, estimated, grid, strip, tightened, traces
from drddp_gym.render.trace import Overlay, Trace

NEAREST_VIEW = 0.08  # metres from the centre to the edge
TRAIL, PAST, AHEAD = 30, 60, 15  # steps: behind the drone, and on the strips
GUST = 1.5  # the most wind that the mouse adds, in metres per second
_ARMS = unit(np.pi * (np.arange(4) / 2 + 0.25))


class DroneScene(OverheadScene):
    push_help, event, trail_steps = "blow that way", "touch", TRAIL
    fixed_keys = (
        Key("disc", AGENT, "drone's centre"),
        Key("line", LIMIT, "wall"),
        Key("line", OBSTACLE, "wind"),
    )
    worst_key = Key("dots", WORST, "worst case, atoms")

    def __init__(self, area: pygame.Rect, settings: DroneSettings) -> None:
        self._map = pygame.Rect(area.topleft, (area.width * 9 // 16, area.height))
        super().__init__(area, Camera(self._map, 1.0, 0))
        beside = pygame.Rect(self._map.topright, (area.width - self._map.width, area.height))
        self._settings, self._charts = settings, grid(beside, 3, 1)
        self.camera.origin = np.array(self._map.center)

    def draw(self, canvas: Canvas, view: View) -> None:
        canvas.surface.set_clip(self._map)
        super().draw(canvas, view)
        self._vane(canvas, view.trace)
        canvas.surface.set_clip(self.area)
        self._strips(canvas, view)

    def aim(self, trace: Trace) -> None:
        """The view doubles whenever the trail would leave it."""
        reach = max(1.1 * np.abs(self.past(trace)[:, :2]).max(), 1e-9) / NEAREST_VIEW
        half = NEAREST_VIEW * 2 ** max(0, math.ceil(math.log2(reach)))
        self.camera.scale = self._map.height / 2 / half

    def draw_ground(self, canvas: Canvas, view: View) -> None:
        half = self._map.height / 2 / self.camera.scale
        area, surface = self._map, canvas.surface
        surface.fill(GROUND, area)
        wall = round(np.clip(self.pixels((self._settings.wall, 0))[0], area.left, area.right))
        surface.fill(blend(LIMIT, GROUND, 0.22), (wall, area.top, area.right - wall, area.height))
        square = 10 ** math.floor(math.log10(half / 2))
        count = math.ceil(1.2 * half / square)
        for x, y in self.pixels(square * np.arange(-count, count + 1)[:, None] * (1, 1)).tolist():
            surface.fill(blend(LINE, GROUND, 0.16), (round(x), area.top, 1, area.height))
            surface.fill(blend(LINE, GROUND, 0.16), (area.left, round(y), area.width, 1))
        surface.fill(LIMIT, (wall, area.top, 3, area.height))
        if view.overlay is not None and "wall" in view.overlay.back_offs:
            x = self.pixels((self._settings.wall - view.overlay.back_offs["wall"][1:].max(), 0))[0]
            canvas.dashes([(x, area.top), (x, area.bottom)], BACK_OFF)
        canvas.disc(area.center, 6, QUIET, 1)
        size = f"{100 * square:g} cm" if square < 1 else f"{square:g} m"
        canvas.text(f"squares of {size}", QUIET, 13, bottomleft=(area.left + 16, area.bottom - 8))

    def draw_present(self, canvas: Canvas, state: Array) -> None:
        self._drone(canvas, state[:2], AGENT, 2)

    def draw_outline(self, canvas: Canvas, state: Array, colour: Colour) -> None:
        self._drone(canvas, state[:2], colour, 1)

    def draw_estimate(self, canvas: Canvas, state: Array, colour: Colour) -> None:
        canvas.disc(self.pixels(state[:2]), 7, colour, 2)

    def events(self, past: Array) -> list[Any]:
        beyond = past[:, 0] > self._settings.wall
        return [(self._settings.wall, y) for y in past[1:, 1][beyond[1:] & ~beyond[:-1]]]

    def _drone(self, canvas: Canvas, position: Array, colour: Colour, width: int) -> None:
        """A symbol about the drone's centre. To scale, it would fill the picture."""
        centre = self.pixels(position)
        for arm in _ARMS:
            canvas.line([centre, centre + 15 * arm], colour, width)
            canvas.disc(centre + 15 * arm, 8, colour, width)
        canvas.disc(centre, 2 + width, colour)

    def draw_plan(self, canvas: Canvas, overlay: Overlay, now: Array) -> None:
        if overlay.atoms is not None:
            atoms = overlay.atoms[::3, :, :2].reshape(-1, 2)
            canvas.dots(self.pixels(atoms), 1, blend(WORST, GROUND, 0.65))
            canvas.line(self.pixels(overlay.planned[1:, :2]), WORST)
        canvas.dashes(self.pixels(overlay.predicted[1:, :2]), TEXT, 2, 4)

    def _vane(self, canvas: Canvas, trace: Trace) -> None:
        """The wind of the last step, as an arrow in a dial."""
        winds = trace.disturbances[: max(trace.time, 1)]
        full = 2 * math.ceil(max(np.hypot(*winds.T).max(), 4) / 2)
        centre, radius = np.add(self._map.topleft, 68), 52
        canvas.disc(centre, radius, GROUND)
        canvas.disc(centre, radius, LINE, 1)
        scale = radius / full * np.array([1, -1])
        canvas.line(centre + scale * winds[-TRAIL:], blend(OBSTACLE, GROUND, 0.35), 1)
        canvas.arrow(centre, centre + scale * winds[-1], OBSTACLE, 3)
        canvas.disc(centre, 3, OBSTACLE)
        label = f"wind {np.hypot(*winds[-1]):.1f} m/s"
        canvas.text(label, QUIET, 13, midtop=(centre[0], centre[1] + radius + 4))

    def _strips(self, canvas: Canvas, view: View) -> None:
        trace, overlay, now = view.trace, view.overlay, view.trace.time
        across = [Curve(100 * t.states[: t.time + 1, 0], c, 0, w) for t, c, w in traces(view)]
        if overlay is not None:
            across.append(Curve(100 * overlay.predicted[1:, 0], TEXT, now, 2, dashed=True))
            if overlay.atoms is not None:
                across.append(Curve(100 * overlay.planned[1:, 0], WORST, now))
            if overlay.estimates is not None:
                across.append(estimated(view, 100 * overlay.estimates[:, 0]))
            if "wall" in overlay.back_offs:
                across += tightened(view, 100 * (self._settings.wall - overlay.back_offs["wall"]))
        charts = [("x, towards the wall (cm)", across, [100 * self._settings.wall])]
        for axis, name in enumerate("xy"):
            curves = [Curve(trace.disturbances[:now, axis], OBSTACLE, 1)]
            if overlay is not None and overlay.forecast is not None:
                curves.append(Curve(overlay.forecast[:, axis], TEXT, now, 2, dashed=True))
            charts.append((f"wind along {name} (m/s)", curves, []))
        first = max(now - PAST, 0)
        for place, (title, curves, limits) in zip(self._charts, charts, strict=True):
            shown = [_window(curve, first) for curve in curves]
            strip(canvas, place, title, shown, PAST + AHEAD, limits, from_zero=False)

    def plan_keys(self, overlay: Overlay) -> list[Key]:
        return [Key("dashes", TEXT, "plan" if overlay.forecast is None else "plan and forecast")]

    def push(self, trace: Trace, pointer: tuple[int, int]) -> Array:
        pull = np.subtract(pointer, self._map.center) * (1, -1) / (self._map.height / 2)
        return GUST * capped(pull, 1)


def _window(curve: Curve, first: int) -> Curve:
    """The part of ``curve`` that falls on a strip which begins at step ``first``."""
    skipped = max(first - curve.start, 0)
    values = curve.values[skipped : first + PAST + AHEAD + 1 - curve.start]
    return curve._replace(values=values, start=curve.start + skipped - first)
