"""The problems of ``literature``, with our default settings, beside IPOPT and Fatrop.

python eval/standard_problems.py [NAME ...]

Each problem's disturbed starts are kept in eval/runs/literature, so the study resumes.
"""

import json
import multiprocessing
import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from drddp_gym import BoxDDP, Plan
from drddp_gym.report.figures import panels, png, style
from literature import PROBLEMS, disturbed
from publish import RESULTS, RUNS, publish, table
from speed.models import Case
from speed.shooting import Shooting, as_guess, rolled_out
from speed.timing import fastest, solve

PEERS = {"fatrop": "Fatrop", "ipopt": "IPOPT"}
BARRIERS = 100, 0.1, 1e-3
PATIENCE = 15  # seconds
STARTS, SAME, MAX_ITERATIONS, TURNS = 20, 1e-3, 500, 3


def task(case: Case, guess: Any = None) -> tuple[Any, ...]:
    calm = np.zeros((case.horizon, case.problem.disturbance_dim))
    return rolled_out(case) if guess is None else guess, case.x0, calm, case.parameters


def is_worse(cost: float, other: float) -> bool:
    return cost - other > SAME * abs(other)


def returns(call: Callable[[], object]) -> bool:
    """Try it in a child process first. Fatrop can loop for ever, and cannot be interrupted."""
    child = multiprocessing.get_context("fork").Process(target=call)
    child.start()
    child.join(PATIENCE)
    child.kill()
    child.join()
    return child.exitcode == 0


class Contest:
    def __init__(self, case: Case) -> None:
        self.case, self.solver = case, BoxDDP(case.problem)
        self.solver.prepare(wait=True)
        self.shooting = Shooting(case.problem, case.horizon)
        self.peers = {name: self.shooting.solver(name, max_iter=MAX_ITERATIONS) for name in PEERS}
        self.polish = self.shooting.solver("ipopt", mu_init=1e-9, bound_push=1e-9, bound_frac=1e-9)

    def peer(self, solver: Any, case: Case, whole: bool = False) -> tuple[float, float]:
        """Seconds and cost, which are infinite if it fails."""
        call = partial(self.shooting.solve, solver, *task(case), whole=whole)
        if solver.name() == "fatrop" and not returns(call):
            return np.inf, np.inf
        return call()[:2]

    def costs(self, case: Case) -> tuple[Plan, dict[str, float]]:
        """Our plan, and everyone's cost; infinite where it is no solution."""
        plan = solve(case, self.solver)
        costs = {name: self.peer(peer, case)[1] for name, peer in self.peers.items()}
        good = plan.converged
        if good and is_worse(plan.cost, min(costs.values())):  # is it a local optimum at least?
            start = task(case, as_guess(plan.states, plan.controls))
            good = not is_worse(plan.cost, self.shooting.solve(self.polish, *start)[1])
        return plan, {"ours": plan.cost if good else np.inf, **costs}

    def times(self, whole: bool) -> dict[str, float]:
        """The best of several turns. A peer gets the quickest barrier parameter that succeeds."""
        given, timers = task(self.case), {}
        run = partial(self.shooting.solve, whole=whole)
        for name in PEERS:
            settings = {"tol": 1e-6, "max_iter": MAX_ITERATIONS}
            solvers = [self.shooting.solver(name, mu_init=mu, **settings) for mu in BARRIERS]
            results = [(*self.peer(solver, self.case, whole), solver) for solver in solvers]
            if solved := [result for result in results if np.isfinite(result[1])]:
                chosen = min(solved, key=lambda result: result[0])[2]
                timers[name] = lambda chosen=chosen: min(run(chosen, *given)[0] for _ in range(3))
        timers["ours"] = lambda: fastest(lambda: solve(self.case, self.solver), repeats=3)[0]
        turns = [[timer() for timer in timers.values()] for _ in range(TURNS)]
        return dict.fromkeys(PEERS, np.inf) | dict(zip(timers, np.min(turns, axis=0), strict=True))


def measure(name: str) -> dict[str, Any]:
    contest, record = Contest(PROBLEMS[name]()), RUNS / "literature" / f"{name}.json"
    if not record.exists():
        again = [contest.costs(disturbed(contest.case, seed))[1] for seed in range(STARTS)]
        record.parent.mkdir(parents=True, exist_ok=True)
        record.write_text(json.dumps({"disturbed": again}))
    plan, costs = contest.costs(contest.case)
    result = json.loads(record.read_text()) | {"costs": costs, "iterations": plan.iterations}
    result |= {"handed_over": plan.handed_over, "seconds": contest.times(whole=plan.handed_over)}
    print(*row(name, result), flush=True)
    return result


def row(name: str, result: dict[str, Any]) -> list[str]:
    costs, seconds = result["costs"], result["seconds"]
    best = min(costs[peer] for peer in PEERS)
    cost = f"{costs['ours']:.6g}" if np.isfinite(costs["ours"]) else "fails"
    if abs(costs["ours"] - best) > SAME * abs(best):
        cost += f" (peers: {best:.6g})"
    ratios = [seconds["ours"] / seconds[peer] for peer in PEERS]
    solved = [sum(np.isfinite(s[who]) for s in result["disturbed"]) for who in ("ours", *PEERS)]
    return [
        name.replace("_", " ") + " (handed over)" * result["handed_over"],
        cost,
        str(result["iterations"]),
        *(f"{ratio:.2g}" if ratio else "it fails" for ratio in ratios),
        ", ".join(map(str, solved)),
    ]


def summary(results: dict[str, Any]) -> str:
    own = {name: r["seconds"] for name, r in results.items() if not r["handed_over"]}
    ratios = [s["ours"] / s["fatrop"] for s in own.values() if np.isfinite(s["fatrop"])]
    behind = {name: s["ours"] / min(s[peer] for peer in PEERS) for name, s in own.items()}
    slowest = max(behind, key=behind.__getitem__)
    starts = [start for result in results.values() for start in result["disturbed"]]
    counts = {who: sum(np.isfinite(start[who]) for start in starts) for who in ("ours", *PEERS)}
    lost = sum(np.isinf(s["ours"]) and np.isfinite(min(s[peer] for peer in PEERS)) for s in starts)
    solved = sum(np.isfinite(result["costs"]["ours"]) for result in results.values())
    return (
        f"From the plain guess we solve {solved} of {len(results)} problems, "
        f"{len(results) - len(own)} of them by handing over. On the others, the geometric mean of "
        f"our time over Fatrop's is **{np.exp(np.mean(np.log(ratios))):.2f}**; the worst is "
        f"{slowest.replace('_', ' ')}, at {behind[slowest]:.1f} times the quicker peer's. "
        f"Of {len(starts)} disturbed starts we solve {counts['ours']}, Fatrop {counts['fatrop']} "
        f"and IPOPT {counts['ipopt']}. We fail on {lost} of those that a peer solves."
    )


def profile(results: dict[str, Any]) -> bytes:
    """After Dolan and Moré, "Benchmarking optimization software with performance profiles"."""
    names = {"ours": "drddp-gym", **PEERS}
    times = np.array([[r["seconds"][who] for who in names] for r in results.values()])
    times[[np.isinf(r["costs"]["ours"]) for r in results.values()], 0] = np.inf
    ratios, factors = times / times.min(axis=1, keepdims=True), np.geomspace(1, 1000, 400)
    figure, (axis,) = panels(1)
    for index, label in enumerate(names.values()):
        share = (ratios[:, index] <= factors[:, None]).mean(axis=1)
        axis.step(factors, share, where="post", label=label, **style(index) | {"marker": ""})
    axis.set(xscale="log", xlabel="time, as a multiple of the quickest solver's", ylim=(0, 1.02))
    axis.set_ylabel("share of the problems solved")
    axis.legend(frameon=False, loc="lower right")
    return png(figure)


if __name__ == "__main__":
    results = {name: measure(name) for name in sys.argv[1:] or PROBLEMS}
    if not sys.argv[1:]:
        header = [
            "problem",
            "cost",
            "iterations",
            *(f"time / {peer}" for peer in PEERS.values()),
        ]
        header.append(f"of {STARTS} starts: ours, Fatrop, IPOPT")
        rows = table(header, (row(name, result) for name, result in results.items()))
        publish("performance.md", "literature", f"{summary(results)}\n\n{rows}")
        (RESULTS / "performance-profile.png").write_bytes(profile(results))
