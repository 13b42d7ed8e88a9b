"""From the expression graph to SymPy, and the special functions that only SymPy knows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from qtrefftz import limits
from qtrefftz.arrays import is_galois
from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node, Op

_LARGEST_ARGUMENT = 1e308


def special(function: Any, args: Sequence[Node]) -> Node:
    """A SymPy function, or its name, applied to arguments of which at most one varies."""
    function = getattr(sympy, function) if isinstance(function, str) else function
    varying = [index for index, arg in enumerate(args) if not nodes.is_constant(arg)]
    if len(varying) > 1:
        raise ValueError(f"only one argument of {function} may vary")
    position, z = (varying or [len(args) - 1])[0], sympy.Symbol("_z")
    fixed = [z if index == position else to_sympy(arg) for index, arg in enumerate(args)]
    for value in fixed:
        _require_small(value, f"a fixed argument of {function}")
    return Node(Op.SPECIAL, (args[position],), sympy.Lambda(z, function(*fixed)))


def to_sympy(root: Node, unknowns: Sequence[Any] = ()) -> Any:
    """The SymPy form, with the given expressions for the unknowns."""
    symbols = {symbol.name: symbol for u in unknowns for symbol in u.free_symbols}
    memo: dict[Node, Any] = {}
    for node in nodes.bottom_up([root]):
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
            return apply_function(node.value, *args)
        case Op.SPECIAL:
            return apply_special(node.value, *args)
        case Op.WHERE:
            return sympy.Piecewise((args[1], args[0] > 0), (args[2], True))
        case Op.BOTH:
            return sympy.Min(*args)
    raise ValueError("a coefficient that depends on the cell or the centre has no SymPy form")


def apply_function(name: str, *args: Any) -> Any:
    """An elementary function of SymPy expressions."""
    # SymPy evaluates numbers to decide on simplifications, which never ends for towers of powers.
    if any(arg.is_number and _size(arg) > _LARGEST_ARGUMENT for arg in args if not arg.is_Rational):
        raise ValueError(f"too large: an argument of {name} is above {_LARGEST_ARGUMENT}")
    if name == "pow":
        _require_small(args[1], "an exponent")
    spelled_out = {
        "abs": sympy.Abs,
        "undefined": lambda _: sympy.nan,
        "pow": sympy.Pow,
        "expm1": lambda u: sympy.exp(u) - 1,
        "log1p": lambda u: sympy.log(1 + u),
    }
    return (spelled_out.get(name) or getattr(sympy, name))(*args)


def apply_special(function: Any, value: Any) -> Any:
    """SymPy would work out gamma(10**9) to the last digit."""
    if not value.has(sympy.Float):
        _require_small(value, "the exact argument of a special function")
    return function(value)


def _size(number: Any) -> float:
    value = number.evalf(3)
    return abs(complex(value)) if value.is_finite else 0.0


def _require_small(value: Any, what: str) -> None:
    if value.is_number:
        limits.require(int(min(_size(value), 1e19)), limits.EXPONENT, what)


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
