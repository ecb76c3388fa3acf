import signal
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

from drddp_gym import make_agent, rollout
from drddp_gym.agents.policy import to_controls
from drddp_gym.eval.config import read_config
from drddp_gym.rl.settings import Training
from drddp_gym.rl.training import Trainer
from drddp_gym.rl.vector import TrainingEnvs
from support import DRIFT, KURAMOTO, ROOT

BRIEF = {"ppo": {"n_steps": 32, "batch_size": 64}, "sac": {"batch_size": 32, "buffer_size": 5000}}


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_an_interrupted_run_resumes_and_the_arrays_give_sb3s_actions(tmp_path, algo):
    env = gym.make(DRIFT, steps=40).unwrapped
    settings = {"algo": algo, "steps": 1024, "envs": 4, **BRIEF[algo]}
    with pytest.raises(KeyboardInterrupt):
        interrupt = lambda steps, cost: steps == 500 and signal.raise_signal(signal.SIGINT)  # noqa: E731
        Trainer(env, {}, Training.parse(settings), tmp_path).run(interrupt)
    with pytest.raises(ValueError, match=r"gamma was 0.9\d, now 0.5"):
        Trainer(env, {}, Training.parse({**settings, "gamma": 0.5}), tmp_path)
    trainer, seen = Trainer(env, {}, Training.parse(settings), tmp_path), []
    trainer.run(lambda steps, cost: seen.append(steps))
    assert seen[0] == 504 and 1024 <= seen[-1] < 1024 + 128

    agent = make_agent(tmp_path / "policy.npz", env)
    observation, info = env.reset(seed=0)
    agent.reset(observation, info)
    for _ in range(40):
        features = env.unwrapped.policy_features(observation, info["samples"].mean(axis=(0, 1)))
        action = trainer.model.predict(
            trainer.normalised.normalize_obs(features), deterministic=True
        )[0]
        expected = to_controls(action, agent.policy.low, agent.policy.high)
        control = agent.act(observation)
        assert_allclose(control, expected.clip(*env.problem.control_bounds), atol=1e-5)
        observation = env.step(control)[0]


def test_the_command_really_learns(drddp):
    options = [
        "--steps",
        40_000,
        "--set",
        "agent.gamma=0.8",
        "--set",
        "agent.n_steps=20",
        "--set",
        "agent.batch_size=128",
    ]
    code, out, _ = drddp("train", KURAMOTO, *options, "--out", "run")
    assert code == 0 and "policy.npz" in out and Path("run/curve.png").exists()
    env = gym.make(KURAMOTO)
    agent = make_agent("run/policy.npz", env)
    assert rollout(env, agent, 0).controls[0, 0] > 20  # it began at the middle, 15
    assert agent.policy.curve[-1, 1] < 0.95 * agent.policy.curve[0, 1]


def test_training_on_ones_own_environment(drddp):
    cartpole = ROOT / "envs/cartpole.py"
    assert drddp("train", cartpole, "--steps", 100, "--regime", "oracle", "--out", "run")[0] == 0
    assert "(oracle)" in drddp("run", cartpole, "--agent", "run/policy.npz")[1]
    assert "does not fit" in drddp("run", DRIFT, "--agent", "run/policy.npz")[2]


@pytest.mark.parametrize(("regime", "size"), [("equal", 0.01), ("oracle", 0.015)])
def test_only_the_oracle_meets_the_unseen_drift(regime, size):
    seen = 0.01 if regime == "equal" else 0
    env = gym.make(DRIFT, noise=0, seen_drift=seen).unwrapped
    envs = TrainingEnvs(env, Training.parse({"regime": regime, "envs": 3}))
    assert_allclose(np.linalg.norm(envs.disturbances, axis=2), size)


def test_the_batched_environment_is_the_real_one():
    env = gym.make(DRIFT, steps=30, seen_drift=0, unseen_drift=0, noise=0).unwrapped
    expected = rollout(env, make_agent("naive", env), 0).cost
    envs = TrainingEnvs(env, Training.parse({"envs": 3}))
    steps = [envs.step(np.zeros((3, 2))) for _ in range(30)]
    assert [done.all() for _, _, done, _ in steps] == [False] * 29 + [True]
    assert envs.mean_costs == [pytest.approx(expected)]
    assert sum(reward for _, reward, _, _ in steps) == pytest.approx([-expected / 2] * 3)


@pytest.mark.parametrize("path", sorted(ROOT.glob("agents/[ps]*.toml")), ids=lambda path: path.stem)
def test_the_settings_files_are_those_of_the_shipped_policies(path):
    config = read_config(path)
    training = Training.parse(config["training"])
    shipped = make_agent(training.algo, gym.make(config["environment"])).policy
    stored = dict(shipped.about["settings"])
    stored = Training.parse({**stored.pop("hyperparameters"), **stored})
    assert {**vars(stored), "layers": list(stored.layers)} == {
        **vars(training),
        "layers": list(training.layers),
    }
