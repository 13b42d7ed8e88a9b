"""An operator over an exact field: the theorems where they apply, and else a sweep that cuts."""

from collections.abc import Hashable, Sequence
from functools import cached_property

from graded import theorems
from graded.arrays import Array
from graded.elimination.system import System
from graded.errors import NoSolutionError
from graded.family import Family
from graded.fields.base import Field, join_columns
from graded.stage import Checked, Stage


class Cut(Family):
    """Where T* is not onto, keep those solutions of the earlier grades that it can continue.

    If a right-hand side leaves none, it loses a remainder, on the first coordinates that serve.
    """

    def __init__(self, field: Field, stages: Sequence[Stage], with_kernel: bool = False) -> None:
        super().__init__(field, stages, with_kernel)
        self.redundant: dict[Hashable, int] = {}
        """For each grade, the number of its equations that follow from earlier ones."""

    def advance(self, stage: Stage, defect: Array) -> Array:
        if stage.deficiency or not self.with_kernel:
            defect = self.set_aside_finished(defect)
        if stage.deficiency:
            defect = self._cut(stage, defect)
        return self.with_new_parameters(stage, stage.S @ defect)

    def _cut(self, stage: Stage, defect: Array) -> Array:
        field, pinned = self.field, self.pinned
        conditions = stage.cokernel @ defect
        on_free = field._factor(conditions[:, pinned:])
        if len(on_free.cokernel):
            self.redundant[stage.label] = len(on_free.cokernel)
            unmet = field.matmul(on_free.cokernel, conditions[:, :pinned])
            if field.magnitude(unmet).any():
                relations = field.matmul(on_free.cokernel, stage.cokernel.dense())
                defect[:, :pinned] -= field.matmul(field._factor(relations).inverse, unmet)
                conditions = stage.cokernel @ defect
        if len(on_free.cokernel) == stage.deficiency:
            return defect
        solution = -field.matmul(on_free.inverse, conditions[:, :pinned])
        return field.matmul(defect, self.substitute(join_columns(field, solution, on_free.kernel)))


class ExactSystem(System):
    def solve(self, b: Array, tolerance: float) -> Array:
        x, remainder = self.divide(b)
        for label in self.order if self.deficient else ():
            if self.work.magnitude(remainder[self.codomain.indices(label)]).any():
                raise NoSolutionError(label)
        return x

    def divide(self, b: Array) -> tuple[Array, Array]:
        parts = self.split(b, self.codomain)
        if not self.deficient:
            x = self.join(theorems.right_inverse(self.stages, parts), b.shape[1])
            return x, self.work.zeros(b.shape)
        x = self.join(Cut(self.work, self.stages).run(parts))
        return x, b - self.apply(x)

    def lift(self, y: Array, tolerance: float) -> Array:
        parts = self.split(y, self.domain)
        if not self.deficient:
            return self.join(theorems.lift(self.stages, parts), y.shape[1])
        b = theorems.remainder(self.stages, parts)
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
        return self.work._factor(self.cokernel().T).kernel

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
