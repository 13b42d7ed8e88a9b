"""Units for the unknowns of a system, in which each equation sees all of them at one size."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from graded import Field, batch
from qtrefftz.arrays import Array, Indices, Reals, is_double, largest
from qtrefftz.constraints.problem import CellGroup

ALIKE = 2.0**10
"""Sizes within this factor cost too few digits to be worth a change of units."""
# A sweep that changes the units by less than this factor is the last.
_SETTLED = 1.2
_SWEEPS = 64


def block_sizes(group: CellGroup, field: Field) -> Reals:
    """The largest term of each equation in each unknown, of shape (equations, unknowns, cells)."""
    layout, magnitudes = group.layout, field.magnitude(group.values)
    sizes = np.zeros((len(layout.truncations), len(layout.grading.degrees), len(group.members)))
    for block, values in layout.couplings.items():
        sizes[block] = largest(magnitudes[values], axis=0)
    return sizes


def is_unbalanced(sizes: Reals) -> Array:
    """For each cell, whether some equation has terms of very different sizes."""
    return ((sizes * ALIKE < sizes.max(axis=1, keepdims=True)) & (sizes > 0)).any(axis=(0, 1))


def balancing_units(sizes: Reals) -> Reals:
    """Factors up to 1, of shape (unknowns, cells). They undo any change of units.

    Least squares on the logarithms of the sizes give a first guess, which one negligible term
    can spoil. Sinkhorn's iteration then scales equations and unknowns in turn to a mean size of 1.
    """
    (height, width, count), present = sizes.shape, sizes > 0
    logarithms = np.log2(sizes, out=np.zeros_like(sizes), where=present).reshape(-1, count)
    incidence = np.c_[np.eye(height).repeat(width, axis=0), np.tile(np.eye(width), (height, 1))]
    powers, left = np.zeros((height + width, count)), np.ones(count, bool)
    while left.any():
        pattern = present[..., left.argmax()]
        alike = (present == pattern[..., None]).all(axis=(0, 1))
        powers[:, alike] = (
            -np.linalg.pinv(incidence * pattern.reshape(-1, 1)) @ logarithms[:, alike]
        )
        left &= ~alike
    scaled = (np.exp2(logarithms + incidence @ powers)).reshape(sizes.shape) * present
    units, moving = powers[height:], np.arange(count)
    for _ in range(_SWEEPS):
        scaled = scaled / _means(scaled, present, axis=1)
        means = _means(scaled, present, axis=0)
        units[:, moving] -= np.log2(means[0])
        kept = means.max(axis=(0, 1)) > _SETTLED
        if not kept.any():
            break
        scaled, present, moving = (scaled / means)[..., kept], present[..., kept], moving[kept]
    return np.exp2(units - units.max(axis=0))


def _means(sizes: Reals, present: Array, axis: int) -> Reals:
    counts = present.sum(axis=axis, keepdims=True)
    return np.where(counts, sizes.sum(axis=axis, keepdims=True) / np.maximum(counts, 1), 1)


def in_units(group: CellGroup, units: Reals, field: Field) -> CellGroup:
    """The same equations, for the unknowns divided by their units."""
    values = group.values.copy()
    term_sizes = None if group.term_sizes is None else group.term_sizes.copy()
    for (_, unknown), terms in group.layout.couplings.items():
        values[terms] *= field.convert(units[unknown])
        if term_sizes is not None:
            term_sizes[terms] *= units[unknown]
    return replace(group, values=values, term_sizes=term_sizes)


def _largest_by_unknown(table: Array, components: Indices) -> Reals:
    """The largest coefficients, of shape (functions, unknowns, cells)."""
    starts = np.unique(components, return_index=True)[1]
    return np.maximum.reduceat(np.abs(table), starts, axis=1).T


def balanced_norms(table: Array, components: Indices) -> Reals:
    """The size of each function (cells, functions), in units that make the unknowns alike."""
    sizes = _largest_by_unknown(table, components)
    norms = (sizes * balancing_units(sizes)).max(axis=1).T
    return np.exp2(np.log2(np.where(norms > 0, norms, 1)).round())


def separate_sizes(table: Array, components: Indices) -> None:
    """Recombine in place, so that no function needs a large unknown to cancel in it.

    Otherwise the rounding error of that unknown would swamp the others. The coefficients become
    a staircase, with the largest rows first and exact zeros behind them.
    """
    if not components.any():
        return
    sizes = _largest_by_unknown(table, components).max(axis=0, keepdims=True)
    cells = np.flatnonzero(is_unbalanced(sizes))
    if len(cells):
        from scipy.linalg import qr

        for cell, norms in zip(cells, balanced_norms(table[cells], components), strict=True):
            upper, order = qr((table[cell] / norms).T, mode="r", pivoting=True)
            table[cell, order] = upper.T


def restore(
    solutions: batch.Solutions, at: Indices, units: Reals, group: CellGroup, pivots: Indices
) -> None:
    """Back to the user's units. A function keeps its free coefficient 1, or else the size 1."""
    field, kernel = solutions.field, solutions.kernel
    assert kernel is not None
    grading = group.kept or group.layout.grading
    rows = field.convert(units.T[:, grading.monomials(grading.degrees).components])
    if solutions.particular.size:
        solutions.particular[at] *= rows
    rescale = _compiled() if is_double(field) and len(at) > 1 else _rescale_with_numpy
    for number in np.unique(pivots):
        alike = (pivots == number) & (solutions.nullity[at] == kernel.shape[2])
        free = group.layout.pattern.pivots[number].free if number >= 0 else at[:0]
        rescale(kernel, at[alike], np.ascontiguousarray(rows[alike]), free)


def _rescale_with_numpy(kernel: Array, at: Indices, rows: Array, free: Indices) -> None:
    if len(at):
        columns = kernel[at] * rows[..., None]
        kernel[at] = columns / (rows[:, free] if len(free) else abs(columns).max(axis=1))[:, None]


def _rescale(kernel: Array, at: Indices, rows: Array, free: Indices) -> None:
    _, height, width = kernel.shape
    factors = np.empty(width)
    for member in range(len(at)):
        columns, units = kernel[at[member]], rows[member].real
        for j in range(width):
            size = units[free[j]] if len(free) else 0.0
            for i in range(0 if len(free) else height):
                size = max(size, abs(columns[i, j]) * units[i])
            factors[j] = 1 / size
        for i in range(height):
            for j in range(width):
                columns[i, j] *= units[i] * factors[j]


@cache
def _compiled() -> Callable[[Array, Indices, Array, Indices], None]:
    return batch.jit(_rescale, fallback=_rescale_with_numpy)
