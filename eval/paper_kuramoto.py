"""The paper's Kuramoto figures: time per iteration and out-of-sample cost, against size.

python eval/paper_kuramoto.py
"""

import time

import gymnasium
from threadpoolctl import threadpool_limits

from drddp_gym import make_agent
from drddp_gym.report.figures import log_scale, panels, png, style
from drddp_gym.report.table import duration, figure
from publish import RESULTS, publish, table
from studies import cost, difference, run

KURAMOTO, PENALTY = "Kuramoto-v0", 1e4
RUNS = {4: 200, 8: 100, 16: 50, 32: 20, 64: 10, 128: 10}
SOLVERS = {"dr-ddp": {"penalty": PENALTY}, "gt-ddp": {"penalty": PENALTY}, "box-ddp": {}}
HORIZONS = {"planned once": "episode", "receding": 5}  # a control is forgotten within 5 steps


def time_per_iteration(size: int, name: str) -> float:
    """A warm start from a converged plan is one forward pass and one sweep, over 100 steps."""
    env = gymnasium.make(KURAMOTO, oscillators=size)
    agent = make_agent(name, env, horizon="episode", **SOLVERS[name])
    observation, info = env.reset(seed=0)
    samples = info["samples"] if name == "dr-ddp" else None
    task = observation[:size], 100, samples, info["parameters"]
    solver, times = agent.controller.solver, []  # type: ignore[attr-defined]
    with threadpool_limits(1):
        plan = solver.solve(*task)
        for _ in range(5):
            started = time.perf_counter()
            assert solver.solve(*task, warm_start=plan).iterations == 0
            times.append(time.perf_counter() - started)
    return min(times)


def against_the_mean() -> str:
    """The paper's baselines ignore the data. This one uses it, with no adversary."""
    agents = [{"name": "dr-ddp", "label": "dr-ddp", "penalty": PENALTY}, "mean-ddp"]
    options = {"settings": {"oscillators": 8}, "sweep": {"agent.horizon": list(HORIZONS.values())}}
    summaries = run("kuramoto-mean", KURAMOTO, agents, episodes=RUNS[8], **options).summary
    rows = [[f"{s.agent}, {s.note}", cost(s), difference(s)] for s in summaries]
    return table([f"8 oscillators, {RUNS[8]} runs", "cost", "paired difference"], rows)


def main() -> None:
    agents = [
        {"name": name, "label": f"{name}, {mode}", "horizon": horizon, **settings}
        for mode, horizon in HORIZONS.items()
        for name, settings in SOLVERS.items()
    ]
    rows, costs = [], []
    for size, runs in RUNS.items():
        options = {
            "settings": {"oscillators": size},
            "episodes": runs,
            "baseline": "box-ddp, receding",
        }
        summaries = run(f"kuramoto-{size}", KURAMOTO, [*agents, "naive"], **options).summary
        if any(summary.raised_penalty for summary in summaries):
            raise RuntimeError(f"λ = {PENALTY:g} had to be raised with {size} oscillators")
        costs.append([summary.cost.value for summary in summaries])
        verdicts = [
            f" ({s.verdict})" if s.agent.endswith("receding") and s.verdict != "baseline" else ""
            for s in summaries
        ]
        rows.append(
            [size, runs, *(figure(c) + v for c, v in zip(costs[-1], verdicts, strict=True))]
        )
    labels = [summary.agent for summary in summaries]
    times = [[time_per_iteration(size, name) for name in SOLVERS] for size in RUNS]

    picture, (left, right) = panels(2, height=4)
    for index, name in enumerate(SOLVERS):
        left.plot(list(RUNS), [1e3 * row[index] for row in times], label=name, **style(index))
    for index, label in enumerate(labels):
        look = {**style(index % 3 if index < 6 else 4), "linestyle": "--" if index < 3 else "-"}
        right.plot(list(RUNS), [row[index] / row[-1] for row in costs], label=label, **look)
    for axis, title in (
        (left, "time per iteration (ms)"),
        (right, "cost, as a multiple of naive's"),
    ):
        axis.set(xlabel="oscillators", ylabel=title)
        log_scale(axis, "x")
        log_scale(axis, "y")
    left.legend(frameon=False, fontsize="small")
    right.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    (RESULTS / "kuramoto.png").write_bytes(png(picture))
    timing = [[size, *map(duration, row)] for size, row in zip(RUNS, times, strict=True)]
    tables = (
        table(["oscillators", "runs", *labels], rows),
        table(["time per iteration", *SOLVERS], timing),
    )
    publish("paper.md", "kuramoto", "\n\n".join([*tables, against_the_mean()]))


if __name__ == "__main__":
    main()
