"""The picture of an attached plant: its own frame, beside the strips of the model's quantities."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes.util import find_library
from functools import cache
from typing import Any

import gymnasium
import numpy as np
import pygame

from drddp_gym.checks import Array
from drddp_gym.problem import Problem
from drddp_gym.render.canvas import Canvas
from drddp_gym.render.scene import Key, Scene, View
from drddp_gym.render.strips import PlainScene
from drddp_gym.render.trace import Trace

FRAMES = "rgb_array"


class PlantScene(Scene):
    """A plant that cannot draw itself gets the strips alone."""

    push_help = ""

    def __init__(self, area: pygame.Rect, problem: Problem, plant: gymnasium.Env) -> None:
        super().__init__(area)
        self._plant: Any = plant if FRAMES in plant.metadata.get("render_modes", ()) else None
        self._box = pygame.Rect(area.left + 12, area.top + 8, area.height - 16, area.height - 16)
        beside = pygame.Rect(self._box.right, area.top, area.right - self._box.right, area.height)
        self._beside, self._alone = (PlainScene(part, problem, None) for part in (beside, area))

    def draw(self, canvas: Canvas, view: View) -> None:
        if (frame := self._frame()) is None:
            self._alone.draw(canvas, view)
            return
        picture = pygame.surfarray.make_surface(frame.swapaxes(0, 1))
        place = picture.get_rect().fit(self._box)
        canvas.surface.blit(pygame.transform.smoothscale(picture, place.size), place)
        self._beside.draw(canvas, view)

    def _frame(self) -> Any:
        if self._plant is None:
            return None
        # Gymnasium's environments look at their mode only when they draw, so a plant need not
        # have been made to be drawn.
        inner = self._plant.unwrapped
        mode, inner.render_mode = inner.render_mode, FRAMES
        try:
            with _without_a_display():
                return np.asarray((self._plant if mode == FRAMES else inner).render())[:, :, :3]
        except Exception as error:
            self._plant = None
            warnings.warn(
                f"The plant could not draw itself ({type(error).__name__}: {error}), so only the "
                "strips are shown. With no display, MuJoCo needs the EGL or the OSMesa library.",
                stacklevel=2,
            )
            return None
        finally:
            inner.render_mode = mode

    def legend(self, view: View) -> list[Key]:
        return self._alone.legend(view)

    def push(self, trace: Trace, pointer: tuple[int, int]) -> Array:
        return np.zeros(trace.disturbances.shape[1])  # a plant offers no way to disturb it


@contextmanager
def _without_a_display() -> Iterator[None]:
    """Gymnasium's MuJoCo plants try a window first, and do not notice that it failed to open."""
    chosen = any(os.environ.get(name) for name in ("MUJOCO_GL", "DISPLAY", "WAYLAND_DISPLAY"))
    if chosen or sys.platform != "linux" or "mujoco" not in sys.modules:
        yield
        return
    os.environ["MUJOCO_GL"] = _offscreen_library()
    try:
        yield
    finally:
        del os.environ["MUJOCO_GL"]


@cache
def _offscreen_library() -> str:
    return "egl" if find_library("EGL") else "osmesa"
