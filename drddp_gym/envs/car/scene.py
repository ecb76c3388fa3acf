"""The intersection from above, with a camera that follows the car."""

from typing import Any

import numpy as np
import pygame

from drddp_gym.checks import Array
from drddp_gym.envs.car.model import CarSettings
from drddp_gym.render.camera import Camera
from drddp_gym.render.canvas import (
    AGENT,
    ALERT,
    ESTIMATE,
    GROUND,
    LINE,
    OBSTACLE,
    PANEL,
    QUIET,
    ROAD,
    TEXT,
    WORST,
    Canvas,
    Colour,
    blend,
    unit,
)
from drddp_gym.render.scene import Key, Scene, View, estimate_key
from drddp_gym.render.trace import Overlay, Trace

VIEW_WIDTH = 6.2  # metres
PUSH_SPEED = 1.5  # the fastest that the mouse drags the obstacle, in metres per second
_BODY = (
    np.array([[-14, 6], [-12, 8], [10, 8], [15, 5], [15, -5], [10, -8], [-12, -8], [-14, -6]]) / 100
)
_WINDSCREEN = np.array([[3, 5.5], [8, 4.5], [8, -4.5], [3, -5.5]]) / 100


class CarScene(Scene):
    push_help = "push the obstacle"

    def __init__(self, area: pygame.Rect, settings: CarSettings) -> None:
        super().__init__(area)
        self._settings, self._camera = settings, Camera(area, area.width / VIEW_WIDTH, 0.35)
        self._scale, self._pixels = self._camera.scale, self._camera.pixels

    def _aim(self, trace: Trace) -> None:
        """Follow the reference, which moves steadily."""
        now = trace.time
        self._camera.aim(trace.parameters[now, :2] + (1.0, 0.2), trace.states[now, :2])

    def draw(self, canvas: Canvas, view: View) -> None:
        trace, settings = view.trace, self._settings
        self._aim(trace)
        past = trace.states[: trace.time + 1]
        obstacle = self._pixels(past[-1, 3:])
        self._roads(canvas)
        canvas.disc(
            obstacle, self._scale * settings.collision_distance, blend(OBSTACLE, ROAD, 0.16)
        )
        canvas.disc(
            obstacle, self._scale * settings.collision_distance, blend(OBSTACLE, ROAD, 0.7), 1
        )
        canvas.line(self._pixels(trace.parameters[[0, -1], :2]), LINE, 1)
        canvas.disc(self._pixels(trace.parameters[trace.time, :2]), 5, QUIET, 1)
        canvas.line(self._pixels(past[:, 3:]), blend(OBSTACLE, ROAD, 0.5))
        canvas.line(self._pixels(past[:, :2]), blend(AGENT, ROAD, 0.5))
        for ghost in view.ghosts:
            states = ghost.trace.states[: ghost.trace.time + 1]
            canvas.line(self._pixels(states[:, :2]), blend(ghost.colour, ROAD, 0.6), 1)
            self._outline(canvas, states[-1], ghost.colour)
        canvas.disc(obstacle, self._scale * settings.obstacle_radius, OBSTACLE)
        if view.overlay is not None:
            self._plan(canvas, view.overlay)
        canvas.polygon(self._shape(_BODY, past[-1]), AGENT)
        canvas.polygon(self._shape(_WINDSCREEN, past[-1]), blend(AGENT, PANEL, 0.3))
        if view.overlay is not None and view.overlay.estimates is not None:
            estimate = view.overlay.estimates[-1]
            self._outline(canvas, estimate, ESTIMATE)
            radius = self._scale * settings.obstacle_radius
            canvas.disc(self._pixels(estimate[3:]), radius, ESTIMATE, 2)
        inside = _distances(past) < settings.collision_distance
        for state in past[np.diff(inside.astype(int), prepend=0) > 0]:
            canvas.star(self._pixels((state[:2] + state[3:]) / 2))
        self._point_to(canvas, obstacle)

    def _roads(self, canvas: Canvas) -> None:
        surface, scale = canvas.surface, round(self._scale)
        x, y = self._camera.origin.clip(-30_000, 30_000).astype(int).tolist()
        area, kerb = self.area, scale // 3

        def fill(colour: Colour, *box: float) -> None:
            surface.fill(colour, pygame.Rect(*box).clip(area))

        surface.fill(GROUND, area)
        fill(ROAD, area.left, y - scale, area.width, 2 * scale)
        fill(ROAD, x - scale, area.top, 2 * scale, area.height)
        fill(ROAD, x - scale - kerb, y - scale - kerb, 2 * (scale + kerb), 2 * (scale + kerb))
        paint = blend(TEXT, ROAD, 0.22)
        for side in (-1, 1):
            for other in (-1, 1):
                canvas.disc((x + side * (scale + kerb), y + other * (scale + kerb)), kerb, GROUND)
            for start in range(scale + kerb, 12 * scale, scale // 2):
                along = min(side * start, side * (start + scale // 4))
                fill(paint, x + along, y - 1, scale // 4, 3)
                fill(paint, x - 1, y + along, 3, scale // 4)
            # A stop line across the lane that leads in.
            edge, lane = side * (scale + kerb // 2) - 2, scale * (side > 0)
            fill(paint, x + edge, y - lane + 4, 4, scale - 8)
            fill(paint, x + lane - scale + 4, y + edge, scale - 8, 4)

    def _plan(self, canvas: Canvas, overlay: Overlay) -> None:
        """The paths, and where all three will be at the plan's closest approach."""
        planned, predicted = overlay.planned[1:], overlay.predicted[1:]
        radius = self._scale * self._settings.obstacle_radius
        distances = _distances(planned)
        moment = int(distances.argmin())
        near = distances[moment] < 3 * self._settings.collision_distance
        ahead = near and np.hypot(*(planned[moment, 3:] - planned[0, 3:])) > 0.35
        expected, feared = self._pixels(predicted[moment, 3:]), self._pixels(planned[moment, 3:])
        canvas.dashes(self._pixels(predicted[:, 3:]), TEXT)
        if ahead:
            canvas.dashed_ring(expected, radius, TEXT)
            self._outline(canvas, planned[moment], blend(AGENT, ROAD, 0.8))
        if overlay.atoms is not None:
            stride = max(1, round(0.15 / self._settings.dt))
            atoms = overlay.atoms[::stride, :, 3:].reshape(-1, 2)
            canvas.dots(self._pixels(atoms), 2, blend(WORST, ROAD, 0.75))
            canvas.line(self._pixels(planned[:, 3:]), WORST)
            if ahead:
                canvas.disc(feared, radius, WORST, 2)
                canvas.arrow(expected, feared, WORST)
        canvas.line(self._pixels(planned[:, :2]), AGENT, 3)

    def _shape(self, outline: Array, state: Array) -> Any:
        return self._pixels(state[:2] + outline @ unit(state[2] + np.array([0, np.pi / 2])))

    def _outline(self, canvas: Canvas, state: Array, colour: Colour) -> None:
        corners = self._shape(_BODY, state)
        canvas.line([*corners, corners[0]], colour)

    def _point_to(self, canvas: Canvas, obstacle: Any) -> None:
        """An arrow at the edge, while the obstacle is out of view."""
        inner = self.area.inflate(-20, -20)
        tip = np.clip(obstacle, inner.topleft, inner.bottomright)
        if (gap := np.hypot(*(obstacle - tip))) > self._scale * self._settings.obstacle_radius:
            canvas.arrow(tip - 30 * (obstacle - tip) / gap, tip, OBSTACLE, 3)

    def legend(self, view: View) -> list[Key]:
        keys = [Key("line", LINE, "reference"), Key("disc", OBSTACLE, "obstacle, margin")]
        if view.overlay is not None:
            keys += [Key("line", AGENT, "car's plan"), Key("dashes", TEXT, "obstacle as predicted")]
            if view.overlay.atoms is not None:
                keys.append(Key("dots", WORST, "worst case, atoms"))
        return [*keys, *estimate_key(view), Key("star", ALERT, "collision")]

    def push(self, trace: Trace, pointer: tuple[int, int]) -> Array:
        self._aim(trace)
        target = self._camera.point(pointer)
        pull = target - trace.states[trace.time, 3:]
        return pull * min(1, PUSH_SPEED * self._settings.dt / (np.hypot(*pull) or 1))


def _distances(states: Array) -> Array:
    return np.hypot(*(states[:, :2] - states[:, 3:]).T)
