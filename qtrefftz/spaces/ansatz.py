"""An ansatz: a grading, a diagonal, and a remainder that reads lower grades."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from qtrefftz.blocks.grading import Grading
from qtrefftz.blocks.problem import Equation
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.equations.posing import read_degrees
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import linear_form
from qtrefftz.expressions.nodes import Node
from qtrefftz.expressions.tracing import Expression, scalar_node
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.spaces.lifting import UNKNOWN, Lifting


class Ansatz:
    """Polynomials u for which `diagonal + remainder` vanishes up to a Taylor remainder.

    The defaults give the quasi-Trefftz space. Override any of the three methods. They receive a
    symbolic u, which has arithmetic, NumPy's functions, ``u.diff("x", "y")`` and ``frozen()``.

    >>> import qtrefftz as qt
    >>> class Parabolic(qt.Ansatz):
    ...     def grading(self, operator):
    ...         return 1, 2
    >>> qt.basis(qt.Operator.parse("u_t - u_xx"), 4, ansatz=Parabolic()).coefficients.shape
    (9, 5)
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

        This also works for a nonlinear remainder, which has no basis. The other arguments are
        those of `basis`.

        >>> import qtrefftz as qt
        >>> print(qt.Ansatz().lift(qt.Operator.parse("u'' - 2*u"), ["1"], degree=3))
        1 + x**2
        """
        require_operator(operator)
        if not isinstance(start, list | tuple) or not start:
            raise TypeError(f"start must be a list of one or more functions, not {start!r:.60}")
        functions, sources = list(map(operator._scope.scalar, start)), operator._sources or []
        lifting = lifting_for(self, operator, degree, field, *functions, *sources)
        cells = lifting.problem.read_cells(center, scale)
        return lifting.lift(cells, functions, len(functions), *sources)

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


def lifting_for(
    ansatz: Ansatz, operator: Operator, degree: int, field: Any, *others: Node
) -> Lifting:
    require_operator(operator)
    parts = *traced(ansatz, operator), *others
    return Lifting(operator, parts, grading_of(ansatz, operator, degree), field)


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
