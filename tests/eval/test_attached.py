"""The harness on an attached plant: tables, workers, pictures, the viewer and training."""

import csv
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from drddp_gym import compare, load_results, make_agent, rollout
from drddp_gym.envs.base import control_env
from drddp_gym.eval.study import Study
from drddp_gym.play.game import Game
from drddp_gym.render.painter import Painter
from plants import attached_puck, puck

PUCK = "plants:attached_puck"


def by_hand(act, seed, **settings):
    """The bare plant's return, and its positions."""
    plant, total, positions, ended = puck(**settings), 0.0, [], False
    observation = plant.reset(seed=seed)[0]
    while not ended:
        observation, reward, terminated, truncated, _ = plant.step(act(observation))
        total, ended = total + reward, terminated or truncated
        positions.append(observation[0])
    return total, np.array(positions)


def test_the_table_shows_the_plants_return_and_the_share_of_steps_violated(drddp):
    settings = [
        "--set",
        "push=1.0",
        "--set",
        "wall=1.5",
        "--set",
        "simulator=true",
        "--episodes",
        "10",
    ]
    status, out, _ = drddp("compare", PUCK, *settings, "--out", "here")
    runs = [by_hand(lambda _: np.zeros(1, np.float32), seed, push=1.0) for seed in range(10)]
    mean, positions = np.mean([run[0] for run in runs]), np.concatenate([run[1] for run in runs])
    naive = load_results("here").summary[1]
    assert status == 0 and naive.cost.value == pytest.approx(-mean)
    assert naive.violated_steps.value == pytest.approx(np.mean(positions > 1.5))
    assert naive.violated_steps.low < naive.violated_steps.value < naive.violated_steps.high
    assert naive.rates["violated"].value == 1 and naive.episode_steps == len(positions) / 10
    for text in (out, Path("here/report.html").read_text("utf-8")):
        assert f"{mean:.3f}"[:4] in text and f"{np.mean(positions > 1.5):.1%}" in text
        assert "return" in text and "mean-ddp: read the simulator" in text
    with open("here/summary.csv", encoding="utf-8") as file:
        assert float(list(csv.DictReader(file))[1]["return"]) == pytest.approx(mean)


def test_a_worker_makes_the_same_plant():
    from drddp_gym.eval.worker import make_job, run_episode

    env = attached_puck(push=0.5)
    case = Study.parse(PUCK, ["mean-ddp"], {"push": 0.5}).cases()[0]
    expected = rollout(env, make_agent("mean-ddp", env), 3).cost
    assert run_episode(make_job(case, {}), 3, False).values["cost"] == pytest.approx(expected)


def test_the_picture_holds_the_plants_own_frame(drddp):
    env = attached_puck()
    env.reset(seed=0)
    assert (Painter(control_env(env)).pixels() == (255, 0, 255)).all(axis=2).mean() > 0.2
    status, out, _ = drddp("run", PUCK, "--set", "steps=3", "--video", "a.gif")
    assert status == 0 and "return" in out and Path("a.gif").stat().st_size
    assert drddp("run", PUCK, "--set", "steps=2", "--render")[0] == 0


def test_in_the_viewer_each_player_ends_when_its_plant_does():
    planner, naive = Study.parse(PUCK, ["mean-ddp", "naive"], {"push": 1.0}).cases()
    game = Game([planner, planner], [naive], seed=0)
    for step in range(40):
        game.by_hand = step == 2
        if step == 5:
            game.switch_agent()
        game.step(stick=(-1, 0))
    assert game.ended and game.main.trace.time == 30 > game.ghosts[0].trace.time
    assert game.main.trace.controls[2] == -3


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_a_policy_trains_on_the_plant_and_resumes(algo, drddp):
    small = ["--set", "agent.layers=[8]", "--set", "agent.envs=2", "--set", "agent.batch_size=8"]
    small += ["--set", "agent.n_steps=16"] * (algo == "ppo")
    for steps in (32, 64):
        command = "train", PUCK, "--algo", algo, "--steps", steps, *small, "--out", "run"
        assert f"Trained {steps} steps" in drddp(*command)[1]
    env = attached_puck()
    agent = make_agent("run/policy.npz", env)
    assert rollout(env, agent, 0).cost == pytest.approx(-by_hand(agent.act, 0)[0])
    with pytest.raises(ValueError, match="does not fit"):
        make_agent("run/policy.npz", gym.make("Kuramoto-v0"))
    assert "has no effect" in drddp("train", PUCK, "--set", "agent.cost_knee=3")[2]


def test_a_users_model_scores_as_it_does_on_the_bare_plant(tmp_path):
    from stable_baselines3 import SAC

    model = SAC("MlpPolicy", puck(), buffer_size=50, policy_kwargs={"net_arch": [8]}, seed=0)
    model.learn(20).save(tmp_path / "sac.zip")
    results = compare(PUCK, [tmp_path / "sac.zip"], episodes=1)
    expected = by_hand(lambda seen: model.predict(seen, deterministic=True)[0], 0)[0]
    assert results.rows[0]["cost"] == pytest.approx(-expected)


def test_our_agents_under_evaluate_policy():
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import DummyVecEnv

    from drddp_gym import SB3Adapter

    env, vector = (
        attached_puck(simulator=True),
        DummyVecEnv([lambda: attached_puck(0, 30, True)] * 2),
    )
    agent = make_agent("mean-ddp", env)
    vector.seed(12)
    adapter = SB3Adapter(agent, vector)
    returns, _ = evaluate_policy(adapter, vector, 4, return_episode_rewards=True, warn=False)
    costs = [[rollout(env, agent, seed).cost, rollout(env, agent).cost] for seed in (12, 13)]
    assert returns == pytest.approx(-np.transpose(costs).ravel(), rel=1e-5)


class Shrinking:
    metrics = {"shrunk_back_offs": 7}  # noqa: RUF012

    def __init__(self, env):
        self.reset, self.act = (lambda *_: None), (lambda _: np.zeros(1, np.float32))


def test_shrunk_back_offs_are_totalled_in_the_table():
    table = str(compare(PUCK, [{"name": f"{__file__}:Shrinking", "label": "own"}], episodes=3))
    assert "back-offs" in table
    assert next(row for row in table.splitlines() if row.startswith("own")).split()[-1] == "21"
