"""Each control of the viewer, by posted events."""

import itertools
import signal

import numpy as np
import pygame
import pytest

from drddp_gym.eval.compare import plan_study
from drddp_gym.play.game import Game
from drddp_gym.play.viewer import Viewer
from support import DRIFT, KURAMOTO, ROOT


class Session:
    def __init__(self, name):
        *agents, ghost = plan_study(str(name), ["dr-ddp", "naive", "mean-ddp"]).cases()
        self.game = Game(agents, [ghost], seed=3)
        self.viewer = Viewer(self.game, fps=0)
        pygame.event.clear()

    def post(self, kind, steps=0, **details):
        pygame.event.post(pygame.event.Event(kind, **details))
        self.wait(steps)

    def press(self, key, steps=0):
        self.post(pygame.KEYDOWN, steps, key=key)
        self.post(pygame.KEYUP, key=key)

    def wait(self, steps):
        self.viewer.frame(steps * self.game.main.env.dt * 1.0001)

    @property
    def trace(self):
        return self.game.main.trace

    @property
    def text(self):
        written = self.viewer.canvas.texts + self.viewer.painter.canvas.texts
        for (_, first), (_, second) in itertools.combinations(written, 2):
            assert not first.colliderect(second)
        return " | ".join(text for text, _ in written)


@pytest.fixture
def play(request):
    session = Session(getattr(request, "param", DRIFT))
    yield session
    session.viewer.window.close()


def test_pause_and_single_step(play):
    play.wait(3)
    play.press(pygame.K_SPACE, steps=2)
    assert play.trace.time == 3 and "paused" in play.text
    play.press(pygame.K_s, steps=2)
    assert play.trace.time == 4
    play.press(pygame.K_SPACE, steps=2)
    assert play.trace.time == 6


def test_restart_next_seed_and_the_end(play):
    play.wait(3)
    first = play.trace.states.copy()
    play.press(pygame.K_r, steps=3)
    assert np.array_equal(play.trace.states, first)
    play.press(pygame.K_n, steps=3)
    assert "seed 4" in play.text and not np.array_equal(play.trace.states, first)
    for _ in range(41):
        play.wait(4)
    assert play.trace.time == 160 and "ended" in play.text


def test_switching_agents_mid_episode(play):
    play.wait(3)
    play.press(pygame.K_TAB, steps=1)
    assert "naive, seed 3" in play.text and play.trace.controls[3].tolist() == [1, 0]
    play.press(pygame.K_MINUS)
    assert "no λ" in play.text
    play.press(pygame.K_TAB, steps=1)
    assert play.game.main.agent.plan.states[0].tolist() == play.trace.states[4].tolist()


def test_raising_and_lowering_the_penalty(play):
    play.wait(1)
    agent = play.game.main.agent
    start = agent.plan.penalty
    for key, factor in [(pygame.K_EQUALS, 2), (pygame.K_PLUS, 4), (pygame.K_MINUS, 2)]:
        play.press(key, steps=1)
        assert agent.plan.penalty == factor * start


@pytest.mark.parametrize(
    ("key", "control"),
    [
        (pygame.K_UP, [2.5, 0]),
        (pygame.K_DOWN, [0, 0]),
        (pygame.K_LEFT, [1, 0.24]),
        (pygame.K_RIGHT, [1, -0.24]),
    ],
)
def test_driving(play, key, control):
    play.press(key, steps=1)
    play.wait(1)
    assert play.trace.controls[:2].tolist() == [control, [1, 0]]
    assert "you, seed 3" in play.text
    play.press(pygame.K_TAB)
    assert "dr-ddp, seed 3" in play.text


@pytest.mark.parametrize("play", [DRIFT, KURAMOTO, ROOT / "envs/cartpole.py"], indirect=True)
def test_the_mouse_disturbs_agent_and_ghost_alike(play):
    luck = play.trace.disturbances.copy()
    play.post(pygame.MOUSEBUTTONDOWN, 1, pos=(100, 60), button=1)
    play.post(pygame.MOUSEMOTION, 1, pos=(900, 500))
    play.post(pygame.MOUSEBUTTONUP, 1, pos=(900, 500), button=1)
    pushes = play.trace.disturbances - luck
    assert pushes[0].any() and pushes[1].any() and not pushes[2:].any()
    assert (pushes[0] * pushes[1]).min() < 0  # the pointer went to the other side
    assert np.array_equal(play.game.ghosts[0].trace.disturbances, play.trace.disturbances)
    play.press(pygame.K_UP, steps=1)
    assert play.trace.controls[3, 0] > 2


def test_ghosts_can_be_hidden(play):
    play.wait(1)
    assert "mean-ddp: cost" in play.text
    play.press(pygame.K_g)
    assert "mean-ddp" not in play.text


@pytest.mark.parametrize(
    ("leave", "code"),
    [
        (lambda: pygame.event.post(pygame.event.Event(pygame.QUIT)), 0),
        (lambda: pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=pygame.K_ESCAPE)), 0),
        (lambda: signal.default_int_handler(signal.SIGINT, None), 130),
    ],
)
def test_every_way_out_is_clean(drddp, monkeypatch, leave, code):
    viewers = []
    monkeypatch.setattr(
        Viewer, "_draw", lambda self: (viewers.append(self), leave()) if not viewers else None
    )
    found, _, err = drddp("play", ROOT / "envs/cartpole.py", "--ghosts", "naive")
    assert found == code and "Traceback" not in err
    assert not viewers[0].window.is_open


def test_an_agent_that_takes_over_behind_sensors_starts_its_filter_where_the_plant_is():
    settings = {"measurement": [0, 1, 3, 4], "sensor_noise": 0.01}
    game = Game(plan_study(DRIFT, ["naive", "mean-ddp"], settings=settings).cases(), [], seed=0)
    for _ in range(40):
        game.step()
    game.switch_agent()
    game.step()
    estimate = game.main.agent.controller.estimate
    assert np.abs(estimate - game.main.trace.states[40]).max() < 0.05
