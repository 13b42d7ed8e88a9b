"""What counts as small in a basis whose unknowns or axes differ widely in size, as in SI units."""

import numpy as np

from qtrefftz.arrays import Array, Reals, is_double
from qtrefftz.constraints.problem import Problem
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series.cells import Cells


def coefficient_sizes(
    table: Reals, like: Polynomials, origin: tuple[Problem, Cells] | None
) -> Reals:
    """What each magnitude in a table (cells, monomials, functions) is small or large against.

    That is the largest of the same function, unknown and degree. On a thin cell, or in awkward
    units, the equation makes the powers of one variable small, and those count at their own size.
    """
    sizes = _largest_alike(table, like)
    if len(like.unknowns) > 1 or not is_double(like.field):
        return sizes
    with np.errstate(all="ignore"):
        lengths = _lengths(*origin) if origin else np.atleast_2d(like.scale)
        lengths = lengths / lengths.max(axis=1, keepdims=True)
        weights = (lengths[:, None] ** like.exponents).prod(axis=2)[..., None]
        return np.fmin(sizes, weights * _largest_alike(table / weights, like))


def _largest_alike(table: Array, like: Polynomials) -> Array:
    """For each entry of a table, the largest of the same function, unknown and degree."""
    kinds = like.components * (like.degree + 1) + like.exponents.sum(axis=1)
    _, starts, back = np.unique(kinds, return_index=True, return_inverse=True)
    return np.maximum.reduceat(table, starts, axis=-2)[..., back, :]


def _lengths(problem: Problem, cells: Cells) -> Reals:
    """By cell and axis, the unit that balances u_xx with u_yy. It is NaN if one is absent."""
    group = problem.expand(cells)
    layout, values = group.layout, group.values
    order = max(sum(term.orders) for term in problem.equations[0])
    leading = np.full(cells.center.shape, np.nan)
    ends = np.cumsum([len(support) for _, _, support in layout.coefficients])
    for (_, term, _), part in zip(layout.coefficients, np.split(values, ends), strict=False):
        if order in term.orders and len(part):
            leading[:, term.orders.index(order)] = np.abs(part).max(axis=0)
    return leading ** (-1 / max(order, 1))
