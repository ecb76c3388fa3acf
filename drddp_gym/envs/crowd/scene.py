"""The robot and the walkers from above."""

from typing import Any

import numpy as np
import pygame

from drddp_gym.checks import Array
from drddp_gym.envs.crowd.model import CrowdSettings, displacements, distances, positions
from drddp_gym.render.camera import Camera
from drddp_gym.render.canvas import (
    AGENT,
    BACK_OFF,
    GROUND,
    LINE,
    OBSTACLE,
    PANEL,
    TEXT,
    WORST,
    Canvas,
    Colour,
    blend,
    unit,
)
from drddp_gym.render.overhead import OverheadScene, capped, meetings
from drddp_gym.render.scene import Key, View
from drddp_gym.render.trace import Overlay, Trace

VIEW_HEIGHT = 6.0  # metres
PUSH = 1.0  # the hardest that the mouse pulls a walker, in m/s²
_ROBOT_RADIUS = 0.22
_NOSE = np.array([[0.19, 0], [-0.08, 0.07], [-0.08, -0.07]])


class CrowdScene(OverheadScene):
    push_help, event = "call the nearest walker", "hit"
    fixed_keys = Key("line", LINE, "route"), Key("disc", OBSTACLE, "walker, keep-out")
    worst_key = Key("line", WORST, "worst case")

    def __init__(self, area: pygame.Rect, settings: CrowdSettings) -> None:
        super().__init__(area, Camera(area, area.height / VIEW_HEIGHT, 0.8))
        self._settings = settings

    def aim(self, trace: Trace) -> None:
        """Look at the middle of the route."""
        self.camera.aim(trace.parameters.mean(axis=0), trace.states[trace.time, :2])

    def draw_ground(self, canvas: Canvas, view: View) -> None:
        walkers, keep_out = positions(self.past(view.trace)), self._settings.keep_out
        self._floor(canvas)
        self.draw_route(canvas, view.trace, walkers, keep_out)
        if view.overlay is not None and "people" in view.overlay.back_offs:
            back_offs = view.overlay.back_offs["people"][1:].max(axis=0)
            for place, back_off in zip(walkers[-1], back_offs, strict=False):
                radius = self.camera.scale * (keep_out + back_off)
                canvas.dashed_ring(self.pixels(place), radius, BACK_OFF)

    def draw_present(self, canvas: Canvas, state: Array) -> None:
        for place, stride in zip(positions(state), displacements(state), strict=True):
            across = 0.14 * unit(np.arctan2(stride[1], stride[0]) + np.pi / 2)
            for side in (-1, -0.5, 0.5, 1):  # the shoulders
                self.draw_disc(canvas, place + side * across, 0.1, blend(OBSTACLE, GROUND, 0.7))
            self.draw_disc(canvas, place, 0.125, OBSTACLE)
        self.draw_disc(canvas, state[:2], _ROBOT_RADIUS, AGENT)
        canvas.polygon(self.shape(_NOSE, state), blend(AGENT, PANEL, 0.2))

    def draw_outline(self, canvas: Canvas, state: Array, colour: Colour) -> None:
        self.draw_disc(canvas, state[:2], _ROBOT_RADIUS, colour, 2)

    def draw_estimate(self, canvas: Canvas, state: Array, colour: Colour) -> None:
        for place in (state[:2], *positions(state)):
            self.draw_disc(canvas, place, 0.16, colour, 2)

    def events(self, past: Array) -> list[Any]:
        return meetings(past[:, :2], positions(past), self._settings.keep_out)

    def _floor(self, canvas: Canvas) -> None:
        """Tiles of one metre."""
        area, joint = self.area, blend(TEXT, GROUND, 0.05)
        canvas.surface.fill(GROUND, area)
        left, top = (self.camera.origin - area.topleft) % self.camera.scale + area.topleft
        for x in np.arange(left, area.right, self.camera.scale).tolist():
            canvas.surface.fill(joint, (x, area.top, 1, area.height))
        for y in np.arange(top, area.bottom, self.camera.scale).tolist():
            canvas.surface.fill(joint, (area.left, y, area.width, 1))

    def draw_plan(self, canvas: Canvas, overlay: Overlay, now: Array) -> None:
        """The trajectories, and where the robot and its nearest walker will be when they pass."""
        planned, predicted = (
            np.vstack([now, path[1:]]) for path in (overlay.planned, overlay.predicted)
        )
        feared, expected = self.pixels(positions(planned)), self.pixels(positions(predicted))
        for path in expected.swapaxes(0, 1):
            canvas.dashes(path, blend(TEXT, GROUND, 0.7), 1)
        if overlay.atoms is not None:
            for path in feared.swapaxes(0, 1):
                canvas.line(path, WORST)
            canvas.dots(feared[2:].reshape(-1, 2), 2, WORST)
        apart = distances(planned)
        moment, walker = np.unravel_index(apart.argmin(), apart.shape)
        if moment > 2 and apart[moment, walker] < 2.5 * self._settings.keep_out:
            colour = blend(TEXT if overlay.atoms is None else WORST, GROUND, 0.7)
            radius = self.camera.scale * self._settings.keep_out
            canvas.dashed_ring(feared[moment, walker], radius, colour, 1)
            self.draw_outline(canvas, planned[moment], blend(AGENT, GROUND, 0.8))
        canvas.line(self.pixels(planned[:, :2]), AGENT, 3)

    def plan_keys(self, overlay: Overlay) -> list[Key]:
        return [Key("line", AGENT, "robot's plan"), Key("dashes", TEXT, "as predicted")]

    def push(self, trace: Trace, pointer: tuple[int, int]) -> Array:
        self.aim(trace)
        state, dt = trace.states[trace.time], self._settings.dt
        offsets = self.camera.point(pointer) - positions(state)
        nearest = np.hypot(*offsets.T).argmin()
        # Aim to arrive in a second, so that the walker stops at the pointer rather than circling.
        pull = dt * offsets[nearest] - displacements(state)[nearest]
        push = np.zeros_like(offsets)
        push[nearest] = capped(pull, PUSH * dt**2)
        return push.ravel()
