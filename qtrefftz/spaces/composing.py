"""From lifted polynomials to a space: the rule, a particular solution, and the mesh's share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtrefftz.arrays import Array, adjoint, is_double
from qtrefftz.results.composed import Composed
from qtrefftz.series.cells import Cells
from qtrefftz.spaces.orthonormal import orthonormalize
from qtrefftz.spaces.plan import Plan
from qtrefftz.spaces.soundness import warn_if_unsound


@dataclass(frozen=True, kw_only=True)
class ComposedPlan(Plan):
    """A plan whose `problem` is the operator's own, while `functions` gives the space."""

    functions: Callable[[Cells, int | None], Composed]
    count: int

    @classmethod
    def around(cls, plan: Plan, functions: Any, count: int) -> "ComposedPlan":
        own = {"functions": functions, "count": count}
        return cls(plan.operator, plan.problem, plan.mesh, plan.orthonormal, **own)

    @property
    def shape(self) -> tuple[int, int]:
        return super().shape[0], self.count

    def build(self, cells: Cells, threads: int | None = None) -> Any:
        functions = replace(self.functions(cells, threads), _origin=(self.problem, cells))
        if self.problem.sources is not None:
            addend = self._particular(cells, threads)
            functions = replace(functions, _addend=addend, _ends_in_particular=True)
        if self.mesh is None:
            return functions
        warn_if_unsound(self.problem, cells, self.mesh)
        if self.orthonormal:
            return orthonormalize(functions, self.mesh, cells.numbers, threads)
        return functions

    def _particular(self, cells: Cells, threads: int | None) -> Array:
        """A polynomial. The smallest one holds the least of the waves that it cannot resolve."""
        basis = Plan(self.operator, self.problem).build(cells, threads)
        assert basis.particular is not None
        if not is_double(basis.field):
            return basis.particular
        kernel = np.linalg.qr(basis.coefficients)[0]
        return basis.particular - (kernel @ (adjoint(kernel) @ basis.particular[..., None]))[..., 0]
