"""The compiled loops of assembly. Each cell's matrix products stay within the cache.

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
    """Sums of derivatives of polynomials, into `out` (cells, features, points, functions).

    The coefficients are differentiated first, and then multiplied with the monomials' values.
    Monomial k + 1 is monomial steps[k, 0] times the scaled coordinate steps[k, 1]. Derivative k has
    the orders[k] along the axes and the weights[k] on the cells; `weights` is overwritten. A row
    (r, k, m, f) of `terms` says that derivative k takes row r of the coefficients to monomial m of
    feature f, times the term's entry in `factors`.
    """
    count = uintp(coefficients.shape[2])
    local = np.empty((points.shape[2], points.shape[1]))
    monomials = np.ones((len(steps) + 1, points.shape[1]))
    lowered = np.empty((out.shape[1], len(monomials), out.shape[3]))
    flat = lowered.reshape(-1)  # Numba fills an array with one axis several times as fast.
    # A derivative has a lower degree, so its product can leave out the last monomials.
    lengths = np.ones(len(lowered), np.intp)
    for k in range(len(terms)):
        lengths[terms[k, 3]] = max(lengths[terms[k, 3]], terms[k, 2] + 1)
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
        flat[:] = 0
        for k in range(len(terms)):
            own, row, monomial = uintp(cells[cell]), uintp(terms[k, 0]), uintp(terms[k, 2])
            factor, feature = factors[k] * weights[terms[k, 1], cell], uintp(terms[k, 3])
            for j in range(count):
                lowered[feature, monomial, j] += factor * coefficients[own, row, j]
        for k, length in enumerate(lengths):
            np.dot(monomials[:length].T, lowered[k, :length], out[cell, k])


@jit
def integrate(
    form: Array, dx: Reals, trial: Array, test: Array, places: Indices, entries: Array
) -> None:
    """Add each cell's matrix (test, trial) to the flat `entries`.

    `form` has the axes trial feature, test feature, cell and point, and the functions are tables.
    `places` (cells, 4) says where a matrix starts, how far apart its rows are, and how many of its
    rows and columns are kept.
    """
    cells, features, points, height = test.shape
    width = trial.shape[3]
    weighted = np.empty((features, points, width), entries.dtype)
    left, right = test.reshape(cells, -1, height), weighted.reshape(-1, width)
    block, flat = np.empty((height, width), entries.dtype), weighted.reshape(-1)
    for cell in range(uintp(cells)):
        flat[:] = 0
        for b in range(uintp(len(form))):
            for a in range(uintp(features)):
                for point in range(uintp(points)):
                    factor = form[b, a, cell, point] * dx[cell, point]
                    if factor != 0:
                        for j in range(uintp(width)):
                            weighted[a, point, j] += factor * trial[cell, b, point, j]
        np.dot(left[cell].T, right, block)
        for i in range(places[cell, 2]):
            first = uintp(places[cell, 0] + i * places[cell, 1])
            for j in range(uintp(places[cell, 3])):
                entries[first + j] += block[i, j]


@jit
def restrict(
    data: Array, columns: Indices, starts: Indices, numbers: Indices, vector: Array
) -> tuple[Array, Indices, Indices]:
    """A CSR matrix without the rows and columns whose new `numbers` are -1, in one pass.

    Those columns are subtracted from the vector.
    """
    kept, renumbered, ends = np.empty_like(data), np.empty_like(columns), np.zeros_like(starts)
    count, rows = uintp(0), 0
    for row in range(len(numbers)):
        if numbers[row] >= 0:
            for k in range(uintp(starts[row]), uintp(starts[row + 1])):
                number = numbers[uintp(columns[k])]
                if number < 0:
                    vector[row] -= data[k]
                else:
                    kept[count], renumbered[count] = data[k], number
                    count += uintp(1)
            rows += 1
            ends[rows] = count
    return kept[:count], renumbered[:count], ends[: rows + 1]
