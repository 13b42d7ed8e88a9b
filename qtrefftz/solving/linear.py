"""The solvers for the linear system, and the check of what they return."""

from collections.abc import Callable
from importlib.util import find_spec
from threading import Lock
from typing import TYPE_CHECKING

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from graded.batch import jit
from qtrefftz.arrays import Array, Indices
from qtrefftz.errors import optional
from qtrefftz.series.monomials import ragged_range
from qtrefftz.skfem import Element

if TYPE_CHECKING:
    import cvxopt
    from tqdm import tqdm

Solver = Callable[[sparse.csr_matrix, Array], ArrayLike]
Inverse = Callable[[Array], Array]

RESIDUAL = 1e-8
"""The largest residual that counts as solved, beside the terms that make it up."""
_ROUNDING = 1e-14
_ITERATED, _MOST_ITERATIONS = 1e-11, 500
# cvxopt's options are global.
_OPTIONS = Lock()
_QUADRATIC = {
    skfem.refdom.RefLine: skfem.ElementLineP2,
    skfem.refdom.RefTri: skfem.ElementTriP2,
    skfem.refdom.RefTet: skfem.ElementTetP2,
}


def residual(matrix: sparse.csr_matrix, vector: Array, solution: Array) -> float:
    """Relative to the terms, with rows scaled so that a large coefficient hides nothing."""
    diagonal = np.abs(matrix.diagonal())
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    size = np.linalg.norm(vector / scale) + np.linalg.norm(solution * scale)
    return float(np.linalg.norm((vector - matrix @ solution) / scale) / (size or 1))


def direct(
    matrix: sparse.csr_matrix, vector: Array, unknowns: Indices, is_hermitian: bool
) -> tuple[Array, Inverse]:
    """The solution, and the inverse that gave it. `unknowns` counts those of each cell."""
    ways: list[Callable[[], Inverse]] = [lambda: _superlu(matrix, 0), lambda: _superlu(matrix, 1)]
    if is_hermitian and find_spec("cvxopt"):
        ways.insert(0, lambda: _cholmod(matrix, unknowns))
    for factorise in ways:
        try:
            inverse = factorise()
        except (ArithmeticError, RuntimeError):  # It is not definite, or is singular.
            continue
        solution = inverse(vector)
        if (left := residual(matrix, vector, solution)) > _ROUNDING:
            solution += inverse(vector - matrix @ solution)
            left = residual(matrix, vector, solution)
        if left <= _ROUNDING or factorise is ways[-1]:
            return solution, inverse
    raise ValueError("the problem has no unique solution: its matrix is singular")


def _superlu(matrix: sparse.csr_matrix, threshold: float) -> Inverse:
    """Pivots on the diagonal, at a threshold of 0, keep the symmetric pattern of DG."""
    # The transpose of a CSR matrix is CSC without a copy.
    order, options = ("COLAMD", {}) if threshold else ("MMD_AT_PLUS_A", {"SymmetricMode": True})
    factors = splu(matrix.T, order, threshold, options=options)
    return lambda vector: factors.solve(vector, trans="T")


def _cholmod(matrix: sparse.csr_matrix, unknowns: Indices) -> Inverse:
    import cvxopt
    from cvxopt import amd, cholmod

    lower = _lower_triangle(matrix)
    # Ordering the cells, rather than the unknowns, is as good and takes no time.
    starts = np.cumsum(unknowns) - unknowns
    cells = amd.order(_lower_triangle(matrix[starts][:, starts]))
    counts = unknowns[cells := np.array(cells).ravel()]
    order = cvxopt.matrix(starts[cells].repeat(counts) + ragged_range(counts))
    with _OPTIONS:
        usual, cholmod.options = cholmod.options, {"nmethods": 1}
        try:
            factor = cholmod.symbolic(lower, p=order)
        finally:
            cholmod.options = usual
    cholmod.numeric(lower, factor)

    def inverse(vector: Array) -> Array:
        solution = cvxopt.matrix(vector)
        cholmod.solve(factor, solution)
        return np.array(solution).ravel()

    return inverse


def _lower_triangle(matrix: sparse.csr_matrix) -> "cvxopt.spmatrix":
    """Column by column, as cvxopt wants it, it is the conjugate of the upper one row by row."""
    import cvxopt

    size, kind = ((matrix.nnz + matrix.shape[0]) // 2, 1), "z" if matrix.dtype.kind == "c" else "d"
    parts = [cvxopt.matrix(0, size, typecode) for typecode in (kind, "i", "i")]
    _copy_upper(matrix.data, matrix.indices, matrix.indptr, *(np.asarray(x)[:, 0] for x in parts))
    return cvxopt.spmatrix(*parts, matrix.shape)


@jit
def _copy_upper(
    data: Array, indices: Indices, starts: Indices, values: Array, columns: Indices, rows: Indices
) -> None:
    """The pattern is symmetric and has the whole diagonal, so the outputs are just long enough."""
    count = 0
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            if indices[k] >= row:
                values[count], columns[count], rows[count] = np.conj(data[k]), indices[k], row
                count += 1


def multigrid(matrix: sparse.csr_matrix, vector: Array, element: Element, bar: "tqdm") -> Array:
    """Conjugate gradients, in time linear in the cells.

    Gauss-Seidel over the cells damps the jumps and the high degrees. What is left is nearly
    continuous, so it passes to continuous elements, and from them to algebraic multigrid.
    """
    pyamg = optional("pyamg", "pyamg")
    from pyamg.relaxation.smoothing import change_smoothers

    is_quadratic = element.degree > 1 and element.refdom in _QUADRATIC
    is_quadratic &= not element._partition.is_cut
    top, size = pyamg.MultilevelSolver.Level(), element.block_size or 1
    top.P = element.prolongation(_QUADRATIC[element.refdom]() if is_quadratic else None)
    top.R = top.P.conj().T.tocsr()
    below = pyamg.smoothed_aggregation_solver(top.R @ (matrix @ top.P))
    top.A = matrix.tobsr((size, size))
    levels = pyamg.MultilevelSolver([top, *below.levels])
    # Forward on the way down and backward on the way up, so that the cycle is symmetric.
    sweeps = [("block_gauss_seidel", {"sweep": way}) for way in ("forward", "backward")]
    change_smoothers(levels, *sweeps)

    def report(_: Array) -> None:
        bar.total += 1
        bar.update()

    cycle = levels.aspreconditioner()
    return cg(top.A, vector, M=cycle, rtol=_ITERATED, maxiter=_MOST_ITERATIONS, callback=report)[0]
