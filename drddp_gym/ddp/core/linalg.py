"""The algebra of ``codegen.derivatives`` for large models, in vector instructions and BLAS.

BLAS is column-major, so it sees each array transposed, and our lower triangles as upper ones.
"""

from typing import Any

import numpy as np

from drddp_gym.checks import Array
from drddp_gym.ddp.core.workspace import Blas, Tape
from drddp_gym.ddp.jit.decorators import fortran, kernel, routine
from drddp_gym.ddp.jit.lanes import LANES, add_scaled, entry, load, store, zeros

NO, TRANSPOSE, UPPER, RIGHT = map(ord, "NTUR")
MAX_OWN_SIZE = 64  # below this, calling BLAS costs more than it saves
MAX_OWN_MOVES = 8


@routine
def replay(tape: Tape, coefficients: Array, rows: Array) -> None:
    """Run a tape's sums, over as many columns at a time as the registers hold."""
    for column in range(0, rows.shape[1], 32):
        left = rows.shape[1] - column
        if left <= 4:
            _sum_rows(tape, coefficients, rows, column, zeros(4))
        elif left == 8:
            _sum_rows(tape, coefficients, rows, column, zeros(8))
        elif left == 12:
            _sum_rows(tape, coefficients, rows, column, zeros(12))
        elif left == 16:
            _sum_rows(tape, coefficients, rows, column, zeros(16))
        elif left == 20:
            _sum_rows(tape, coefficients, rows, column, zeros(20))
        elif left == 24:
            _sum_rows(tape, coefficients, rows, column, zeros(24))
        elif left == 28:
            _sum_rows(tape, coefficients, rows, column, zeros(28))
        else:
            _sum_rows(tape, coefficients, rows, column, zeros(32))


@kernel
def _sum_rows(tape: Tape, coefficients: Array, rows: Array, column: int, zero: Any) -> None:
    sums, terms, term = tape.sums, tape.terms, np.uint64(0)
    for index in range(len(sums)):
        total = zero
        while term < sums[index, 1]:
            weight = tape.factors[term] * coefficients[terms[term, 1]]
            if weight != 0:  # the branch that an if_else did not take may hold NaN
                total = add_scaled(total, weight, load(rows, terms[term, 0] + column, zero))
            term += np.uint64(1)
        store(rows, sums[index, 0] + column, total)


@routine
def assemble(Q: Array, size: int, gradient: Array, rows: Array, V: Array, blas: Blas) -> None:
    """Q = [gradient, H] + f_zᵀ [V′_x, V′_xx f_z]. ``rows`` holds H, f_z and room for a product."""
    nx, width = len(V) - 1, rows.shape[1]
    F, VF = rows[size : size + nx], rows[size + nx :]
    for i in range(1, 1 + nx):
        for j in range(1, i):
            V[j, i] = V[i, j]
    if size > MAX_OWN_SIZE and blas.dgemm:
        shape, out = (size, 1 + nx, nx), (0.0, VF, width)
        fortran(blas.dgemm, (NO, TRANSPOSE, *shape, 1.0, F, width, V[1:], V.shape[1], *out))
        copy_lower(Q, size, gradient, rows)
        shape, out = (size, size, nx), (1.0, Q[1:, 1:], Q.shape[1])
        fortran(blas.dgemm, (NO, TRANSPOSE, *shape, 1.0, VF[1:], width, F, width, *out))
    else:
        for i in range(0, 1 + nx, 4):
            _multiply(VF, 0, V[1:], F, i, width, None)
        for i in range(0, size, 4):
            _multiply(Q[1:], 1, F, VF[1 : 1 + nx], i, i + 4, rows)
    Q[0, 0] = 0.0
    for j in range(size):
        Q[1 + j, 0] = gradient[j] + VF[0, j]


@routine
def copy_lower(Q: Array, size: int, gradient: Array, H: Array) -> None:
    for i in range(size):
        Q[1 + i, 0] = gradient[i]
        for j in range(i + 1):
            Q[1 + i, 1 + j] = H[i, j]


@kernel
def _multiply(out: Array, skip: int, A: Array, B: Array, i: int, width: int, onto: Any) -> None:
    """Rows i to i + 3 of ``onto`` + AᵀB, as ``out[:, skip : skip + width]``. All are padded."""
    for column in range(0, width - 4, 8):
        _block(out, skip, A, B, i, column, onto, zeros(8))
    if width % 8:
        _block(out, skip, A, B, i, width - 4, onto, zeros(4))


@kernel
def _block(
    out: Array, skip: int, A: Array, B: Array, i: int, column: int, onto: Any, zero: Any
) -> None:
    a = b = c = d = zero
    width = B.shape[1]
    if onto is not None:
        at = i * width + column
        a, b = load(onto, at, zero), load(onto, at + width, zero)
        c, d = load(onto, at + 2 * width, zero), load(onto, at + 3 * width, zero)
    for inner in range(len(B)):
        at, lanes = inner * A.shape[1] + i, load(B, inner * width + column, zero)
        a, b = add_scaled(a, entry(A, at), lanes), add_scaled(b, entry(A, at + 1), lanes)
        c, d = add_scaled(c, entry(A, at + 2), lanes), add_scaled(d, entry(A, at + 3), lanes)
    width = out.shape[1]
    at = i * width + skip + column
    store(out, at, a)
    store(out, at + width, b)
    store(out, at + 2 * width, c)
    store(out, at + 3 * width, d)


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
    (n, width), nw, (penalty, damped) = Q.shape, len(S), penalties
    m = n - nw
    for i in range(nw):
        row = Q[m + i]
        row[0] -= 2 * penalty * d[i]
        for j in range(i + 1):
            S[i, j] = row[m + j]
        row[m + i] -= 2 * damped
    if nw <= MAX_OWN_MOVES or not blas.dpotrf:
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
        for i in range(k):
            Q[i, 0] += Q[k, i] * inverse * Q[k, 0]
        for column in range(1, k, LANES):
            lanes = load(Q, k * width + column, zeros(LANES))
            for i in range(column, k):
                at = i * width + column
                store(Q, at, add_scaled(load(Q, at, lanes), Q[k, i] * inverse, lanes))
    for a in range(nw):
        row, inverse = Q[m + a], -1 / Q[m + a, m + a]
        for j in range(m):
            total = row[j]
            for b in range(a):
                total += row[m + b] * response[b, j]
            response[a, j] = total * inverse
    return True
