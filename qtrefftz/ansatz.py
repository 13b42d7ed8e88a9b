"""An ansatz: a grading, a diagonal, and a remainder that reads lower grades."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from qtrefftz import limits
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tracing import Expression, scalar_node
from qtrefftz.grading import Grading
from qtrefftz.operators import Operator

if TYPE_CHECKING:
    from qtrefftz.polynomials import Polynomials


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
        from qtrefftz.lifting import lift_functions

        return lift_functions(self, operator, start, degree, center, scale, field)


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


def only_regrades(ansatz: Ansatz) -> bool:
    """Whether the equation is the operator's own."""
    if not isinstance(ansatz, Ansatz):
        raise TypeError(f"expected an instance of a subclass of Ansatz, not {ansatz!r}")
    return type(ansatz).remainder is Ansatz.remainder


def grading_of(ansatz: Ansatz, operator: Operator, degree: Any) -> Grading:
    weights = tuple(ansatz.grading(operator))
    whole = all(isinstance(weight, Integral) for weight in weights)
    if not whole or len(weights) != len(operator.variables) or min(weights) * max(weights) <= 0:
        raise ValueError(
            f"a grading needs a whole weight for each of {' '.join(operator.variables)}, "
            f"all positive or all negative, not {weights}"
        )
    sizes = tuple(abs(int(weight)) for weight in weights)
    return Grading(sizes, _degrees(degree, operator), 1 if weights[0] > 0 else -1)


def _degrees(degree: Any, operator: Operator) -> tuple[int, ...]:
    count = len(operator.unknowns)
    listed = list(degree) if isinstance(degree, tuple | list | np.ndarray) else [degree] * count
    if not all(isinstance(n, Integral) and not isinstance(n, bool) for n in listed):
        raise TypeError(f"degree must be a whole number, or one for each unknown, not {degree!r}")
    if min(listed, default=0) < 0:
        raise ValueError(f"degree must be 0 or more, not {degree!r}")
    limits.require(max(listed, default=0), limits.DEGREE, "the degree")
    if len(listed) == len(operator._sizes):
        listed = np.repeat(listed, operator._sizes).tolist()
    if len(listed) != count:
        raise ValueError(
            f"got {len(listed)} degrees for the unknowns {' '.join(operator.unknowns)}"
        )
    return tuple(map(int, listed))
