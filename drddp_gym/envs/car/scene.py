"""The intersection from above, with a camera that follows the car."""

from typing import Any

import numpy as np
import pygame

from drddp_gym.checks import Array
from drddp_gym.envs.car.model import CarSettings
from drddp_gym.render.camera import Camera
from drddp_gym.render.canvas import (
    AGENT,
    GROUND,
    LINE,
    OBSTACLE,
    PANEL,
    ROAD,
    TEXT,
    WORST,
    Canvas,
    Colour,
    blend,
)
from drddp_gym.render.overhead import OverheadScene, capped, meetings
from drddp_gym.render.scene import Key, View
from drddp_gym.render.trace import Overlay, Trace

VIEW_WIDTH = 6.2  # metres
PUSH_SPEED = 1.5  # the fastest that the mouse drags the obstacle, in metres per second
_BODY = (
    np.array([[-14, 6], [-12, 8], [10, 8], [15, 5], [15, -5], [10, -8], [-12, -8], [-14, -6]]) / 100
)
_WINDSCREEN = np.array([[3, 5.5], [8, 4.5], [8, -4.5], [3, -5.5]]) / 100


class CarScene(OverheadScene):
    push_help, event, ground = "push the obstacle", "collision", ROAD
    fixed_keys = Key("line", LINE, "reference"), Key("disc", OBSTACLE, "obstacle, margin")
    worst_key = Key("dots", WORST, "worst case, atoms")

    def __init__(self, area: pygame.Rect, settings: CarSettings) -> None:
        super().__init__(area, Camera(area, area.width / VIEW_WIDTH, 0.35))
        self._settings = settings

    def aim(self, trace: Trace) -> None:
        """Follow the reference, which moves steadily."""
        now = trace.time
        self.camera.aim(trace.parameters[now, :2] + (1.0, 0.2), trace.states[now, :2])

    def draw_ground(self, canvas: Canvas, view: View) -> None:
        obstacle = self.past(view.trace)[:, None, 3:]
        self._roads(canvas)
        self.draw_route(canvas, view.trace, obstacle, self._settings.collision_distance)
        self.draw_disc(canvas, obstacle[-1, 0], self._settings.obstacle_radius, OBSTACLE)

    def draw_present(self, canvas: Canvas, state: Array) -> None:
        canvas.polygon(self.shape(_BODY, state), AGENT)
        canvas.polygon(self.shape(_WINDSCREEN, state), blend(AGENT, PANEL, 0.3))
        self._point_to(canvas, self.pixels(state[3:]))

    def draw_outline(self, canvas: Canvas, state: Array, colour: Colour) -> None:
        corners = self.shape(_BODY, state)
        canvas.line([*corners, corners[0]], colour)

    def draw_estimate(self, canvas: Canvas, state: Array, colour: Colour) -> None:
        self.draw_outline(canvas, state, colour)
        self.draw_disc(canvas, state[3:], self._settings.obstacle_radius, colour, 2)

    def events(self, past: Array) -> list[Any]:
        return meetings(past[:, :2], past[:, None, 3:], self._settings.collision_distance)

    def _roads(self, canvas: Canvas) -> None:
        surface, scale = canvas.surface, round(self.camera.scale)
        x, y = self.camera.origin.clip(-30_000, 30_000).astype(int).tolist()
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

    def draw_plan(self, canvas: Canvas, overlay: Overlay, now: Array) -> None:
        """The trajectories, and where all three will be at the plan's closest approach."""
        planned, predicted = overlay.planned[1:], overlay.predicted[1:]
        radius = self.camera.scale * self._settings.obstacle_radius
        distances = np.hypot(*(planned[:, :2] - planned[:, 3:]).T)
        moment = int(distances.argmin())
        near = distances[moment] < 3 * self._settings.collision_distance
        ahead = near and np.hypot(*(planned[moment, 3:] - planned[0, 3:])) > 0.35
        expected, feared = self.pixels(predicted[moment, 3:]), self.pixels(planned[moment, 3:])
        canvas.dashes(self.pixels(predicted[:, 3:]), TEXT)
        if ahead:
            canvas.dashed_ring(expected, radius, TEXT)
            self.draw_outline(canvas, planned[moment], blend(AGENT, ROAD, 0.8))
        if overlay.atoms is not None:
            stride = max(1, round(0.15 / self._settings.dt))
            atoms = overlay.atoms[::stride, :, 3:].reshape(-1, 2)
            canvas.dots(self.pixels(atoms), 2, blend(WORST, ROAD, 0.75))
            canvas.line(self.pixels(planned[:, 3:]), WORST)
            if ahead:
                canvas.disc(feared, radius, WORST, 2)
                canvas.arrow(expected, feared, WORST)
        canvas.line(self.pixels(planned[:, :2]), AGENT, 3)

    def _point_to(self, canvas: Canvas, obstacle: Any) -> None:
        """An arrow at the edge, while the obstacle is out of view."""
        inner = self.area.inflate(-20, -20)
        tip = np.clip(obstacle, inner.topleft, inner.bottomright)
        if (
            gap := np.hypot(*(obstacle - tip))
        ) > self.camera.scale * self._settings.obstacle_radius:
            canvas.arrow(tip - 30 * (obstacle - tip) / gap, tip, OBSTACLE, 3)

    def plan_keys(self, overlay: Overlay) -> list[Key]:
        return [Key("line", AGENT, "car's plan"), Key("dashes", TEXT, "obstacle as predicted")]

    def push(self, trace: Trace, pointer: tuple[int, int]) -> Array:
        self.aim(trace)
        pull = self.camera.point(pointer) - trace.states[trace.time, 3:]
        return capped(pull, PUSH_SPEED * self._settings.dt)
