"""What every scene is given, and what it provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pygame

from drddp_gym.checks import Array
from drddp_gym.envs.trace import Overlay, Trace
from drddp_gym.render.canvas import Canvas, Colour


class Ghost(NamedTuple):
    """Another agent's episode, on the same disturbances."""

    label: str
    trace: Trace
    colour: Colour


@dataclass(frozen=True)
class View:
    trace: Trace
    overlay: Overlay | None  # made one step ago, so its row 1 belongs to the present
    ghosts: Sequence[Ghost] = ()


class Key(NamedTuple):
    """An entry of the legend. ``mark`` is line, dashes, disc, dots or star."""

    mark: str
    colour: Colour
    label: str


class Scene(ABC):
    """The picture of one kind of environment, inside ``area``."""

    push_help = "kick the state"

    def __init__(self, area: pygame.Rect) -> None:
        self.area = area

    @abstractmethod
    def draw(self, canvas: Canvas, view: View) -> None: ...

    @abstractmethod
    def legend(self, view: View) -> list[Key]: ...

    @abstractmethod
    def push(self, trace: Trace, pointer: tuple[int, int]) -> Array:
        """What holding the mouse at ``pointer`` adds to the next disturbance."""
