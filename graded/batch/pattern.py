"""The structure that a batch of operators shares, and the pivots that it admits."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from graded import theorems
from graded.arrays import Array, Indices, Reals
from graded.blocks import Block, Sparse
from graded.elimination.exact import ExactSystem
from graded.elimination.inexact import InexactSystem
from graded.elimination.splitting import Splitting, triangular_layers
from graded.elimination.system import System
from graded.entries import Entries, cut_into_blocks
from graded.fields.base import Field
from graded.fields.floating import Doubles
from graded.rounding.policy import Policy, read_policy
from graded.spaces import GradedSpace

_DOUBLES = Doubles(float)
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

    Each member of a batch has its own values, one column of an array (terms, members).

    Attributes:
        domain, codomain: Graded spaces with the same labels. No entry lies above the diagonal.
        rows, columns, terms: Integer arrays, with one number for each summand.
        weights: Positive integers, one for each summand.
        candidates: Tuples of terms that might serve as pivots, the preferred ones first.

    >>> from graded import GradedSpace, as_field
    >>> rows, columns, terms, weights = np.array([[0, 0], [0, 1], [0, 1], [1, 2]])
    >>> spaces = GradedSpace([2]), GradedSpace([1])
    >>> line = Pattern(*spaces, rows, columns, terms, weights, [(0,), (1,)])
    >>> values = np.array([[5.0, 1.0], [1.0, 5.0]])
    >>> line.matrices(values, as_field(float)).tolist()
    [[[5.0, 2.0]], [[1.0, 10.0]]]
    >>> line.choose(values, as_field(float)).tolist()
    [0, 1]
    """

    domain: GradedSpace
    codomain: GradedSpace
    rows: Indices
    columns: Indices
    terms: Indices
    weights: Array
    candidates: Sequence[tuple[int, ...]] = ()

    @property
    def shape(self) -> tuple[int, int]:
        """The height and the width of each member's matrix."""
        return self.codomain.dimension, self.domain.dimension

    @cached_property
    def places(self) -> Places:
        """The distinct entries that the summands add to."""
        found, of_summand = np.unique(self.rows * self.shape[1] + self.columns, return_inverse=True)
        rows, columns = np.divmod(found, max(self.shape[1], 1))
        return Places(rows, columns, of_summand)

    @cached_property
    def by_grade(self) -> Indices:
        """The columns, grade after grade."""
        return np.argsort(self.domain._places[0], kind="stable")

    @cached_property
    def pivots(self) -> list[Pivot]:
        """The candidates that can serve, each with its `terms`. Pivots go by their place here."""
        return [pivot for terms in self.candidates if (pivot := self._as_pivot(terms))]

    def _as_pivot(self, terms: tuple[int, ...]) -> Pivot | None:
        (rows, columns, of_summand), (height, width) = self.places, self.shape
        row_grade, column_grade = self.codomain._places[0], self.domain._places[0]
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
        """For each member, the number of its largest pivot, or -1 if they all vanish.

        `values` has the shape (terms, members). `only` is the number of the one pivot to consider.
        """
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
        """Dense matrices of shape (members, height, width), from values (terms, members)."""
        entries = self.entries(values, field)
        matrices = field.zeros((entries.shape[1], *self.shape))
        matrices[:, self.places.rows, self.places.columns] = entries.T
        return matrices

    def bounds(self, sizes: Reals, pivot: Pivot, rhs: Reals | None = None) -> Reals:
        """The sweep on entries of these sizes, with signs such that nothing cancels.

        Its columns bound those of the solutions for `rhs`, and then those of the kernel.
        """
        signed = -sizes
        signed[pivot.places] *= -1
        kept, (rows, columns, _) = signed != 0, self.places
        entries = Entries(_DOUBLES, self.shape, rows[kept], columns[kept], signed[kept])
        system = self.system(entries, pivot)
        rhs = np.zeros((self.shape[0], 0)) if rhs is None else rhs
        with np.errstate(all="ignore"):
            solutions = theorems.right_inverse(system.stages, system.split(rhs, self.codomain))
            kernel = theorems.basis(system.stages)
        bounds = np.zeros((self.shape[1], rhs.shape[1] + len(pivot.free)))
        for label, *parts in zip(self.domain.labels, solutions, kernel, strict=True):
            part = np.hstack(parts)
            bounds[self.domain.indices(label), : part.shape[1]] = part
        return bounds

    def growth(self, values: Array, field: Field, pivot: Pivot) -> float:
        """A bound on how much substitution amplifies the free components, and its own errors."""
        sizes = field.magnitude(self.entries(values[:, None], field))[:, 0]
        with np.errstate(over="ignore"):
            return float(self.bounds(sizes, pivot).sum(axis=1).max(initial=1))

    def is_safe(self, values: Array, field: Field, pivot: int) -> bool:
        """Whether substitution with the pivot of this number is accurate for `values` (terms,)."""
        if pivot < 0 or not field.precision:
            return pivot >= 0
        return self.growth(values, field, self.pivots[pivot]) <= SAFE_AMPLIFICATION

    def blocks(
        self, values: Array, field: Field, sizes: Reals | None = None
    ) -> dict[tuple[Hashable, Hashable], Block]:
        """The blocks of the member with `values` (terms,), for `BlockTriangular`.

        `sizes` (terms,) are those of the terms that made the values, to judge its rank by.
        """
        entries, known = self._measured(values, field, sizes)
        return cut_into_blocks(entries, self.domain, self.codomain, known)

    def member(self, values: Array, field: Field) -> Entries:
        """The nonzero entries of the member with `values` (terms,)."""
        return self._measured(values, field, None)[0]

    def _measured(
        self, values: Array, field: Field, sizes: Reals | None
    ) -> tuple[Entries, Reals | None]:
        work, (rows, columns, _) = field._workspace, self.places
        entries = self.entries(work.convert(values)[:, None], work)[:, 0]
        kept = work.magnitude(entries) > 0
        if field.precision:
            sizes = field.magnitude(values) if sizes is None else sizes
            sizes = self.entries(sizes[:, None], _DOUBLES)[:, 0]
            # What is left of summands that cancel is a rounding error.
            kept = work.magnitude(entries) > read_policy(field, None).rounding * sizes
        found = Entries(work, self.shape, rows[kept], columns[kept], entries[kept])
        return found, sizes[kept] if field.precision and sizes is not None else None

    def splittings(self, pivot: int) -> dict[Hashable, Splitting]:
        """Those of the pivot with this number, for `BlockTriangular`; none for -1."""
        return self._splittings(self.pivots[pivot]) if pivot >= 0 else {}

    def _splittings(self, pivot: Pivot) -> dict[Hashable, Splitting]:
        grade, offset = (index[pivot.free] for index in self.domain._places)
        labels = enumerate(self.domain.labels)
        return {label: Splitting(free=offset[grade == k].tolist()) for k, label in labels}

    def system(self, entries: Entries, pivot: Pivot | None = None) -> System:
        """The equations with these entries, split at the pivot if there is one."""
        blocks = cut_into_blocks(entries, self.domain, self.codomain)
        return self._system(blocks, entries.field, read_policy(entries.field, None), pivot)

    def _system(
        self,
        blocks: Mapping[tuple[Hashable, Hashable], Block],
        field: Field,
        policy: Policy,
        pivot: Pivot | None,
    ) -> System:
        splittings = self._splittings(pivot) if pivot else {}
        kind = InexactSystem if field.precision else ExactSystem
        return kind(
            field, self.domain, self.codomain, blocks, self.domain.labels, splittings, policy
        )
