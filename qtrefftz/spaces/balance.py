"""What counts as small in a basis whose unknowns or axes differ widely in size, as in SI units."""

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals, is_double
from qtrefftz.constraints.problem import Problem
from qtrefftz.constraints.units import balancing_units, is_unbalanced
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series.cells import Cells


def _sizes(table: Array, components: Indices) -> Reals:
    """The largest coefficients, of shape (functions, unknowns, cells)."""
    starts = np.unique(components, return_index=True)[1]
    return np.maximum.reduceat(np.abs(table), starts, axis=1).T


def balanced_norms(table: Array, components: Indices) -> Reals:
    """The size of each function (cells, functions), in units that make the unknowns alike."""
    sizes = _sizes(table, components)
    norms = (sizes * balancing_units(sizes)).max(axis=1).T
    return np.exp2(np.log2(np.where(norms > 0, norms, 1)).round())


def separate_sizes(table: Array, components: Indices) -> None:
    """Recombine in place, so that no function needs a large unknown to cancel in it.

    Otherwise the rounding error of that unknown would swamp the others. The coefficients become
    a staircase, with the largest rows first and exact zeros behind them.
    """
    sizes = _sizes(table, components).max(axis=0, keepdims=True)
    if len(cells := np.flatnonzero(is_unbalanced(sizes))):
        from scipy.linalg import qr

        for cell, norms in zip(cells, balanced_norms(table[cells], components), strict=True):
            upper, order = qr((table[cell] / norms).T, mode="r", pivoting=True)
            table[cell, order] = upper.T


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
    layout, values, _ = problem.expand(cells, problem.truncations)
    order = max(sum(term.orders) for term in problem.equations[0])
    leading = np.full(cells.center.shape, np.nan)
    ends = np.cumsum([len(support) for _, _, support in layout.coefficients])
    for (_, term, _), part in zip(layout.coefficients, np.split(values, ends), strict=False):
        if order in term.orders and len(part):
            leading[:, term.orders.index(order)] = np.abs(part).max(axis=0)
    return leading ** (-1 / max(order, 1))
