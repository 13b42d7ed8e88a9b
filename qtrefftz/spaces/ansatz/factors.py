"""Functions that are linear in their polynomials, such as the w·P of `factor=`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qtrefftz.arrays import is_double
from qtrefftz.constraints.units import separate_sizes
from qtrefftz.driver.orthonormal import Mixing
from qtrefftz.driver.plan import Run, Space
from qtrefftz.equations.operators import Operator
from qtrefftz.errors import warn_inaccurate
from qtrefftz.expressions.nodes import ZERO, Node
from qtrefftz.expressions.tracing import Expression
from qtrefftz.meshes import Mesh
from qtrefftz.results.basis import Basis
from qtrefftz.results.composition import localize
from qtrefftz.results.factored import FactoredBasis
from qtrefftz.results.functions import Functions
from qtrefftz.series.cells import Cells
from qtrefftz.series.pointwise import Points
from qtrefftz.spaces.ansatz.ansatz import Ansatz, Restated
from qtrefftz.spaces.ansatz.conjugation import conjugate, exponent_of
from qtrefftz.spaces.ansatz.lifting import UNKNOWN

# The exponential of a larger number overflows, and that of its negative is zero.
_RANGE = -np.log(np.finfo(float).tiny)


def with_factor(ansatz: Ansatz | None, factor: object) -> Ansatz | None:
    """The ansatz that ``basis(..., ansatz=ansatz, factor=factor)`` stands for."""
    if factor is None or not isinstance(ansatz, Ansatz | None):
        return ansatz
    return _Factor(ansatz or Ansatz(), factor)


@dataclass(frozen=True)
class _Factor(Ansatz):
    inner: Ansatz
    factor: object

    def function(self, operator: Operator, u: Expression) -> Expression:
        return self.inner.function(operator, Expression(operator._scope.scalar(self.factor)) * u)

    def _restate(
        self, operator: Operator, sources: Sequence[Node] | None, degree: object
    ) -> Restated:
        equations, sources, grading = self.inner._restate(operator, sources, degree)
        factor = operator._scope.scalar(self.factor)
        return *conjugate(factor, equations, sources, operator.variables), grading


def factored(space: Space[Basis], ansatz: Ansatz | None, factor: object) -> Space[Functions]:
    """The functions that the polynomials of this space stand for."""
    operator = space.operator
    rule = UNKNOWN if ansatz is None else ansatz._rule(operator)
    if rule is UNKNOWN:
        return space
    exponent = ZERO if factor is None else exponent_of(operator._scope.scalar(factor))
    return _FactoredSpace(operator, space.problem, space, rule, exponent)


@dataclass(frozen=True)
class _FactoredSpace(Space[FactoredBasis]):
    polynomials: Space[Basis]
    rule: Node
    exponent: Node
    """That of the exponential in the factor."""

    def build(self, cells: Cells, run: Run) -> FactoredBasis:
        basis = self.polynomials.build(cells, run)
        cells, variables = basis._require_origin()[1], self.operator.variables
        if not basis._count and basis.particular is None:
            reason = (
                "the factor admits no solution of this degree; at a singular point, its exponent "
                "has to be a root of the indicial equation"
            )
            raise cells.error(reason, True)
        if is_double(basis.field):
            centres = Points(variables, cells, np.zeros((len(variables), 1, 1)))
            size = abs(centres.evaluate(self.exponent)[0].real)
            lost = np.isfinite(size) & (size > _RANGE)
            if lost.any():
                reason = (
                    "the factor overflows or underflows at the centre; measure its exponent from "
                    "there, as in lambda x: np.exp(x.frozen() - x)"
                )
                warn_inaccurate(cells.error(reason, lost))
        rule, arguments = localize(self.rule, cells, basis)
        return replace(FactoredBasis._of(basis, rule, _arguments=arguments), _origin=basis._origin)

    def warn_if_unsound(self, cells: Cells, mesh: Mesh) -> None:
        self.polynomials.warn_if_unsound(cells, mesh)

    def mixing(self, functions: Functions) -> Mixing:
        assert isinstance(functions, FactoredBasis)
        separate_sizes(functions.coefficients, functions.components)
        return Mixing(functions)
