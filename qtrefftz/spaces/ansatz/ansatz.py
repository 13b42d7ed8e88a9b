"""An ansatz: a grading, a diagonal, a remainder that reads lower grades, and a function."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from math import lcm
from numbers import Real
from typing import Any

import numpy as np

from graded import as_field
from qtrefftz.constraints.grading import Grading
from qtrefftz.constraints.inference import infer_field
from qtrefftz.constraints.problem import Equation
from qtrefftz.data.sampled import has_complex_data
from qtrefftz.driver.plan import Plan, Space, read_mesh
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.equations.posing import pose, read_degrees
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import Term, linear_form
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tracing import Expression, scalar_node
from qtrefftz.results.composed import Composed
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series.monomials import read_orders
from qtrefftz.spaces.ansatz.conjugation import conjugate
from qtrefftz.spaces.ansatz.lifting import UNKNOWN, LiftedSpace, TracedAnsatz
from qtrefftz.spaces.ansatz.systems import LiftedSystem

# The sweep takes a step for each multiple of 1/denominator, up to the degree.
_DENOMINATOR = 100
_NO_BASIS = "a nonlinear ansatz has no basis; use its lift method"

Restated = tuple[Sequence[Equation], Sequence[Node] | None, Grading]


class Ansatz:
    """Polynomials u for which `diagonal + remainder` vanishes up to a Taylor remainder.

    The defaults give the quasi-Trefftz space. Override any of the first four methods. They receive
    a symbolic u, which has arithmetic, NumPy's functions, ``u.diff("x", "y")`` and ``frozen()``.

    >>> import qtrefftz as qt
    >>> class Parabolic(qt.Ansatz):
    ...     def grading(self, operator):
    ...         return 1, 2
    >>> qt.basis(qt.Operator.parse("u_t - u_xx"), 4, ansatz=Parabolic()).coefficients.shape
    (9, 5)
    """

    def grading(self, operator: Operator) -> Sequence[float | Fraction]:
        """How much each variable counts in the degree, as whole numbers or fractions.

        Negative weights sweep from the highest degree down, which needs constant coefficients.
        """
        return (1,) * len(operator.variables)

    def function(self, operator: Operator, u: Expression) -> Expression:
        """The function that the polynomial u stands for. The default remainder follows from it.

        >>> import numpy as np, qtrefftz as qt
        >>> class Positive(qt.Ansatz):
        ...     def function(self, operator, u):
        ...         return np.exp(u)
        >>> print(Positive().lift(qt.Operator.parse("u' - 2*x*u"), ["0"], degree=4))
        exp(x**2)
        """
        return u

    def diagonal(self, operator: Operator, u: Expression) -> Expression:
        """The linear part that maps each grade of u to one grade of the equation."""
        terms, (weights, _) = operator.terms, _read_weights(self.grading(operator), operator)
        top = max(np.dot(weights, orders) for orders in terms)
        return sum(
            coefficient.frozen() * u.diff(*np.repeat(operator.variables, orders).tolist())
            for orders, coefficient in terms.items()
            if np.dot(weights, orders) == top
        )  # type: ignore[return-value]

    def remainder(self, operator: Operator, u: Expression) -> Expression:
        """The rest. Each of its grades may depend only on lower grades of u, in any way."""
        function = scalar_node(self.function(operator, u))
        slope = _slope(function, scalar_node(u), operator.variables[0])
        return operator(Expression(function)) / Expression(slope) - self.diagonal(operator, u)

    def lift(
        self,
        operator: Operator,
        start: Sequence[object],
        degree: int | Sequence[int],
        center: object = None,
        scale: object = None,
        field: object = None,
        *,
        mesh: object = None,
        orthonormal: bool = False,
        pivot: Sequence[int] | None = None,
        threads: int | None = None,
    ) -> Polynomials | Composed:
        """Correct each polynomial in `start`, grade by grade, until it solves the equation.

        This also works for a nonlinear remainder, which has no basis. A correction has the least
        coefficients in the scaled monomials, or changes only the monomials that the derivative
        `pivot` does not annihilate. For a system, a start is a list with an entry for each
        unknown. The other arguments are those of `basis`.

        Returns:
            `Polynomials` that solve the equation with its source. If the ansatz has a `function`,
            those `Functions` instead; they solve L u = 0, and a source adds a particular solution.

        >>> import qtrefftz as qt
        >>> print(qt.Ansatz().lift(qt.Operator.parse("u'' - 2*u"), ["1"], degree=3))
        1 + x**2
        """
        require_operator(operator)
        if not isinstance(start, list | tuple) or not start:
            raise TypeError(f"start must be a list of one or more functions, not {start!r:.60}")
        is_system = operator._is_system
        read = partial(_read_vector, operator) if is_system else operator._scope.scalar
        starts: list[Any] = list(map(read, start))
        sources = operator._sources or []
        rule, mesh = self._rule(operator), read_mesh(mesh, operator)
        orders = None if pivot is None else read_orders(pivot, operator.variables, "pivot")
        if orthonormal and rule is UNKNOWN:
            raise ValueError("orthonormal=True needs an ansatz with a function; or use basis")

        if is_system and (pivot is not None or rule is not UNKNOWN):
            raise ValueError("lifting for a system takes no pivot, and no ansatz with a function")

        def space_over(field: object) -> Space[Polynomials | Composed]:
            if is_system:
                roots = [*pose(operator, degree, ansatz=self).roots, *np.ravel(starts)]
                field = infer_field(roots, exact=False) if field is None else field
                return LiftedSystem(operator, pose(operator, degree, None, field, self), starts)
            traced = trace(self, operator, degree, field, starts + list(sources))
            problem = replace(traced.problem, equations=operator._equations)
            problem = replace(problem, sources=operator._sources)
            return LiftedSpace(operator, problem, traced, starts, rule, orders)

        space = space_over(field)
        cells = Plan(space, mesh).cells(center, scale)
        roots = [*space.problem.roots, *np.ravel(starts)]
        roots += [space.ansatz.remainder] if isinstance(space, LiftedSpace) else []
        if field is None and has_complex_data(roots, lambda: cells.take(slice(1)), mesh):
            space = space_over(complex)
        return Plan(space, mesh, orthonormal).build(cells, threads)

    def _rule(self, operator: Operator) -> Node:
        rule = scalar_node(self.function(operator, Expression(UNKNOWN)))
        if not rule.nonlinearity:
            raise ValueError("the function of an ansatz must depend on u")
        return rule

    @property
    def _has_own_remainder(self) -> bool:
        """A remainder from a base class does not count if a subclass has changed `function`."""
        owner = next(c for c in type(self).__mro__ if {"remainder", "function"} & vars(c).keys())
        return owner is not Ansatz and "remainder" in vars(owner)

    def _restate(
        self, operator: Operator, sources: Sequence[Node] | None, degree: object
    ) -> Restated:
        """The linear equations, right-hand sides and grading that this ansatz stands for."""
        grading, rule = (
            _read_grading(self.grading(operator), operator, degree),
            self._rule(operator),
        )
        equations, variables = operator._equations, operator.variables
        if rule is UNKNOWN and not self._has_own_remainder:
            return equations, sources, grading
        if rule.nonlinearity > 1 or None in linear_form(rule, variables):
            raise ValueError(_NO_BASIS)
        form, plain = linear_form(rule, variables), Term(0, (0,) * len(variables))
        if self._has_own_remainder:
            if sources and rule is not UNKNOWN:
                raise ValueError(
                    "with a source, an ansatz with a function needs the default remainder"
                )
            equation = nodes.add(*_parts(self, operator))
        elif form.keys() == {plain}:
            return *conjugate(form[plain], equations, sources, variables), grading
        else:
            _require_scalar(operator)
            equation = scalar_node(operator(Expression(rule)))
        if equation.nonlinearity > 1:
            raise ValueError(_NO_BASIS)
        form = linear_form(equation, variables)
        if None in form:
            sources = [nodes.subtract(sources[0] if sources else nodes.ZERO, form.pop(None))]
        return [{term: node for term, node in form.items() if term}], sources, grading


def trace(
    ansatz: Ansatz, operator: Operator, degree: object, field: object, others: Sequence[Node] = ()
) -> TracedAnsatz:
    """If no field is given, it is one that also holds the `others`."""
    require_operator(operator)
    diagonal, remainder = _parts(ansatz, operator)
    grading = _read_grading(ansatz.grading(operator), operator, degree)
    if field is None:
        field = infer_field([diagonal, remainder, *others], exact=False)
    return TracedAnsatz(operator.variables, diagonal, remainder, grading, as_field(field))


def _read_vector(operator: Operator, start: object) -> list[Node]:
    parts = start if isinstance(start, list | tuple) else [start]
    entries = [node for part in parts for node in np.ravel(operator._scope.tensor(part))]
    if len(entries) != len(operator.unknowns):
        names = " ".join(operator.unknowns)
        raise ValueError(f"a start needs an entry for each of {names}, not {start!r:.60}")
    return entries


def _parts(ansatz: Ansatz, operator: Operator) -> tuple[Node, Node]:
    """The diagonal and the remainder of a scalar operator, as expressions in `UNKNOWN`."""
    _require_scalar(operator)
    u, owner = Expression(UNKNOWN), type(ansatz) if ansatz._has_own_remainder else Ansatz
    diagonal = scalar_node(ansatz.diagonal(operator, u))
    if diagonal.nonlinearity != 1:
        raise ValueError("the diagonal of an ansatz must be linear in u, and not zero")
    return diagonal, scalar_node(owner.remainder(ansatz, operator, u))


def _read_weights(given: Sequence[object], operator: Operator) -> tuple[list[int], int]:
    """The weights as numerators, and their common denominator."""
    given = tuple(given)
    numbers = [float(w) for w in given if isinstance(w, Real) and np.isfinite(float(w))]
    weights = [Fraction(w).limit_denominator(_DENOMINATOR) for w in numbers]
    simple = list(map(float, weights)) == numbers and len(weights) == len(given)
    if not simple or len(given) != len(operator.variables) or min(weights) * max(weights) <= 0:
        raise ValueError(
            f"a grading needs a whole weight or a simple fraction for each of "
            f"{' '.join(operator.variables)}, all positive or all negative, not {given}"
        )
    denominator = lcm(*(weight.denominator for weight in weights))
    return [int(weight * denominator) for weight in weights], denominator


def _read_grading(given: Sequence[object], operator: Operator, degree: object) -> Grading:
    """In units of the weights' common denominator, so that all grades are whole."""
    weights, denominator = _read_weights(given, operator)
    degrees = tuple(denominator * n for n in read_degrees(degree, operator))
    return Grading(tuple(map(abs, weights)), degrees, 1 if weights[0] > 0 else -1)


def _require_scalar(operator: Operator) -> None:
    if operator._is_system:
        raise ValueError("an ansatz with its own diagonal or remainder needs a scalar operator")


def _slope(function: Node, u: Node, variable: str) -> Node:
    """The derivative of a function by u at the centre, found by freezing all but u."""
    if function is u:
        return nodes.ONE
    axis = Node(Op.VARIABLE, value=variable)

    @cache
    def moved(node: Node) -> Node:
        if node is u:
            return nodes.add(nodes.frozen(u), nodes.subtract(axis, nodes.frozen(axis)))
        return (
            Node(node.op, tuple(map(moved, node.args)), node.value)
            if node.nonlinearity
            else nodes.frozen(node)
        )

    return nodes.frozen(nodes.derivative(moved(function), variable))
