"""The compiled loops of assembly. Each makes one matrix product per cell, within the cache.

Unsigned indices spare the tests for negative ones, which keep loops from being vectorised.
"""

import numpy as np
from numpy import uintp

from graded.batch import jit
from qtrefftz.arrays import Array, Indices, Reals


@jit
def tabulate(
    coefficients: Reals,
    cells: Indices,
    local: Reals,
    weights: Reals,
    steps: Indices,
    terms: Indices,
    factors: Reals,
    out: Reals,
) -> None:
    """Sums of derivatives of polynomials, into `out` (cells, points, features × functions).

    `local` (cells, d, points) are scaled coordinates. In them, monomial k + 1 is monomial
    steps[k, 0] times coordinate steps[k, 1]. A term (row, derivative, monomial, feature) says what
    a coefficient becomes, times its factor and the derivative's `weights` (derivatives, cells).
    """
    count = uintp(coefficients.shape[2])
    monomials = np.ones((len(steps) + 1, local.shape[2]))
    lowered = np.empty((len(monomials), out.shape[2]))
    for cell in range(len(cells)):
        for k in range(len(steps)):
            source, axis = uintp(steps[k, 0]), uintp(steps[k, 1])
            for point in range(uintp(local.shape[2])):
                monomials[k + 1, point] = monomials[source, point] * local[cell, axis, point]
        lowered[:] = 0
        for k in range(len(terms)):
            own, row, monomial = uintp(cells[cell]), uintp(terms[k, 0]), uintp(terms[k, 2])
            factor, first = factors[k] * weights[terms[k, 1], cell], uintp(terms[k, 3]) * count
            for j in range(count):
                lowered[monomial, first + j] += factor * coefficients[own, row, j]
        np.dot(monomials.T, lowered, out[cell])


@jit
def integrate(
    form: Array, dx: Reals, trial: Array, test: Array, slots: Indices, blocks: Array
) -> None:
    """Add each cell's matrix (test, trial) to its slot among the blocks.

    `form` has the axes trial feature, test feature, cell and point. The others are tables.
    """
    cells, points, features, height = test.shape
    width = trial.shape[3]
    weighted = np.empty((points, features, width), blocks.dtype)
    left, right = test.reshape(cells, -1, height), weighted.reshape(-1, width)
    block = np.empty((height, width), blocks.dtype)
    for cell in range(uintp(cells)):
        weighted[:] = 0
        for b in range(uintp(len(form))):
            for a in range(uintp(features)):
                for point in range(uintp(points)):
                    factor = form[b, a, cell, point] * dx[cell, point]
                    if factor != 0:
                        for j in range(uintp(width)):
                            weighted[point, a, j] += factor * trial[cell, point, b, j]
        np.dot(left[cell].T, right, block)
        slot = uintp(slots[cell])
        for i in range(uintp(height)):
            for j in range(uintp(width)):
                blocks[slot, i, j] += block[i, j]
