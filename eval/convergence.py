"""How often the solver converges, from cold starts and in receding horizon, and to what.

python eval/convergence.py
"""

from typing import Any

import gymnasium
import numpy as np

from drddp_gym import DRDDP, BoxDDP, compare
from price_of_robustness import DRIFT, FRESH_SEED
from publish import publish, table
from speed.models import standard
from speed.shooting import Shooting, as_guess
from speed.standard import STANDARDS

CAR, SEEDS, EPISODES, GUESSES = "CarIntersection-v0", 10, 500, 20
# Whole episodes, with no guess. Each λ is above the threshold of its problem.
STARTS: dict[str, list[tuple[str, dict[str, Any], float]]] = {
    "Kuramoto, 2 to 64 oscillators, λ = 10⁴ and 10⁵": [
        ("Kuramoto-v0", {"oscillators": size}, penalty)
        for size in (2, 4, 8, 16, 32, 64)
        for penalty in (1e4, 1e5)
    ],
    "the paper's car, λ = 2·10⁵ to 10⁷, and 9000 with jitter": [
        *((CAR, {}, penalty) for penalty in (2e5, 1e6, 1e7)),
        (CAR, {"obstacle_noise": "jitter"}, 9000),
    ],
    "the drift car, λ = 2·10⁵ to 10⁷": [(DRIFT, {}, p) for p in (2e5, 5e5, 1e6, 1e7)],
}


def cold_starts(cases: list[tuple[str, dict[str, Any], float]]) -> list[str]:
    plans = []
    for index, (name, settings, penalty) in enumerate(cases):
        env: Any = gymnasium.make(name, **settings).unwrapped
        solver = DRDDP(env.problem, penalty)
        for seed in range(SEEDS * index, SEEDS * (index + 1)):
            observation, info = env.reset(seed=seed)
            plan = solver.solve(observation[: env.problem.state_dim], env.steps, **info)
            plans.append((plan.converged, plan.iterations))
            if not plan.converged:
                print(name, settings, penalty, seed, plan)
    converged, iterations = np.transpose(plans)
    return [f"{converged.sum()} of {len(plans)}", f"{np.median(iterations):g}, {iterations.max()}"]


def polished(name: str) -> list[str]:
    """IPOPT starts from each converged plan, with a barrier too slight to push it elsewhere."""
    case, rng = standard(name, STANDARDS[name](), limited=False), np.random.default_rng(0)
    shooting, gains = Shooting(case.problem, case.horizon), []
    ipopt = shooting.solver("ipopt", mu_init=1e-9, bound_push=1e-9, bound_frac=1e-9)
    calm = np.zeros((case.horizon, case.problem.disturbance_dim))
    for _ in range(GUESSES):
        guess = rng.uniform(*case.problem.control_bounds, size=(case.horizon, len(case.guess)))
        plan = BoxDDP(case.problem).solve(case.x0, case.horizon, initial_controls=guess)
        if plan.converged:
            cost = shooting.solve(ipopt, as_guess(plan.states, plan.controls), case.x0, calm)[1]
            gains.append(1 - cost / plan.cost)
    finished = f"{np.isfinite(gains).sum()} of {len(gains)}"
    return [name, f"{len(gains)} of {GUESSES}", finished, f"{max(gains):.0e}"]


def main() -> None:
    header = ["problem", "converged", "IPOPT then finished", "its largest gain, as a share"]
    publish("method.md", "polished", table(header, map(polished, STANDARDS)))
    rows = [[name, *cold_starts(cases)] for name, cases in STARTS.items()]
    summary = compare(DRIFT, ["dr-ddp"], episodes=EPISODES, seed=FRESH_SEED).summary[0]
    steps = 160 * EPISODES
    receding = (
        f"Of {steps:,} receding-horizon steps of `dr-ddp` on the drift scenario, "
        f"{summary.failed_solves} ({summary.failed_solves / steps:.3%}) ended without a converged "
        f"plan, and {summary.raised_penalty / steps:.1%} converged only after λ was raised."
    )
    header = ["cold starts", "converged", "iterations: median, most"]
    publish("method.md", "convergence", f"{table(header, rows)}\n\n{receding}")


if __name__ == "__main__":
    main()
