"""Linear differential operators, scalar or systems, from whatever the user has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, Self

import numpy as np

from graded import BlockTriangular
from qtrefftz import limits
from qtrefftz.blocks.pivots import operator_at
from qtrefftz.equations.declarations import (
    declare_unknowns,
    default_variables,
    names_in_sympy,
    occurring_variables,
    read_parameters,
    read_variables,
    require_clear_unknowns,
)
from qtrefftz.equations.posing import pose
from qtrefftz.equations.scope import Scope, is_sympy
from qtrefftz.equations.text.parser import parse_equations
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import Form, Term, linear_form
from qtrefftz.expressions.nodes import Node
from qtrefftz.expressions.tracing import Expression, scalar_node
from qtrefftz.series.monomials import read_orders


class Operator:
    """L = Σ c_j ∂^j, or a system of such, with an optional right-hand side.

    `terms` maps derivative orders, such as ``(2, 0)``, to coefficients. A table of scalar
    operators, with 0 for empty entries, gives a system with one row per equation.
    """

    variables: tuple[str, ...]
    unknowns: tuple[str, ...]
    _equations: Sequence[Mapping[Term, Node]]
    _sources: Sequence[Node] | None

    def __init__(
        self,
        terms: Mapping[Any, Any] | Sequence[Sequence[Any]],
        variables: Any = None,
        unknowns: Any = None,
        parameters: Mapping[Any, Any] | None = None,
    ) -> None:
        table = [[terms]] if isinstance(terms, Mapping) else terms
        if isinstance(table, str) or is_sympy(table) or not _is_table(table):
            raise TypeError(
                "Operator takes a dict of coefficients or a rectangular table of operators; "
                "for text use Operator.parse, and for SymPy Operator.from_sympy"
            )
        entries = [entry for row in table for entry in row]
        if variables is None:
            variables = next((e.variables for e in entries if isinstance(e, Operator)), None)
        if variables is None:
            keys = [key for entry in entries if isinstance(entry, Mapping) for key in entry]
            variables = default_variables(np.size(keys[0]) if keys else 1)
        width = len(table[0])
        default = "u" if width == 1 else [f"u{j + 1}" for j in range(width)]
        self._declare(variables, default if unknowns is None else unknowns, parameters)
        if len(self.unknowns) != width:
            raise ValueError(f"the table has {width} columns, but the unknowns are {self.unknowns}")
        self._finish([self._read_row(row) for row in table])

    @classmethod
    def parse(
        cls,
        equations: str | Sequence[str],
        variables: Any = None,
        unknowns: Any = "u",
        parameters: Mapping[Any, Any] | None = None,
    ) -> Self:
        """Read text such as ``"-div(a*grad(u)) + u_x = f"``, or a list of equations.

        The variables default to those of x, y, z, t that occur. ``"u[2] p"`` declares a vector
        unknown and a scalar one.
        """
        texts = [equations] if isinstance(equations, str) else equations
        if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
            raise TypeError(f"expected equation text or a list of it, not {equations!r:.60}")
        if variables is None:
            variables = occurring_variables(texts, read_parameters(parameters), unknowns)
        operator = cls.__new__(cls)
        vocabulary = operator._declare(variables, unknowns, parameters).vocabulary
        whole_system = len(texts) == 1 and len(operator._sizes) > 1
        parsed = [e for text in texts for e in parse_equations(text, vocabulary, whole_system)]
        operator._finish([linear_form(n, operator.variables) for e in parsed for n in np.ravel(e)])
        return operator

    @classmethod
    def from_sympy(
        cls,
        equations: Any,
        variables: Any = None,
        unknowns: Any = None,
        parameters: Mapping[Any, Any] | None = None,
    ) -> Self:
        """Read an expression or `Eq` in u(x, y), or a list or matrix of them.

        The unknowns default to the undefined functions in alphabetical order, and the variables
        to their arguments. Other symbols are parameters, or stay symbolic.
        """
        expressions, functions, arguments = names_in_sympy(equations, read_parameters(parameters))
        if unknowns is None:
            require_clear_unknowns(expressions, functions)
            unknowns = functions
        operator = cls.__new__(cls)
        scope = operator._declare(
            arguments if variables is None else variables, unknowns, parameters
        )
        by_name = {symbol.name: symbol for symbol in arguments}
        operator._symbols = tuple(by_name.get(name, name) for name in operator.variables)
        roots = list(map(scope.scalar, expressions))
        if len(operator.unknowns) > 1 and any(root.nonlinearity > 1 for root in roots):
            raise ValueError(
                f"the equation is nonlinear in its unknowns {' '.join(operator.unknowns)}; "
                "give any that is a coefficient its value in parameters="
            )
        operator._finish([linear_form(root, operator.variables) for root in roots])
        return operator

    def _declare(
        self, variables: Any, unknowns: Any, parameters: Mapping[Any, Any] | None
    ) -> Scope:
        """Set the names, and return a scope that has the unknowns too."""
        self.variables = read_variables(variables)
        is_list = isinstance(variables, list | tuple)
        self._symbols: tuple[Any, ...] = tuple(variables) if is_list else self.variables
        self._scope = Scope(self.variables, read_parameters(parameters))
        scope = self._scope.copy()
        self.unknowns, self._sizes = declare_unknowns(unknowns, scope)
        return scope

    def _read_row(self, row: Sequence[Any]) -> Form:
        form: Form = {}
        for unknown, entry in enumerate(row):
            if isinstance(entry, Operator):
                if entry.variables != self.variables or entry._sources is not None:
                    raise ValueError(
                        f"each operator in a table needs the variables {self.variables}, "
                        "and no right-hand side"
                    )
                entry = entry.terms
            elif not isinstance(entry, Mapping):
                entry = {} if entry is None else {(0,) * len(self.variables): entry}
            for orders, coefficient in entry.items():
                term = Term(unknown, read_orders(orders, self.variables, "a key of the operator"))
                form[term] = nodes.add(form.get(term, nodes.ZERO), self._scope.scalar(coefficient))
        return form

    def _finish(self, forms: Sequence[Form]) -> None:
        limits.require(len(forms), limits.UNKNOWNS, "the number of equations")
        self._equations = [
            {
                term: form[term]
                for term in sorted(filter(None, form))
                if form[term] is not nodes.ZERO
            }
            for form in forms
        ]
        for number, equation in enumerate(self._equations or [{}]):
            if not equation:
                where = f"equation {number + 1}" if len(forms) > 1 else "the equation"
                names = " ".join(self.unknowns)
                raise ValueError(f"the operator is zero: {where} has no term in {names}")
        sources = [nodes.negate(form.get(None, nodes.ZERO)) for form in forms]
        self._sources = sources if any(f is not nodes.ZERO for f in sources) else None

    @property
    def order(self) -> int:
        return max(sum(term.orders) for equation in self._equations for term in equation)

    @property
    def terms(self) -> dict[tuple[int, ...], Expression]:
        """The coefficient of each derivative in a scalar operator."""
        if len(self._equations) > 1 or len(self.unknowns) > 1:
            raise ValueError("this needs a scalar operator, not a system")
        return {term.orders: Expression(node) for term, node in self._equations[0].items()}

    def __call__(self, *unknowns: Any) -> Any:
        """L u, without the right-hand side, for SymPy expressions or an ansatz's symbolic u."""
        if len(unknowns) != len(self.unknowns):
            raise TypeError(f"the operator takes one argument for each of {self.unknowns}")
        symbolic = all(isinstance(u, Expression) for u in unknowns)
        slots = [Node(nodes.Op.UNKNOWN, value=j) for j in range(len(unknowns))]
        arguments = list(map(scalar_node, unknowns)) if symbolic else slots
        images: list[Any] = [
            nodes.add(
                *(nodes.multiply(c, self._diff(arguments[t.unknown], t)) for t, c in e.items())
            )
            for e in self._equations
        ]
        if symbolic:
            images = list(map(Expression, images))
        else:
            from qtrefftz.expressions.symbolic import scalar_to_sympy, to_sympy

            images = [to_sympy(image, list(map(scalar_to_sympy, unknowns))) for image in images]
        return images[0] if len(images) == 1 else images

    def _diff(self, node: Node, term: Term) -> Node:
        return reduce(nodes.derivative, np.repeat(self.variables, term.orders).tolist(), node)

    def graded(
        self,
        degree: Any,
        center: Any = None,
        scale: Any = None,
        field: Any = None,
        *,
        pivot: Sequence[int] | None = None,
        ansatz: Any = None,
    ) -> BlockTriangular:
        """D_p at one centre, graded by degree. Its `diagonal` is the principal part."""
        problem = pose(self, degree, field=field, pivot=pivot, ansatz=ansatz)
        return operator_at(problem, problem.read_cells(center, scale))

    def __repr__(self) -> str:
        return f"<Operator in {' '.join(self.variables)}: {self}>"

    def __str__(self) -> str:
        from qtrefftz.expressions.printing import equations_text

        return equations_text(self._equations, self._sources, self.variables, self.unknowns)


def _is_table(table: Any) -> bool:
    rows = list, tuple
    if not (isinstance(table, rows) and table and all(isinstance(row, rows) for row in table)):
        return False
    return len({len(row) for row in table}) == 1 and len(table[0]) > 0


def require_operator(operator: Any) -> None:
    if not isinstance(operator, Operator):
        raise TypeError(f"expected an Operator, not {operator!r:.60}; for text, see Operator.parse")
