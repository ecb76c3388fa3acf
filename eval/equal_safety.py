"""The planners in the crowd, each at its cheapest setting that is certified at 5%.

python eval/equal_safety.py [PART ...]    # of: headline, noisy, defaults. Default: the first two.
"""

import shutil
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from drddp_gym.cli.options import agent_list
from drddp_gym.cli.output import progress_bar
from drddp_gym.eval.certificate import Standard
from drddp_gym.eval.safety import Tuner
from drddp_gym.eval.study import Study
from drddp_gym.eval.tuning import FIRST_TUNING_SEED
from drddp_gym.report.figures import png
from drddp_gym.report.safety import Finding, Tuning, bound_text, safety_figure, write_findings
from drddp_gym.report.statistics import ratio_interval
from price_of_robustness import FRESH_SEED
from publish import RESULTS, RUNS, publish, table
from studies import WORKERS, cost, run, share

CROWD, STANDARD, EPISODES = "CrowdCrossing-v0", Standard.parse(0.05, 0.95, 600), 1000
# Each agent, and what is searched besides λ. The first is the baseline.
STRONGEST = [
    ("mean-ddp-restart", "margin"),
    ("mean-ddp-restart", "risk"),
    ("dr-ddp(restart=true)", "margin"),
    ("mppi", "margin"),
]
OTHERS = [("dr-ddp", "margin"), ("mean-ddp", "margin"), ("mean-ddp", "risk")]
FORECASTING = [("mean-ddp-forecast", "margin"), ("offset-free", "margin")]
# The robot knows itself. Of the walkers it reads the positions, to 5 cm, and not the displacements.
NOISY = {"measurement": list(range(10)), "sensor_noise": [0.0] * 4 + [0.05] * 6}

Settings = dict[str, Any] | None


def certify(
    name: str, agent: str, by: str, settings: Settings = None, standard: Standard = STANDARD
) -> Finding:
    """Run or resume ``drddp tune CrowdCrossing-v0 --max-violation 0.05`` for one agent."""
    study = Study.parse(CROWD, agent_list(agent), settings, seed=FIRST_TUNING_SEED)
    tuner, folder = Tuner.plan(study, standard, by=by), RUNS / f"{name}-{agent}-{by}"
    with progress_bar(f"{agent} by {by}") as update:
        return tuner.run(folder, WORKERS, progress=update).findings[0]


def keep(name: str, findings: Sequence[Finding]) -> Tuning:
    tuning = Tuning(CROWD, "violated", STANDARD.level, STANDARD.confidence, list(findings))
    write_findings(tuning, RUNS)
    shutil.move(RUNS / "tuned.csv", RESULTS / f"{name}-tuned.csv")
    return tuning


def compared(name: str, findings: Sequence[Finding], settings: Settings = None) -> str:
    """The chosen settings on a third set of seeds, against the first."""
    agents = [{**agent_list(found.agent)[0], "label": found.agent} for found in findings]
    options = {"episodes": EPISODES, "seed": FRESH_SEED, "baseline": findings[0].agent}
    results = run(name, CROWD, agents, settings=settings, **options)
    costs = [[row["cost"] for row in results.finished(f.agent, {}).values()] for f in findings]
    rows = []
    for found, own, summary in zip(findings, costs, results.summary, strict=True):
        value, low, high = ratio_interval(own, costs[0])
        ratio = "1" if found is findings[0] else f"{value:.2f} [{low:.2f}, {high:.2f}]"
        bound = bound_text(found.upper_bound, STANDARD.level)
        verdict = bound if found.certified else f"no: {bound}"
        hits = share(summary.rates["violated"])
        rows.append([f"`{found.agent}`", cost(summary), ratio, hits, verdict])
    header = ["agent, as tuned", "cost", "ratio to the first", "episodes hit", "certified bound"]
    return table(header, rows)


def headline() -> None:
    findings = [certify("crowd", *entry) for entry in STRONGEST + OTHERS + FORECASTING]
    publish("crowd.md", "crowd", compared("crowd", findings))
    drawn = replace(keep("crowd", findings), findings=findings[: -len(FORECASTING)])
    (RESULTS / "crowd.png").write_bytes(png(safety_figure(drawn)))


def noisy() -> None:
    findings = [certify("crowd-noisy", *entry, NOISY) for entry in STRONGEST]
    publish("crowd.md", "crowd-noisy", compared("crowd-noisy", findings, NOISY))
    keep("crowd-noisy", findings)


def defaults() -> None:
    """The environment's default margins, from ``tune``'s full number of episodes."""
    games = [f"dr-ddp{kind}(penalty=3000)" for kind in ("", "-online", "-forecast")]
    nominal = [f"mean-ddp{kind}" for kind in ("", "-online", "-forecast", "-restart")]
    full = Standard.parse(STANDARD.level, STANDARD.confidence)
    for agent in [*games, *nominal, "offset-free"]:
        found = certify("crowd-defaults", agent, "margin", standard=full)
        print(f"{found.agent}: {'certified' if found.certified else 'not certified'}")


PARTS = {"headline": headline, "noisy": noisy, "defaults": defaults}

if __name__ == "__main__":
    for part in sys.argv[1:] or ["headline", "noisy"]:
        PARTS[part]()
