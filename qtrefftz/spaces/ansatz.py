"""An ansatz: a grading, a diagonal, a remainder that reads lower grades, and a function."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from qtrefftz.constraints.grading import Grading
from qtrefftz.constraints.problem import Equation
from qtrefftz.data.sampled import has_complex_data
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import Term, linear_form
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tracing import Expression, scalar_node
from qtrefftz.results.basis import Basis
from qtrefftz.results.composed import Composed
from qtrefftz.results.composition import localize
from qtrefftz.results.factored import FactoredBasis
from qtrefftz.series.cells import Cells
from qtrefftz.series.monomials import read_orders
from qtrefftz.spaces.composing import ComposedPlan
from qtrefftz.spaces.conjugation import conjugate
from qtrefftz.spaces.lifting import UNKNOWN, Lifting
from qtrefftz.spaces.plan import Plan
from qtrefftz.spaces.soundness import warn_if_unsound
from qtrefftz.spaces.weights import read_grading, read_weights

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

    def grading(self, operator: Operator) -> Sequence[Any]:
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
        terms, (weights, _) = operator.terms, read_weights(self.grading(operator), operator)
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
        start: Sequence[Any],
        degree: int,
        center: Any = None,
        scale: Any = None,
        field: Any = None,
        *,
        mesh: Any = None,
        orthonormal: bool = False,
        pivot: Sequence[int] | None = None,
        threads: int | None = None,
    ) -> Any:
        """Correct each polynomial in `start`, grade by grade, until it solves the equation.

        This also works for a nonlinear remainder, which has no basis. A correction has the least
        coefficients in the scaled monomials, or changes only the monomials that the derivative
        `pivot` does not annihilate. The other arguments are those of `basis`.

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
        starts, sources = list(map(operator._scope.scalar, start)), operator._sources or []
        lifting = lifting_for(self, operator, degree, field, *starts, *sources)
        problem = replace(lifting.problem, equations=operator._equations, sources=operator._sources)
        plan, rule = Plan(operator, problem).on(mesh, orthonormal), self._rule(operator)
        cells, roots = plan.cells(center, scale), [lifting.remainder, *starts, *sources]
        if field is None and has_complex_data(roots, lambda: cells.take(slice(1)), plan.mesh):
            own: Any = {"mesh": plan.mesh, "orthonormal": orthonormal, "pivot": pivot}
            return self.lift(
                operator, start, degree, center, scale, complex, **own, threads=threads
            )
        source = sources[0] if sources and rule is UNKNOWN else nodes.ZERO
        orders = None if pivot is None else read_orders(pivot, operator.variables, "pivot")
        if orthonormal and rule is UNKNOWN:
            raise ValueError("orthonormal=True needs an ansatz with a function; or use basis")

        def functions(cells: Cells, threads: int | None) -> Any:
            def solve(chunk: slice, u: Any) -> None:
                part = cells.take(chunk)
                u[...] = lifting.sweep(part, lifting.start(starts, part), source, orders)
                lifting.require_solved(part, u, source)

            polynomials = lifting.in_chunks(solve, cells, len(starts), threads)
            if rule is UNKNOWN:
                return polynomials
            local, arguments = localize(rule, cells, polynomials)
            return Composed._of(polynomials, local, _arguments=arguments)

        if rule is not UNKNOWN:
            return ComposedPlan.around(plan, functions, len(starts)).build(cells, threads)
        polynomials = functions(cells, threads)
        if plan.mesh is not None:
            warn_if_unsound(problem, cells, plan.mesh)
        return polynomials

    def _rule(self, operator: Operator) -> Node:
        rule = scalar_node(self.function(operator, Expression(UNKNOWN)))
        if not rule.nonlinearity:
            raise ValueError("the function of an ansatz must depend on u")
        return rule

    @property
    def _has_own_remainder(self) -> bool:
        """One that is inherited from above the `function` cannot know of it, and does not count."""
        owner = next(c for c in type(self).__mro__ if {"remainder", "function"} & vars(c).keys())
        return owner is not Ansatz and "remainder" in vars(owner)

    def _restate(self, operator: Operator, sources: Sequence[Node] | None, degree: Any) -> Restated:
        """The linear equations, right-hand sides and grading that this ansatz stands for."""
        grading, rule = read_grading(self.grading(operator), operator, degree), self._rule(operator)
        equations, variables = operator._equations, operator.variables
        if rule is UNKNOWN and not self._has_own_remainder:
            return equations, sources, grading
        if rule.nonlinearity > 1 or None in (form := linear_form(rule, variables)):
            raise ValueError(_NO_BASIS)
        if self._has_own_remainder:
            if sources and rule is not UNKNOWN:
                raise ValueError(
                    "with a source, an ansatz with a function needs the default remainder"
                )
            equation = nodes.add(*traced(self, operator))
        elif form.keys() == {plain := Term(0, (0,) * len(variables))}:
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

    def _finish(self, operator: Operator, basis: Basis) -> Any:
        """The functions that the polynomials of a new basis stand for."""
        if (rule := self._rule(operator)) is UNKNOWN:
            return basis
        cells = basis._require_origin()[1]
        if not basis._count and basis.particular is None:
            reason = (
                "the factor admits no solution of this degree; at a singular point, its exponent "
                "has to be a root of the indicial equation"
            )
            raise cells.error(reason, True)
        rule, arguments = localize(rule, cells, basis)
        return replace(FactoredBasis._of(basis, rule, _arguments=arguments), _origin=basis._origin)


def lifting_for(
    ansatz: Ansatz, operator: Operator, degree: int, field: Any, *others: Node
) -> Lifting:
    require_operator(operator)
    parts = *traced(ansatz, operator), *others
    return Lifting(operator, parts, read_grading(ansatz.grading(operator), operator, degree), field)


def traced(ansatz: Ansatz, operator: Operator) -> tuple[Node, Node]:
    """The diagonal and the remainder of a scalar operator, as expressions in `UNKNOWN`."""
    _require_scalar(operator)
    u, owner = Expression(UNKNOWN), type(ansatz) if ansatz._has_own_remainder else Ansatz
    diagonal = scalar_node(ansatz.diagonal(operator, u))
    if diagonal.nonlinearity != 1:
        raise ValueError("the diagonal of an ansatz must be linear in u, and not zero")
    return diagonal, scalar_node(owner.remainder(ansatz, operator, u))


def _require_scalar(operator: Operator) -> None:
    if len(operator.unknowns) > 1 or len(operator._equations) > 1:
        raise ValueError("an ansatz with its own diagonal or remainder needs a scalar operator")


def _slope(function: Node, u: Node, variable: str) -> Node:
    """The derivative of a function by u, at the centre: let u alone vary, along one axis."""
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
