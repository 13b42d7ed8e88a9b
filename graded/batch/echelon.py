"""Row operations that make the diagonal onto, on many members at once, in an inexact field.

A combination of rows that vanishes on its diagonal block is an equation of a lower grade. So the
grades are taken from the last to the first, and the rows that remain at the end are redundant.

Beside each entry goes the size of the terms that made it. Only that tells a zero from a small
entry, so no scaling of the rows or columns can hide an equation or invent one.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from graded.arrays import Array, Indices, Reals, largest
from graded.batch.pattern import Pattern
from graded.fields import as_field
from graded.fields.base import Field
from graded.spaces import GradedSpace

# What is left of terms that cancel, in roundings: it is a zero up to the first number, and can be
# a pivot from the last. In between it is dropped if it stays, from the second on with a doubt.
_ZERO, _DOUBTFUL, _NONZERO = 2**4, 2**9, 2**14
# Members follow the pivots of the first one while theirs are this large beside their rows.
_SHARED_PIVOT = 2.0**-7
# The first entry this near the largest is the pivot, so that rounding breaks no ties.
_TIE = 0.87
# Entries at a time, which bounds the memory.
_CHUNK_ENTRIES = 2**22


class Echelon(NamedTuple):
    """Independent equations for some `members`, whose pattern has one pivot."""

    members: Indices
    pattern: Pattern
    values: Array
    rhs: Array
    redundant: Indices
    """The original rows that are left out."""
    solvable: Array
    amplification: Reals
    """How much cancellation has magnified the rounding errors of the rows."""


def dependence(
    pattern: Pattern, values: Array, rhs: Array | None, field: Field, sizes: Reals | None = None
) -> tuple[Array, Array]:
    """Which rows follow from the others, in an inexact field. The arguments are those of `solve`.

    Returns:
        A mask (rows, members) of rows that can be left out, and for each member whether its
        right-hand side can be met.

    >>> rows, columns, terms, weights = np.array([[0, 1], [0, 0], [0, 0], [2, 1]])
    >>> twice = Pattern(GradedSpace([1]), GradedSpace([2]), rows, columns, terms, weights)
    >>> rhs = np.array([[2.0, 2.0], [1.0, 3.0]])
    >>> dependence(twice, np.ones((1, 2)), rhs, as_field(float))
    (array([[False, False],
           [ True,  True]]), array([ True, False]))
    """
    count = values.shape[1]
    redundant, solvable = np.zeros((pattern.shape[0], count), bool), np.ones(count, bool)
    for found in echelons(pattern, values, rhs, sizes, np.arange(count), field):
        redundant[np.ix_(found.redundant, found.members)] = True
        solvable[found.members] = found.solvable
    return redundant, solvable


def echelons(
    pattern: Pattern,
    values: Array,
    rhs: Array | None,
    sizes: Reals | None,
    members: Indices,
    field: Field,
) -> Iterator[Echelon]:
    """`sizes` (terms and rows, all members) bounds the terms that made the values and the rhs."""
    (height, width), (rows, columns, _) = pattern.shape, pattern.places
    rhs = field.zeros((height, values.shape[1])) if rhs is None else rhs
    sizes = field.magnitude(np.concatenate([values, rhs])) if sizes is None else sizes
    step = most = max(_CHUNK_ENTRIES // (height * width + 1), 1)
    while len(members):
        some, members = members[:step], members[step:]
        matrix = field.zeros((height, width + 1, len(some)))
        bounds = np.zeros(matrix.shape)
        matrix[rows, columns], matrix[:, -1] = pattern.entries(values[:, some], field), rhs[:, some]
        bounds[rows, columns] = pattern.entries(sizes[: len(values), some], as_field(float))
        bounds[:, -1] = sizes[len(values) :, some]
        with np.errstate(all="ignore"):
            found = _Elimination(field, matrix, bounds).run(pattern)
        yield found._replace(members=some[found.members])
        members = np.r_[np.delete(some, found.members), members]
        # Work on a member that cannot follow is lost, so try fewer where few could.
        step = min(4 * len(found.members), most)


class _Elimination:
    """Gaussian elimination on `matrix` (rows, columns and the rhs, members), in place."""

    def __init__(self, field: Field, matrix: Array, bounds: Reals) -> None:
        self.field, self.matrix, self.bounds = field, matrix, bounds
        self.following = np.ones(matrix.shape[2], bool)
        self.doubt = np.zeros(matrix.shape[2], bool)
        self.present = np.asarray(bounds.any(axis=2))
        """The entries that are nonzero in some member."""
        places = np.nonzero(self.present)
        sizes = np.zeros((len(matrix), matrix.shape[2]))
        for row, present in enumerate(self.present[:, :-1]):
            sizes[row] = largest(field.magnitude(matrix[row, :-1][present]), axis=0)
        scale = (1 / np.where(sizes > np.finfo(float).tiny, sizes, 1))[places[0]]
        self._set(places, matrix[places] * field.convert(scale), bounds[places] * scale)

    def run(self, pattern: Pattern) -> Echelon:
        left, pivots = np.arange(len(self.matrix)), []
        for label in reversed(pattern.domain.labels):
            columns = pattern.domain.indices(label)
            while (first := self._sure((left[:, None], columns, 0))).any():
                place, column = divmod((first > _TIE * first.max()).argmax(), len(columns))
                row, left = left[place], np.delete(left, place)
                sizes = self._sure((row, columns))
                self.following &= sizes[column] > _SHARED_PIVOT * sizes.max(axis=0)
                self._eliminate(row, columns[column], left)
                pivots.append((row, columns[column], label))
            rows, places = np.nonzero(self.present[left[:, None], columns])
            self.following &= ~self._sure((left[rows], columns[places])).any(axis=0)
            self.doubt |= self._sure((left[rows], columns[places]), _DOUBTFUL).any(axis=0)
            self.present[left[:, None], columns] = False
        return self._result(pattern, pivots[::-1], left)

    def _sure(self, places: tuple[Any, ...], roundings: int = _NONZERO) -> Reals:
        """The magnitudes of these entries, with 0 for those within so many roundings of it."""
        sizes = self.field.magnitude(self.matrix[places])
        return sizes * (sizes > roundings * self.field.precision * self.bounds[places])

    def _eliminate(self, row: int, column: int, left: Indices) -> None:
        matrix, bounds, magnitude = self.matrix, self.bounds, self.field.magnitude
        targets = left[self.present[left, column]]
        if not len(targets):
            return
        others = np.flatnonzero(self.present[row])
        others = others[others != column]
        pivot = matrix[row, column].copy()
        pivot[~self.following] = self.field.convert([1])
        size, factors = magnitude(pivot), matrix[targets, column] * self.field.reciprocal(pivot)
        weights = magnitude(factors)
        unsure = np.maximum(bounds[targets, column], weights * bounds[row, column]) / size
        inherited = np.maximum(
            unsure[:, None] * magnitude(matrix[row, others]), weights[:, None] * bounds[row, others]
        )
        places = np.ix_(targets, others)
        entries = matrix[places] - factors[:, None] * matrix[row, others]
        self._set(places, entries, np.maximum(bounds[places], inherited))
        matrix[targets, column] = self.field.convert([0])
        self.present[targets, column] = False

    def _set(self, places: tuple[Indices, ...], entries: Array, bounds: Reals) -> None:
        nonzero = self.field.magnitude(entries) > _ZERO * self.field.precision * bounds
        entries[~nonzero] = self.field.convert([0])
        self.matrix[places], self.bounds[places] = entries, bounds
        self.present[places] = nonzero.any(axis=-1)

    def _result(
        self, pattern: Pattern, pivots: list[tuple[int, int, object]], left: Indices
    ) -> Echelon:
        self.following[0] = True
        members, labels = np.flatnonzero(self.following), pattern.domain.labels
        kept, solved = np.array([pivot[:2] for pivot in pivots], np.intp).reshape(-1, 2).T
        rows, columns = np.nonzero(self.present[kept, :-1])
        values, bounds = (
            part[kept[rows], columns][:, members] for part in (self.matrix, self.bounds)
        )
        starts = rows.searchsorted(np.arange(len(kept)))
        lost = np.maximum.reduceat(bounds, starts) / np.maximum.reduceat(
            self.field.magnitude(values), starts
        )
        doubt = self.doubt[members] * bool(len(left)) / self.field.precision
        codomain = GradedSpace.from_grades([pivot[2] for pivot in pivots], labels)
        terms, pivot = np.arange(len(rows)), tuple(np.flatnonzero(columns == solved[rows]).tolist())
        return Echelon(
            members,
            Pattern(pattern.domain, codomain, rows, columns, terms, np.ones_like(terms), [pivot]),
            values,
            self.matrix[kept, -1][:, members],
            left,
            largest(self._sure((left, -1))[:, members], axis=0) == 0,
            np.maximum(lost.max(axis=0, initial=1), doubt),
        )
