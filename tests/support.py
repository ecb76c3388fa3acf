"""Problems with known answers, and other helpers that several test files share."""

import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import casadi
import gymnasium as gym
import numpy as np

from drddp_gym import ControlEnv, Problem

ROOT = Path(__file__).parent.parent
CAR, DRIFT, KURAMOTO = "CarIntersection-v0", "CarIntersectionDrift-v0", "Kuramoto-v0"
CROWD, DRONE = "CrowdCrossing-v0", "DroneWind-v0"
ENVIRONMENTS = CAR, DRIFT, KURAMOTO, CROWD, DRONE
COMMAND = [sys.executable, "-m", "drddp_gym"]


def python(code, cwd=None, **variables):
    environment = {k: v for k, v in {**os.environ, **variables}.items() if v is not None}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def scenario(name, seed=0, **settings):
    """An environment's problem, and the arguments of ``solve`` for a whole episode."""
    env = gym.make(name, **settings).unwrapped
    observation, info = env.reset(seed=seed)
    return env.problem, {"x0": observation[: env.problem.state_dim], "horizon": env.steps, **info}


def linear_quadratic(seed, nx=3, nu=2, nw=2, horizon=8, count=5):
    rng = np.random.default_rng(seed)
    A = np.eye(nx) + 0.3 * rng.normal(size=(nx, nx)) / np.sqrt(nx)
    B, E = rng.normal(size=(nx, nu)), 0.3 * rng.normal(size=(nx, nw)) / np.sqrt(nw)
    roots = [rng.normal(size=(n, n)) for n in (nx, nu, nx)]
    Q, R, F = (root @ root.T / len(root) + 0.1 * np.eye(len(root)) for root in roots)
    problem = Problem(
        lambda x, u, w: casadi.DM(A) @ x + casadi.DM(B) @ u + casadi.DM(E) @ w,
        lambda x, u: casadi.bilin(Q, x, x) + casadi.bilin(R, u, u),
        lambda x: casadi.bilin(F, x, x),
        nx,
        nu,
        nw,
    )
    samples = rng.normal(size=(horizon, 1, nw)) + 0.5 * rng.normal(size=(horizon, count, nw))
    task = {"x0": rng.normal(size=nx), "horizon": horizon, "samples": samples}
    return SimpleNamespace(A=A, B=B, E=E, Q=Q, R=R, F=F, problem=problem, task=task)


def minimax_riccati(lq, penalty):
    """Kim and Yang's closed form, with V = xᵀPx + 2rᵀx + z. ``None`` if λ is too small."""
    A, B, E, samples = lq.A, lq.B, lq.E, lq.task["samples"]
    Phi = B @ np.linalg.solve(lq.R, B.T) - E @ E.T / penalty
    P, r, z, stages = lq.F, np.zeros(len(A)), 0.0, []
    for points in samples[::-1]:
        G = penalty * np.eye(E.shape[1]) - E.T @ P @ E
        if np.linalg.eigvalsh(G).min() <= 0:
            return None
        M, y = np.linalg.inv(np.eye(len(A)) + P @ Phi), E @ points.mean(axis=0)
        L = -np.linalg.solve(lq.R, B.T @ M)
        stages.insert(0, (L @ P @ A, L @ (P @ y + r), P, r, G))
        spread = np.atleast_2d(np.cov(points.T, bias=True))
        z += y @ M @ P @ y + 2 * y @ M @ r - r @ Phi @ M @ r
        z += penalty**2 * np.trace(np.linalg.solve(G, spread)) - penalty * np.trace(spread)
        P, r = lq.Q + A.T @ M @ P @ A, A.T @ M @ (P @ y + r)
    x = lq.task["x0"]
    value, atoms = x @ P @ x + 2 * r @ x + z, []
    for (K, k, P, r, G), points in zip(stages, samples, strict=True):
        free = A @ x + B @ (K @ x + k)
        atoms.append(np.linalg.solve(G, (E.T @ (P @ free + r) + penalty * points).T).T)
        x = free + E @ atoms[-1].mean(axis=0)
    gains, offsets = (np.array([stage[i] for stage in stages]) for i in (0, 1))
    return SimpleNamespace(gains=gains, offsets=offsets, value=value, atoms=np.array(atoms))


def slider(limits=None, **settings):
    """An environment whose numbers can be worked by hand: x⁺ = x + (u, w), and p counts steps."""
    problem = Problem(
        lambda x, u, w, p: x + casadi.vertcat(u, w),
        lambda x, u, p: x[0] ** 2,
        lambda x, p: 0,
        *(2, 1, 1, 1),
        **limits or {},
    )
    steps = settings.get("steps", 3)
    given = {"steps": steps, "initial_state": [0, 0], "parameters": np.arange(steps + 1.0)}
    return ControlEnv(problem, **{**given, "disturbance": lambda rng: 0.0, **settings})


def pendulum(scale=1.0, bounds=(-1.5, 1.5)):
    """Nonlinear in x, u and w, with every cross term of f_zz present."""
    return Problem(
        lambda x, u, w: [
            x[0] + 0.1 * x[1] + 0.1 * w[1] * casadi.cos(x[0]),
            x[1]
            + 0.1
            * (
                -2 * casadi.sin(x[0]) + u * (1 + 0.3 * w[0] + 0.1 * x[1]) + w[0] + 0.2 * w[0] * w[1]
            ),
        ],
        lambda x, u: scale * (x[0] ** 2 + 0.1 * x[1] ** 2 + 0.05 * u**2),
        lambda x: scale * 2 * casadi.sumsqr(x),
        2,
        1,
        2,
        control_bounds=bounds,
    )


def simulate(problem, x0, horizon, control, disturbance):
    """The cost and the disturbances under two policies of (t, x), by plain CasADi calls."""
    x, cost, seen = np.array(x0, float), 0.0, []
    for t in range(horizon):
        u = np.clip(control(t, x), *problem.control_bounds)
        seen.append(disturbance(t, x))
        cost += float(problem.stage_cost(x, u, []))
        x = problem.dynamics(x, u, seen[-1], []).full().ravel()
    return cost + float(problem.terminal_cost(x, [])), np.array(seen)


def mass(**more):
    """A unit mass on a line, pushed by u + w for 0.1 s."""
    return Problem(
        lambda x, u, w: [x[0] + 0.1 * x[1] + 0.005 * (u + w), x[1] + 0.1 * (u + w)],
        lambda x, u: x[0] ** 2 + 0.1 * u**2,
        lambda x: 10 * casadi.sumsqr(x),
        *(2, 1, 1),
        **more,
    )
