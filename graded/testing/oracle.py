"""Dense linear algebra for the laws. It shares no elimination with the code that they check."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graded.arrays import Array, Reals, largest
from graded.fields.base import Field

ROUNDINGS = 64
"""What the laws allow to a computation that is backward stable, in units of the precision."""


class Ranks(NamedTuple):
    """Rounding leaves a range of defensible ranks. In an exact field it is one number."""

    least: int
    most: int

    @property
    def clear(self) -> bool:
        return self.least == self.most

    def allow(self, rank: int) -> bool:
        return self.least <= rank <= self.most


@dataclass(frozen=True)
class Oracle:
    field: Field
    tolerance: float

    def ranks(self, matrix: Array) -> Ranks:
        least = len(self.reduce(matrix, self.tolerance**0.5)[1])
        is_settled = not self.field.precision or least == min(matrix.shape)
        return Ranks(least, least if is_settled else len(self.reduce(matrix, 0)[1]))

    def independent(self, columns: Array, threshold: float | None = None) -> bool:
        threshold = self.tolerance if threshold is None else threshold
        return len(self.reduce(columns.T, threshold)[1]) == columns.shape[1]

    def kernel(self, matrix: Array) -> Array:
        """The basis that is the identity on the columns without a pivot."""
        reduced, pivots = self.reduce(matrix, self.tolerance**0.5)
        free = np.delete(np.arange(matrix.shape[1]), pivots)
        kernel = self.field.zeros((matrix.shape[1], len(free)))
        kernel[free], kernel[pivots] = self.field.identity(len(free)), -reduced[:, free]
        return kernel

    def reduce(self, matrix: Array, threshold: float, *beside: Array) -> tuple[Array, list[int]]:
        """The nonzero rows that Gauss-Jordan elimination leaves, and the columns of their pivots.

        An exact field takes the leftmost pivot. An inexact one scales the rows and takes the
        largest, if it is above the threshold and more than what rounding leaves of its own terms.
        The columns `beside` the matrix are carried along.
        """
        field, work, rows, pivots = self.field, self.join(matrix, *beside), list[int](), list[int]()
        if field.precision:
            exponents = np.frexp(self.size(matrix.T))[1].clip(-1000, 1000)
            work = work * field.convert(np.ldexp(1.0, -exponents))[:, None]
        terms = field.magnitude(work)
        for _ in range(min(matrix.shape)):
            sizes = field.magnitude(work)
            noise = ROUNDINGS * field.precision * np.minimum(terms, 1)
            candidates = np.where(sizes > np.maximum(noise, threshold), sizes, 0)[
                :, : matrix.shape[1]
            ]
            candidates[rows] = candidates[:, pivots] = 0
            if not candidates.any():
                break
            column, row = divmod(int(candidates.T.argmax()), len(work))
            if field.precision:
                work[sizes <= noise] = field.zeros((1,))
                terms = terms + self._spread(sizes, terms, row, column)
            work[row] = work[row] * field.reciprocal(work[row, column : column + 1])
            if others := [other for other in np.flatnonzero(sizes[:, column]) if other != row]:
                work[others] = work[others] - work[others, column][:, None] * work[row][None]
            rows.append(row)
            pivots.append(column)
        return work[rows], pivots

    @staticmethod
    def _spread(sizes: Reals, terms: Reals, row: int, column: int) -> Reals:
        spread = np.outer(sizes[:, column], terms[row]) + np.outer(terms[:, column], sizes[row])
        spread[row] = 0
        return spread / sizes[row, column]

    def generic(self, height: int, width: int, seed: int = 0) -> Array:
        """Columns of small integers, the same on every run."""
        return self.field.convert(np.random.default_rng(seed).integers(-9, 10, (height, width)))

    def size(self, columns: Array) -> Reals:
        """The largest magnitude in each column."""
        return largest(self.field.magnitude(columns), axis=0)

    def join(self, *pieces: Array) -> Array:
        """The pieces side by side."""
        ends = np.cumsum([0, *(piece.shape[1] for piece in pieces)])
        joined = self.field.zeros((len(pieces[0]), int(ends[-1])))
        for piece, start, stop in zip(pieces, ends, ends[1:], strict=False):
            joined[:, start:stop] = piece
        return joined
