"""The robot and the walkers from above."""

import numpy as np
import pygame

from drddp_gym.checks import Array
from drddp_gym.envs.crowd.model import CrowdSettings, displacements, distances, positions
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
    TEXT,
    WORST,
    Canvas,
    Colour,
    blend,
    unit,
)
from drddp_gym.render.scene import Key, Scene, View
from drddp_gym.render.trace import Overlay, Trace

VIEW_HEIGHT = 6.0  # metres
PUSH = 1.0  # the hardest that the mouse pulls a walker, in m/s²
_ROBOT_RADIUS = 0.22
_NOSE = np.array([[0.19, 0], [-0.08, 0.07], [-0.08, -0.07]])


class CrowdScene(Scene):
    push_help = "call the nearest walker"

    def __init__(self, area: pygame.Rect, settings: CrowdSettings) -> None:
        super().__init__(area)
        self._settings, self._camera = settings, Camera(area, area.height / VIEW_HEIGHT, 0.8)
        self._scale, self._pixels = self._camera.scale, self._camera.pixels

    def _aim(self, trace: Trace) -> None:
        """Look at the middle of the route."""
        self._camera.aim(trace.parameters.mean(axis=0), trace.states[trace.time, :2])

    def draw(self, canvas: Canvas, view: View) -> None:
        trace, radius = view.trace, self._scale * self._settings.keep_out
        self._aim(trace)
        past = trace.states[: trace.time + 1]
        trails = self._pixels(positions(past)).swapaxes(0, 1)
        self._floor(canvas)
        for trail in trails:
            canvas.disc(trail[-1], radius, blend(OBSTACLE, GROUND, 0.14))
        canvas.line(self._pixels(trace.parameters[[0, -1]]), LINE, 1)
        canvas.disc(self._pixels(trace.parameters[trace.time]), 5, QUIET, 1)
        for trail in trails:
            canvas.disc(trail[-1], radius, blend(OBSTACLE, GROUND, 0.7), 1)
            canvas.line(trail, blend(OBSTACLE, GROUND, 0.45))
        canvas.line(self._pixels(past[:, :2]), blend(AGENT, GROUND, 0.5))
        for ghost in view.ghosts:
            states = ghost.trace.states[: ghost.trace.time + 1]
            canvas.line(self._pixels(states[:, :2]), blend(ghost.colour, GROUND, 0.6), 1)
            self._outline(canvas, states[-1], ghost.colour)
        if view.overlay is not None:
            self._plan(canvas, view.overlay, past[-1])
        for place, stride in zip(positions(past[-1]), displacements(past[-1]), strict=True):
            self._walker(canvas, place, stride)
        canvas.disc(self._pixels(past[-1, :2]), self._scale * _ROBOT_RADIUS, AGENT)
        nose = past[-1, :2] + _NOSE @ unit(past[-1, 2] + np.array([0, np.pi / 2]))
        canvas.polygon(self._pixels(nose), blend(AGENT, PANEL, 0.2))
        if view.overlay is not None and view.overlay.estimates is not None:
            estimate = view.overlay.estimates[-1]
            for place in (estimate[:2], *positions(estimate)):
                canvas.disc(self._pixels(place), self._scale * 0.16, ESTIMATE, 2)
        inside = distances(past) < self._settings.keep_out
        for step, walker in np.argwhere(np.diff(inside.astype(int), axis=0, prepend=0) > 0):
            canvas.star(self._pixels((past[step, :2] + positions(past[step])[walker]) / 2))

    def _floor(self, canvas: Canvas) -> None:
        """Tiles of one metre."""
        area, joint = self.area, blend(TEXT, GROUND, 0.05)
        canvas.surface.fill(GROUND, area)
        left, top = (self._camera.origin - area.topleft) % self._scale + area.topleft
        for x in np.arange(left, area.right, self._scale).tolist():
            canvas.surface.fill(joint, (x, area.top, 1, area.height))
        for y in np.arange(top, area.bottom, self._scale).tolist():
            canvas.surface.fill(joint, (area.left, y, area.width, 1))

    def _walker(self, canvas: Canvas, place: Array, stride: Array) -> None:
        across = 0.14 * unit(np.arctan2(stride[1], stride[0]) + np.pi / 2)
        for side in (-1, -0.5, 0.5, 1):
            shoulder = self._pixels(place + side * across)
            canvas.disc(shoulder, self._scale * 0.1, blend(OBSTACLE, GROUND, 0.7))
        canvas.disc(self._pixels(place), self._scale * 0.125, OBSTACLE)

    def _plan(self, canvas: Canvas, overlay: Overlay, now: Array) -> None:
        """The paths, and where the robot and its nearest walker will be when they pass."""
        planned, predicted = (
            np.vstack([now, path[1:]]) for path in (overlay.planned, overlay.predicted)
        )
        feared, expected = self._pixels(positions(planned)), self._pixels(positions(predicted))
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
            radius = self._scale * self._settings.keep_out
            canvas.dashed_ring(feared[moment, walker], radius, colour, 1)
            self._outline(canvas, planned[moment], blend(AGENT, GROUND, 0.8))
        canvas.line(self._pixels(planned[:, :2]), AGENT, 3)

    def _outline(self, canvas: Canvas, state: Array, colour: Colour) -> None:
        canvas.disc(self._pixels(state[:2]), self._scale * _ROBOT_RADIUS, colour, 2)

    def legend(self, view: View) -> list[Key]:
        keys = [Key("line", LINE, "route"), Key("disc", OBSTACLE, "walker, keep-out")]
        if view.overlay is not None:
            keys += [Key("line", AGENT, "robot's plan"), Key("dashes", TEXT, "as predicted")]
            if view.overlay.atoms is not None:
                keys.append(Key("line", WORST, "worst case"))
            if view.overlay.estimates is not None:
                keys.append(Key("disc", ESTIMATE, "estimate"))
        return [*keys, Key("star", ALERT, "hit")]

    def push(self, trace: Trace, pointer: tuple[int, int]) -> Array:
        self._aim(trace)
        state, dt = trace.states[trace.time], self._settings.dt
        offsets = self._camera.point(pointer) - positions(state)
        nearest = np.hypot(*offsets.T).argmin()
        # Aim to arrive in a second, so that the walker stops at the pointer rather than circling.
        pull = dt * offsets[nearest] - displacements(state)[nearest]
        push = np.zeros_like(offsets)
        push[nearest] = pull * min(1, PUSH * dt**2 / (np.hypot(*pull) or 1))
        return push.ravel()
