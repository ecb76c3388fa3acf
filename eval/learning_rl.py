"""SAC and PPO from Stable-Baselines3, on the budgets and test episodes of the study of learning.

Run it before learning_study.py. It resumes: a finished run is a file in eval/runs/learning.
"""

import copy
import itertools
import json

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback

from gymnasium_sac import MOUNTAIN_CAR
from learning_tasks import FOLDER, SEEDS, TASKS

# RL Baselines3 Zoo's settings are for far longer runs: on a MuJoCo plant, its SAC takes 10,000
# random steps before it learns. Here SAC learns from step 100, and PPO after every 128 steps. The
# mountain car keeps the Zoo's settings, since plain SAC never finds its goal.
SMALL = {"net_arch": [64, 64], "optimizer_kwargs": {"fused": True}}
SAC_SETTINGS = {"learning_rate": 1e-3, "policy_kwargs": SMALL}
SAC_CHANGES = {
    "MountainCarContinuous-v0": {
        **MOUNTAIN_CAR,
        "learning_rate": 3e-4,
        "policy_kwargs": SMALL | MOUNTAIN_CAR["policy_kwargs"],
    },
    "Swimmer-v5": {"gamma": 0.9999},
}
SLOW = ("MountainCarContinuous-v0", "sac"), ("Swimmer-v5", "sac")  # and so left to the last
PPO_SETTINGS = {"n_steps": 128, "learning_rate": 1e-3}


class Score(BaseCallback):
    def __init__(self, name):
        super().__init__()
        self.task, self.plant, self.returns = TASKS[name], gymnasium.make(name), {}

    def _on_step(self):
        if self.num_timesteps in self.task.checkpoints:
            self.returns[self.num_timesteps] = np.mean([*map(self.play, self.task.test_seeds)])
        return self.num_timesteps < self.task.checkpoints[-1]

    def play(self, seed):
        observation, total, ended = self.plant.reset(seed=seed)[0], 0.0, False
        while not ended:
            action = self.model.predict(observation, deterministic=True)[0]
            observation, reward, terminated, truncated, _ = self.plant.step(action)
            total, ended = total + float(reward), terminated or truncated
        return total


def train(name, algorithm, seed):
    kind, settings = PPO, PPO_SETTINGS
    if algorithm == "sac":
        kind, settings = SAC, SAC_SETTINGS | SAC_CHANGES.get(name, {})
    score = Score(name)
    kind("MlpPolicy", name, seed=seed, device="cpu", **copy.deepcopy(settings)).learn(10**9, score)
    return score.returns


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    FOLDER.mkdir(parents=True, exist_ok=True)
    runs = itertools.product(range(SEEDS), TASKS, ("ppo", "sac"))
    for seed, name, algorithm in sorted(runs, key=lambda run: run[1:] in SLOW):
        if not (path := FOLDER / f"{name}.{algorithm}.{seed}.json").exists():
            path.write_text(json.dumps(train(name, algorithm, seed)))
            print(path.stem, path.read_text(), flush=True)
