"""How well given polynomials meet the constraints of a problem."""

import numpy as np

from qtrefftz.arrays import Array, Reals, largest
from qtrefftz.constraints.problem import Problem
from qtrefftz.series.cells import Cells

# The dense matrices of this many entries are formed at a time, which bounds the memory.
_MATRIX_ENTRIES = 2**20


def residuals(problem: Problem, cells: Cells, table: Array) -> Reals:
    """By cell, the largest relative defect of the columns, of which the last has the source."""
    field, residual = problem.field, np.zeros(len(cells))
    step = max(_MATRIX_ENTRIES // table.shape[1] ** 2, 1)
    for start in range(0, len(cells), step):
        for group in problem.groups(cells.take(slice(start, start + step))):
            columns = table[start + group.members]
            image = field.matmul(group.layout.pattern.matrices(group.values, field), columns)
            sizes = largest(field.magnitude(columns), axis=1)[:, None]
            sizes = group.row_sizes(field).T[..., None] * sizes
            if group.rhs is not None:
                image[..., -1] -= group.rhs.T
                sizes[..., -1] += field.magnitude(group.rhs.T)
            relative = field.magnitude(image) / np.where(sizes > 0, sizes, 1)
            residual[start + group.members] = largest(relative, axis=(1, 2))
    return residual
