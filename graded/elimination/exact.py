"""An operator over an exact field: the theorems where they apply, and else a sweep that cuts."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from graded import theorems
from graded.arrays import Array
from graded.blocks import Block, Dense
from graded.elimination import sparse
from graded.elimination.sparse import invert_exactly
from graded.elimination.system import System
from graded.entries import Entries, product
from graded.errors import NoSolutionError
from graded.family import Family
from graded.fields.base import Field, join_columns
from graded.stage import Checked, Stage
from graded.theorems import Equations


class Cut(Family):
    """Where T* is not onto, keep those solutions of the earlier grades that it can continue.

    If none is left for a right-hand side b, the sweep solves T x = b - r instead. This r is the
    remainder of a division, and lies on the earliest coordinates that complete the range.
    """

    def __init__(self, field: Field, stages: Sequence[Stage], with_kernel: bool = False) -> None:
        super().__init__(field, stages, with_kernel)
        self.redundant: dict[Hashable, int] = {}
        """For each grade, the number of its equations that follow from earlier ones."""
        self.unmet: list[Hashable] = []
        """The grades in which r is not zero."""

    def advance(self, stage: Stage, defect: Array) -> Array:
        if stage.deficiency or not self.with_kernel:
            defect = self.set_aside_finished(defect)
        if stage.deficiency:
            defect = self._cut(stage, defect)
        return self.with_new_parameters(stage, stage.S @ defect)

    def _cut(self, stage: Stage, defect: Array) -> Array:
        field, pinned = self.field, self.pinned
        conditions = stage.cokernel @ defect
        on_free = _factor(
            Dense(field, (len(conditions), self.width - pinned), conditions[:, pinned:])
        )
        if on_free.deficiency:
            self.redundant[stage.label] = on_free.deficiency
            unmet = on_free.cokernel @ conditions[:, :pinned]
            if field.magnitude(unmet).any():
                self.unmet.append(stage.label)
                relations = product(Entries.of(on_free.cokernel), Entries.of(stage.cokernel))
                defect[:, :pinned] -= _factor(relations.block()).S @ unmet
                conditions = stage.cokernel @ defect
        if on_free.deficiency == stage.deficiency:
            return defect
        solutions = join_columns(field, -(on_free.S @ conditions[:, :pinned]), on_free.Y.dense())
        return field.matmul(defect, self.change_parameters(solutions))


def _factor(block: Block) -> Stage:
    return invert_exactly(Equations(None, block, {}))


class ExactSystem(System):
    def solve(self, b: Array, tolerance: float) -> Array:
        parts = self.split(b, self.codomain)
        if not self.deficient:
            return self.join(theorems.right_inverse(self.stages, parts), b.shape[1])
        cut = Cut(self.work, self.stages)
        x = cut.run(parts)
        for label in cut.unmet:
            raise NoSolutionError(label)
        return self.join(x)

    def divide(self, b: Array) -> tuple[Array, Array]:
        if not self.deficient:
            return self.solve(b, 0), self.work.zeros(b.shape)
        x = self.join(Cut(self.work, self.stages).run(self.split(b, self.codomain)))
        return x, b - self.apply(x)

    def lift(self, y: Array, tolerance: float) -> Array:
        parts = self.split(y, self.domain)
        if not self.deficient:
            return self.join(theorems.lift(self.stages, parts), y.shape[1])
        b = theorems.remainder(self.stages, parts)
        # If T is onto, a change of the earlier free components always lets the sweep go on. If not,
        # they stay as they are, and a y that cannot be continued is an error.
        if self.corank:
            return y - self.join(list(theorems.sweep(Checked(0), self.stages, b)))
        return y - self.join(Cut(self.work, self.stages).run(b))

    def kernel(self) -> Array:
        if not self.deficient:
            return self.join(theorems.basis(self.stages))
        nothing = [stage.zeros(0) for stage in self.stages]
        return self.join(Cut(self.work, self.stages, with_kernel=True).run(nothing))

    def cokernel(self) -> Array:
        return self.dual.kernel() if self.corank else self.work.zeros((self.codomain.dimension, 0))

    def range(self) -> Array:
        relations = self.cokernel().T
        return _factor(Dense(self.work, relations.shape, relations)).Y.dense()

    def right_inverse(self) -> Entries:
        if self.splittings or not sparse.is_sparse(self.entries):
            return super().right_inverse()
        # Pivots in the latest grades are those of the diagonal, which the sweep solves for.
        order = np.argsort(-self.positions(self.domain), kind="stable")
        units = Entries.identity(self.work, self.codomain.dimension)
        return sparse.solve(self.entries.take(columns=order), units).take(np.argsort(order))

    @property
    def corank(self) -> int:
        return sum(self._redundant.values())

    def first_redundant_grade(self) -> Hashable:
        return next(iter(self._redundant))

    @cached_property
    def _redundant(self) -> dict[Hashable, int]:
        cut = Cut(self.work, self.stages)
        if self.deficient:
            cut.run([stage.zeros(0) for stage in self.stages])
        return cut.redundant
