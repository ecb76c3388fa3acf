"""The planners on the crowd, each at its cheapest setting that is certified at 5%.

python eval/equal_safety.py [PART ...]    # of: time, headline, noisy, margins. Default: all.
"""

import os
import shutil
import sys
import time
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
from publish import RESULTS, RUNS, machine, publish, table
from studies import WORKERS, cost, run, share

CROWD, STANDARD, EPISODES = "CrowdCrossing-v0", Standard.parse(0.05, 0.95), 1000
PAIR = "dr-ddp,mean-ddp"
RESTARTING = "dr-ddp(restart=true,penalty=9000),mean-ddp(restart=true)"
# The robot knows itself. Of the walkers it reads the positions, to 5 cm, and not the displacements.
NOISY = {"measurement": list(range(10)), "sensor_noise": [0.0] * 4 + [0.05] * 6}


def certify(
    name: str, agents: str, settings: dict[str, Any] | None = None, workers: int = WORKERS
) -> list[Finding]:
    """Run or resume ``drddp tune CrowdCrossing-v0 --max-violation 0.05 --agents ...``."""
    study = Study.parse(CROWD, agent_list(agents), settings, seed=FIRST_TUNING_SEED)
    with progress_bar(name) as update:
        return Tuner.plan(study, STANDARD).run(RUNS / name, workers, progress=update).findings


def keep(name: str, findings: Sequence[Finding]) -> Tuning:
    tuning = Tuning(CROWD, "violated", STANDARD.level, STANDARD.confidence, list(findings))
    write_findings(tuning, RUNS)
    shutil.move(RUNS / "tuned.csv", RESULTS / f"{name}-tuned.csv")
    return tuning


def compared(name: str, findings: Sequence[Finding], settings: dict[str, Any] | None = None) -> str:
    """The chosen settings on a third set of seeds, against the best certified one with no game."""
    agents = [{**agent_list(found.agent)[0], "label": found.agent} for found in findings]
    results = run(name, CROWD, agents, settings=settings, episodes=EPISODES, seed=FRESH_SEED)
    costs = {
        f.agent: [row["cost"] for row in results.finished(f.agent, {}).values()] for f in findings
    }
    rivals = [f.agent for f in findings if f.certified and not f.agent.startswith("dr-ddp")]
    best, rows = min(rivals, key=lambda agent: sum(costs[agent])), []
    for found, summary in zip(findings, results.summary, strict=True):
        value, low, high = ratio_interval(costs[found.agent], costs[best])
        bound = bound_text(found.upper_bound, STANDARD.level)
        ratio = "1" if found.agent == best else f"{value:.2f} [{low:.2f}, {high:.2f}]"
        verdict = bound if found.certified else f"no: {bound}"
        rows.append(
            [f"`{found.agent}`", verdict, cost(summary), ratio, share(summary.rates["violated"])]
        )
    return table(
        ["agent, as tuned", "certified bound", "cost", "of the best with no game", "hits"], rows
    )


def timed() -> None:
    shutil.rmtree(RUNS / "crowd-pair", ignore_errors=True)
    started, before = time.perf_counter(), sum(os.times()[:4])
    findings = certify("crowd-pair", PAIR, workers=2)
    wall, used = time.perf_counter() - started, sum(os.times()[:4]) - before
    episodes = sum(point.episodes for found in findings for point in found.points)
    text = (
        f"Certifying `dr-ddp` and `mean-ddp` took {wall:.0f} s with two workers, and {used:.0f} s "
        f"of processor time,\nfor about {round(episodes, -3):,} episodes ({machine()})."
    )
    publish("results.md", "crowd-time", text)


def headline() -> None:
    plain = certify("crowd-pair", PAIR) + certify("crowd-others", "offset-free,mean-ddp-forecast")
    publish("results.md", "crowd", compared("crowd", plain))
    restarting = certify("crowd-restarting", RESTARTING)
    publish("results.md", "crowd-restart", compared("crowd-restart", restarting))
    tuning = keep("crowd", plain + restarting)
    near = [found for found in tuning.findings if found.name != "offset-free"]  # it is far dearer
    (RESULTS / "crowd.png").write_bytes(png(safety_figure(replace(tuning, findings=near))))


def noisy() -> None:
    findings = certify("crowd-noisy-pair", PAIR, NOISY)
    publish("results.md", "crowd-noisy", compared("crowd-noisy", findings, NOISY))
    keep("crowd-noisy", findings)


def margins() -> None:
    """The defaults of the planners that the headline leaves out, or tunes at another λ."""
    games = [f"dr-ddp{kind}(penalty=3000)" for kind in ("", "-online", "-forecast")]
    findings = [certify(f"crowd-{a.partition('(')[0]}", a)[0] for a in [*games, "mean-ddp-online"]]
    print(*(f"{found.agent}: {found.certified}" for found in findings), sep="\n")
    keep("crowd-margins", findings)


PARTS = {"time": timed, "headline": headline, "noisy": noisy, "margins": margins}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
