"""Rotations as CasADi expressions. A quaternion is (w, x, y, z), as in MuJoCo.

Each function has finite derivatives at a rotation of zero, which is where most plans start.
"""

from typing import Any

import casadi

# Below this squared angle, three terms of a series are exact to rounding.
_SMALL = 1e-5


def unit(quaternion: Any) -> Any:
    return quaternion * (1 / casadi.norm_2(quaternion))


def multiply(a: Any, b: Any) -> Any:
    return casadi.vertcat(
        a[0] * b[0] - casadi.dot(a[1:], b[1:]),
        a[0] * b[1:] + b[0] * a[1:] + casadi.cross(a[1:], b[1:]),
    )


def matrix(quaternion: Any) -> Any:
    """The rotation matrix of a unit quaternion."""
    w, x, y, z = casadi.vertsplit(quaternion)
    return casadi.blockcat(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
        ]
    )


def about_z(angle: Any) -> Any:
    cos, sin = casadi.cos(angle), casadi.sin(angle)
    return casadi.blockcat([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def exp(vector: Any) -> Any:
    """The unit quaternion of a rotation vector."""
    square = casadi.sumsqr(vector)
    small = square < _SMALL
    angle = casadi.sqrt(casadi.if_else(small, 1, square))
    cos = casadi.if_else(small, 1 - square / 8 + square**2 / 384, casadi.cos(angle / 2))
    sinc = casadi.if_else(
        small, 1 / 2 - square / 48 + square**2 / 3840, casadi.sin(angle / 2) / angle
    )
    return casadi.vertcat(cos, sinc * vector)


def log(quaternion: Any) -> Any:
    """The rotation vector, of length at most π, of a unit quaternion."""
    cos, square = casadi.fabs(quaternion[0]), casadi.sumsqr(quaternion[1:])
    small = square < _SMALL
    sin = casadi.sqrt(casadi.if_else(small, 1, square))
    ratio = casadi.if_else(small, 1 + square / 6 + 3 * square**2 / 40, casadi.atan2(sin, cos) / sin)
    return casadi.if_else(quaternion[0] < 0, -2, 2) * ratio * quaternion[1:]


def difference(a: Any, b: Any) -> Any:
    """The rotation vector that takes b to a, in b's frame."""
    return log(multiply(casadi.vertcat(b[0], -b[1:]), a))


def log_rate(vector: Any, velocity: Any) -> Any:
    """The rate of change of a rotation vector, given the angular velocity in the rotated frame."""
    square = casadi.sumsqr(vector)
    small = square < _SMALL
    half = casadi.sqrt(casadi.if_else(small, 1, square)) / 2
    exact = (1 - half / casadi.tan(half)) / (4 * half**2)
    once = casadi.cross(vector, velocity)
    factor = casadi.if_else(small, 1 / 12 + square / 720, exact)
    return velocity + once / 2 + factor * casadi.cross(vector, once)


def norm(vector: Any) -> Any:
    """A length whose derivatives at zero are zero, where the true one's are NaN."""
    square = casadi.sumsqr(vector)
    return casadi.if_else(square > 1e-60, casadi.sqrt(casadi.fmax(square, 1e-60)), 0)
