"""A view of a plane from above, which keeps its subject in the picture."""

from typing import Any

import numpy as np
import pygame

from drddp_gym.checks import Array


class Camera:
    """Maps metres, with y up, to the pixels of ``area``.

    Attributes:
        scale: pixels per metre.
        origin: the pixel of the point (0, 0). It is whole, so that thin lines do not shimmer.
    """

    def __init__(self, area: pygame.Rect, scale: float, border: float) -> None:
        self.scale, self.origin = scale, np.zeros(2)
        self._middle, self._reach = area.center, np.array(area.size) / scale / 2 - border

    def aim(self, target: Array, subject: Array) -> None:
        """Look at ``target``, as far as that keeps ``subject`` out of the border."""
        centre = np.clip(target, subject - self._reach, subject + self._reach)
        self.origin = np.rint(self._middle - self.scale * centre * (1, -1))

    def pixels(self, points: Any) -> Any:
        return self.origin + self.scale * np.asarray(points) * (1, -1)

    def point(self, pixel: tuple[int, int]) -> Array:
        return (pixel - self.origin) / self.scale * (1, -1)
