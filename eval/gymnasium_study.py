"""Planners, MPPI and SAC on Gymnasium's own plants, for docs/mujoco.md.

python eval/gymnasium_sac.py      # first
python eval/gymnasium_study.py [--full]

It takes about 20 minutes on one core. The slow cells get fewer seeds, and say so; --full gives
every cell 100, and takes most of a day.
"""

import argparse
import csv

import numpy as np

from gymnasium_runs import LOGGED_STEPS, PLANTS, example, results, sac_steps, tuned_mppi
from publish import RESULTS, machine, publish, table

SEEDS, SCALES = 100, (0.5, 1, 2)
AGENTS = "mean-ddp", "dr-ddp", "offset-free", "mean-ddp-online", "mppi", "sac"
DOUBLE = "InvertedDoublePendulum-v5"
# How many seeds, where not all: at the true masses, and with the masses scaled.
FEWER = {
    ("InvertedPendulum-v5", "mppi"): 10,
    (DOUBLE, "mppi"): 10,
    ("Swimmer-v5", "mppi"): 3,
}
SCALED = dict(zip(PLANTS, (20, 10, 10, 10, 20, 1), strict=True))
SCALED_MPPI = {"InvertedPendulum-v5": 2, DOUBLE: 2}
PUBLISHED = {
    "Pendulum-v1": "SAC −157, TD3 −152 (Zoo, 20k)",
    "MountainCarContinuous-v0": "SAC 94.7 (Zoo, 50k)",
    "InvertedPendulum-v5": "SAC 1,000 (Tianshou, v2, 1M)",
    DOUBLE: "SAC 9,359.5 (Tianshou, v2, 1M)",
    "Reacher-v5": "SAC −2.6 (Tianshou, v2, 1M)",
    "Swimmer-v5": "SAC 346, TRPO 366 (Zoo, v3, 1M)",
}


class Study:
    def __init__(self, full: bool) -> None:
        self.full, self.episodes = full, {}

    def run(self, plant: str, agent: str, scale: float = 1, count: int | None = None) -> list:
        count = SEEDS if self.full else count or FEWER.get((plant, agent), SEEDS)
        found = results(plant, agent, scale, count)
        self.episodes |= {(plant, agent, scale, i): result for i, result in enumerate(found)}
        return found

    def returns(self) -> str:
        rows = []
        for plant in PLANTS:
            ours, mppi, sac = (totals(self.run(plant, a)) for a in ("mean-ddp", "mppi", "sac"))
            cells = [mean(part, SEEDS) for part in (ours, mppi, sac, ours - sac)]
            rows.append([plant, *cells, f"{sac_steps(plant):,}", PUBLISHED[plant]])
        header = ["plant", "`mean-ddp`", "`mppi`", "SAC", "`mean-ddp` − SAC"]
        return table([*header, "SAC's steps", "published"], rows)

    def times(self) -> str:
        rows = []
        for plant in PLANTS:
            env, cells = example(plant), []
            for agent in ("mean-ddp", "mppi"):
                times = np.concatenate([result.times for result in self.run(plant, agent)])
                cells += [f"{value:.3g}" for value in np.quantile(times, [0.5, 0.99])]
            own = f"{1e3 * env.unwrapped.dt:g}" if hasattr(env.unwrapped, "dt") else "none"
            horizon = env.get_wrapper_attr("agent_defaults")["horizon"]
            tuned = "{horizon}, {noise:.2g}".format(**tuned_mppi(plant))
            rows.append([plant, own, horizon, *cells[:2], tuned, *cells[2:]])
        header = ["plant", "its time step", "`mean-ddp`: horizon", "median", "99th percentile"]
        return table([*header, "`mppi`: horizon, noise", "median", "99th percentile"], rows)

    def masses(self) -> str:
        rows = []
        for plant in PLANTS:
            count = SEEDS if self.full else SCALED[plant]
            for scale in SCALES:
                counts = dict.fromkeys(AGENTS, count) | {"mppi": SCALED_MPPI.get(plant, count)}
                found = [totals(self.run(plant, agent, scale, n)) for agent, n in counts.items()]
                name = f"{plant} ({count})" if scale == SCALES[0] else ""
                rows.append([name, f"× {scale:g}", *(mean(r, count, False) for r in found)])
        return table(["plant (seeds)", "masses", *(f"`{a}`" for a in AGENTS[:-1]), "SAC"], rows)

    def upright(self) -> str:
        rows = []
        for scale, log in (0.5, ""), (2, ""), (2, "+log"):
            found = [
                self.run(DOUBLE, agent + log, scale) for agent in ("mean-ddp", "mean-ddp-online")
            ]
            up = [sum(not result.terminated for result in part) for part in found]
            rows.append([f"× {scale:g}", f"{LOGGED_STEPS} logged steps" if log else "nothing", *up])
        return table(["masses", "the agent is told", "`mean-ddp`", "`mean-ddp-online`"], rows)

    def save(self) -> None:
        with (RESULTS / "gymnasium.csv").open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["plant", "agent", "mass_scale", "episode", "return", "steps"])
            for key, result in sorted(self.episodes.items()):
                writer.writerow([*key, f"{result.total:.6g}", len(result.times)])


def totals(found: list) -> np.ndarray:
    return np.array([result.total for result in found])


def mean(values: np.ndarray, usual: int, error: bool = True) -> str:
    """With its standard error, and the number of values if that is not the ``usual`` one."""
    digits = 2 if abs(values.mean()) < 20 else 1 if error else 0
    text = f"{values.mean():,.{digits}f}".replace("-", "−")
    if error and len(values) > 1:
        text += f" ± {values.std(ddof=1) / np.sqrt(len(values)):,.{digits}f}"
    return text if len(values) == usual else f"{text} ({len(values)})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    study = Study(parser.parse_args().full)
    publish("mujoco.md", "returns", study.returns())
    publish("mujoco.md", "times", f"{study.times()}\n\n{machine()}.")
    publish("mujoco.md", "upright", study.upright())
    publish("mujoco.md", "masses", study.masses())
    study.save()
