"""From SymPy expressions to the expression graph."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from numbers import Real
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qtrefftz import limits
from qtrefftz.equations.callables import in_argument_order
from qtrefftz.equations.text.tokens import spell_out
from qtrefftz.expressions import nodes
from qtrefftz.expressions.functions import FUNCTIONS
from qtrefftz.expressions.generic import generic
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.symbolic import special

_CONSTANTS = {sympy.pi: nodes.PI, sympy.E: nodes.EULER, sympy.I: nodes.IMAGINARY}
_OPERATIONS: dict[str, Any] = {
    **FUNCTIONS,
    "Add": nodes.add,
    "Mul": lambda *factors: reduce(nodes.multiply, factors),
    "Pow": nodes.power,
}
_LOGIC: dict[str, Callable[..., Node]] = {
    "BooleanTrue": lambda: nodes.ONE,
    "BooleanFalse": lambda: nodes.MINUS_ONE,
    "And": lambda *conditions: reduce(nodes.both, conditions),
    "Or": lambda *conditions: reduce(nodes.either, conditions),
    "Not": nodes.negate,
    "ITE": nodes.where,
}


def from_sympy(expression: Any, names: Mapping[str, Any], variables: Sequence[str]) -> Node:
    """`names` holds the variables, unknowns and parameters. Other names stay as they are."""
    if isinstance(expression, sympy.Lambda):
        if len(expression.variables) != len(variables):
            raise ValueError(f"{expression} needs one argument for each of {' '.join(variables)}")
        order = in_argument_order([symbol.name for symbol in expression.variables], variables)
        expression = expression(*map(sympy.Symbol, order))
    return _Reader(names, variables).scalar(expression)


class _Reader:
    def __init__(self, names: Mapping[str, Any], variables: Sequence[str]) -> None:
        self.names, self.variables, self.depth = names, variables, 0
        self.known: dict[Any, Node] = {}

    def scalar(self, part: Any) -> Node:
        if isinstance(part, sympy.Poly):
            part = part.as_expr()
        if not isinstance(part, sympy.Expr) or part.is_Matrix:
            raise TypeError(f"expected a scalar SymPy expression, not {part!r:.60}")
        if part not in self.known:
            self.depth += 1
            limits.require(self.depth, limits.DEPTH, "the depth of an expression")
            self.known[part] = self._convert(part)
            self.depth -= 1
        return self.known[part]

    def _convert(self, part: Any) -> Node:
        if part.is_Symbol or isinstance(part, AppliedUndef):
            return self._named(part)
        if part.is_Atom:
            return _atom(part)
        if isinstance(part, sympy.Derivative):
            return self._derivative(part)
        if isinstance(part, sympy.Piecewise):
            node = nodes.UNDEFINED
            for value, condition in reversed(part.args):
                piece = nodes.UNDEFINED if value is sympy.nan else self.scalar(value)
                node = nodes.where(self._condition(condition), piece, node)
            return node
        name = type(part).__name__
        if name in _OPERATIONS:
            return _OPERATIONS[name](*map(self.scalar, part.args))
        if part.is_Function and all(isinstance(arg, sympy.Expr) for arg in part.args):
            return special(part.func, list(map(self.scalar, part.args)))
        raise TypeError(f"cannot expand {part!r:.60}: SymPy's {name} is not supported")

    def _condition(self, part: Any) -> Node:
        if part.has(sympy.im):
            # real_root asks whether im(x) = 0, which holds everywhere and so marks no kink.
            real = filter(self._is_real, part.free_symbols)
            part = part.xreplace({x: sympy.Symbol(x.name, real=True) for x in real})
        if part.is_Relational:
            return nodes.COMPARISONS[part.rel_op](*map(self.scalar, part.args))
        if type(part).__name__ not in _LOGIC:
            raise TypeError(f"the condition {part} is not made of comparisons, &, | and ~")
        return _LOGIC[type(part).__name__](*map(self._condition, part.args))

    def _is_real(self, symbol: Any) -> bool:
        node = self._named(symbol)
        return node.op is Op.VARIABLE or (node.op is Op.NUMBER and isinstance(node.value, Real))

    def _derivative(self, part: Any) -> Node:
        node = self.scalar(part.expr)
        for symbol, order in part.variable_count:
            if (variable := self.scalar(symbol)).op is not Op.VARIABLE:
                raise ValueError(f"{part} differentiates by {symbol}, which is not a variable")
            if not order.is_Integer:
                raise ValueError(f"the order of {part} is not a whole number")
            limits.require(int(order), limits.ORDER, "the order of a derivative")
            node = reduce(nodes.derivative, [variable.value] * order, node)
        return node

    def _named(self, part: Any) -> Node:
        node = self.names.get(spell_out(part.name))
        if node is None and part.is_Symbol:
            return nodes.number(part)
        if node is None:
            return generic(part.func, list(map(self.scalar, part.args)))
        if not isinstance(node, Node):
            raise ValueError(f"{part.name!r} is a vector or matrix, but is used as a scalar")
        given = {spell_out(getattr(arg, "name", "")) for arg in part.args}
        allowed = set(map(spell_out, self.variables))
        if node.op is Op.UNKNOWN and given != allowed:
            raise ValueError(f"{part} must be a function of {', '.join(self.variables)}")
        needed = set(map(spell_out, node.varies - {nodes.EVERY_VARIABLE}))
        if part.args and not needed <= given <= allowed:
            raise ValueError(f"the arguments of {part} must be the variables that its value has")
        return node


def _atom(part: Any) -> Node:
    if part in _CONSTANTS:
        return _CONSTANTS[part]
    if part.is_Rational:
        return nodes.number(Fraction(part.p, part.q))
    if not part.is_finite:
        raise ValueError(f"a coefficient contains {part}; NaN and infinity are not allowed")
    return nodes.number(float(part) if part.is_Float and part._prec <= 53 else part)
