"""Colours, and smooth shapes and text in pixel coordinates."""

import itertools
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pygame

Colour = tuple[int, int, int]

PANEL, GROUND, ROAD = (22, 27, 34), (33, 41, 46), (55, 63, 74)
TEXT, QUIET, LINE = (236, 239, 243), (156, 166, 178), (104, 114, 127)
# From Okabe and Ito's palette for colour-blind readers. Lines differ in pattern as well.
AGENT, OBSTACLE, WORST, ALERT = (86, 180, 233), (230, 159, 0), (240, 140, 195), (240, 228, 66)
LIMIT, BACK_OFF, ESTIMATE = (213, 94, 0), (255, 178, 135), (150, 225, 110)
GHOSTS = [(64, 200, 160), (236, 239, 243), (225, 110, 40)]


def blend(colour: Colour, ground: Colour, share: float) -> Colour:
    red, green, blue = (round(g + share * (c - g)) for c, g in zip(colour, ground, strict=True))
    return red, green, blue


@cache
def _font(size: int, bold: bool) -> pygame.font.Font:
    pygame.font.init()
    pygame.register_quit(_font.cache_clear)  # other code may call pygame.quit()
    # Matplotlib ships DejaVu, which has the Greek letters that pygame's own font lacks.
    spec = find_spec("matplotlib")
    assert spec is not None and spec.origin is not None
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    return pygame.font.Font(Path(spec.origin).parent / "mpl-data/fonts/ttf" / name, size)


@lru_cache(maxsize=256)
def lettering(
    text: str, colour: Colour = TEXT, size: int = 14, bold: bool = False
) -> pygame.Surface:
    return _font(size, bold).render(text, True, colour)


def shorten(text: str, width: int, size: int, bold: bool = True) -> str:
    """``text`` on one line of at most ``width`` pixels."""
    text = "".join(letter if letter.isprintable() else " " for letter in text[:200])
    while len(text) > 1 and _font(size, bold).size(text)[0] > width:
        text = text[:-2] + "…"
    return text


def _points(points: Any) -> Any:
    """Far-off points would overflow pygame's integers, or take long to walk to."""
    return np.fmin(np.fmax(points, -5000.0), 5000.0)


class Canvas:
    def __init__(self, surface: pygame.Surface) -> None:
        self.surface = surface
        self.texts: list[tuple[str, pygame.Rect]] = []  # what was written, and where

    def text(
        self, text: str, colour: Colour = TEXT, size: int = 14, bold: bool = False, **anchor: Any
    ) -> pygame.Rect:
        image = lettering(text, colour, size, bold)
        place = image.get_rect(**anchor)
        self.surface.blit(image, place)
        self.texts.append((text, place))
        return place

    def line(self, points: Any, colour: Colour, width: int = 2) -> None:
        path = _thin(_points(points)).tolist()
        if width > 1:
            for start, end in itertools.pairwise(path):
                pygame.draw.aaline(self.surface, colour, start, end, width)
        elif len(path) > 1:
            pygame.draw.aalines(self.surface, colour, False, path)

    def dashes(self, points: Any, colour: Colour, width: int = 2, dash: float = 7) -> None:
        path = _points(points)
        along = _arc_length(path)
        marks = np.arange(0, min(along[-1], 400 * dash), dash)
        ends = np.column_stack([np.interp(marks, along, axis) for axis in path.T]).tolist()
        for start, end in zip(ends[::2], ends[1::2], strict=False):
            pygame.draw.aaline(self.surface, colour, start, end, width)

    def polygon(self, points: Any, colour: Colour) -> None:
        corners = _points(points)
        # The fill is whole pixels, so it stays just inside the smooth outline.
        inward = corners.mean(axis=0) - corners
        inner = corners + 0.5 * inward / np.maximum(np.hypot(*inward.T), 1)[:, None]
        pygame.draw.polygon(self.surface, colour, np.rint(inner).tolist())
        self.line([*corners, corners[0]], colour, 2)

    def disc(self, centre: Any, radius: float, colour: Colour, outline: int = 0) -> None:
        pygame.draw.aacircle(self.surface, colour, _points(centre).tolist(), radius, outline)

    def dots(self, centres: Any, radius: int, colour: Colour) -> None:
        image = _dot(radius, colour)
        corners = np.rint(_points(centres) - radius - 1).tolist()
        self.surface.fblits([(image, corner) for corner in corners])

    def dashed_ring(self, centre: Any, radius: float, colour: Colour, width: int = 2) -> None:
        self.dashes(centre + radius * unit(np.linspace(0, 2 * np.pi, 49)), colour, width, 5)

    def arrow(self, start: Any, end: Any, colour: Colour, width: int = 2) -> None:
        start, end = _points(start), _points(end)
        length = float(np.hypot(*(end - start)))
        if length > 10:
            forward = (end - start) / length
            base, side = end - 9 * forward, 4 * np.array([-forward[1], forward[0]])
            self.line([start, base], colour, width)
            self.polygon([end, base + side, base - side], colour)

    def star(self, centre: Any, radius: float = 13) -> None:
        spokes = unit(np.pi * (np.arange(10) / 5 - 0.5)) * np.tile([1, 0.42], 5)[:, None]
        self.polygon(centre + (radius + 3) * spokes, PANEL)
        self.polygon(centre + radius * spokes, ALERT)


def unit(angles: Any) -> Any:
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


@cache
def _dot(radius: int, colour: Colour) -> pygame.Surface:
    large = pygame.Surface((8 * (radius + 1),) * 2, pygame.SRCALPHA)
    large.fill((*colour, 0))
    pygame.draw.circle(large, colour, large.get_rect().center, 4 * radius)
    return pygame.transform.smoothscale_by(large, 0.25)


def _arc_length(path: Any) -> Any:
    return np.concatenate([[0], np.hypot(*np.diff(path, axis=0).T).cumsum()])


def _thin(path: Any) -> Any:
    """The points that are a few pixels apart, and the last."""
    if len(path) < 12:
        return path
    keep = np.diff(_arc_length(path) // 4, prepend=-1) > 0
    keep[-1] = True
    return path[keep]
