"""A check that a new ansatz is block triangular, as the sweep assumes."""

import numpy as np

from graded import BlockTriangular
from qtrefftz.arrays import largest
from qtrefftz.constraints.cells import read_cells
from qtrefftz.equations.operators import Operator
from qtrefftz.spaces.ansatz.ansatz import Ansatz, trace

# A change of the remainder below this share of its size is taken for rounding.
_ROUNDING = 1e-10


def check_ansatz(
    ansatz: Ansatz, operator: Operator, degree: int = 5, center: object = None
) -> None:
    """Raise an `AssertionError` that names the first law that the ansatz breaks, and the grade.

    The laws are tried in complex doubles, on seeded random polynomials at one centre.

    >>> import qtrefftz as qt
    >>> qt.check_ansatz(qt.Ansatz(), qt.Operator.parse("u_xx + (1 + x)*u_yy"), degree=4)
    """
    traced = trace(ansatz, operator, degree, complex)
    cells = read_cells(traced.problem, center, None)
    if cells.total is not None:
        raise ValueError("check_ansatz takes one centre, not a batch")
    if not len(traced.codomain.grades):
        raise ValueError(f"at degree {degree} there is no equation to check; raise the degree")
    (matrix,) = traced.diagonal_matrices(cells)
    u, other = np.random.default_rng(0).uniform(0.5, 1, (2, 1, matrix.shape[1], 3)) + 0j
    expansion = traced.expansion(traced.remainder, cells, 3)
    image = traced.apply(traced.remainder, expansion, u, degree)[0]
    for grade, (rows, columns) in enumerate(traced.grades):
        block = matrix[np.ix_(rows, columns)]
        if np.count_nonzero(matrix[:, columns]) > np.count_nonzero(block):
            _fail(
                "the diagonal keeps each grade", f"it moves grade {grade}; freeze its coefficients"
            )
        rank = BlockTriangular.from_matrix(block, [len(columns)], [len(rows)]).rank()
        if rank < len(rows):
            _fail("the diagonal is onto", f"at grade {grade} it has rank {rank} of {len(rows)}")
        changed = np.where((traced.domain.grades >= grade)[:, None], other, u)
        change = traced.apply(traced.remainder, expansion, changed, degree)[0] - image
        size = largest(np.abs(block)) + largest(np.abs(image[rows]))
        if largest(np.abs(change[rows])) > _ROUNDING * size:
            _fail("the remainder reads only lower grades", f"its grade {grade} reads more")


def _fail(law: str, detail: str) -> None:
    raise AssertionError(f"the ansatz breaks the law that {law}: {detail}")
