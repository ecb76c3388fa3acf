"""What the scenes that show a vehicle from above have in common."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pygame

from drddp_gym.checks import Array
from drddp_gym.render.camera import Camera
from drddp_gym.render.canvas import (
    AGENT,
    ALERT,
    ESTIMATE,
    GROUND,
    LINE,
    OBSTACLE,
    QUIET,
    Canvas,
    Colour,
    blend,
    unit,
)
from drddp_gym.render.scene import Key, Scene, View, estimate_key
from drddp_gym.render.trace import Overlay, Trace


class OverheadScene(Scene):
    """A vehicle whose position is the first two states, in layers from the ground up.

    Attributes:
        ground: the colour that faint lines fade into.
        trail_steps: how much of the past is drawn; ``None`` for all of it.
        fixed_keys, worst_key: the legend's entries: always, and with an adversary.
        event: what a star marks.
    """

    ground: Colour = GROUND
    trail_steps: int | None = None
    fixed_keys: tuple[Key, ...]
    worst_key: Key
    event: str

    def __init__(self, area: pygame.Rect, camera: Camera) -> None:
        super().__init__(area)
        self.camera = camera

    def draw(self, canvas: Canvas, view: View) -> None:
        past, overlay = self.past(view.trace), view.overlay
        self.aim(view.trace)
        self.draw_ground(canvas, view)
        self.draw_trail(canvas, past[:, :2], AGENT)
        for ghost in view.ghosts:
            states = self.past(ghost.trace)
            self.draw_trail(canvas, states[:, :2], ghost.colour, 1)
            self.draw_outline(canvas, states[-1], ghost.colour)
        if overlay is not None:
            self.draw_plan(canvas, overlay, past[-1])
        self.draw_present(canvas, past[-1])
        if overlay is not None and overlay.estimates is not None:
            self.draw_estimate(canvas, overlay.estimates[-1], ESTIMATE)
        for place in self.events(past):
            canvas.star(self.pixels(place))

    def legend(self, view: View) -> list[Key]:
        keys = list(self.fixed_keys)
        if view.overlay is not None:
            keys += self.plan_keys(view.overlay)
            keys += [] if view.overlay.atoms is None else [self.worst_key]
        return [*keys, *estimate_key(view), Key("star", ALERT, self.event)]

    @abstractmethod
    def aim(self, trace: Trace) -> None:
        """Point the camera."""

    @abstractmethod
    def draw_ground(self, canvas: Canvas, view: View) -> None:
        """Everything that lies under the vehicle's trail."""

    @abstractmethod
    def draw_outline(self, canvas: Canvas, state: Array, colour: Colour) -> None:
        """The vehicle where it might have been, or will be."""

    @abstractmethod
    def draw_plan(self, canvas: Canvas, overlay: Overlay, now: Array) -> None: ...

    @abstractmethod
    def draw_present(self, canvas: Canvas, state: Array) -> None: ...

    @abstractmethod
    def draw_estimate(self, canvas: Canvas, state: Array, colour: Colour) -> None: ...

    @abstractmethod
    def events(self, past: Array) -> list[Any]:
        """The place of each collision."""

    @abstractmethod
    def plan_keys(self, overlay: Overlay) -> list[Key]: ...

    def past(self, trace: Trace) -> Array:
        first = 0 if self.trail_steps is None else max(trace.time - self.trail_steps, 0)
        return trace.states[first : trace.time + 1]

    def pixels(self, points: Any) -> Any:
        return self.camera.pixels(points)

    def shape(self, corners: Array, pose: Array) -> Any:
        """The pixels of a vehicle's ``corners`` at the ``pose`` (x, y, heading, …)."""
        return self.pixels(pose[:2] + corners @ unit(pose[2] + np.array([0, np.pi / 2])))

    def draw_disc(
        self, canvas: Canvas, centre: Any, radius: float, colour: Colour, outline: int = 0
    ) -> None:
        """In metres."""
        canvas.disc(self.pixels(centre), self.camera.scale * radius, colour, outline)

    def draw_trail(self, canvas: Canvas, points: Array, colour: Colour, width: int = 2) -> None:
        canvas.line(self.pixels(points), blend(colour, self.ground, 0.5), width)

    def draw_route(self, canvas: Canvas, trace: Trace, others: Array, keep_out: float) -> None:
        """The straight reference, and the trails (steps, n, 2) of those who must be kept off it."""
        for place in others[-1]:
            self.draw_disc(canvas, place, keep_out, blend(OBSTACLE, self.ground, 0.15))
        canvas.line(self.pixels(trace.parameters[[0, -1], :2]), LINE, 1)
        canvas.disc(self.pixels(trace.parameters[trace.time, :2]), 5, QUIET, 1)
        for trail in others.swapaxes(0, 1):
            self.draw_disc(canvas, trail[-1], keep_out, blend(OBSTACLE, self.ground, 0.7), 1)
            self.draw_trail(canvas, trail, OBSTACLE)


def meetings(own: Array, others: Array, keep_out: float) -> list[Any]:
    """Midway between ``own`` (steps, 2) and one of ``others`` (steps, n, 2) as they collide."""
    inside = np.linalg.norm(others - own[:, None], axis=-1) < keep_out
    steps, which = np.nonzero(np.diff(inside.astype(int), axis=0, prepend=0) > 0)
    return list((own[steps] + others[steps, which]) / 2)


def capped(pull: Array, most: float) -> Array:
    """``pull`` (2,), shortened to the length ``most`` if it is longer."""
    return pull * min(1, most / (np.hypot(*pull) or 1))
