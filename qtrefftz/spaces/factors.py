"""`factor=`, as an ansatz whose functions are w·P."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtrefftz.arrays import is_double
from qtrefftz.equations.operators import Operator
from qtrefftz.errors import warn_inaccurate
from qtrefftz.expressions.nodes import Node
from qtrefftz.expressions.tracing import Expression
from qtrefftz.results.basis import Basis
from qtrefftz.series.pointwise import Points
from qtrefftz.spaces.ansatz import Ansatz, Restated
from qtrefftz.spaces.conjugation import conjugate, exponent_of

# The exponential of a larger number overflows, and that of its negative is zero.
_RANGE = -np.log(np.finfo(float).tiny)


def with_factor(ansatz: Any, factor: Any) -> Any:
    """The ansatz that ``basis(..., ansatz=ansatz, factor=factor)`` stands for."""
    if factor is None or not isinstance(ansatz, Ansatz | None):
        return ansatz
    return _Factor(ansatz or Ansatz(), factor)


@dataclass(frozen=True)
class _Factor(Ansatz):
    inner: Ansatz
    factor: Any

    def function(self, operator: Operator, u: Expression) -> Expression:
        return self.inner.function(operator, Expression(operator._scope.scalar(self.factor)) * u)

    def _restate(self, operator: Operator, sources: Sequence[Node] | None, degree: Any) -> Restated:
        equations, sources, grading = self.inner._restate(operator, sources, degree)
        factor = operator._scope.scalar(self.factor)
        return *conjugate(factor, equations, sources, operator.variables), grading

    def _finish(self, operator: Operator, basis: Basis) -> Any:
        if is_double(basis.field):
            cells, variables = basis._require_origin()[1], operator.variables
            centres = Points(variables, cells, np.zeros((len(variables), 1, 1)))
            size = abs(centres.evaluate(exponent_of(operator._scope.scalar(self.factor)))[0].real)
            if (lost := np.isfinite(size) & (size > _RANGE)).any():
                reason = (
                    "the factor overflows or underflows at the centre; measure its exponent from "
                    "there, as in lambda x: np.exp(x.frozen() - x)"
                )
                warn_inaccurate(cells.error(reason, lost))
        return super()._finish(operator, basis)
