"""The drone from above, close enough to see centimetres, beside strips of the wind."""

import math
from typing import Any

import numpy as np
import pygame

from drddp_gym.checks import Array
from drddp_gym.envs.drone.model import DroneSettings
from drddp_gym.render.canvas import (
    AGENT,
    ALERT,
    ESTIMATE,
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
from drddp_gym.render.scene import Key, Scene, View, estimate_key
from drddp_gym.render.strips import Curve, estimated, grid, strip, traces
from drddp_gym.render.trace import Overlay, Trace

NEAREST_VIEW = 0.08  # metres from the centre to the edge
TRAIL, PAST, AHEAD = 30, 60, 15  # steps: behind the drone, and on the strips
GUST = 1.5  # the most wind that the mouse adds, in metres per second
_ARMS = unit(np.pi * (np.arange(4) / 2 + 0.25))


class DroneScene(Scene):
    push_help = "blow that way"

    def __init__(self, area: pygame.Rect, settings: DroneSettings) -> None:
        super().__init__(area)
        self._settings, self._scale = settings, 1.0
        self._map = pygame.Rect(area.topleft, (area.width * 9 // 16, area.height))
        beside = pygame.Rect(self._map.topright, (area.width - self._map.width, area.height))
        self._charts = grid(beside, 3, 1)

    def _pixels(self, points: Any) -> Any:
        return self._map.center + self._scale * np.asarray(points)[..., :2] * (1, -1)

    def draw(self, canvas: Canvas, view: View) -> None:
        canvas.surface.set_clip(self._map)
        self._from_above(canvas, view)
        canvas.surface.set_clip(self.area)
        self._strips(canvas, view)

    def _from_above(self, canvas: Canvas, view: View) -> None:
        trace, overlay = view.trace, view.overlay
        trail = _trail(trace)
        # The view doubles whenever the trail would leave it.
        reach = max(1.1 * np.abs(trail).max(), 1e-9) / NEAREST_VIEW
        half = NEAREST_VIEW * 2 ** max(0, math.ceil(math.log2(reach)))
        self._scale = self._map.height / 2 / half
        self._ground(canvas, half)
        for ghost in view.ghosts:
            canvas.line(self._pixels(_trail(ghost.trace)), blend(ghost.colour, GROUND, 0.5), 1)
            self._drone(canvas, _trail(ghost.trace)[-1], ghost.colour, 1)
        canvas.line(self._pixels(trail), blend(AGENT, GROUND, 0.35))
        self._drone(canvas, trail[-1], AGENT, 2)
        if overlay is not None:
            self._plan(canvas, overlay)
        beyond = trail[:, 0] > self._settings.wall
        for point in trail[1:][beyond[1:] & ~beyond[:-1]]:
            canvas.star(self._pixels((self._settings.wall, point[1])), 10)
        self._vane(canvas, trace)

    def _ground(self, canvas: Canvas, half: float) -> None:
        area, surface = self._map, canvas.surface
        surface.fill(GROUND, area)
        wall = round(np.clip(self._pixels((self._settings.wall, 0))[0], area.left, area.right))
        surface.fill(blend(LIMIT, GROUND, 0.22), (wall, area.top, area.right - wall, area.height))
        square = 10 ** math.floor(math.log10(half / 2))
        count = math.ceil(1.2 * half / square)
        for x, y in self._pixels(square * np.arange(-count, count + 1)[:, None] * (1, 1)).tolist():
            surface.fill(blend(LINE, GROUND, 0.16), (round(x), area.top, 1, area.height))
            surface.fill(blend(LINE, GROUND, 0.16), (area.left, round(y), area.width, 1))
        surface.fill(LIMIT, (wall, area.top, 3, area.height))
        canvas.disc(area.center, 6, QUIET, 1)
        size = f"{100 * square:g} cm" if square < 1 else f"{square:g} m"
        canvas.text(f"squares of {size}", QUIET, 13, bottomleft=(area.left + 16, area.bottom - 8))

    def _drone(self, canvas: Canvas, position: Array, colour: Colour, width: int) -> None:
        """A symbol about the drone's centre. To scale, it would fill the picture."""
        centre = self._pixels(position)
        for arm in _ARMS:
            canvas.line([centre, centre + 15 * arm], colour, width)
            canvas.disc(centre + 15 * arm, 8, colour, width)
        canvas.disc(centre, 2 + width, colour)

    def _plan(self, canvas: Canvas, overlay: Overlay) -> None:
        if overlay.atoms is not None:
            atoms = overlay.atoms[::3, :, :2].reshape(-1, 2)
            canvas.dots(self._pixels(atoms), 1, blend(WORST, GROUND, 0.65))
            canvas.line(self._pixels(overlay.planned[1:]), WORST)
        canvas.dashes(self._pixels(overlay.predicted[1:]), TEXT, 2, 4)
        if overlay.estimates is not None:
            canvas.disc(self._pixels(overlay.estimates[-1]), 7, ESTIMATE, 2)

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

    def legend(self, view: View) -> list[Key]:
        keys = [Key("disc", AGENT, "drone's centre"), Key("line", LIMIT, "wall")]
        keys.append(Key("line", OBSTACLE, "wind"))
        if view.overlay is not None:
            forecast = view.overlay.forecast is not None
            keys.append(Key("dashes", TEXT, "plan and forecast" if forecast else "plan"))
            if view.overlay.atoms is not None:
                keys.append(Key("dots", WORST, "worst case, atoms"))
        return [*keys, *estimate_key(view), Key("star", ALERT, "touch")]

    def push(self, trace: Trace, pointer: tuple[int, int]) -> Array:
        pull = np.subtract(pointer, self._map.center) * (1, -1) / (self._map.height / 2)
        return GUST * pull / max(1, np.hypot(*pull))


def _trail(trace: Trace) -> Array:
    return trace.states[max(trace.time - TRAIL, 0) : trace.time + 1, :2]


def _window(curve: Curve, first: int) -> Curve:
    """The part of ``curve`` that falls on a strip which begins at step ``first``."""
    skipped = max(first - curve.start, 0)
    values = curve.values[skipped : first + PAST + AHEAD + 1 - curve.start]
    return curve._replace(values=values, start=curve.start + skipped - first)
