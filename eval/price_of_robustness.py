"""What robustness buys and costs on the drift scenario.

python eval/price_of_robustness.py [headline] [sweeps]
"""

import sys
from typing import Any

from drddp_gym.eval.tuning import FIRST_TUNING_SEED
from drddp_gym.report.results import Results
from drddp_gym.report.statistics import ratio_interval
from drddp_gym.report.table import figure
from publish import publish, table
from studies import collisions, cost, difference, name, run

DRIFT = "CarIntersectionDrift-v0"
FRESH_SEED = 10_000  # no default was chosen, and nothing was developed, on these episodes
SWEEP_EPISODES = 200
OTHERS = ["ppo", "ppo-oracle", "sac", "naive"]


def tuned_margin() -> dict[str, Any]:
    """``mean-ddp`` gets what λ got: nine values, on the same tuning seeds."""
    key, values = "agent.problem.clearance", [0.525, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.9, 1.0]
    tried = run(
        "drift-margin",
        DRIFT,
        ["mean-ddp"],
        sweep={key: values},
        episodes=500,
        seed=FIRST_TUNING_SEED,
    )
    best = min(tried.summary, key=lambda summary: summary.cost.value).point[key]
    return {"name": "mean-ddp", "label": f"mean-ddp, clearance {best:g}", "problem.clearance": best}


def by_point(results: Results, key: str) -> str:
    """Mean costs, with a mark where the paired interval says worse than ``mean-ddp`` or a tie."""
    marks = {"better": "", "baseline": "", "tie": " =", "worse": " ▲"}
    rows: dict[str, list[str]] = {}
    for summary in results.summary:
        rows.setdefault(name(summary), []).append(
            figure(summary.cost.value) + marks[summary.verdict]
        )
    values = dict.fromkeys(f"{summary.point[key]:g}" for summary in results.summary)
    return table([f"`{key}`", *values], [[agent, *cells] for agent, cells in rows.items()])


def planners(wide: dict[str, Any]) -> list[Any]:
    return ["dr-ddp", "gt-ddp", "mean-ddp", "box-ddp", wide, "dr-ddp-online", "mean-ddp-online"]


def headline(wide: dict[str, Any]) -> None:
    restarting = {"name": "dr-ddp", "label": "dr-ddp, restart", "restart": True}
    entrants = [*planners(wide), restarting, "mean-ddp-restart", "mppi", *OTHERS]
    results = run("drift", DRIFT, entrants, episodes=1000, seed=FRESH_SEED)
    summaries = results.summary
    header = ["agent", "cost", "of `mean-ddp`'s", "paired difference", "worst 10%", "collisions"]
    baseline = next(s.cost.value for s in summaries if s.verdict == "baseline")
    rows = [
        [
            name(s),
            cost(s),
            f"{s.cost.value / baseline:.2f}",
            difference(s),
            figure(s.worst_tenth),
            collisions(s),
        ]
        for s in summaries
    ]
    robust, *others = (
        [row["cost"] for row in results.finished(agent, {}).values()]
        for agent in ("dr-ddp, restart", "mean-ddp-restart", "mppi")
    )
    ratios = ("{:.2f} [{:.2f}, {:.2f}]".format(*ratio_interval(robust, each)) for each in others)
    note = "DR-DDP with restarts costs {} of `mean-ddp-restart`, and {} of `mppi`.".format(*ratios)
    publish("results.md", "drift", f"{table(header, rows)}\n\n{note}")


def sweeps(wide: dict[str, Any]) -> None:
    agents = [*planners(wide), *OTHERS]
    grids = {
        "unseen": ("unseen_drift", [0, 0.005, 0.01, 0.02, 0.03], agents),
        "samples": ("sample_count", [1, 3, 30], agents),
        "penalty": ("agent.penalty", [2e3, 5e3, 1e4, 2e4, 5e4, 2e5], agents),
        "horizon": ("agent.horizon", [15, 30, 60], ["dr-ddp", "mean-ddp", wide]),
    }
    for title, (key, values, entrants) in grids.items():
        options = {"sweep": {key: values}, "episodes": SWEEP_EPISODES, "seed": FRESH_SEED}
        keep = [] if title == "horizon" else ["sweep1"]
        results = run(f"drift-{title}", DRIFT, entrants, keep, **options)
        if title in ("unseen", "horizon"):
            publish("results.md", title, by_point(results, key))
    calm = run(
        "drift-calm",
        DRIFT,
        ["dr-ddp", "gt-ddp", "mean-ddp"],
        settings={"seen_drift": 0, "unseen_drift": 0},
        sweep={"noise": [0, 0.005, 0.02]},
        episodes=SWEEP_EPISODES,
        seed=FRESH_SEED,
    )
    publish("results.md", "calm", by_point(calm, "noise"))


PARTS = {"headline": headline, "sweeps": sweeps}

if __name__ == "__main__":
    margin = tuned_margin()
    for part in sys.argv[1:] or PARTS:
        PARTS[part](margin)
