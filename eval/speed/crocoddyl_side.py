"""Runs in Crocoddyl's own environment: ``python crocoddyl_side.py HORIZON X0 OUR_COST``.

Prints, for the best of its solvers and first regularisations, the time to reach the common cost.
"""

import itertools
import json
import sys
import time

import crocoddyl
import numpy as np

horizon, x0, our_cost = map(json.loads, sys.argv[1:])
model = crocoddyl.ActionModelUnicycle()
model.u_lb, model.u_ub = -np.ones(2), np.ones(2)
problem = crocoddyl.ShootingProblem(np.array(x0, float), [model] * horizon, model)
problem.nthreads = 1
controls = crocoddyl.StdVec_VectorXs()
controls.extend([np.zeros(2)] * horizon)
states = problem.rollout(controls)

runs = []
kinds = crocoddyl.SolverBoxDDP, crocoddyl.SolverBoxFDDP
for kind, regularisation in itertools.product(kinds, [1e-9, 1e-1, 10.0, 1e3]):
    solver, log = kind(problem), crocoddyl.CallbackLogger()
    solver.setCallbacks([log])
    solver.solve(states, controls, 500, True, regularisation)
    runs.append((kind, regularisation, np.array(log.costs)))

# The two may settle in different local optima. Then the race is to the worse one.
target = max(our_cost, min(costs.min() for _, _, costs in runs))
results = []
for kind, regularisation, costs in runs:
    if len(reached := np.flatnonzero(costs <= target * (1 + 1e-6))):
        iterations, times = int(reached[0]) + 1, []
        for _ in range(15 if horizon < 100 else 3):
            solver = kind(problem)
            started = time.perf_counter()
            solver.solve(states, controls, iterations, True, regularisation)
            times.append(time.perf_counter() - started)
        results.append((min(times), iterations, kind.__name__.removeprefix("Solver")))
per_iteration = min(seconds / iterations for seconds, iterations, _ in results)
print(json.dumps([*min(results), per_iteration, target]))
