"""What the sweep needs from one dense block, and Gauss-Jordan elimination to find it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from graded.arrays import Array, Indices, largest

if TYPE_CHECKING:
    from graded.fields.base import Field


@dataclass(frozen=True)
class Factors:
    """For a block D: D x = b is solvable if cokernel @ b = 0, by x = inverse @ b + kernel @ c."""

    kernel: Array
    inverse: Array
    cokernel: Array
    image: Array
    """Combinations of the rows of D that are independent and as many as its rank."""
    smallest_pivot: float = np.inf
    """How far the rank is from dropping, in an inexact field."""


def eliminate(field: Field, matrix: Array, threshold: float) -> Factors:
    """Factor over any field. Entries up to the threshold count as zero."""
    height, width = matrix.shape
    work = with_identity(field, matrix)
    pivots: list[int] = []
    smallest = np.inf
    for row in range(min(height, width)):
        found = _next_pivot(field, work[row:, :width], pivots, threshold)
        if found is None:
            break
        offset, column = found
        work[[row, row + offset]] = work[[row + offset, row]]
        pivot = work[row, column : column + 1]
        smallest = min(smallest, field.magnitude(pivot)[0])
        support = np.flatnonzero(field.magnitude(work[row]))
        work[row, support] = work[row, support] * field.reciprocal(pivot)
        others = np.setdiff1d(np.flatnonzero(field.magnitude(work[:, column])), [row])
        if others.size:
            update = work[others, column][:, None] * work[row, support][None]
            work[np.ix_(others, support)] -= update
        pivots.append(column)
    return from_echelon(field, work, np.array(pivots, dtype=np.intp), smallest)


def _next_pivot(
    field: Field, rows: Array, taken: list[int], threshold: float
) -> tuple[int, int] | None:
    if field.precision:
        sizes = field.magnitude(rows)
        sizes[:, taken] = 0
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        return (int(row), int(column)) if largest(sizes) > threshold else None
    # The leftmost choice makes exact results canonical.
    for index in range(taken[-1] + 1 if taken else 0, rows.shape[1]):
        nonzero = np.flatnonzero(field.magnitude(rows[:, index]))
        if nonzero.size:
            return int(nonzero[0]), index
    return None


def with_identity(field: Field, matrix: Array) -> Array:
    height, width = matrix.shape
    work = field.zeros((height, width + height))
    work[:, :width], work[:, width:] = matrix, field.identity(height)
    return work


def from_echelon(field: Field, work: Array, pivots: Indices, smallest: float = np.inf) -> Factors:
    """Read the factors of D off the reduced form of [D | I]."""
    height, rank = len(work), len(pivots)
    width = work.shape[1] - height
    free = np.delete(np.arange(width), pivots)
    kernel = field.zeros((width, len(free)))
    kernel[free], kernel[pivots] = field.identity(len(free)), -work[:rank, free]
    inverse = field.zeros((width, height))
    inverse[pivots] = image = work[:rank, width:]
    if rank == height and field.precision:
        image = field.identity(height)
    return Factors(kernel, inverse, work[rank:, width:], image, smallest)
