"""The algebra of ``expansion`` for large models, in vector instructions and BLAS.

BLAS is column-major, so it sees each array transposed, and our lower triangles as upper ones.
"""

from typing import Any

from drddp_gym.checks import Array
from drddp_gym.ddp.jit import fortran, kernel, routine
from drddp_gym.ddp.lanes import LANES, add_scaled, load, store, zeros
from drddp_gym.ddp.records import Blas, Tape

NO, TRANSPOSE, UPPER, RIGHT = map(ord, "NTUR")
MAX_OWN_SIZE = 64  # below this, calling BLAS costs more than it saves
MAX_OWN_MOVES = 8


@routine
def replay(tape: Tape, coefficients: Array, rows: Array, size: int) -> None:
    """Run a tape's sums, and put the gradient of its ``size`` variables in column 0."""
    width = rows.shape[1]
    for column in range(0, width, 4 * LANES):
        _sum_rows(tape, coefficients, rows, column, width - column)
    rows[0, 0] = 0.0
    for j in range(size):
        rows[1 + j, 0] = coefficients[j]


@kernel
def _sum_rows(tape: Tape, coefficients: Array, rows: Array, column: int, left: int) -> None:
    sums, terms = tape.sums, tape.terms
    for index in range(len(sums)):
        a = b = c = d = zeros()
        for term in range(sums[index - 1, 1] if index else 0, sums[index, 1]):
            weight = tape.factors[term] * coefficients[terms[term, 1]]
            if weight != 0:  # the branch that an if_else did not take may hold NaN
                at = terms[term, 0] + column
                a = add_scaled(a, weight, load(rows, at))
                if left > LANES:
                    b = add_scaled(b, weight, load(rows, at + LANES))
                if left > 2 * LANES:
                    c = add_scaled(c, weight, load(rows, at + 2 * LANES))
                if left > 3 * LANES:
                    d = add_scaled(d, weight, load(rows, at + 3 * LANES))
        at = sums[index, 0] + column
        store(rows, at, a)
        if left > LANES:
            store(rows, at + LANES, b)
        if left > 2 * LANES:
            store(rows, at + 2 * LANES, c)
        if left > 3 * LANES:
            store(rows, at + 3 * LANES, d)


@routine
def assemble(rows: Array, V: Array, n: int, blas: Blas) -> None:
    """Q += f_zᵀ [V′_x, V′_xx f_z], where ``rows`` holds Q, f_z and room for the bracket."""
    nx, width = len(V) - 1, rows.shape[1]
    F, VF = rows[n : n + nx], rows[n + nx : n + 2 * nx]
    for i in range(1, 1 + nx):
        for j in range(1, i):
            V[j, i] = V[i, j]
    if n > MAX_OWN_SIZE:
        fortran(blas.dgemm, (NO, NO, n, nx, nx, 1.0, F, width, V[1:, 1:], 1 + nx, 0.0, VF, width))
    else:
        _multiply(VF, V, 1, F, nx, False)
    for i in range(nx):
        VF[i, 0] = V[1 + i, 0]
    if n > MAX_OWN_SIZE:
        fortran(blas.dgemm, (NO, TRANSPOSE, n, n, nx, 1.0, VF, width, F, width, 1.0, rows, width))
    else:
        _multiply(rows[1:], F, 0, VF, n - 1, True)
    rows[0, 0] = 0.0


@kernel
def _multiply(out: Array, A: Array, skip: int, B: Array, count: int, onto: bool) -> None:
    """``count`` rows of A[skip:, 1:]ᵀ B; if ``onto``, added to the lower triangle that is there."""
    width = B.shape[1]
    for i in range(0, count, 4):
        # Rows past the end repeat the last one, which keeps four sums in flight.
        j, k, m = min(i + 1, count - 1), min(i + 2, count - 1), min(i + 3, count - 1)
        for column in range(0, m + 2 if onto else width, LANES):
            a = b = c = d = zeros()
            if onto:
                a, b = load(out, i * width + column), load(out, j * width + column)
                c, d = load(out, k * width + column), load(out, m * width + column)
            for inner in range(len(B)):
                row, lanes = A[skip + inner, 1:], load(B, inner * width + column)
                a, b = add_scaled(a, row[i], lanes), add_scaled(b, row[j], lanes)
                c, d = add_scaled(c, row[k], lanes), add_scaled(d, row[m], lanes)
            store(out, i * width + column, a)
            store(out, j * width + column, b)
            store(out, k * width + column, c)
            store(out, m * width + column, d)


@routine
def eliminate(
    Q: Array,
    d: Array,
    penalties: tuple[float, float],
    response: Array,
    S: Array,
    blas: Blas,
    info: Any,
) -> bool:
    """Maximise over the adversary. False if M = 2λI − S is not positive definite."""
    (n, width), nw, (penalty, stiffness) = Q.shape, len(S), penalties
    m = n - nw
    for i in range(nw):
        row = Q[m + i]
        row[0] -= 2 * penalty * d[i]
        for j in range(i + 1):
            S[i, j] = row[m + j]
        row[m + i] -= 2 * stiffness
    if nw <= MAX_OWN_MOVES:
        return _pivot(Q, response)
    M = Q[m:, m:]
    for i in range(nw):
        for j in range(m):
            response[i, j] = Q[m + i, j]
        for j in range(i + 1):
            M[i, j] = -M[i, j]
    fortran(blas.dpotrf, (UPPER, nw, M, width, info))
    if info[0] != 0:
        return False
    fortran(blas.dtrsm, (RIGHT, UPPER, NO, NO, m, nw, 1.0, M, width, response, m))
    fortran(blas.dsyrk, (UPPER, NO, m, nw, 1.0, response, m, 1.0, Q, width))
    fortran(blas.dtrsm, (RIGHT, UPPER, TRANSPOSE, NO, m, nw, 1.0, M, width, response, m))
    return True


@kernel
def _pivot(Q: Array, response: Array) -> bool:
    """Gaussian elimination of the last rows, from the last; then back-substitution."""
    (n, width), (nw, m) = Q.shape, response.shape
    for k in range(n - 1, m - 1, -1):
        if Q[k, k] >= 0:
            return False
        inverse = -1 / Q[k, k]
        for column in range(0, k, LANES):
            lanes = load(Q, k * width + column)
            for i in range(column, k):
                at = i * width + column
                store(Q, at, add_scaled(load(Q, at), Q[k, i] * inverse, lanes))
    for a in range(nw):
        row, inverse = Q[m + a], -1 / Q[m + a, m + a]
        for j in range(m):
            entry = row[j]
            for b in range(a):
                entry += row[m + b] * response[b, j]
            response[a, j] = entry * inverse
    return True
