"""Linear differential operators, scalar or systems, from whatever the user has."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import reduce
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from graded import BlockTriangular
from qtrefftz import limits
from qtrefftz.constraints.cells import read_cells
from qtrefftz.constraints.solving import operator_at
from qtrefftz.equations import algebra, declarations
from qtrefftz.equations.formulas import Formula, apply, current
from qtrefftz.equations.posing import pose
from qtrefftz.equations.scope import Scope
from qtrefftz.equations.text.parser import parse_equations
from qtrefftz.equations.text.tokens import spell_out
from qtrefftz.equations.text.vocabulary import Value
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import Term, linear_form
from qtrefftz.expressions.nodes import Node
from qtrefftz.expressions.tracing import Expression, scalar_node
from qtrefftz.expressions.vectors import Tensor
from qtrefftz.series.monomials import read_orders

if TYPE_CHECKING:
    from sympy import Basic, MatrixBase

Names: TypeAlias = "str | Basic | Sequence[str | Basic]"
Parameters: TypeAlias = Mapping[Any, object]


class Operator:
    """L = Σ c_j ∂^j, or a system of such, with an optional right-hand side.

    `Operator.parse` reads text, and `Operator.from_sympy` reads SymPy expressions.

    Args:
        terms: Maps derivative orders, such as ``(2, 0)``, to coefficients. A table of scalar
            operators, with 0 for empty entries, gives a system with one row per equation.
        variables: Their names, as ``"x y"`` or a list. By default x, y, z, t, as far as needed.
        unknowns: Their names. By default u, or u1, u2, ... for the columns of a table.
        parameters: The value of each name that the coefficients use.

    Attributes:
        variables: The names of the variables, in the order of the axes.
        unknowns: The name of each scalar unknown. A vector has one for each component.

    >>> Operator({(2, 0): 1, (0, 2): "k*x"}, parameters={"k": 3})
    <Operator in x y: u_xx + 3*x*u_yy = 0>
    """

    variables: tuple[str, ...]
    unknowns: tuple[str, ...]
    _equations: Sequence[Mapping[Term, Node]]
    _sources: Sequence[Node] | None

    def __init__(
        self,
        terms: Mapping[Any, object] | Sequence[Sequence[object]],
        variables: Names | None = None,
        unknowns: Names | None = None,
        parameters: Parameters | None = None,
    ) -> None:
        table = _as_table(terms)
        entries = [entry for row in table for entry in row]
        if variables is None:
            variables = next((e.variables for e in entries if isinstance(e, Operator)), None)
        if variables is None:
            keys = [key for entry in entries if isinstance(entry, Mapping) for key in entry]
            variables = declarations.default_variables(np.size(keys[0]) if keys else 1)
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
        variables: Names | None = None,
        unknowns: Names = "u",
        parameters: Parameters | None = None,
    ) -> Self:
        r"""Read equations from plain text, Unicode or LaTeX. The text is never run.

        Args:
            equations: One text, in which ``;`` separates equations, or a list of texts.
            variables: By default those of x, y, z, t that occur.
            unknowns: ``"u[2] p"`` declares a vector of length 2 and a scalar.
            parameters: The value of each other name. They may use one another.

        Raises:
            ParseError: If the text is wrong or has two readings.

        >>> Operator.parse("-div(a*grad(u)) = y", parameters={"a": "x"})
        <Operator in x y: -x*u_xx - x*u_yy - u_x = y>
        >>> Operator.parse(r"\frac{\partial u}{\partial t} = \sin x \, \Delta u")
        <Operator in x t: -sin(x)*u_xx + u_t = 0>
        """
        texts = [equations] if isinstance(equations, str) else equations
        if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
            raise TypeError(f"expected equation text or a list of it, not {equations!r:.60}")
        parameters = declarations.read_parameters(parameters)
        if variables is None:
            variables = declarations.occurring_variables(texts, parameters, unknowns)
        operator = cls.__new__(cls)
        vocabulary = operator._declare(variables, unknowns, parameters).vocabulary
        whole_system = len(texts) == 1 and len(operator._sizes) > 1
        operator._finish([e for t in texts for e in parse_equations(t, vocabulary, whole_system)])
        return operator

    @classmethod
    def from_sympy(
        cls,
        equations: Basic | MatrixBase | Sequence[Basic],
        variables: Names | None = None,
        unknowns: Names | None = None,
        parameters: Parameters | None = None,
    ) -> Self:
        """Read an expression or `Eq` in u(x, y), or a list or matrix of them.

        Args:
            equations: Expressions that must vanish, or equalities.
            variables: By default the arguments of the unknowns.
            unknowns: By default the undefined functions, in alphabetical order.
            parameters: Values for symbols and functions. Other symbols stay symbolic.

        >>> import sympy as sp
        >>> x = sp.Symbol("x")
        >>> u = sp.Function("u")(x)
        >>> Operator.from_sympy(sp.Eq(u.diff(x, 2), x * u))
        <Operator in x: u_xx - x*u = 0>
        """
        from qtrefftz.equations.from_sympy import names_in_sympy, require_clear_unknowns

        parameters = declarations.read_parameters(parameters)
        expressions, functions, arguments = names_in_sympy(equations, parameters)
        if unknowns is None:
            require_clear_unknowns(expressions, functions)
            unknowns = functions
        operator = cls.__new__(cls)
        variables = arguments if variables is None else variables
        scope = operator._declare(variables, unknowns, parameters)
        by_name = {symbol.name: symbol for symbol in arguments}
        operator._symbols = tuple(by_name.get(name, name) for name in operator.variables)
        roots: list[Any] = list(map(scope.read_scalar, expressions))
        if len(operator.unknowns) > 1 and any(current(root).nonlinearity > 1 for root in roots):
            raise ValueError(
                f"the equation is nonlinear in its unknowns {' '.join(operator.unknowns)}; "
                "name the true ones with unknowns=, or give the others values in parameters="
            )
        operator._finish(roots)
        return operator

    def with_parameters(self, values: Parameters | None = None, /, **named: object) -> Self:
        """A new operator, as if built with these parameter values, without parsing it again.

        The variables and unknowns stay, and so does the shape of each parameter. Parameters that
        are defined by the changed ones follow them.

        Args:
            values: New values by name, in any form of a coefficient. A SymPy symbol that was left
                without a value may get one.
            **named: The same as keywords.

        >>> L = Operator.parse("u'' + k^2*u = f", parameters={"k": 0, "f": "k*x"})
        >>> L.with_parameters(k=4)
        <Operator in x: u_xx + 16*u = 4*x>
        """
        given = declarations.read_parameters(declarations.read_parameters(values) | named)
        formulas = [*self._formulas, *self._scope.formulas.values()]
        known = set(self._scope.formulas).union(*(formula.names for formula in formulas))
        for name in given:
            if spell_out(name) not in known:
                listed = ", ".join(sorted(known)) or "none"
                raise ValueError(f"the operator has no parameter {name!r}; it has {listed:.200}")
        other = copy(self)
        other._scope = self._scope.with_values(given)
        other._evaluate()
        return other

    def _declare(self, variables: Names, unknowns: Names, parameters: Parameters | None) -> Scope:
        """Set the names, and return a scope that has the unknowns too."""
        self.variables = declarations.read_variables(variables)
        self._symbols = tuple(variables) if isinstance(variables, list | tuple) else self.variables
        self._scope = Scope(self.variables, declarations.read_parameters(parameters))
        scope = self._scope.copy()
        self.unknowns, self._sizes = declarations.declare_unknowns(unknowns, scope)
        self._slots = [Node(nodes.Op.UNKNOWN, value=j) for j in range(len(self.unknowns))]
        return scope

    def _read_row(self, row: Sequence[object]) -> Value:
        terms, coefficients = [], []
        for unknown, entry in enumerate(row):
            for key, coefficient in self._terms_of(entry).items():
                orders = read_orders(key, self.variables, "a key of the operator")
                terms.append(Term(unknown, orders))
                coefficients.append(self._scope.read_scalar(coefficient))
        return apply(_applied, self.variables, self._slots, terms, *coefficients)

    def _terms_of(self, entry: object) -> Mapping[Any, object]:
        if isinstance(entry, Operator):
            if entry.variables != self.variables or entry._sources is not None:
                raise ValueError(
                    f"each operator in a table needs the variables {self.variables}, "
                    "and no right-hand side"
                )
            return entry.terms
        if isinstance(entry, Mapping):
            return entry
        return {} if entry is None else {(0,) * len(self.variables): entry}

    def _finish(self, results: Sequence[Value]) -> None:
        """Each result must vanish. A vector stands for one equation for each entry."""
        self._formulas: list[Formula[Tensor]] = [Formula(result) for result in results]
        self._evaluate()

    def _evaluate(self) -> None:
        values = [formula.evaluate(self._scope.names) for formula in self._formulas]
        # Unlike `_equations`, these are not multiplied out, and so show what stands under a div.
        self._written: list[Node] = [node for value in values for node in np.ravel(value)]
        limits.require(len(self._written), limits.UNKNOWNS, "the number of equations")
        forms = [linear_form(node, self.variables) for node in self._written]
        nonzero = [{t: c for t, c in form.items() if t and c is not nodes.ZERO} for form in forms]
        self._equations = [dict(sorted(equation.items())) for equation in nonzero]
        for number, equation in enumerate(self._equations or [{}]):
            if not equation:
                where = f"equation {number + 1}" if len(forms) > 1 else "the equation"
                names = " ".join(self.unknowns)
                raise ValueError(f"the operator is zero: {where} has no term in {names}")
        sources = [nodes.negate(form.get(None, nodes.ZERO)) for form in forms]
        self._sources = sources if any(f is not nodes.ZERO for f in sources) else None

    @property
    def order(self) -> int:
        """The order of the highest derivative.

        >>> Operator.parse("u_t - u_xxy").order
        3
        """
        return max(sum(term.orders) for equation in self._equations for term in equation)

    @property
    def terms(self) -> dict[tuple[int, ...], Expression]:
        """The coefficient of each derivative in a scalar operator, by its orders.

        >>> Operator.parse("u_xx + x*u_y").terms
        {(0, 1): <Expression: x>, (2, 0): <Expression: 1>}
        """
        if len(self._equations) > 1 or len(self.unknowns) > 1:
            raise ValueError("this needs a scalar operator, not a system")
        return {term.orders: Expression(node) for term, node in self._equations[0].items()}

    def __call__(self, *unknowns: object) -> Any:
        """L u, without the right-hand side, for SymPy expressions or an ansatz's symbolic u.

        It takes one argument for each unknown. A system gives a list, with one entry per equation.

        >>> from sympy.abc import x
        >>> Operator.parse("u'' + x*u")(x**3)
        x**4 + 6*x
        """
        if len(unknowns) != len(self.unknowns):
            raise TypeError(f"the operator takes one argument for each of {self.unknowns}")
        symbolic = all(isinstance(u, Expression) for u in unknowns)
        arguments = list(map(scalar_node, unknowns)) if symbolic else self._slots
        images: list[Any] = [
            _applied(self.variables, arguments, e, *e.values()) for e in self._equations
        ]
        if symbolic:
            images = list(map(Expression, images))
        else:
            from qtrefftz.expressions.symbolic import scalar_to_sympy, to_sympy

            images = [to_sympy(image, list(map(scalar_to_sympy, unknowns))) for image in images]
        return images[0] if len(images) == 1 else images

    def graded(
        self,
        degree: int | Sequence[int],
        center: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        field: object = None,
        *,
        pivot: Sequence[int] | None = None,
        ansatz: object = None,
        keys: bool = False,
    ) -> BlockTriangular:
        """D_p at one centre, graded by degree. Its `diagonal` is the principal part.

        D_p takes the coefficients of a polynomial u to those Taylor coefficients of L u that
        vanish in the quasi-Trefftz space, so that space is its kernel.

        Args:
            degree: Of u; one number, or one for each unknown.
            center: Of shape (d,). By default the origin.
            scale: One number, or one for each axis. The monomials are in (x - center)/scale.
            field: Any field of `graded`. By default float, or complex if L is.
            pivot: The derivative to solve for, such as ``(2, 0)``.
            ansatz: An `Ansatz` with a linear remainder, whose grading replaces the degree.
            keys: Whether the keys of the spaces are exponents rather than numbers. In a system
                they are pairs (number of the unknown or equation, exponents).

        >>> D = Operator.parse("u_xx + x*u_yy").graded(4)
        >>> D.to_matrix().shape, D.kernel().shape
        ((6, 15), (15, 9))
        >>> Operator.parse("u_xx + x*u_yy").graded(4, keys=True) @ {(0, 2): 1}
        {(1, 0): 2.0}
        """
        problem = pose(self, degree, field=field, ansatz=ansatz)
        return operator_at(problem, read_cells(problem, center, scale), pivot, keys)

    # NumPy's scalars then leave `scalar * L` to `__rmul__`.
    __array_ufunc__ = None

    def __add__(self, other: Operator) -> Self:
        """The sum of the equations, right-hand sides included. `sum` starts from the integer 0."""
        if not isinstance(other, Operator):
            return self if type(other) is int and not other else NotImplemented
        mine, theirs = (self.unknowns, len(self._written)), (other.unknowns, len(other._written))
        if mine != theirs:
            raise ValueError(
                f"cannot add: the unknowns and numbers of equations are {mine} and {theirs}"
            )
        return self._combined(other, self, algebra.add)

    __radd__ = __add__

    def __sub__(self, other: Operator) -> Self:
        return self + -other if isinstance(other, Operator) else NotImplemented

    def __neg__(self) -> Self:
        return self * -1

    def __mul__(self, constant: object) -> Self:
        return self._scaled(nodes.multiply, constant, must_be_constant=True)

    def __rmul__(self, coefficient: object) -> Self:
        """Each equation times a coefficient, which may vary."""
        return self._scaled(nodes.multiply, coefficient, must_be_constant=False)

    def __truediv__(self, constant: object) -> Self:
        return self._scaled(nodes.divide, constant, must_be_constant=True)

    def _scaled(
        self, operation: Callable[..., Node], given: object, must_be_constant: bool
    ) -> Self:
        if isinstance(given, Operator):
            raise TypeError("* multiplies an operator by a coefficient; @ composes operators")
        factor, result = self._scope.read_scalar(given), copy(self)
        if must_be_constant and current(factor).varies:
            raise ValueError("on the right, a coefficient c has two readings; write c * L or L @ M")
        result._finish([apply(algebra.scale, operation, self._whole, factor)])
        return result

    def __matmul__(self, other: Operator) -> Self:
        """L after M, with the right-hand side of L. M needs an equation for each unknown of L."""
        if not isinstance(other, Operator):
            return NotImplemented
        if len(other._written) != len(self.unknowns) or other._sources is not None:
            raise ValueError(
                f"cannot compose: the right operator needs {len(self.unknowns)} equations, one for "
                "each unknown of the left one, and no right-hand side"
            )
        return self._combined(other, other, algebra.compose)

    def _combined(self, other: Operator, model: Operator, operation: Callable[..., Tensor]) -> Self:
        """An operator on the unknowns of the `model`, with the parameters of both operands."""
        if self.variables != other.variables:
            raise ValueError(
                f"the operators have the variables {self.variables} and {other.variables}; "
                "give both the same with variables="
            )
        result, theirs = copy(self), other._whole
        result.unknowns, result._sizes, result._slots = model.unknowns, model._sizes, model._slots
        mine, names = self._scope.names, other._scope.names
        if all(np.array_equal(mine[name], names[name]) for name in mine.keys() & names.keys()):
            result._scope = self._scope.copy()
            result._scope.names = names | mine
            result._scope.formulas = other._scope.formulas | self._scope.formulas
        else:  # One name has two values, so those of the other operator become fixed.
            theirs = algebra.joined(*other._written)
        result._finish([apply(operation, self._whole, theirs)])
        return result

    @property
    def _whole(self) -> Value:
        """All equations as one vector, which follows the parameters."""
        results = (one.steps[-1] if one.steps else one.value for one in self._formulas)
        return apply(algebra.joined, *results)

    def __eq__(self, other: object) -> bool:
        """Whether the variables, unknowns, coefficients and right-hand sides are the same."""
        if not isinstance(other, Operator):
            return NotImplemented
        return self._outline == other._outline and all(
            algebra.are_equal(mine, theirs, self.variables)
            for mine, theirs in zip(self._written, other._written, strict=True)
        )

    def __hash__(self) -> int:
        return hash(self._outline)

    @property
    def _outline(self) -> tuple[tuple[str, ...], tuple[str, ...], int]:
        return self.variables, self.unknowns, len(self._written)

    @property
    def _is_system(self) -> bool:
        return len(self.unknowns) > 1 or len(self._written) > 1

    def __repr__(self) -> str:
        return f"<Operator in {' '.join(self.variables)}: {self}>"

    def __str__(self) -> str:
        from qtrefftz.expressions.printing import equations_text

        return equations_text(self._equations, self._sources, self.variables, self.unknowns)


def _as_table(terms: Any) -> Sequence[Sequence[object]]:
    table, rows = [[terms]] if isinstance(terms, Mapping) else terms, (list, tuple)
    is_nested = isinstance(table, rows) and all(isinstance(row, rows) and row for row in table)
    if not is_nested or len(set(map(len, table))) != 1:
        raise TypeError(
            "Operator takes a dict of coefficients or a rectangular table of operators; "
            "for text use Operator.parse, and for SymPy Operator.from_sympy"
        )
    return table


def _applied(
    variables: Sequence[str], unknowns: Sequence[Node], terms: Iterable[Term], *coefficients: Node
) -> Node:
    summands = []
    for (unknown, orders), coefficient in zip(terms, coefficients, strict=True):
        by = np.repeat(variables, orders).tolist()
        derivative = reduce(nodes.derivative, by, unknowns[unknown])
        summands.append(nodes.multiply(coefficient, derivative))
    return nodes.add(*summands)


def require_operator(operator: object) -> None:
    if not isinstance(operator, Operator):
        raise TypeError(f"expected an Operator, not {operator!r:.60}; for text, see Operator.parse")
