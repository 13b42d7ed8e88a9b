"""Between SymPy expressions and the expression graph."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from graded.fields.scalars import is_galois
from qtrefftz import limits
from qtrefftz.expressions import nodes
from qtrefftz.expressions.functions import FUNCTIONS
from qtrefftz.expressions.nodes import Node, Op

_CONSTANTS = {sympy.pi: nodes.PI, sympy.E: nodes.EULER, sympy.I: nodes.IMAGINARY}
_CONSTANTS |= {sympy.true: nodes.ONE, sympy.false: nodes.MINUS_ONE}


def from_sympy(expression: Any, names: Mapping[str, Any]) -> Node:
    """`names` holds the variables, unknowns and parameters. Other symbols stay symbols."""
    memo: dict[Any, Node] = {}

    def convert(part: Any) -> Node:
        if part not in memo:
            memo[part] = _convert(part, convert, names)
        return memo[part]

    return convert(expression)


def _convert(part: Any, convert: Any, names: Mapping[str, Any]) -> Node:
    if not isinstance(part, sympy.Basic) or part.is_Matrix:
        raise TypeError(f"expected a scalar SymPy expression, not {part!r}")
    if part.is_Symbol or isinstance(part, AppliedUndef):
        return _named(part, names)
    if part.is_Atom:
        return _atom(part)
    if isinstance(part, sympy.Derivative):
        node = convert(part.expr)
        for symbol, order in part.variable_count:
            if convert(symbol).op is not Op.VARIABLE:
                raise ValueError(f"{part} differentiates by {symbol}, which is not a variable")
            limits.require(int(order), limits.ORDER, "the order of a derivative")
            node = reduce(nodes.derivative, [symbol.name] * order, node)
        return node
    if isinstance(part, sympy.Piecewise):
        node = Node(Op.FUNCTION, (nodes.ZERO,), "undefined")
        for value, condition in reversed(part.args):
            node = nodes.where(convert(condition), convert(value), node)
        return node
    name = type(part).__name__
    if name in _OPERATIONS or name in FUNCTIONS:
        return (_OPERATIONS.get(name) or FUNCTIONS[name])(*map(convert, part.args))
    if isinstance(part, sympy.Function):
        return special(part.func, [convert(arg) for arg in part.args])
    raise TypeError(f"cannot expand {part}: SymPy's {name} is not supported")


_OPERATIONS: dict[str, Any] = {
    "Add": nodes.add,
    "Mul": lambda *factors: reduce(nodes.multiply, factors),
    "Pow": nodes.power,
    "And": lambda *conditions: reduce(nodes.both, conditions),
    "Or": lambda *conditions: reduce(nodes.either, conditions),
    "Not": nodes.negate,
    "Unequality": nodes.different,
    "Equality": lambda a, b: nodes.negate(nodes.different(a, b)),
    **dict.fromkeys(["GreaterThan", "StrictGreaterThan"], nodes.subtract),
    **dict.fromkeys(["LessThan", "StrictLessThan"], lambda a, b: nodes.subtract(b, a)),
}


def _named(part: Any, names: Mapping[str, Any]) -> Node:
    if part.name not in names:
        if part.is_Symbol:
            return nodes.number(part)
        raise ValueError(f"unknown name {part.name!r}; list it in unknowns= or parameters=")
    if not isinstance(node := names[part.name], Node):
        raise ValueError(f"{part.name!r} is a vector or matrix, but is used as a scalar")
    variables = {name for name, other in names.items() if getattr(other, "op", 0) is Op.VARIABLE}
    given = set(map(str, part.args))
    if part.args and not (given == variables if node.op is Op.UNKNOWN else given <= variables):
        raise ValueError(f"{part} must be a function of the variables {sorted(variables)}")
    return node


def _atom(part: Any) -> Node:
    if part in _CONSTANTS:
        return _CONSTANTS[part]
    if part.is_Rational:
        return nodes.number(Fraction(part.p, part.q))
    if not part.is_finite:
        raise ValueError(f"a coefficient contains {part}; NaN and infinity are not allowed")
    return nodes.number(float(part) if part.is_Float and part._prec <= 53 else part)


def special(function: Any, args: Sequence[Node]) -> Node:
    """A SymPy function, or its name, applied to arguments of which at most one varies."""
    function = getattr(sympy, function) if isinstance(function, str) else function
    varying = [index for index, arg in enumerate(args) if not nodes.is_constant(arg)]
    if len(varying) > 1:
        raise ValueError(f"only one argument of {function} may vary")
    position, z = (varying or [len(args) - 1])[0], sympy.Symbol("_z")
    fixed = [z if index == position else to_sympy(arg) for index, arg in enumerate(args)]
    for value in fixed:
        if value.is_number:
            limits.require(int(abs(value)), limits.EXPONENT, f"a fixed argument of {function}")
    return Node(Op.SPECIAL, (args[position],), sympy.Lambda(z, function(*fixed)))


def to_sympy(root: Node, unknowns: Sequence[Any] = ()) -> Any:
    """The SymPy form, with the given expressions for the unknowns."""
    symbols = {symbol.name: symbol for u in unknowns for symbol in u.free_symbols}
    memo: dict[Node, Any] = {}
    for node in sorted(nodes.walk([root]), key=lambda node: node.depth):
        args = [memo[arg] for arg in node.args]
        if node.op in (Op.VARIABLE, Op.DERIVATIVE):
            symbol = symbols.get(node.value, sympy.Symbol(node.value))
            memo[node] = args[0].diff(symbol) if args else symbol
        else:
            memo[node] = unknowns[node.value] if node.op is Op.UNKNOWN else _apply(node, args)
    return memo[root]


def _apply(node: Node, args: list[Any]) -> Any:
    match node.op:
        case Op.NUMBER:
            return scalar_to_sympy(node.value)
        case Op.CONSTANT:
            return getattr(sympy, node.value)
        case Op.SUM:
            return sympy.Add(*args)
        case Op.PRODUCT:
            return sympy.Mul(*args)
        case Op.QUOTIENT:
            return args[0] / args[1]
        case Op.INTEGER_POWER:
            return args[0] ** node.value
        case Op.FUNCTION:
            return sympy_function(node.value)(*args)
        case Op.SPECIAL:
            return node.value(*args)
        case Op.WHERE:
            return sympy.Piecewise((args[1], args[0] > 0), (args[2], True))
        case Op.BOTH:
            return sympy.Min(*args)
    raise ValueError("a coefficient that depends on the cell or the centre has no SymPy form")


def sympy_function(name: str) -> Any:
    spelled_out = {
        "abs": sympy.Abs,
        "undefined": lambda _: sympy.nan,
        "pow": _bounded_power,
        "expm1": lambda u: sympy.exp(u) - 1,
        "log1p": lambda u: sympy.log(1 + u),
    }
    return spelled_out.get(name) or getattr(sympy, name)


def _bounded_power(base: Any, exponent: Any) -> Any:
    if exponent.is_Number:
        limits.require(int(abs(exponent)), limits.EXPONENT, "an exponent")
    return base**exponent


def scalar_to_sympy(value: Any, domain: Any = None) -> Any:
    """A field element as a SymPy number or expression. Prime fields give their residues."""
    if domain is not None:
        return domain.to_sympy(value)
    if is_galois(value):
        # In an extension field, the integer's digits are the coefficients of a polynomial.
        digits = value.vector()[::-1].view(np.ndarray).tolist() if value else []
        return sympy.Add(*(int(digit) * sympy.Symbol("α") ** k for k, digit in enumerate(digits)))
    if hasattr(value, "_mpf_") and not isinstance(value, sympy.Basic):
        return sympy.Float(value._mpf_, precision=value.context.prec)
    if hasattr(value, "_mpc_"):
        return scalar_to_sympy(value.real) + sympy.I * scalar_to_sympy(value.imag)
    try:
        return sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        raise TypeError(f"{value!r} has no SymPy form") from None
