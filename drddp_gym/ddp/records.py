"""The data that the kernels work on.

A step's variables are z = (x, u, d), where d is the adversary's move: w = m + d about the samples'
mean m, or m + L d when whitened. A quadratic in δz is held as the lower triangle of one matrix over
(1, δz): column 0 is the gradient and the rest is the Hessian. Likewise column 0 of a feedback law
is its offset.

Pickled plans hold ``Iterate``, ``Task``, ``Duals`` and ``PROGRESS``, so their fields must stay.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drddp_gym.checks import Array

# How a sweep, or the loop, ended.
OK, ITERATION_LIMIT, TIME_LIMIT, NOT_CONCAVE, STALLED, NOT_FINITE, INFEASIBLE, NOT_CONVEX = range(8)

# How the first path is made from a guess.
FOLLOW = 0  # roll its feedback law out
KEEP = 1  # keep its states, with gaps
HOLD = 2  # after the steps that were really guessed, hold the state where it is, with gaps
TRUST = 3  # FOLLOW, unless that runs away; then HOLD
CHOOSE = 4  # FOLLOW, unless HOLD is far cheaper

# The rows of ``Model.rows``. The last three are 1 where a limit holds, and otherwise 0.
OFFSET, WEIGHT, EQUALITY, AT_START, ON_THE_WAY, AT_END = range(6)


def _record(**fields: type) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# Where a run of the loop stands. A hurried run goes on from the last one's.
PROGRESS = _record(
    damping=float,  # see ``regularisation``
    next_damping=float,  # to start from, when it is next needed
    gripping=bool,  # whether the states are damped too
    stiffness=float,
    stiffness_used=float,  # by the last sweep
    caution=float,
    caution_unit=float,
    exact=bool,
    verifying=bool,  # whether the regularisation was dropped to check for convergence
    rough_steps=int,  # still to take before the exact expansion is tried again
    poor_steps=int,  # in a row, that it predicted poorly
    rough_above=float,  # the damping at which the rough expansion is the better one
    open=float,  # the share of the first path's gaps that is left
    began=int,  # how that path was made
    alpha=float,  # of the last step
    misses=int,  # how often its line search failed, other than by running into a limit
    last_gain=float,
    at_rounding=bool,  # whether the last step was too small to change anything
    share=float,  # of the stake: what the adversary pays, or for ``Orders.answer`` would gain
    displaced=bool,  # whether the last sweep met a point with no finite derivatives
    stop=int,  # a step of the last path at which staying would save much stage cost; or zero
    known_from=int,  # the first step of the path whose derivatives are known
    fault=int,  # the step at which the last pass ended
)

# Where a run stands with the hard limits; see ``rounds``.
BOOK = _record(
    limited=bool,  # whether this run prices hard limits
    enforcing=bool,
    hopeless=bool,
    rounds=int,
    fresh=bool,  # whether no sweep has seen the present prices
    laboured=bool,  # whether any step of this round was cut short
    first_gain=float,  # of this round
    give=float,  # that gain, over what the next prices would add
    stuck=bool,  # whether the last round left the breach as it was
    steps=int,  # since the breach last changed
    breach=float,  # what it was then
    futile=int,  # rounds in a row in which the limits did not give
    doubts=int,
    stake=float,  # what the multipliers add to the stake
    unit=float,  # the cost that the first weights were scaled to
)


class Native(NamedTuple):
    """A CasADi function as addresses: its entry point and its four work vectors."""

    address: int
    handle: int  # what CasADi's interpreter is called with, or −1 for generated C
    arg: int  # for the interpreter, a table of each input's buffer and its length in bytes
    res: int
    iw: int
    w: int


class Tape(NamedTuple):
    """A function, and the sums of rows that turn its output into derivatives; see ``tape``."""

    function: Native
    sums: NDArray[np.uint32]  # (count, 2): where each sum goes, and where its terms end
    terms: NDArray[np.uint32]  # (terms, 2): where each term's row is, and its coefficient's index
    factors: Array  # (terms,): a constant factor of that coefficient


class Blas(NamedTuple):
    """Addresses of the routines that large models use."""

    dgemm: int
    dpotrf: int
    dtrsm: int
    dsyrk: int


class Model(NamedTuple):
    """A problem's native functions (see ``expansion``), its limits and scratch space."""

    nx: int
    nu: int
    nw: int
    fused: bool  # whether the functions do the matrix algebra too, and have empty tapes
    step: Native
    terminal_cost: Native
    local: Native  # if fused
    kept: int  # how many derivatives it gives for each step
    terminal_value: Tape
    exact: Tape
    rough: Tape  # without the second derivatives of the dynamics
    blas: Blas
    bounds: Array  # (3, nu): each control's lower bound, upper bound and typical size
    rows: Array  # (6, nc): the other limits
    angles: NDArray[np.int64]
    root: Array  # L (nw, nw) when whitened, and otherwise empty
    V: Array  # (1 + nx, 1 + nx)
    Q: Array  # over (1, x, u) if fused; else over (1, x, u, d), in padded rows
    tangents: Array  # a Hessian, f_z, [V′_x V′_xx]ᵀf_z, the identity, and the tapes' own rows
    coefficients: Array  # what a tape's function returns
    gains: Array  # K at one step, from column 1 of padded rows
    grips: Array  # (nx,): the damping of each state
    gathered: Array  # each input of ``local``, for all its steps
    factor: Array  # (nu, nu), for the box QP
    vectors: Array  # (5, nu), for the box QP
    free: NDArray[np.bool_]  # (nu,)
    scratch: Array  # (6, nz)
    prices: Array  # (2, nc): the slope and curvature of each limit's price at one step
    history: Array  # (4, nc), for ``multipliers``
    book: Any  # (1,) of BOOK
    scalars: Array  # (1,): a native function's scalar result
    info: NDArray[np.int32]  # (1,): LAPACK's status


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


class Duals(NamedTuple):
    """The limits along a path, and what they are priced at; see ``multipliers``."""

    values: Array  # g (T + 1, nc), margins included; zero where a limit does not hold
    multipliers: Array  # y (T + 1, nc)
    weights: Array  # ρ (nc,)
    sizes: Array  # (nc,): the largest |g| seen


class Work(NamedTuple):
    """What one run of the loop works on."""

    task: Task
    iterate: Iterate
    duals: Duals
    S: Array  # (T, nw, nw), lower triangles
    trial: Array  # (T + 1, nz + nc): a path on trial, and then its limits' values
    gaps: Array  # (T, 2, nx): f(z_t) − x_{t+1} on the first path, and V′_xx times what is left
    derivatives: Array  # if fused: what ``local`` gave at each step, after ``LANES`` spare rows
    progress: Any  # (1,) of PROGRESS


class Earlier(NamedTuple):
    """What one run of the loop starts from, and leaves as it is."""

    iterate: Iterate
    duals: Duals  # with no columns if there are none to take over
    progress: Any


class Orders(NamedTuple):
    """What one run of the loop is to do."""

    shift: int  # how many of the earlier steps have passed
    start: int
    guessed: int  # how many of the guess's steps have been thought about
    penalty: float  # λ; zero without an adversary
    patience: int  # how many steps may need stiffness before λ is declared too small
    max_iterations: int
    tolerance: float
    firmness: float  # scales the hard limits' first weights; at zero they keep the prices given
    hurried: bool  # whether to bound each iteration's time, and leave the rest to the next run
    answer: bool  # whether to make one move for the adversary, and nothing else
    clock: int  # the address of a function that tells the time
    deadline: float
