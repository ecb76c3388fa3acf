"""The algebra of ``expansion`` for large models, in BLAS.

BLAS is column-major, so it sees each array transposed, and our lower triangles as upper ones.
"""

from drddp_gym.checks import Array
from drddp_gym.ddp.jit import fortran, kernel
from drddp_gym.ddp.records import Model

NO, TRANSPOSE, UPPER, RIGHT = map(ord, "NTUR")


@kernel
def assemble(model: Model) -> None:
    """Q = ℋ's expansion + f_zᵀ V′_xx f_z, from the non-zeros that ``expand`` returned."""
    Q, F, VF, nx = model.Q, model.dense[0], model.dense[1], model.nx
    n = len(Q)
    for i in range(n):
        for j in range(n):
            Q[i, j] = 0.0
    for index in range(len(model.nonzeros)):
        row, column = model.places[0, index], model.places[1, index]
        if row < n:
            Q[row, column] = model.nonzeros[index]
        else:
            F[row - n, column] = model.nonzeros[index]
    Vxx = model.V[1:, 1:]
    fortran(model.blas.dsymm, (RIGHT, UPPER, n, nx, 1.0, Vxx, 1 + nx, F, n, 0.0, VF, n))
    fortran(model.blas.dgemm, (NO, TRANSPOSE, n, n, nx, 1.0, VF, n, F, n, 1.0, Q, n))


@kernel
def eliminate(
    model: Model, d: Array, penalty: float, stiffness: float, response: Array, S: Array
) -> bool:
    """Maximise over the adversary. False if M = 2λI − S is not positive definite."""
    Q, nw, blas = model.Q, model.nw, model.blas
    n = len(Q)
    m = n - nw
    M = Q[m:, m:]
    for i in range(nw):
        row, kept, block = Q[m + i], response[i], M[i]
        for j in range(m):
            kept[j] = row[j]
        kept[0] -= 2 * penalty * d[i]
        for j in range(i + 1):
            S[i, j] = block[j]
            block[j] = -block[j]
        block[i] += 2 * stiffness
    fortran(blas.dpotrf, (UPPER, nw, M, n, model.info))
    if model.info[0] != 0:
        return False
    fortran(blas.dtrsm, (RIGHT, UPPER, NO, NO, m, nw, 1.0, M, n, response, m))
    fortran(blas.dsyrk, (UPPER, NO, m, nw, 1.0, response, m, 1.0, Q, n))
    fortran(blas.dtrsm, (RIGHT, UPPER, TRANSPOSE, NO, m, nw, 1.0, M, n, response, m))
    return True
