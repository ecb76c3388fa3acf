"""What every scene is given, and what it provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import pygame

from drddp_gym.checks import Array
from drddp_gym.render.canvas import BACK_OFF, ESTIMATE, Canvas, Colour
from drddp_gym.render.trace import Overlay, Trace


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


def estimate_key(view: View) -> list[Key]:
    """The legend's entry for the filter's estimate, if there is one."""
    shown = view.overlay is not None and view.overlay.estimates is not None
    return [Key("line", ESTIMATE, "estimate")] if shown else []


def back_off_key(view: View) -> list[Key]:
    """The legend's entry for ``risk``: each constraint's largest back-off, in its own units."""
    if view.overlay is None or not view.overlay.back_offs:
        return []
    largest = {name: float(rows.max()) for name, rows in view.overlay.back_offs.items()}
    sizes = [f"{name[:12]} {size:.2g}" for name, size in list(largest.items())[:3]]
    label = f"{max(largest.values()):.2g}" if len(largest) == 1 else ", ".join(sizes)
    return [Key("dashes", BACK_OFF, f"back-off {label}")]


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


class Subject(Protocol):
    """What drawing needs of an environment; ``ControlEnv`` explains each."""

    steps: int
    dt: float
    plan_overlay: Overlay | None

    @property
    def display_name(self) -> str: ...

    def current_trace(self, call: str) -> Trace: ...

    def current_metrics(self) -> Mapping[str, float | bool]: ...

    def make_scene(self, area: pygame.Rect) -> Scene: ...
