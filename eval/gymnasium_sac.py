"""Train the SAC agents of gymnasium_study.py: plain Stable-Baselines3, on the bare plants.

python eval/gymnasium_sac.py [--full] [ENV ...]

The settings are those of RL Baselines3 Zoo's hyperparams/sac.yml; the MuJoCo plants that it does
not list get its MuJoCo defaults. All six take about 25 minutes on one core. With --full, each
trains for the Zoo's number of steps, or for an hour if that comes first.
"""

import argparse
import csv
import time
from pathlib import Path

import gymnasium
import numpy as np

from publish import RESULTS, RUNS

MODELS = RUNS / "gymnasium-sac"
CURVES = RESULTS / "gymnasium-sac.csv"
MUJOCO = {"learning_starts": 10_000}
MOUNTAIN_CAR = {
    "buffer_size": 50_000,
    "batch_size": 512,
    "ent_coef": 0.1,
    "train_freq": 32,
    "gradient_steps": 32,
    "gamma": 0.9999,
    "tau": 0.01,
    "learning_starts": 0,
    "use_sde": True,
    "policy_kwargs": {"log_std_init": -3.67, "net_arch": [64, 64]},
}
# Our steps, the Zoo's steps, and the settings.
TRAINING = {
    "Pendulum-v1": (20_000, 20_000, {"learning_rate": 1e-3}),
    "Reacher-v5": (25_000, 1_000_000, MUJOCO),
    "MountainCarContinuous-v0": (50_000, 50_000, MOUNTAIN_CAR),
    "InvertedPendulum-v5": (20_000, 1_000_000, MUJOCO),
    "InvertedDoublePendulum-v5": (20_000, 1_000_000, MUJOCO),
    "Swimmer-v5": (12_500, 1_000_000, {**MUJOCO, "gamma": 0.9999}),
}
EARLY_STEPS = (200, 600, 1000, 1600, 2000, 3000, 5000, 7500, 10_000, 12_500, 15_000, 20_000, 30_000)
CURVE_SEEDS = range(1000, 1010)
HOUR = 3600


def mean_return(model, name: str) -> float:
    plant, total = gymnasium.make(name), 0.0
    for seed in CURVE_SEEDS:
        observation, ended = plant.reset(seed=seed)[0], False
        while not ended:
            action = model.predict(observation, deterministic=True)[0]
            observation, reward, terminated, truncated, _ = plant.step(action)
            total, ended = total + float(reward), terminated or truncated
    return total / len(CURVE_SEEDS)


def train(name: str, full: bool) -> None:
    """Save the last model, and its learning curve, whose seconds leave out the evaluations."""
    from stable_baselines3 import SAC

    ours, zoo, settings = TRAINING[name]
    policy = {**settings.get("policy_kwargs", {}), "optimizer_kwargs": {"fused": True}}  # faster
    model = SAC("MlpPolicy", name, seed=0, device="cpu", **settings | {"policy_kwargs": policy})
    rows, start = [], time.process_time()

    def record() -> None:
        nonlocal start
        seconds = time.process_time() - start
        rows.append((model.num_timesteps, np.round(mean_return(model, name), 2), round(seconds)))
        start = time.process_time() - seconds
        write(MODELS / f"{name}.csv", [("steps", "mean_return", "cpu_seconds"), *rows])

    def after_step(*_) -> bool:
        if model.num_timesteps in EARLY_STEPS and model.num_timesteps < steps:
            record()
        return time.process_time() - start < HOUR

    steps = zoo if full else ours
    model.learn(steps, callback=after_step)
    record()
    model.save(MODELS / f"{name}.zip")
    print(name, *rows[-1], flush=True)


def write(path: Path, rows: list) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def collect_curves() -> None:
    rows = [("environment", "steps", "mean_return", "cpu_seconds")]
    for path in sorted(MODELS.glob("*.csv")):
        rows += [(path.stem, *row) for row in csv.reader(path.read_text().splitlines()[1:])]
    write(CURVES, rows)


if __name__ == "__main__":
    import torch

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(TRAINING), metavar="ENV")
    parser.add_argument("--full", action="store_true")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.distributions.Distribution.set_default_validate_args(False)
    MODELS.mkdir(parents=True, exist_ok=True)
    for name in arguments.names:
        train(name, arguments.full)
        collect_curves()
