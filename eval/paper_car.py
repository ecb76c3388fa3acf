"""The paper's car experiment: its table and its figure of trajectories.

python eval/paper_car.py
"""

import itertools
from typing import Any

import gymnasium
import numpy as np

from drddp_gym import make_agent, rollout
from drddp_gym.eval.rollout import Episode
from drddp_gym.report.figures import panels, png, style
from drddp_gym.report.table import duration
from publish import RESULTS, publish, table
from studies import cost, difference, run

CAR, RUNS, TIMED_RUNS, PAPERS_PENALTY = "CarIntersection-v0", 1000, 20, 9000
AGENTS: dict[str, dict[str, Any]] = {
    "dr-ddp, λ = 9000": {"name": "dr-ddp", "penalty": PAPERS_PENALTY},
    "gt-ddp, λ = 9000": {"name": "gt-ddp", "penalty": PAPERS_PENALTY},
    "dr-ddp, tuned λ": {"name": "dr-ddp"},
    "gt-ddp, tuned λ": {"name": "gt-ddp"},
    "box-ddp": {"name": "box-ddp"},
}


def timed_runs(noise: str, horizon: int | str) -> dict[str, list[Episode]]:
    env, episodes = gymnasium.make(CAR, obstacle_noise=noise), {}
    for label, settings in AGENTS.items():
        agent = make_agent(env=env, horizon=horizon, **settings)
        episodes[label] = [rollout(env, agent, seed) for seed in range(TIMED_RUNS)]
    return episodes


def section(noise: str, horizon: int | str, axis: Any) -> str:
    once, episodes = horizon == "episode", timed_runs(noise, horizon)
    solves = RUNS * (1 if once else 800)
    title = f"{'Planned once' if once else 'Receding'}, `{noise}` noise"
    # Where the one plan always needs another λ, there is no result to report under this one.
    unsolved = {
        label: np.median([run.metrics["max_penalty"] for run in runs])
        for label, runs in episodes.items()
        if once and all(run.metrics["raised_penalty"] for run in runs)
    }
    agents = [{"label": label, **agent} for label, agent in AGENTS.items() if label not in unsolved]
    settings = {"obstacle_noise": noise, "agent.horizon": horizon}
    results = run(
        f"car-{'once' if once else 'receding'}-{noise}",
        CAR,
        agents,
        episodes=RUNS,
        settings=settings,
    )
    rows = [
        [
            label,
            f"no solution in any of {TIMED_RUNS} runs; λ must be about {least:.2g}",
            *"-----",
        ]
        for label, least in unsolved.items()
    ]
    for summary in results.summary:
        label, runs = summary.agent, episodes[summary.agent]
        asked = summary.note.partition("λ ")[2]
        own = [row for row in results.rows if row["agent"] == label]
        if summary.raised_penalty:
            share = summary.raised_penalty / solves
            largest = max(row["max_penalty"] for row in own)
            label = f"{label.split(',')[0]}, λ from {asked} to {largest:.3g}"
            often = f"{share:.1%}" if share >= 0.0005 else "under 0.1%"
            label += f" (raised in {often} of solves)"
        elif "tuned" in label:
            label += f" = {asked}"
        seconds = np.array([run.action_times[: 1 if once else None].sum() for run in runs])
        iterations = np.array([run.metrics["iterations"] for run in runs])
        times = map(duration, np.median([seconds, seconds / iterations], axis=1))
        rows.append(
            [
                label,
                cost(summary),
                difference(summary),
                f"{summary.rates['collided'].value:.1%}",
                f"{summary.failed_solves} of {solves:,}",
                *times,
            ]
        )
        path, look = runs[0].states, style(list(AGENTS).index(summary.agent))
        axis.plot(
            *path[:, :2].T, label=label.split(" (")[0], markevery=(23 * len(rows), 120), **look
        )
        hits = np.diff(runs[0].step_metrics["collided"].astype(int), prepend=0) > 0
        axis.scatter(*path[1:][hits, :2].T, marker="*", s=120, color="black")
    axis.plot(*path[:, 3:].T, color="0.7", label="obstacle")
    axis.set(
        title=title.replace("`", ""),
        xlim=(-3, 2.5),
        ylim=(-1.1, 0.6),
        xlabel="x (m)",
        ylabel="y (m)",
    )
    axis.legend(frameon=False, fontsize="x-small", loc="upper left")
    header = [
        title,
        "cost",
        "paired difference",
        "collisions",
        "unconverged solves",
        "solve time",
        "per iteration",
    ]
    return table(header, rows)


def main() -> None:
    figure, axes = panels(4, across=2)
    cases = itertools.product(["episode", 100], ["accumulate", "jitter"])
    tables = [
        section(noise, horizon, axis) for (horizon, noise), axis in zip(cases, axes, strict=True)
    ]
    (RESULTS / "car-paths.png").write_bytes(png(figure))
    publish("paper.md", "car", "\n\n".join(tables))


if __name__ == "__main__":
    main()
