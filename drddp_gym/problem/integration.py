"""From continuous dynamics to a step."""

from collections.abc import Callable
from typing import Any

from drddp_gym import checks
from drddp_gym.problem.tracing import trace


def rk4(derivative: Callable[..., Any], dt: float, substeps: int = 1) -> Callable[..., Any]:
    """Turn ``derivative(x, u, w, p) -> dx/dt`` into ``dynamics`` for a :class:`Problem`.

    Takes ``substeps`` classical Runge-Kutta steps across ``dt``, holding u, w and p constant.
    """
    h = checks.positive("dt", dt) / checks.integer("substeps", substeps)

    def dynamics(x: Any, u: Any, w: Any, p: Any) -> Any:
        sizes = {"x": x.numel(), "u": u.numel(), "w": w.numel(), "p": p.numel()}
        slope = trace("derivative", derivative, sizes, x.numel())
        for _ in range(substeps):
            k1 = slope(x, u, w, p)
            k2 = slope(x + h / 2 * k1, u, w, p)
            k3 = slope(x + h / 2 * k2, u, w, p)
            k4 = slope(x + h * k3, u, w, p)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return x

    return dynamics
