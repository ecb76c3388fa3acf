"""The real-time window of ``drddp play``."""

from collections.abc import Callable
from contextlib import closing

from drddp_gym.play.game import Game
from drddp_gym.render.canvas import ALERT, GHOSTS, GROUND, QUIET, TEXT, Canvas, shorten
from drddp_gym.render.painter import MARGIN, SIZE, Painter, draw_key
from drddp_gym.render.scene import Ghost, Key
from drddp_gym.render.window import Window

import pygame  # isort: skip  (after drddp_gym.render, which hides its greeting)

FPS = 60
FOOTER = 80
MAX_STEPS_PER_FRAME = 4  # a slow agent slows the episode down rather than freezing the window
_ARROWS = (pygame.K_UP, pygame.K_DOWN, pygame.K_LEFT, pygame.K_RIGHT)


class Viewer:
    def __init__(self, game: Game, fps: float = FPS) -> None:
        self.game, self._fps = game, fps
        self.canvas = Canvas(pygame.Surface((SIZE[0], SIZE[1] + FOOTER), depth=32))
        self.painter = Painter(game.main.env)
        self.window = Window("drddp play", self.canvas.surface.size)
        self._held: set[int] = set()
        self._pointer: tuple[int, int] | None = None  # while the button is down
        self._click: tuple[int, int] | None = None  # a press that no step has felt yet
        self._owed, self._show_ghosts = 0.0, True
        self._commands: dict[int, Callable[[], None]] = {
            pygame.K_SPACE: self._toggle_pause,
            pygame.K_s: self._single_step,
            pygame.K_r: game.restart,
            pygame.K_n: game.next_seed,
            pygame.K_TAB: game.switch_agent,
            pygame.K_g: self._toggle_ghosts,
            **dict.fromkeys([pygame.K_ESCAPE, pygame.K_q], self.window.close),
            **dict.fromkeys(
                [pygame.K_PLUS, pygame.K_EQUALS, pygame.K_KP_PLUS], lambda: game.scale_penalty(2)
            ),
            **dict.fromkeys([pygame.K_MINUS, pygame.K_KP_MINUS], lambda: game.scale_penalty(0.5)),
        }

    def run(self) -> None:
        with closing(self.window):
            seconds = 0.0
            while self.window.is_open:
                seconds = self.frame(seconds)

    def frame(self, seconds: float) -> float:
        """Handle events, let ``seconds`` pass and draw. Returns how long the frame lasted."""
        for event in self.window.events():
            self._handle(event)
        if not self.game.paused:
            self._owed = min(self._owed + seconds / self.game.main.env.dt, MAX_STEPS_PER_FRAME)
            while self._owed >= 1:
                self._owed -= 1
                self._step(drawn=self._owed < 1)
        self._draw()
        return self.window.show(self.canvas.surface, self._fps)

    def _handle(self, event: pygame.event.Event) -> None:
        if event.type == pygame.KEYDOWN and event.key in _ARROWS:
            self._held.add(event.key)
            self.game.by_hand = True
        elif event.type == pygame.KEYDOWN and event.key in self._commands:
            self._commands[event.key]()
        elif event.type == pygame.KEYUP:
            self._held.discard(event.key)
        elif event.type == pygame.MOUSEBUTTONDOWN and event.button == pygame.BUTTON_LEFT:
            self._pointer = self._click = event.pos
        elif event.type == pygame.MOUSEMOTION and self._pointer is not None:
            self._pointer = event.pos
        elif event.type == pygame.MOUSEBUTTONUP and event.button == pygame.BUTTON_LEFT:
            self._pointer = None

    def _step(self, drawn: bool = True) -> None:
        game, pointer, self._click = self.game, self._pointer or self._click, None
        up, down, left, right = (key in self._held for key in _ARROWS)
        push = (
            self.painter.scene.push(game.main.trace, pointer) if pointer and not game.ended else 0
        )
        game.step(push, (up - down, left - right), drawn)

    def _toggle_pause(self) -> None:
        self.game.paused = not self.game.paused

    def _single_step(self) -> None:
        self.game.paused = True
        self._step()

    def _toggle_ghosts(self) -> None:
        self._show_ghosts = not self._show_ghosts
        if not self.game.ghosts:
            self.game.message = "no ghosts: start with --ghosts"

    def _draw(self) -> None:
        game, canvas = self.game, self.canvas
        shown = zip(game.ghosts if self._show_ghosts else (), GHOSTS, strict=False)
        ghosts = [Ghost(player.label, player.trace, colour) for player, colour in shown]
        title = f"{'you' if game.by_hand else game.main.label}, seed {game.seed}"
        canvas.texts.clear()
        canvas.surface.blit(self.painter.paint(title, ghosts), (0, 0))
        canvas.surface.fill(GROUND, (0, SIZE[1], SIZE[0], FOOTER))

        x, y = MARGIN, SIZE[1] + 16
        for ghost in ghosts:
            label = f"{shorten(ghost.label, 110, 13)}: cost {ghost.trace.costs.sum():.4g}"
            x = draw_key(canvas, Key("line", ghost.colour, label), x, y)
        state = "ended: R or N" if game.ended else "paused" if game.paused else ""
        status = shorten(", ".join(filter(None, [game.message, state])), SIZE[0] - MARGIN - x, 13)
        canvas.text(status, ALERT, 13, True, midright=(SIZE[0] - MARGIN, y))
        lines = [
            {
                "Space": "pause",
                "S": "one step",
                "R": "restart",
                "N": "next seed",
                "G": "ghosts",
                "Esc": "quit",
            },
            {
                "Tab": "back to the agent" if game.by_hand else "next agent",
                "− +": "halve or double λ (lower is more conservative)",
                "Arrows": "drive",
                "Hold the mouse": self.painter.scene.push_help,
            },
        ]
        for line in lines:
            x, y = MARGIN, y + 23
            for key, meaning in line.items():
                if not meaning:
                    continue
                x = canvas.text(key, TEXT, 13, True, midleft=(x, y)).right + 6
                x = canvas.text(meaning, QUIET, 13, midleft=(x, y)).right + 22
