"""Values and derivatives of polynomials in scaled monomials, on many cells at once."""

from collections.abc import Sequence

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
    inverse, one = field.reciprocal(scale), 1.0 if is_double(field) else field.convert([1])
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
            table = monomials.tabulate(local, degree, one)
            for target, part, (_, _, picked) in zip(out, lowered, plans, strict=True):
                _multiply(field, table[picked].transpose(1, 2, 0), part, target[cells, some])


def _differentiate(
    field: Field, exponents: Indices, orders: tuple[int, ...]
) -> tuple[Indices, Array, Indices | slice]:
    """As `monomials.differentiate`, with a slice for the ranks where that spares a copy."""
    rows, factors, ranks = monomials.differentiate(exponents, orders)
    factors = factors.astype(float) if is_double(field) else field.convert(factors)
    return rows, factors, slice(len(rows)) if (ranks == np.arange(len(rows))).all() else ranks


def _lower(
    coefficients: Array, rows: Indices, factors: Array, inverse: Array, orders: tuple[int, ...]
) -> Array:
    """The coefficients of a derivative by the physical coordinates, for the rows that it keeps."""
    if not any(orders):
        return coefficients
    for axis in np.repeat(np.arange(len(orders)), orders):
        factors = factors * inverse[:, axis, None]
    lowered = coefficients.take(rows, axis=1)
    lowered *= factors[..., None]
    return lowered


def _multiply(field: Field, table: Array, coefficients: Array, out: Array) -> None:
    if not is_double(field):
        out[...] = field.matmul(table, coefficients)
    else:
        # The monomials are real, so complex coefficients are just twice as many real ones.
        np.matmul(table, np.ascontiguousarray(coefficients).view(float), out=out.view(float))
