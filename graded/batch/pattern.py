"""The structure that a batch of operators shares, and the pivots that it admits."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from graded.arrays import Array, Indices, Reals
from graded.elimination.blocks import Sparse
from graded.elimination.entries import Entries, cut_into_blocks
from graded.elimination.splitting import Splitting, triangular_layers
from graded.fields.base import Field
from graded.fields.floating import Doubles
from graded.operators.triangular import BlockTriangular
from graded.spaces import GradedSpace

DOUBLES = Doubles(float)
SAFE_AMPLIFICATION = 1e5
"""Rounding errors may grow this much, which leaves doubles a margin below 1e-9."""

# A later pivot has to beat an earlier one by this factor, so that rounding does not break ties.
_PREFERENCE = 1.25


class Places(NamedTuple):
    """The entries of the matrix, by row and then by column."""

    rows: Indices
    columns: Indices
    of_summand: Indices


@dataclass(frozen=True, eq=False)
class Pivot:
    """Terms whose entries, one in each row, make a triangular matrix."""

    terms: tuple[int, ...]
    places: Indices
    """The pivot entry of each row, in an order in which the rows can be solved."""
    free: Indices
    """The columns without a pivot, by grade."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """Summand i adds `weights[i] * values[terms[i]]` to the entry `rows[i], columns[i]`.

    The weights are positive integers. Each member of a batch has its own values.
    """

    domain: GradedSpace
    codomain: GradedSpace
    rows: Indices
    columns: Indices
    terms: Indices
    weights: Array
    candidates: Sequence[tuple[int, ...]]
    """Sets of terms that might serve as pivots, the preferred ones first."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.codomain.dimension, self.domain.dimension

    @cached_property
    def places(self) -> Places:
        found, of_summand = np.unique(self.rows * self.shape[1] + self.columns, return_inverse=True)
        rows, columns = np.divmod(found, max(self.shape[1], 1))
        return Places(rows, columns, of_summand)

    @cached_property
    def pivots(self) -> list[Pivot]:
        return [pivot for terms in self.candidates if (pivot := self._as_pivot(terms))]

    def _as_pivot(self, terms: tuple[int, ...]) -> Pivot | None:
        (rows, columns, of_summand), (height, width) = self.places, self.shape
        row_grade, column_grade = self.codomain._locate()[0], self.domain._locate()[0]
        places = of_summand[np.isin(self.terms, terms)]
        alone = (np.bincount(of_summand)[places] == 1).all()
        if not (alone and np.array_equal(np.sort(rows[places]), np.arange(height))):
            return None
        square = (row_grade[rows] == column_grade[columns]) & np.isin(columns, columns[places])
        layers = triangular_layers(rows[square], columns[square], height)
        if layers is None:
            return None
        depth = np.zeros(height, np.intp)
        for number, (layer, _) in enumerate(layers):
            depth[layer] = number
        order = np.lexsort((depth[rows[places]], row_grade[rows[places]]))
        free = np.delete(np.arange(width), columns[places])
        return Pivot(terms, places[order], free[np.argsort(column_grade[free], kind="stable")])

    def choose(self, values: Array, field: Field, only: int | None = None) -> Indices:
        """For each member, the number of its largest pivot, or -1 if they all vanish."""
        choice = np.full(values.shape[1], -1)
        best = np.zeros(values.shape[1])
        for number in range(len(self.pivots)) if only is None else [only]:
            pivot = self.pivots[number]
            sizes = field.magnitude(values[list(pivot.terms)])
            size = sizes[0] if len(sizes) == 1 else (sizes ** (1 / len(sizes))).prod(axis=0)
            if not field.precision:
                weights = np.unique(self.weights[np.isin(self.terms, pivot.terms)])
                size = size * field.magnitude(field.convert(weights)).all()
            better = size > best
            if better.any():
                choice[better] = number
                np.multiply(size, _PREFERENCE, out=best, where=better)
        return choice

    def entries(self, values: Array, field: Field) -> Array:
        """The entries at the places, from values of shape (terms, members)."""
        shape = len(self.places.rows), len(values)
        weights = field.convert(self.weights)
        return Sparse(field, shape, self.places.of_summand, self.terms, weights) @ values

    def matrices(self, values: Array, field: Field) -> Array:
        """Dense matrices of shape (members, height, width)."""
        entries = self.entries(values, field)
        matrices = field.zeros((entries.shape[1], *self.shape))
        matrices[:, self.places.rows, self.places.columns] = entries.T
        return matrices

    def member(self, values: Array, field: Field) -> Entries:
        """The nonzero entries of the one member with these values."""
        work = field._workspace
        entries = self.entries(work.convert(values)[:, None], work)[:, 0]
        # What is left of summands that cancel is rounding error, and must not count as rank.
        noise = field.precision and 8 * field.precision * self.sizes(values[:, None], field)[:, 0]
        kept, (rows, columns, _) = work.magnitude(entries) > noise, self.places
        return Entries(field, self.shape, rows[kept], columns[kept], entries[kept])

    def sizes(self, values: Array, field: Field) -> Reals:
        """The entries as they would be if nothing cancelled."""
        return self.entries(field.magnitude(values), DOUBLES)

    def growth(self, values: Array, field: Field, pivot: Pivot) -> float:
        """A bound on how much substitution amplifies the free components, and its own errors."""
        comparison = -field.magnitude(self.entries(values[:, None], field))[:, 0]
        comparison[pivot.places] *= -1
        kept, (rows, columns, _) = comparison != 0, self.places
        entries = Entries(DOUBLES, self.shape, rows[kept], columns[kept], comparison[kept])
        with np.errstate(all="ignore"):
            parts = self.operator(entries, pivot)._sweep(with_kernel=True).parts
            return float(np.concatenate([[1.0], *(part.sum(axis=1) for part in parts)]).max())

    def is_safe(self, values: Array, field: Field, pivot: int) -> bool:
        """Whether substitution with the pivot of this number is accurate on one member."""
        if pivot < 0 or not field.precision:
            return pivot >= 0
        return self.growth(values, field, self.pivots[pivot]) <= SAFE_AMPLIFICATION

    def blocks(self, values: Array, field: Field) -> dict[tuple[Hashable, Hashable], Any]:
        """The blocks of one member, for `BlockTriangular`."""
        return cut_into_blocks(self.member(values, field), self.domain, self.codomain)

    def splittings(self, pivot: int) -> dict[Hashable, Splitting]:
        """Those of the pivot with this number, for `BlockTriangular`; none for -1."""
        if pivot < 0:
            return {}
        grade, offset = (index[self.pivots[pivot].free] for index in self.domain._locate())
        labels = enumerate(self.domain.labels)
        return {label: Splitting(free=offset[grade == k].tolist()) for k, label in labels}

    def operator(self, entries: Entries, pivot: Pivot | None) -> BlockTriangular:
        splittings = self.splittings(self.pivots.index(pivot) if pivot else -1)
        return BlockTriangular._from_entries(
            entries, self.domain, self.codomain, splittings=splittings
        )
