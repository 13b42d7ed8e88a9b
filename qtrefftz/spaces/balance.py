"""Recombining the basis of a system whose unknowns differ widely in size, as in SI units."""

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.blocks.units import balancing_units, is_unbalanced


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
