"""The polynomials Q of the waves Q exp(Λ·ξ), for all directions of a cell at once.

The exponential turns each ∂ into ∂ + Λ. So Q solves Σ Λ^β L_β Q = 0, where the operators
L_β = Σ binom(j, β) c_j ∂^(j - β) are those of the cell, whatever the direction.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from math import comb, prod
from typing import NamedTuple

import numpy as np

import graded
from graded.batch import jit
from qtrefftz.arrays import Array, Reals
from qtrefftz.constraints.grading import Layout
from qtrefftz.series import monomials
from qtrefftz.spaces.waves.dispersion import CANCELLED, symbol_of

# Below this many cells, loading the compiled loop takes longer than it saves.
_COMPILED_FROM = 256
# A remainder above this leaves no room for its division by the diagonal.
_LARGEST = 1e280


class _Grade(NamedTuple):
    """The equations of one degree. A summand is weight · value · Λ^β · Q[column], in one row."""

    rows: slice
    columns: slice
    diagonal: Reals
    """From the values to the block of the diagonal."""
    summands: Array
    """The row within the grade, the column, the value and the number of β."""
    weights: Reals


def amplitudes(
    layout: Layout, values: Array, wave_vectors: Array, table: Array, are_roots: bool
) -> None:
    """Fill the zeros of `table` (cells, monomials, waves) with the Q that have Q(0) = 1.

    `layout` and `values` are the operator's, and Λ (cells, waves, d) is in scaled coordinates.
    `are_roots` says that the Λ are known to meet the dispersion relation.
    """
    shares, grades, principal = _structure(layout)
    values = values / np.abs(values[principal]).max(axis=0)
    powers = monomials.tabulate(np.moveaxis(wave_vectors, -1, 0), sum(shares[-1]))
    by_cell = np.ascontiguousarray(values.T)
    # The dispersion relation is left out of the summands: its rounding would grow with each grade.
    defect = np.zeros(0)
    if not are_roots:
        terms = [c[:, None] * powers[shares.index(j)] for j, c in symbol_of(layout, values).items()]
        defect = np.sum(terms, axis=0)
        defect[abs(defect) <= CANCELLED * sum(map(abs, terms))] = 0
    table[:, 0] = 1
    leading = by_cell[:, principal]
    # A real diagonal treats real and imaginary parts alike, for a quarter of the work.
    leading = leading if leading.imag.any() else leading.real
    # Cells of one shape often share their diagonal, up to the factor that was divided out.
    leading = leading[0] if (leading == leading[0]).all() else leading
    accumulate = _compiled() if len(table) >= _COMPILED_FROM else _by_summands
    parts = table.view(leading.dtype)

    def remainder(k: int, lower: Sequence[Array]) -> Array:
        if k:
            parts[:, grades[k - 1].columns] = lower[k - 1]
        known = table[:, grades[k].rows]
        image = defect[:, None] * known if defect.any() else np.zeros_like(known, order="C")
        accumulate(image, table, by_cell, powers, grades[k].summands, grades[k].weights)
        # The sweep would refuse the whole stack, and could not name the cells.
        if not np.isfinite(np.vdot(image, image)):
            overflow = ~(np.abs(image.sum(axis=(1, 2))) < _LARGEST)
            image[overflow], table[overflow, 0] = 0, np.nan
        return image.view(parts.dtype)

    if not grades:
        return
    diagonal = [np.tensordot(leading, grade.diagonal, 1) for grade in grades]
    zeros = [np.broadcast_to(0.0, parts[:, grade.columns].shape) for grade in grades]
    parts[:, grades[-1].columns] = graded.sweep(diagonal, remainder, zeros, parts.dtype)[-1]


@lru_cache(maxsize=32)
def _structure(layout: Layout) -> tuple[list[tuple[int, ...]], list[_Grade], list[int]]:
    """The β, the grades that have equations, and the values that make the diagonal."""
    (degree,), (top,) = layout.grading.degrees, layout.truncations
    order = max(sum(term.orders) for _, term, _ in layout.coefficients)
    shares = list(map(tuple, monomials.exponents(layout.grading.weights, order).tolist()))
    exponents, first, found = monomials.exponents(layout.grading.weights, degree), 0, []
    for _, term, support in layout.coefficients:
        for number, share in enumerate(shares):
            if not (weight := prod(map(comb, term.orders, share))):
                continue
            left = tuple(np.subtract(term.orders, share).tolist())
            lowered = exponents - left
            meet = lowered.sum(axis=1)[:, None] + support.degrees <= top
            meet[:, 0] &= any(left)
            columns, places = np.nonzero(meet & (lowered.min(axis=1) >= 0)[:, None])
            rows = monomials.rank(lowered[columns] + support.exponents[places])
            weights = float(weight) * monomials.falling_factorial(exponents[columns], left)
            found.append(np.c_[rows, columns, first + places, 0 * rows + number, weights])
        first += len(support)
    whole, dimension = np.concatenate(found).astype(float), exponents.shape[1]
    of_degree = [
        slice(*(monomials.count(dimension, m) for m in (n - 1, n))) for n in range(degree + 1)
    ]
    principal, pairs = layout.diagonal[0], zip(of_degree, of_degree[degree - top :], strict=False)
    return shares, [_grade(whole, principal, *pair) for pair in pairs], principal


def _grade(whole: Reals, principal: list[int], rows: slice, columns: slice) -> _Grade:
    """From all the summands, each followed by its weight."""
    own = whole[(rows.start <= whole[:, 0]) & (whole[:, 0] < rows.stop)]
    summands, weights = (own[:, :4] - (rows.start, 0, 0, 0)).astype(np.uint32), own[:, 4]
    on = summands[:, 1] >= columns.start
    row, column, value, _ = summands[on].T
    diagonal = np.zeros((len(principal), rows.stop - rows.start, columns.stop - columns.start))
    diagonal[np.searchsorted(principal, value), row, column - columns.start] = weights[on]
    return _Grade(rows, columns, diagonal, summands[~on], weights[~on])


def _by_summands(
    image: Array, table: Array, values: Array, powers: Array, summands: Array, weights: Reals
) -> None:
    for (row, column, value, share), weight in zip(summands, weights, strict=True):
        image[:, row] += weight * values[:, value, None] * powers[share] * table[:, column]


def _by_cells(
    image: Array, table: Array, values: Array, powers: Array, summands: Array, weights: Reals
) -> None:
    # Unsigned indices spare the checks for negative ones, which would keep the loops scalar.
    waves = np.uintp(image.shape[2])
    # Real values treat real and imaginary parts alike, in a loop that vectorises.
    image_parts, table_parts = image.view(values.dtype), table.view(values.dtype)
    for cell in range(np.uintp(len(image))):
        for k in range(np.uintp(len(summands))):
            row, column, value, share = summands[k]
            factor = weights[k] * values[cell, value]
            if share:
                for wave in range(waves):
                    term = powers[share, cell, wave] * table[cell, column, wave]
                    image[cell, row, wave] += factor * term
            else:  # Most summands have β = 0.
                for part in range(np.uintp(image_parts.shape[2])):
                    image_parts[cell, row, part] += factor * table_parts[cell, column, part]


@cache
def _compiled() -> Callable[[Array, Array, Array, Array, Array, Reals], None]:
    return jit(_by_cells, fallback=_by_summands)
