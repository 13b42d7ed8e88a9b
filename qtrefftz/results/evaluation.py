"""Values and derivatives of polynomials in scaled monomials, on many cells at once."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from graded import Field
from qtrefftz.arrays import Array, Indices, is_double
from qtrefftz.series import monomials

# The monomials of one chunk fit the second-level cache.
_CACHE_ENTRIES = 2**16
# With fewer points in a chunk, Python's overhead outweighs the cache.
_FEWEST_POINTS = 64


def evaluate(
    field: Field,
    exponents: Indices,
    coefficients: Array,
    frame: tuple[Array, Array],
    points: Array,
    derivatives: Sequence[tuple[int, ...]],
    out: Array,
) -> None:
    """Fill `out` (derivatives, cells, points, functions). `frame` holds centres and scales."""
    center, scale = frame
    degree = int(exponents.sum(axis=1).max()) - min(map(sum, derivatives))
    plans = [_differentiate(field, exponents, orders) for orders in derivatives]
    size = max(monomials.count(exponents.shape[1], degree), 1)
    n_cells, n_points = points.shape[:2]
    point_step = max(_CACHE_ENTRIES // size, _FEWEST_POINTS)
    cell_step = max(point_step // max(n_points, 1), 1)
    inverse = field.reciprocal(scale)
    for first in range(0, n_cells, cell_step):
        cells = slice(first, first + cell_step)
        lowered = [
            _lower(coefficients[cells], rows, factors, inverse[cells], orders)
            for (rows, factors, _), orders in zip(plans, derivatives, strict=True)
        ]
        for start in range(0, n_points, point_step):
            some = slice(start, start + point_step)
            local = [
                (points[cells, some, axis] - center[cells, axis, None]) * inverse[cells, axis, None]
                for axis in range(exponents.shape[1])
            ]
            table = _monomials(field, local, degree)
            for target, part, (_, _, picked) in zip(out, lowered, plans, strict=True):
                _multiply(field, table[picked].transpose(1, 2, 0), part, target[cells, some])


def _differentiate(
    field: Field, exponents: Indices, orders: tuple[int, ...]
) -> tuple[Indices, Array, Indices | slice]:
    """The monomials that survive, their factors, and the monomials that they become."""
    rows = np.flatnonzero((exponents >= orders).all(axis=1))
    factors = monomials.falling_factorial(exponents[rows], orders)
    factors = factors.astype(float) if is_double(field) else field.convert(factors)
    ranks = monomials.rank(exponents[rows] - orders)
    return rows, factors, slice(len(rows)) if (ranks == np.arange(len(rows))).all() else ranks


def _lower(
    coefficients: Array, rows: Indices, factors: Array, inverse: Array, orders: tuple[int, ...]
) -> Array:
    if not any(orders):
        return coefficients
    for axis in np.repeat(np.arange(len(orders)), orders):
        factors = factors * inverse[:, axis, None]
    lowered = coefficients.take(rows, axis=1)
    lowered *= factors[..., None]
    return lowered


def _monomials(field: Field, local: Sequence[Array], degree: int) -> Array:
    """All monomials up to the degree, by one multiplication each."""
    steps, size = _recurrence(len(local), degree)
    shape = (size, *local[0].shape)
    table = np.empty(shape) if is_double(field) else field.zeros(shape)
    table[0] = 1.0 if is_double(field) else field.convert([1])
    for axis, source, target in steps:
        np.multiply(table[source], local[axis], out=table[target])
    return table


@lru_cache(maxsize=64)
def _recurrence(dimension: int, degree: int) -> tuple[list[tuple[int, slice, slice]], int]:
    """A degree is x times all of the one before, then y times its part without x, and so on."""
    steps, size = [], 1
    for previous in range(degree):
        end = size
        for axis in range(dimension):
            length = monomials.count(dimension - axis - 1, previous)
            steps.append((axis, slice(end - length, end), slice(size, size + length)))
            size += length
    return steps, size


def _multiply(field: Field, table: Array, coefficients: Array, out: Array) -> None:
    if not is_double(field):
        out[...] = field.matmul(table, coefficients)
    else:
        # The monomials are real, so complex coefficients are just twice as many real ones.
        np.matmul(table, np.ascontiguousarray(coefficients).view(float), out=out.view(float))
