"""The data that the kernels work on.

A step's variables are z = (x, u, d), where d = w − m is the adversary's move away from the samples'
mean. A quadratic in δz is held as the lower triangle of one matrix over (1, δz): column 0 is the
gradient and the rest is the Hessian. Likewise column 0 of a feedback law is its offset.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drddp_gym.checks import Array

# How a sweep, or the loop, ended.
OK, ITERATION_LIMIT, TIME_LIMIT, NOT_CONCAVE, STALLED, NOT_FINITE, NOT_CONVEX = range(7)


class Native(NamedTuple):
    """A CasADi function as addresses: its entry point and its four work vectors."""

    address: int
    handle: int  # its id in CasADi's interpreter, or −1 for generated C
    arg: int
    res: int
    iw: int
    w: int


class Blas(NamedTuple):
    """Addresses of the routines that large models use."""

    dsymm: int
    dgemm: int
    dpotrf: int
    dtrsm: int
    dsyrk: int


class Model(NamedTuple):
    """A problem's native functions (see ``expansion``), its bounds and scratch space."""

    nx: int
    nu: int
    nw: int
    fused: bool  # whether ``expand`` does the matrix algebra too, or leaves it to BLAS
    step: Native
    terminal_cost: Native
    terminal_value: Native
    expand: Native
    blas: Blas
    limits: Array  # (3, nu): each control's lower bound, upper bound and typical size
    V: Array  # (1 + nx, 1 + nx)
    Q: Array  # square, over (1, x, u) if fused and (1, x, u, d) if not
    factor: Array  # (nu, nu), for the box QP
    vectors: Array  # (5, nu), for the box QP
    free: NDArray[np.bool_]  # (nu,)
    scalars: Array  # (1,): a native function's scalar result
    info: NDArray[np.int32]  # (1,): LAPACK's status
    nonzeros: Array  # what ``expand`` returns when it is not fused,
    places: NDArray[np.int64]  # (2, count): their rows and columns in Q, with f_z stacked below
    dense: Array  # (2, nx, 1 + nz): f_z and V′_xx f_z


class Iterate(NamedTuple):
    """A path and both players' laws about it. Row T repeats the last move, with no feedback."""

    path: Array  # (T + 1, nz)
    law: Array  # (T + 1, nu, 1 + nx): δu = [k K] (α, δx)
    response: Array  # (T + 1, nw, 1 + nx + nu): δd = response (α, δx, δu)


class Task(NamedTuple):
    """One problem instance."""

    x0: Array  # (nx,)
    means: Array  # (T, nw)
    parameters: Array  # (T + 1, np)
