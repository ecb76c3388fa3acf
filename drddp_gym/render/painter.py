"""One frame: a header of readouts, the environment's scene, and a legend."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pygame

from drddp_gym.render.canvas import ALERT, PANEL, QUIET, TEXT, Canvas, lettering, shorten
from drddp_gym.render.scene import Ghost, Key, Subject, View, back_off_key

SIZE = (960, 544)
HEADER, LEGEND, MARGIN = 40, 32, 16


class Painter:
    def __init__(self, env: Subject, size: tuple[int, int] = SIZE) -> None:
        self._env = env
        self.canvas = Canvas(pygame.Surface(size, depth=32))
        area = pygame.Rect(0, HEADER, size[0], size[1] - HEADER - LEGEND)
        self.scene = env.make_scene(area)

    def paint(self, title: str = "", ghosts: Sequence[Ghost] = ()) -> pygame.Surface:
        env, canvas = self._env, self.canvas
        view = View(env.current_trace("render()"), env.plan_overlay, ghosts)
        canvas.texts.clear()
        canvas.surface.fill(PANEL)
        canvas.surface.set_clip(self.scene.area)
        self.scene.draw(canvas, view)
        canvas.surface.set_clip(None)
        self._header(view, title or env.display_name)
        self._legend(self.scene.legend(view) + back_off_key(view))
        return canvas.surface

    def pixels(self, title: str = "") -> Any:
        """The frame as a new (height, width, 3) array."""
        surface = self.paint(title)
        data = bytearray(pygame.image.tobytes(surface, "RGB"))
        return np.frombuffer(data, np.uint8).reshape(surface.height, surface.width, 3)

    def _header(self, view: View, title: str) -> None:
        trace, canvas = view.trace, self.canvas
        measured = self._env.current_metrics()
        numbers = {k: v for k, v in measured.items() if not isinstance(v, bool | np.bool_)}
        alarm = any(value for name, value in measured.items() if name not in numbers)
        readouts = [("step", f"{trace.time}", TEXT), ("cost", f"{trace.costs.sum():.4g}", TEXT)]
        for name, value in list(numbers.items())[:2]:
            readouts.append((name.replace("_", " ")[:16], f"{value:.3g}", ALERT if alarm else TEXT))
        if view.overlay is not None and math.isfinite(view.overlay.penalty):
            readouts.append(("λ", f"{view.overlay.penalty:.6g}", TEXT))
        right = canvas.surface.width
        for name, text, colour in readouts:  # in slots of fixed width, so that nothing jitters
            left = right - max(66, lettering(text, colour, 14, True).width + 16)
            canvas.text(text, colour, 14, True, midleft=(left, HEADER // 2))
            right = canvas.text(name, QUIET, 13, midright=(left - 6, HEADER // 2)).left - 4
        canvas.text(
            shorten(title, right - 2 * MARGIN, 17), TEXT, 17, True, midleft=(MARGIN, HEADER // 2)
        )

    def _legend(self, keys: list[Key]) -> None:
        x, y = MARGIN, self.canvas.surface.height - LEGEND // 2
        for key in keys:
            label = shorten(key.label, self.canvas.surface.width - x - 2 * MARGIN, 13, False)
            x = draw_key(self.canvas, key._replace(label=label), x, y)


def draw_key(canvas: Canvas, key: Key, x: int, y: int) -> int:
    """Draw a legend's entry from ``x``, and return where the next one starts."""
    width, ends = (10 if key.mark in ("disc", "star") else 20), np.array([[x, y], [x + 20, y]])
    if key.mark == "disc":
        canvas.disc((x + 5, y), 6, key.colour)
    elif key.mark == "star":
        canvas.star(np.array([x + 5, y]), 7)
    elif key.mark == "dashes":
        canvas.dashes(ends, key.colour, 2, 3.9)
    else:
        canvas.line(ends, key.colour)
    if key.mark == "dots":
        canvas.dots([(x + 3, y - 5), (x + 9, y + 5), (x + 16, y - 4)], 2, key.colour)
    return canvas.text(key.label, QUIET, 13, midleft=(x + width + 7, y)).right + 16
