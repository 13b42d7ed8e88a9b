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
    center: Reals,
    scale: Reals,
    points: Reals,
    weights: Reals,
    orders: Indices,
    steps: Indices,
    terms: Indices,
    factors: Reals,
    out: Reals,
) -> None:
    """Sums of derivatives of polynomials, into `out` (cells, points, features × functions).

    Monomial k + 1 is monomial steps[k, 0] times scaled coordinate steps[k, 1]. Each derivative has
    its `orders` (d,) and `weights` (cells,), which are overwritten. A term (row, derivative,
    monomial, feature) says what a row of the coefficients becomes, times its factor and weight.
    """
    count = uintp(coefficients.shape[2])
    local = np.empty((points.shape[2], points.shape[1]))
    monomials = np.ones((len(steps) + 1, points.shape[1]))
    lowered = np.empty((len(monomials), out.shape[2]))
    for cell in range(len(cells)):
        for axis in range(len(local)):
            inverse = 1 / scale[cell, axis]
            for point in range(points.shape[1]):
                local[axis, point] = (points[cell, point, axis] - center[cell, axis]) * inverse
            for k in range(len(orders)):
                weights[k, cell] *= inverse ** orders[k, axis]
        for k in range(len(steps)):
            source, x = uintp(steps[k, 0]), uintp(steps[k, 1])
            for point in range(uintp(points.shape[1])):
                monomials[k + 1, point] = monomials[source, point] * local[x, point]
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
