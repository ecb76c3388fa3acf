"""acados on one standard problem. It runs in acados's own environment, and prints JSON.

python acados_side.py FOLDER JOB, where JOB is JSON: the problem's ``name``, ``arguments`` and
whether it is ``limited``; the options to ``build`` with; and the ``tunings`` to run, or null for
all. With a ``plan`` to start from, it runs ``steps`` of the real-time iteration in place of a whole
solve.
"""

import ctypes
import itertools
import json
import os
import shutil
import sys
from pathlib import Path

import acados
import casadi
import numpy as np
from standard import STANDARDS

os.environ.update(
    ACADOS_SOURCE_DIR=acados.DIR,
    TERA_PATH=acados.TERA_PATH,
    ACADOS_PYTHON_INTERFACE_PATH=acados.TEMPLATE_DIR,
)
if shutil.which("ccache"):  # the builds of one problem share most of their code
    os.environ["CC"] = "ccache cc"
for library in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
    ctypes.CDLL(f"{acados.LIB_DIR}/lib{library}.so", ctypes.RTLD_GLOBAL)

LARGE = 1e7  # for an infinite bound
REPEATS = 5


def describe(known, limited, build, real_time):
    from acados.acados_template import AcadosOcp

    ocp, nx, nu = AcadosOcp(), len(known.x0), len(known.guess)
    model, options, bounds = ocp.model, ocp.solver_options, ocp.constraints
    x, u = casadi.SX.sym("x", nx), casadi.SX.sym("u", nu)
    calm, own_integrator = casadi.DM.zeros(known.disturbance_dim), build.pop("erk", False)
    model.name, model.x, model.u, ocp.dims.N = "problem", x, u, known.horizon
    dt = known.dt if own_integrator else 1.0  # acados multiplies the stage cost by it
    options.tf, options.sim_method_num_steps = dt * known.horizon, known.substeps
    if own_integrator:
        model.f_expl_expr = known.derivative(x, u, calm)
    else:
        options.integrator_type, model.disc_dyn_expr = "DISCRETE", known.dynamics(x, u, calm)
    ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"
    model.cost_expr_ext_cost = known.stage_cost(x, u) / dt
    model.cost_expr_ext_cost_e = known.terminal_cost(x)

    bounds.x0, bounds.idxbu = np.array(known.x0, float), np.arange(nu)
    bounds.lbu, bounds.ubu = (np.broadcast_to(side, nu) * 1.0 for side in known.control_bounds)
    if limited:
        low, high = np.clip(known.state_bounds, -LARGE, LARGE)
        bounds.idxbx = bounds.idxbx_e = rows = np.flatnonzero((low > -LARGE) | (high < LARGE))
        bounds.lbx, bounds.ubx = bounds.lbx_e, bounds.ubx_e = low[rows], high[rows]
        if path := known.limits.get("path"):
            model.con_h_expr = g = path(x, u)
            bounds.lh, bounds.uh = np.full(g.numel(), -LARGE), np.zeros(g.numel())
        for name, floor in (("end", -LARGE), ("land", 0.0)):
            if name in known.limits:
                model.con_h_expr_e = g = known.limits[name](x)
                bounds.lh_e, bounds.uh_e = np.full(g.numel(), floor), np.zeros(g.numel())

    options.nlp_solver_type = "SQP_RTI" if real_time else "SQP"
    options.nlp_solver_max_iter, options.qp_solver_iter_max = 200, 100
    options.ext_fun_compile_flags = "-O2 -march=native"
    for key, value in build.items():
        setattr(options, key, value)
    ocp.acados_include_path, ocp.acados_lib_path = acados.INCLUDE_DIR, acados.LIB_DIR
    return ocp


def load(ocp, folder):
    from acados.acados_template import AcadosOcpSolver

    folder.mkdir(parents=True, exist_ok=True)
    os.chdir(folder)
    ocp.code_export_directory = str(folder / "code")
    new = not any(folder.glob("code/libacados_ocp_solver_*"))
    return AcadosOcpSolver(ocp, build=new, generate=new, verbose=False)


def start(solver, states, controls):
    for t, state in enumerate(states):
        solver.set(t, "x", np.array(state, float))
    for t, control in enumerate(controls):
        solver.set(t, "u", np.array(control, float))


def read(solver, field, count):
    return [solver.get(t, field) for t in range(count)]


def whole_solve(solver, known, step):
    states = [np.array(known.x0, float)]
    for _ in range(known.horizon):
        states.append(step(states[-1], known.guess))
    times = []
    for _ in range(REPEATS):
        solver.reset()
        start(solver, states, [known.guess] * known.horizon)
        if solver.solve():
            return None
        times.append(solver.get_stats("time_tot").item())
    iterations = solver.get_stats("sqp_iter").item()
    return {"seconds": min(times), "iterations": iterations, "cost": solver.get_cost()}


def closed_loop(solver, known, step, plan, steps):
    """Between steps its solution is shifted, off the clock."""
    times = []
    for _ in range(REPEATS):
        solver.reset()
        start(solver, *plan)
        states, controls = [np.array(known.x0, float)], []
        for _ in range(steps):
            solver.set(0, "lbx", states[-1])
            solver.set(0, "ubx", states[-1])
            if solver.solve():
                return None
            times.append(solver.get_stats("time_tot").item())
            x, u = read(solver, "x", known.horizon + 1), read(solver, "u", known.horizon)
            controls.append(u[0].tolist())
            states.append(step(states[-1], u[0]))
            start(solver, [*x[1:], step(x[-1], u[-1])], [*u[1:], u[-1]])
    seconds = np.median(np.reshape(times, (REPEATS, -1)).min(axis=0))
    return {"seconds": seconds, "controls": controls}


def main(folder, job):
    known, real_time = STANDARDS[job["name"]](*job["arguments"]), "plan" in job
    x, u = casadi.SX.sym("x", len(known.x0)), casadi.SX.sym("u", len(known.guess))
    calm = casadi.DM.zeros(known.disturbance_dim)
    dynamics = casadi.Function("dynamics", [x, u], [known.dynamics(x, u, calm)])

    def step(state, control):
        return dynamics(state, control).full().ravel()

    solver = load(describe(known, job["limited"], job["build"], real_time), folder)
    searches = ["fixed_step"] if real_time else ["fixed_step", "merit_backtracking"]
    condensed = [known.horizon // share for share in (1, 2, 5, 10)]
    results = []
    for tuning in job["tunings"] or itertools.product(condensed, searches, [0, 1]):
        solver.update_qp_solver_cond_N(tuning[0])
        solver.options_set("globalization", tuning[1])
        solver.options_set("qp_warm_start", tuning[2])
        if real_time:
            result = closed_loop(solver, known, step, job["plan"], job["steps"])
        else:
            result = whole_solve(solver, known, step)
        if result:
            results.append({**result, "tuning": tuning})
        elif not results and tuning[0] < known.horizon:
            break  # condensing will not make it converge
    print("\n" + json.dumps(results))


if __name__ == "__main__":
    main(Path(sys.argv[1]), json.loads(sys.argv[2]))
