"""A window of our own. Closing it leaves pygame, and every other window, as they were."""

import os
from contextlib import suppress
from functools import cache
from weakref import WeakSet

import pygame

from drddp_gym.checks import InputError


def open_display() -> None:
    try:
        pygame.display.init()
        # SDL falls back on these silently. Someone who asks for one by name means it.
        hidden = pygame.display.get_driver() in ("offscreen", "dummy")
        if hidden and not os.environ.get("SDL_VIDEODRIVER"):
            raise pygame.error("no video device")
    except pygame.error as error:
        raise InputError(
            f"There is no display to open a window on ({error}). Record the episode instead, "
            "with `drddp run ENV --video episode.gif` or render_mode='rgb_array'."
        ) from None


@cache
def _open_windows() -> "WeakSet[Window]":
    """The windows to forget when pygame quits, as Gymnasium's own environments make it do."""
    windows: WeakSet[Window] = WeakSet()

    def forget_all() -> None:
        _open_windows.cache_clear()
        for window in windows:
            window.forget()

    pygame.register_quit(forget_all)
    return windows


class Window:
    def __init__(self, title: str, size: tuple[int, int]) -> None:
        open_display()
        if pygame.display.get_driver() == "x11":  # where a plain copy beats going through OpenGL
            os.environ.setdefault("SDL_FRAMEBUFFER_ACCELERATION", "0")
        self._window: pygame.Window | None = pygame.Window(title, size)
        self._clock = pygame.time.Clock()
        _open_windows().add(self)

    def forget(self) -> None:
        self._window = None

    @property
    def is_open(self) -> bool:
        return self._window is not None and pygame.display.get_init()

    def show(self, surface: pygame.Surface, fps: float) -> float:
        """Show a frame, wait for its turn, and return the seconds since the last one."""
        if self._window is not None and self.is_open:
            self._window.get_surface().blit(surface, (0, 0))
            self._window.flip()
        return self._clock.tick(fps) / 1000

    def events(self) -> list[pygame.event.Event]:
        """This window's events. A request to close it is carried out; other windows' are kept."""
        own = []
        for event in pygame.event.get() if self.is_open else ():
            if getattr(event, "window", None) in (None, self._window):
                own.append(event)
            elif event.type == pygame.WINDOWCLOSE:
                pygame.event.post(event)
        if any(event.type in (pygame.QUIT, pygame.WINDOWCLOSE) for event in own):
            self.close()
        return own

    def close(self) -> None:
        if self._window is not None and self.is_open:
            with suppress(pygame.error):
                self._window.destroy()
        self.forget()
