"""The row operations that make the diagonal of one operator onto, kept to be applied again."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from graded.arrays import Array, Indices
from graded.blocks import Block, Dense, Measured, groups
from graded.fields.base import Field
from graded.rounding.echelon import Elimination, Strip
from graded.rounding.junk import sizes_of_entries
from graded.rounding.policy import Policy
from graded.theorems import Equations


@dataclass(frozen=True, eq=False)
class Reduction:
    """Row operations that make every diagonal block onto, and that `apply` repeats on a vector.

    A vector is one array here, with the grades one after another.

    Attributes:
        onto_grades: Those whose diagonal block is known to be onto.
    """

    field: Field
    policy: Policy
    equations: Sequence[Equations]
    onto_grades: Container[int] = ()

    @cached_property
    def _outcome(self) -> tuple[Elimination, dict[int, tuple[Strip, Indices]]]:
        elimination, changed = Elimination(self.field, self.policy), {}
        for k, start in reversed(list(enumerate(self.starts[:-1, 1].tolist()))):
            if k in self.onto_grades and not elimination.reaches(start):
                continue
            with np.errstate(all="ignore"):
                elimination.admit(self._strip(k))
                strip, pivots, _ = elimination.take_pivots(start)
            # A grade that gains no equation keeps its own, and with them the user's splitting.
            if k not in self.onto_grades or len(pivots) != self.equations[k].T_star.shape[0]:
                changed[k] = strip, pivots
        return elimination, changed

    @cached_property
    def starts(self) -> Indices:
        """The first row and the first column of each grade, and last the shape."""
        return np.cumsum([(0, 0), *(one.T_star.shape for one in self.equations)], axis=0)

    @property
    def redundant(self) -> Indices:
        """The rows that follow from the others."""
        return np.sort(np.array(self._outcome[0].redundant, np.intp))

    @property
    def is_doubtful(self) -> bool:
        """Whether the true rank may be higher."""
        return bool(self._outcome[0].doubtful[0])

    @cached_property
    def changed(self) -> dict[int, Equations]:
        """The new equations of the grades that have changed. Their diagonal blocks are onto."""
        return {k: self._equations(k, strip) for k, (strip, _) in self._outcome[1].items()}

    def _equations(self, k: int, strip: Strip) -> Equations:
        starts = self.starts[:, 1]

        def block(j: int, entries: Indices) -> Block:
            matrix = self.field.zeros((len(strip.numbers), starts[j + 1] - starts[j]))
            matrix[strip.rows[entries], strip.columns[entries] - starts[j]] = strip.values[
                entries, 0
            ]
            return Dense(self.field, matrix.shape, matrix)

        by_grade = {k: strip.rows[:0]} | groups(starts.searchsorted(strip.columns, "right") - 1)
        blocks = {j: block(j, entries) for j, entries in by_grade.items()}
        return Equations(self.equations[k].label, blocks.pop(k), blocks)

    def apply(self, b: Array) -> tuple[list[Array], Array]:
        """The right-hand sides of the new equations, and what is left in the redundant rows."""
        elimination, changed = self._outcome
        new = b * self._scale[:, None]
        for source, targets, factors in elimination.steps:
            new[targets] -= factors[:, None] * new[source]
        bounds = enumerate(pairwise(self.starts[:, 0].tolist()))
        parts = [new[changed[k][0].numbers] if k in changed else b[i:j] for k, (i, j) in bounds]
        redundant = self.redundant
        return parts, new[redundant] * self.field.reciprocal(self._scale[redundant])[:, None]

    def combinations(self, rows: Indices) -> Array:
        """As columns, the combination of the old rows that each of these has become."""
        weights = self.field.zeros((self.starts[-1, 0], len(rows)))
        weights[rows, np.arange(len(rows))] = self.field.convert([1])
        for source, targets, factors in reversed(self._outcome[0].steps):
            weights[source] -= self.field.matmul(factors[None], weights[targets])[0]
        return weights * self._scale[:, None]

    def kept(self, k: int) -> Indices:
        """The old rows that have become the equations of a grade that has changed."""
        return self._outcome[1][k][0].numbers

    @cached_property
    def _scale(self) -> Array:
        scale, known = np.ones(self.starts[-1, 0]), self._outcome[0].scales
        scale[list(known)] = list(known.values())
        return self.field.convert(scale)

    def _strip(self, k: int) -> Strip:
        whole, ends = self._whole
        first, entries = self.starts[k, 0], slice(ends[k], ends[k + 1])
        numbers, rows = np.arange(first, self.starts[k + 1, 0]), whole.rows[entries] - first
        return Strip(
            numbers, rows, whole.columns[entries], whole.values[entries], whole.sizes[entries]
        )

    @cached_property
    def _whole(self) -> tuple[Strip, Indices]:
        """All the entries, grade after grade, and where those of each grade begin."""
        blocks = [
            (k, j, block)
            for k, one in enumerate(self.equations)
            for j, block in {k: one.T_star, **one.R}.items()
        ]
        targets, sources, own = zip(*blocks, strict=True)
        rows, columns, values = zip(*(block.triplets for block in own), strict=True)
        counts = list(map(len, rows))
        row = np.concatenate(rows) + np.repeat(self.starts[list(targets), 0], counts)
        column = np.concatenate(columns) + np.repeat(self.starts[list(sources), 1], counts)
        value = np.concatenate(values)[:, None]
        stated = [block.sizes for block in own if isinstance(block, Measured)]
        if sum(map(len, stated)) == len(row):
            sizes = np.concatenate([np.zeros(0), *stated])[:, None]
        else:
            sizes = sizes_of_entries(self.policy, row, column, self.field.magnitude(value))
        ends = np.repeat(targets, counts).searchsorted(np.arange(len(self.equations) + 1))
        return Strip(np.arange(self.starts[-1, 0]), row, column, value, sizes), ends
