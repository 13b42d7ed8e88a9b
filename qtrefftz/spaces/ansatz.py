"""An ansatz: a grading, a diagonal, and a remainder that reads lower grades."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from qtrefftz.blocks.grading import Grading
from qtrefftz.blocks.problem import Equation
from qtrefftz.equations.operators import Operator
from qtrefftz.equations.posing import read_degrees
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import linear_form
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tracing import Expression, scalar_node

if TYPE_CHECKING:
    from qtrefftz.results.polynomials import Polynomials


class Ansatz:
    """Polynomials u for which `diagonal + remainder` vanishes up to a Taylor remainder.

    The defaults give the quasi-Trefftz space. Override any of the three methods. They receive a
    symbolic u, which has arithmetic, NumPy's functions, ``u.diff("x", "y")`` and ``frozen()``.
    """

    def grading(self, operator: Operator) -> Sequence[int]:
        """How much each variable counts in the degree.

        Negative weights sweep from the highest degree down, which needs constant coefficients.
        """
        return (1,) * len(operator.variables)

    def diagonal(self, operator: Operator, u: Expression) -> Expression:
        """The linear part that maps each grade of u to one grade of the equation."""
        terms, weights = operator.terms, self.grading(operator)
        top = max(np.dot(weights, orders) for orders in terms)
        return sum(
            coefficient.frozen() * u.diff(*np.repeat(operator.variables, orders).tolist())
            for orders, coefficient in terms.items()
            if np.dot(weights, orders) == top
        )  # type: ignore[return-value]

    def remainder(self, operator: Operator, u: Expression) -> Expression:
        """The rest. Each of its grades may depend only on lower grades of u, in any way."""
        return operator(u) - self.diagonal(operator, u)

    def lift(
        self,
        operator: Operator,
        start: Sequence[Any],
        degree: int,
        center: Any = None,
        scale: Any = None,
        field: Any = None,
    ) -> Polynomials:
        """Correct each function in `start`, grade by grade, until it solves the equation.

        This also works for a nonlinear remainder, which has no basis.
        """
        from qtrefftz.spaces.lifting import lift_functions

        return lift_functions(self, operator, start, degree, center, scale, field)

    def _restate(
        self, operator: Operator, sources: Sequence[Node] | None, degree: Any
    ) -> tuple[Sequence[Equation], Sequence[Node] | None, Grading]:
        """The linear equations, right-hand sides and grading that this ansatz stands for."""
        equations = operator._equations
        if type(self).remainder is not Ansatz.remainder:
            equation = nodes.add(*traced(self, operator))
            if equation.nonlinearity > 1:
                raise ValueError("a nonlinear ansatz has no basis; use its lift method")
            form = linear_form(equation, operator.variables)
            if None in form:
                sources = [nodes.subtract(sources[0] if sources else nodes.ZERO, form.pop(None))]
            equations = [{term: node for term, node in form.items() if term}]
        return equations, sources, grading_of(self, operator, degree)


UNKNOWN = Node(Op.UNKNOWN, value=0)


def traced(ansatz: Ansatz, operator: Operator) -> tuple[Node, Node]:
    """The diagonal and the remainder of a scalar operator, as expressions in `UNKNOWN`."""
    if len(operator.unknowns) > 1 or len(operator._equations) > 1:
        raise ValueError("an ansatz with its own diagonal or remainder needs a scalar operator")
    u = Expression(UNKNOWN)
    diagonal = scalar_node(ansatz.diagonal(operator, u))
    if diagonal.nonlinearity != 1:
        raise ValueError("the diagonal of an ansatz must be linear in u, and not zero")
    return diagonal, scalar_node(ansatz.remainder(operator, u))


def grading_of(ansatz: Ansatz, operator: Operator, degree: Any) -> Grading:
    weights = tuple(ansatz.grading(operator))
    whole = all(isinstance(weight, Integral) for weight in weights)
    if not whole or len(weights) != len(operator.variables) or min(weights) * max(weights) <= 0:
        raise ValueError(
            f"a grading needs a whole weight for each of {' '.join(operator.variables)}, "
            f"all positive or all negative, not {weights}"
        )
    sizes = tuple(abs(int(weight)) for weight in weights)
    return Grading(sizes, read_degrees(degree, operator), 1 if weights[0] > 0 else -1)
