"""Six standard optimal-control problems, as plain CasADi.

acados reads them too, from an environment without this package, so nothing here may import it.
Each docstring says which numbers are the literature's and which are ours.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi
import numpy as np

INF = np.inf


@dataclass(frozen=True)
class Standard:
    """Costs are plain sums over the steps.

    Attributes:
        derivative: ``(x, u, w) ->`` dx/dt, which ``dynamics`` integrates by RK4.
        limits: by name, ``path(x, u)`` ≤ 0, ``end(x)`` ≤ 0 and ``land(x)`` = 0.
        optimum: IPOPT's cost with the limits, from the rollout of ``guess``.
    """

    derivative: Callable[..., Any]
    dt: float
    substeps: int
    stage_cost: Callable[..., Any]
    terminal_cost: Callable[..., Any]
    x0: Any
    horizon: int
    guess: list[float]
    control_bounds: tuple[Any, Any]
    state_bounds: tuple[Any, Any]
    disturbance_dim: int
    optimum: float
    limits: dict[str, Callable[..., Any]] = field(default_factory=dict)
    remembers_control: bool = False  # whether the last states hold the last control

    def dynamics(self, x: Any, u: Any, w: Any) -> Any:
        if not self.remembers_control:
            return integrate(self.derivative, self.dt, self.substeps, x, u, w)
        moving = x[: x.numel() - u.numel()]
        return casadi.vertcat(integrate(self.derivative, self.dt, self.substeps, moving, u, w), u)


def integrate(slope: Callable[..., Any], dt: float, substeps: int, x: Any, *held: Any) -> Any:
    h = dt / substeps
    for _ in range(substeps):
        a = slope(x, *held)
        b = slope(x + h / 2 * a, *held)
        c = slope(x + h / 2 * b, *held)
        x = x + h / 6 * (a + 2 * b + 2 * c + slope(x + h * c, *held))
    return x


def weighted(weights: Any, vector: Any) -> Any:
    return casadi.dot(casadi.DM(weights), vector**2)


def cstr() -> Standard:
    """The Klatt-Engell reactor, with do-mpc's constants, bounds, step, horizon and set point.

    x = (cA, cB, T, the jacket's T, the last F, the last Q). do-mpc's soft T ≤ 140 is hard here, and
    RK4 stands in for its collocation.
    """

    def derivative(x: Any, u: Any, w: Any) -> Any:
        a, b, reactor, jacket = casadi.vertsplit(x)
        k1 = 1.287e12 * casadi.exp(-9758.3 / (reactor + 273.15))
        k3 = 9.043e9 * casadi.exp(-8560.0 / (reactor + 273.15))
        heat, wall = 0.9342 * 3.01, 4032.0 * 0.215
        released = -(4.2 * k1 * a - 11.0 * k1 * b - 41.85 * k3 * a**2)
        return casadi.vertcat(
            u[0] * (5.1 + w[0] - a) - k1 * a - k3 * a**2,
            k1 * (a - b) - u[0] * b,
            released / heat + u[0] * (130 - reactor) + wall * (jacket - reactor) / (heat * 10.01),
            (u[1] + wall * (reactor - jacket)) / 10.0,
        )

    scale = casadi.DM([100, 2000])
    return Standard(
        derivative,
        dt=0.005,
        substeps=2,
        stage_cost=lambda x, u: (x[1] - 0.6) ** 2 + weighted([0.1, 1e-3], (u - x[4:]) / scale),
        terminal_cost=lambda x: (x[1] - 0.6) ** 2,
        x0=[0.8, 0.5, 134.14, 130.0, 30, -6000],
        horizon=20,
        guess=[30, -6000],
        control_bounds=([5, -8500], [100, 0]),
        state_bounds=([0.1, 0.1, 50, 50, -INF, -INF], [2, 2, 140, 140, INF, INF]),
        disturbance_dim=1,
        optimum=0.0167008,
        remembers_control=True,
    )


def cartpole() -> Standard:
    """A swing-up with the plant of Kelly (2017). Angle 0 is down. The costs and track are ours."""

    def derivative(x: Any, u: Any, w: Any) -> Any:
        cart, pole, length, gravity = 1.0, 0.3, 0.5, 9.81
        sin, cos = casadi.sin(x[1]), casadi.cos(x[1])
        force = u[0] + w[0] + pole * sin * (length * x[3] ** 2 + gravity * cos)
        push = force / (cart + pole * sin**2)
        return casadi.vertcat(x[2], x[3], push, -(push * cos + gravity * sin) / length)

    goal = casadi.DM([0, np.pi, 0, 0])
    return Standard(
        derivative,
        dt=0.04,
        substeps=1,
        stage_cost=lambda x, u: 0.04 * (u[0] ** 2 + 0.1 * casadi.sumsqr(x - goal)),
        terminal_cost=lambda x: 1000 * casadi.sumsqr(x - goal),
        x0=[0.0] * 4,
        horizon=50,
        guess=[0.0],
        control_bounds=(-20, 20),
        state_bounds=([-0.4, -INF, -INF, -INF], [0.4, INF, INF, INF]),
        disturbance_dim=1,
        optimum=73.90129,
    )


def chain(masses: int = 5) -> Standard:
    """Wirsching's hanging chain with acados's numbers, beside a wall that is hard here.

    x = (the free masses' positions, the held end's, the free masses' velocities), and u is the
    end's velocity. It starts from rest, shaken for five steps. The optimum is for five masses.
    """
    free = 3 * (masses - 2)

    def accelerations(positions: Any) -> Any:
        points = casadi.horzcat(casadi.DM.zeros(3), casadi.reshape(positions, 3, -1))
        links = casadi.horzsplit(casadi.diff(points, 1, 1))
        pulls = casadi.horzcat(*((1 - 0.033 / casadi.norm_2(d)) * d / 0.033 for d in links))
        return casadi.vec(casadi.diff(pulls, 1, 1)) + np.tile([0, 0, -9.81], masses - 2)

    def derivative(x: Any, u: Any, w: Any) -> Any:
        pushed = accelerations(x[: free + 3]) + casadi.repmat(w, masses - 2)
        return casadi.vertcat(x[free + 3 :], u, pushed)

    end, unknown = np.array([0.033 * (masses - 1) * 6, 0, 0]), casadi.SX.sym("free", free)
    balance = casadi.Function("balance", [unknown], [accelerations(casadi.vertcat(unknown, end))])
    sagging = np.outer(np.linspace(0, 1, masses)[1:-1], end) - [0, 0, 0.5]
    hanging = casadi.rootfinder("rest", "newton", balance)(sagging.ravel()).full().ravel()
    x0 = rest = casadi.DM(np.r_[hanging, end, np.zeros(free)])
    for _ in range(5):
        x0 = integrate(derivative, 0.2, 2, x0, casadi.DM([-1, 1, 1]), casadi.DM.zeros(3))
    weights, low = np.r_[np.ones(free), [masses - 1] * 3, np.ones(free)], np.full(x0.numel(), -INF)
    low[1 : free + 3 : 3] = -0.05
    return Standard(
        derivative,
        dt=0.2,
        substeps=2,
        stage_cost=lambda x, u: 0.2 * (weighted(weights, x - rest) + 0.01 * casadi.sumsqr(u)),
        terminal_cost=lambda x: weighted(weights, x - rest),
        x0=x0.full().ravel(),
        horizon=40,
        guess=[0.0] * 3,
        control_bounds=(-1, 1),
        state_bounds=(low, np.full(len(low), INF)),
        disturbance_dim=3,
        optimum=20.51895,
    )


def quadrotor() -> Standard:
    """RobotZoo's quaternion quadrotor, over a floor and past three posts. The course is ours.

    x = (position, quaternion, velocity, body rates).
    """
    inertia = casadi.DM([0.0023, 0.0023, 0.004])

    def derivative(x: Any, u: Any, w: Any) -> Any:
        s, v, rate = x[3], x[4:7], x[10:]
        tilt = v[0] * v[2] + s * v[1], v[1] * v[2] - s * v[0], 0.5 - v[0] ** 2 - v[1] ** 2
        twist = 0.0245 * (u[0] - u[1] + u[2] - u[3])
        torque = casadi.vertcat(0.175 * (u[1] - u[3]), 0.175 * (u[2] - u[0]), twist)
        return casadi.vertcat(
            x[7:10],
            -casadi.dot(v, rate) / 2,
            (s * rate + casadi.cross(v, rate)) / 2,
            2 * casadi.vertcat(*tilt) * casadi.sum1(u) / 0.5 - casadi.DM([0, 0, 9.81]) + w,
            (torque - casadi.cross(rate, inertia * rate)) / inertia,
        )

    def clear(x: Any, u: Any = None) -> Any:
        posts = [(2, 0.2, 0.7), (4, -0.6, 0.8), (6, 0.4, 0.7)]
        return casadi.vertcat(*(r**2 - (x[0] - a) ** 2 - (x[1] - b) ** 2 for a, b, r in posts))

    hover, goal = 0.5 * 9.81 / 4, casadi.DM([8, 0, 2, 1] + [0] * 9)
    weights = [0.1] * 3 + [1] * 4 + [0.1] * 6
    return Standard(
        derivative,
        dt=0.05,
        substeps=1,
        stage_cost=lambda x, u: 0.05 * (weighted(weights, x - goal) + casadi.sumsqr(u - hover)),
        terminal_cost=lambda x: 100 * casadi.sumsqr(x - goal),
        x0=[0.0, 0, 1, 1] + [0] * 9,
        horizon=80,
        guess=[hover] * 4,
        control_bounds=(0, 3),
        state_bounds=([-INF, -INF, 0] + [-INF] * 10, [INF] * 13),
        disturbance_dim=3,
        optimum=10.75015,
        limits={"path": clear, "end": clear},
    )


def van_der_pol() -> Standard:
    """CasADi's example: 10 s in 20 steps, with the cost integrated by RK4 too."""

    def derivative(x: Any, u: Any, w: Any) -> Any:
        return casadi.vertcat((1 - x[1] ** 2) * x[0] - x[1] + u[0] + w[0], x[0])

    def with_cost(z: Any, u: Any) -> Any:
        return casadi.vertcat(derivative(z, u, [0]), z[0] ** 2 + z[1] ** 2 + u[0] ** 2)

    return Standard(
        derivative,
        dt=0.5,
        substeps=4,
        stage_cost=lambda x, u: integrate(with_cost, 0.5, 4, casadi.vertcat(x, 0), u)[2],
        terminal_cost=lambda x: 0 * x[0],
        x0=[0.0, 1.0],
        horizon=20,
        guess=[0.0],
        control_bounds=(-1, 1),
        state_bounds=([-0.25, -INF], [INF, INF]),
        disturbance_dim=1,
        optimum=3.732969,
    )


def rocket() -> Standard:
    """The Mars landing of Açıkmeşe and Ploen (2007), for the least fuel in kg.

    x = (height, east, north, velocity, mass), and u is the thrust in kN. The 1 s steps are ours, as
    is a terminal cost that is zero on landing, so that it lands without the limits too.
    """
    cant = np.cos(np.radians(27))
    least, most, burn = 0.3 * 18.6 * cant, 0.8 * 18.6 * cant, 1000 / (225 * 9.807 * cant)

    def size(vector: Any) -> Any:
        return casadi.sqrt(casadi.sumsqr(vector) + 1e-4)

    def derivative(x: Any, u: Any, w: Any) -> Any:
        pull = 1000 * u / x[6] - casadi.DM([3.7114, 0, 0]) + w
        return casadi.vertcat(x[3:6], pull, -burn * size(u))

    def path(x: Any, u: Any) -> Any:
        slope = np.tan(np.radians(4)) * (size(x[1:3]) - 0.02) - x[0]
        return casadi.vertcat(slope, size(u) - most, least - size(u))

    return Standard(
        derivative,
        dt=1.0,
        substeps=1,
        stage_cost=lambda x, u: burn * size(u),
        terminal_cost=lambda x: casadi.sumsqr(x[:3]) + 10 * casadi.sumsqr(x[3:6]),
        x0=[1500.0, 2000, 0, -75, 100, 0, 1905],
        horizon=81,
        guess=[8.0, 0, 0],
        control_bounds=(-most, most),
        state_bounds=([-INF] * 6 + [1505], [INF] * 7),
        disturbance_dim=3,
        optimum=399.3611,
        limits={"path": path, "land": lambda x: x[:6]},
    )


STANDARDS = {f.__name__: f for f in (cstr, cartpole, chain, quadrotor, van_der_pol, rocket)}
