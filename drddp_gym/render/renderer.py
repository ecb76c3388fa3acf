"""What ``ControlEnv.render`` does."""

from typing import Any

from drddp_gym.render.painter import SIZE, Painter
from drddp_gym.render.scene import Subject
from drddp_gym.render.window import Window


class Renderer:
    def __init__(self, env: Subject, mode: str, fps: float) -> None:
        self._painter, self._fps = Painter(env), fps
        self._window = Window("drddp-gym", SIZE) if mode == "human" else None

    def render(self) -> Any:
        """Once its window is closed, the episode goes on unseen."""
        if self._window is None:
            return self._painter.pixels()
        self._window.events()
        if self._window.is_open:
            self._window.show(self._painter.paint(), self._fps)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
