"""From SymPy expressions to the expression graph."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from numbers import Real

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from qtrefftz import limits
from qtrefftz.equations.callables import in_argument_order
from qtrefftz.equations.text.tokens import spell_out
from qtrefftz.expressions import nodes
from qtrefftz.expressions.functions import FUNCTIONS
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.symbolic import generic, special
from qtrefftz.expressions.vectors import Tensor

_CONSTANTS = {sympy.pi: nodes.PI, sympy.E: nodes.EULER, sympy.I: nodes.IMAGINARY}
_OPERATIONS: dict[str, Callable[..., Node]] = {
    **FUNCTIONS,
    "Add": nodes.add,
    "Mul": lambda *factors: reduce(nodes.multiply, factors),
    "Pow": FUNCTIONS["pow"],
}
_LOGIC: dict[str, Callable[..., Node]] = {
    "BooleanTrue": lambda: nodes.ONE,
    "BooleanFalse": lambda: nodes.MINUS_ONE,
    "And": lambda *conditions: reduce(nodes.both, conditions),
    "Or": lambda *conditions: reduce(nodes.either, conditions),
    "Not": nodes.negate,
    "ITE": nodes.where,
}


def names_in_sympy(
    equations: sympy.Basic | Sequence[sympy.Basic], parameters: Iterable[str]
) -> tuple[list[Expr], list[str], list[sympy.Symbol]]:
    """The expressions that must vanish, the undefined functions in them, and their arguments."""
    listed: Sequence[Expr] = equations if isinstance(equations, list | tuple) else [equations]
    if not all(isinstance(e, sympy.Basic | sympy.MatrixBase) for e in listed):
        raise TypeError(f"expected SymPy expressions, not {equations!r:.60}")
    sides = [e.lhs - e.rhs if getattr(e, "is_Equality", False) else e for e in listed]
    if any(hasattr(side, "tolist") for side in sides):
        entries = [e for side in sides for e in (side if hasattr(side, "tolist") else [side])]
        return names_in_sympy(entries, parameters)
    given = set(map(spell_out, parameters))
    applied = {f for e in sides for f in e.atoms(AppliedUndef) if spell_out(f.name) not in given}
    if not applied:
        raise ValueError("the operator is zero: there is no function such as u(x, y) in it")
    by_name: dict[str, Expr] = {}
    for function in sorted(applied, key=str):
        if not all(arg.is_Symbol for arg in function.args):
            raise ValueError(f"the arguments of {function} must be plain variables")
        first = by_name.setdefault(function.name, function)
        if first.args != function.args:
            raise ValueError(f"{first} and {function} must have the same arguments")
    return sides, list(by_name), list(max((f.args for f in by_name.values()), key=len))


def require_clear_unknowns(expressions: Sequence[Expr], functions: Sequence[str]) -> None:
    """A spare function that is never differentiated may well be a source or a coefficient."""
    derivatives = {d for e in expressions for d in e.atoms(sympy.Derivative)}
    differentiated = {f.name for d in derivatives for f in d.atoms(AppliedUndef)}
    doubtful = [name for name in functions if name not in differentiated]
    if doubtful and len(functions) > len(expressions):
        raise ValueError(
            f"it is ambiguous whether to solve for {', '.join(doubtful)}; name the unknowns with "
            "unknowns=, and give each source or coefficient its value in parameters="
        )


def from_sympy(
    expression: Expr, variables: Sequence[str], keys: Sequence[str], *values: Tensor | None
) -> Node:
    """The keys are the names in it. One that is no variable and has no value stays a symbol."""
    names: dict[str, Tensor] = {spell_out(x): Node(Op.VARIABLE, value=x) for x in variables}
    names |= {key: value for key, value in zip(keys, values, strict=True) if value is not None}
    if isinstance(expression, sympy.Lambda):
        if len(expression.variables) != len(variables):
            raise ValueError(f"{expression} needs one argument for each of {' '.join(variables)}")
        order = in_argument_order([symbol.name for symbol in expression.variables], variables)
        expression = expression(*map(sympy.Symbol, order))
    return _Reader(names, variables).scalar(expression)


class _Reader:
    def __init__(self, names: Mapping[str, Tensor], variables: Sequence[str]) -> None:
        self.names, self.variables, self.depth = names, variables, 0
        self.known: dict[Expr, Node] = {}

    def scalar(self, part: Expr) -> Node:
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

    def _convert(self, part: Expr) -> Node:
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

    def _condition(self, part: sympy.Basic) -> Node:
        if part.has(sympy.im):
            # real_root asks whether im(x) = 0, which holds everywhere and so marks no kink.
            real = filter(self._is_real, part.free_symbols)
            part = part.xreplace({x: sympy.Symbol(x.name, real=True) for x in real})
        if part.is_Relational:
            return nodes.COMPARISONS[part.rel_op](*map(self.scalar, part.args))
        if type(part).__name__ not in _LOGIC:
            raise TypeError(f"the condition {part} is not made of comparisons, &, | and ~")
        return _LOGIC[type(part).__name__](*map(self._condition, part.args))

    def _is_real(self, symbol: Expr) -> bool:
        node = self._named(symbol)
        return node.op is Op.VARIABLE or (node.op is Op.NUMBER and isinstance(node.value, Real))

    def _derivative(self, part: Expr) -> Node:
        node = self.scalar(part.expr)
        for symbol, order in part.variable_count:
            variable = self.scalar(symbol)
            if variable.op is not Op.VARIABLE:
                raise ValueError(f"{part} differentiates by {symbol}, which is not a variable")
            if not order.is_Integer:
                raise ValueError(f"the order of {part} is not a whole number")
            limits.require(int(order), limits.ORDER, "the order of a derivative")
            node = reduce(nodes.derivative, [variable.value] * order, node)
        return node

    def _named(self, part: Expr) -> Node:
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


def _atom(part: Expr) -> Node:
    if part in _CONSTANTS:
        return _CONSTANTS[part]
    if part.is_Rational:
        return nodes.number(Fraction(part.p, part.q))
    if not part.is_finite:
        raise ValueError(f"a coefficient contains {part}; NaN and infinity are not allowed")
    return nodes.number(float(part) if part.is_Float and part._prec <= 53 else part)
