import itertools
import os
import runpy
import signal

import gymnasium as gym
import imageio.v3 as iio
import imageio_ffmpeg
import numpy as np
import pygame
import pytest
from gymnasium.wrappers import HumanRendering, RecordVideo

from drddp_gym import Constraint, ControlEnv, make_agent, rollout
from drddp_gym.render import canvas
from drddp_gym.render.painter import HEADER, LEGEND, Painter
from support import CROWD, DRIFT, DRONE, ENVIRONMENTS, KURAMOTO, ROOT, mass, python, slider

make_cartpole = runpy.run_path(str(ROOT / "envs/cartpole.py"))["make"]


def frames(env, agent, seed=13):
    drawn = []
    episode = rollout(env, make_agent(agent, env), seed, on_step=lambda: drawn.append(env.render()))
    return episode, [frame[HEADER:-LEGEND] for frame in drawn]


def where(frame, colour):
    """The (x, y) of the pixels of this colour."""
    return np.argwhere(np.abs(frame.astype(int) - colour).max(axis=2) < 25)[:, ::-1]


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_drawing_changes_no_result_and_no_text_overlaps(name):
    plain, drawn = (gym.make(name, steps=12, render_mode=mode) for mode in (None, "rgb_array"))
    episode, pictures = frames(drawn, "dr-ddp")
    assert np.array_equal(episode.states, rollout(plain, make_agent("dr-ddp", plain), 13).states)
    assert not np.array_equal(pictures[0], pictures[-1])
    written = drawn.unwrapped._renderer._painter.canvas
    assert f"{episode.cost:.4g}" in dict(written.texts)
    for (_, first), (_, second) in itertools.combinations(written.texts, 2):
        assert not first.colliderect(second)
        assert written.surface.get_rect().contains(second)


def test_the_car_scene_shows_things_where_they_are():
    env = gym.make(DRIFT, steps=90, render_mode="rgb_array")
    episode, pictures = frames(env, "naive")
    car, obstacle = (where(pictures[70], c).mean(axis=0) for c in (canvas.AGENT, canvas.OBSTACLE))
    state = episode.states[71]
    assert (obstacle - car) * (1, -1) * 6.2 / 960 == pytest.approx(state[3:] - state[:2], abs=0.03)
    hit = episode.step_metrics["collided"].argmax()
    assert (
        len(where(pictures[hit - 1], canvas.ALERT)) == 0 < len(where(pictures[hit], canvas.ALERT))
    )


def test_only_an_agent_with_an_adversary_shows_a_worst_case():
    env = gym.make(DRIFT, steps=95, render_mode="rgb_array")
    for agent, predicted, worst in [("naive", 0, 0), ("mean-ddp", 1, 0), ("dr-ddp", 1, 1)]:
        picture = frames(env, agent)[1][65]
        assert (len(where(picture, canvas.TEXT)) > 10) == predicted
        assert (len(where(picture, canvas.WORST)) > 10) == worst


def test_the_overlay_is_the_plans_geometry():
    env = gym.make(DRIFT, seen_drift=0)
    agent = make_agent("dr-ddp", env, horizon=123, penalty=1e5)
    observation, info = env.reset(seed=13)
    agent.reset(observation, info)
    agent.act(observation)
    overlay, steps = (
        agent.overlay(),
        info["parameters"][:123, 3:] + info["samples"][:123].mean(axis=1),
    )
    assert overlay.predicted[1:, 3:] == pytest.approx(observation[3:5] + steps.cumsum(axis=0))
    assert overlay.atoms.mean(axis=1) == pytest.approx(overlay.planned[1:])
    assert np.abs(overlay.planned - overlay.predicted).max() > 0.01


def test_two_hundred_oscillators_do_not_hide_each_other():
    env = gym.make(KURAMOTO, oscillators=200, steps=3, render_mode="rgb_array")
    circle = frames(env, "naive")[1][-1][:, :480]
    assert np.ptp(where(circle, canvas.AGENT), axis=0).max() > 150


def test_custom_environments_get_strips_or_their_own_drawing():
    env = make_cartpole(steps=20, render_mode="rgb_array")
    assert len(where(frames(env, "dr-ddp")[1][-1], canvas.AGENT)) > 500
    assert {"state x[3]", "control u[0]"} <= dict(env._renderer._painter.canvas.texts).keys()
    env = make_cartpole(
        steps=2, render_mode="rgb_array", draw=lambda surface, x: surface.fill("red")
    )
    assert (frames(env, "naive")[1][-1] == (255, 0, 0)).all()


@pytest.mark.parametrize("suffix", ["gif", "mp4"])
def test_video_files(drddp, suffix):
    assert drddp("run", DRIFT, "--set", "steps=12", "--video", f"out/a.{suffix}")[0] == 0
    reader = imageio_ffmpeg.read_frames(f"out/a.{suffix}")
    assert next(reader)["size"] == (960, 544)
    pictures = [np.frombuffer(data, np.uint8).reshape(544, 960, 3) for data in reader]
    env = gym.make(DRIFT, steps=12, render_mode="rgb_array")
    expected = frames(env, "dr-ddp", 0)[1]
    assert len(pictures) == 12
    assert np.abs(pictures[-1][HEADER:-LEGEND].astype(int) - expected[-1]).mean() < 3


def test_gymnasiums_wrappers_even_after_they_quit_pygame(tmp_path):
    bystander = gym.make(KURAMOTO, render_mode="human")
    bystander.reset(seed=0)
    for wrap in (HumanRendering, lambda env: RecordVideo(env, str(tmp_path / "videos"))):
        env = wrap(gym.make(DRIFT, steps=4, render_mode="rgb_array"))
        rollout(env, make_agent("dr-ddp", env), 0)
        env.close()
    assert next(imageio_ffmpeg.read_frames(next(tmp_path.glob("videos/*.mp4"))))["size"] == (
        960,
        544,
    )
    bystander.step([1.0])
    bystander.close()


def test_closing_one_window_leaves_another():
    first, second = (gym.make(DRIFT, render_mode="human") for _ in range(2))
    for env in (first, second):
        env.reset(seed=0)
    windows = [env.unwrapped._renderer._window for env in (first, second)]
    pygame.event.post(pygame.event.Event(pygame.WINDOWCLOSE, window=windows[0]._window))
    for env in (second, first):
        env.step([1, 0])
    assert [window.is_open for window in windows] == [False, True]
    first.close()
    second.step([1, 0])
    shown = pygame.surfarray.array3d(windows[1]._window.get_surface())
    assert len(where(shown, canvas.AGENT)) > 500
    second.close()


@pytest.mark.parametrize("arguments", [["play", DRIFT], ["run", DRIFT, "--render"]])
def test_a_window_with_no_display(arguments, tmp_path):
    headless = dict.fromkeys(["SDL_VIDEODRIVER", "DISPLAY", "WAYLAND_DISPLAY"])
    code = f"from drddp_gym.cli import main; main({arguments})"
    done = python(code, XDG_RUNTIME_DIR=str(tmp_path), **headless)
    if done.returncode == 0:
        pytest.skip("this system has a display that cannot be hidden")
    assert "no display" in done.stderr and "--video" in done.stderr
    assert "Traceback" not in done.stderr


def test_the_crowds_gif():
    path = ROOT / "docs/crowd.gif"
    assert path.stat().st_size < 2_000_000
    assert len(iio.imread(path, index=None)) > 40


def test_the_plain_strips_draw_each_limit_at_its_height():
    def picture(**limits):
        env = slider(limits, render_mode="rgb_array")
        env.reset(seed=0)
        for control in (1, 1, -1):
            env.step([control])
        return env.render()[HEADER:-LEGEND], dict(env._renderer._painter.canvas.texts)

    assert not len(where(picture()[0], canvas.LIMIT))
    frame, texts = picture(state_bounds=(-np.inf, [1, np.inf]))
    line, path = (where(frame, colour)[:, 1] for colour in (canvas.LIMIT, canvas.AGENT))
    path = path[path < texts["state x[1]"].top - HEADER]  # from 0 to 2, so the limit is halfway
    assert line.mean() == pytest.approx((path.min() + path.max()) / 2, abs=2)
    name = "a\0very\nlong " + 300 * "name"
    frame, texts = picture(constraints=[Constraint(name, lambda x, u, p: x[0] - 1)])
    assert len(where(frame, canvas.LIMIT)) > 300
    assert any(text.startswith("a very long") and text.endswith("…") for text in texts)


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_the_estimate_is_drawn_only_with_sensors(name):
    for noise in (None, 0.02):
        env = gym.make(name, steps=18, sensor_noise=noise, render_mode="rgb_array")
        rollout(env, make_agent("offset-free", env), 0)
        assert (len(where(env.render()[HEADER:-LEGEND], canvas.ESTIMATE)) > 10) == bool(noise)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such signal")
def test_a_process_with_a_window_can_be_terminated():
    done = python(
        "import os, signal, time, gymnasium, drddp_gym;"
        f"gymnasium.make({KURAMOTO!r}, render_mode='human').reset();"
        "os.kill(os.getpid(), signal.SIGTERM); time.sleep(2)",
        SDL_NO_SIGNAL_HANDLERS=None,
    )
    assert done.returncode == -signal.SIGTERM, done.stderr


def test_the_back_off_is_drawn_where_it_puts_the_bound():
    def picture(risk, bounded, **more):
        floor = Constraint("floor", lambda x, u: -x[0])
        limits = {"state_bounds": ([0, -np.inf], np.inf)} if bounded else {"constraints": [floor]}
        data = {"disturbance": lambda rng: 0.0, "dataset": [[-4.0], [4.0]] * 10, **more}
        env = ControlEnv(mass(**limits), steps=40, initial_state=[0.2, 0], **data)
        agent, painter = make_agent("mean-ddp", env, horizon=15, risk=risk), Painter(env)
        observation, info = env.reset(seed=0)
        agent.reset(observation, info)
        for _ in range(20):
            observation = env.step(agent.act(observation))[0]
        env.plan_overlay = agent.overlay()
        return painter.pixels()[HEADER:-LEGEND], dict(painter.canvas.texts), agent

    assert len(where(picture(None, True)[0], canvas.BACK_OFF)) < 5
    for bounded in (True, False):
        frame, _, agent = picture(0.01, bounded)
        tightened, bound = (where(frame, c)[:, 1] for c in (canvas.BACK_OFF, canvas.LIMIT))
        assert len(tightened) > 30 and (np.median(tightened) < bound.mean()) == bounded
    texts = picture(0.01, False, draw=lambda surface, x: None)[1]
    assert f"back-off {agent.back_offs['floor'].max():.2g}" in texts


@pytest.mark.parametrize("name", [CROWD, DRONE])
def test_our_scenes_draw_the_back_off(name):
    env = gym.make(name, steps=12, render_mode="rgb_array")
    for risk in (None, 0.01):
        rollout(env, make_agent("mean-ddp-forecast", env, risk=risk), 13)
        overhead = env.render()[HEADER:-LEGEND, : 540 if name == DRONE else None]
        drawn = where(overhead, canvas.BACK_OFF)
        assert (len(drawn) > 30) == bool(risk)
