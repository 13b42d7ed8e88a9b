"""From the expression graph to SymPy, and the special functions that only SymPy knows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy

from qtrefftz import limits
from qtrefftz.arrays import is_galois
from qtrefftz.expressions import nodes
from qtrefftz.expressions.functions import ELEMENTARY
from qtrefftz.expressions.lock import MPMATH_LOCK
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.walk import Walk

# SymPy evaluates numbers to decide on simplifications, which never ends for towers of powers.
_LARGEST_ARGUMENT = 1e308
_DOUBLE_BITS = 53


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
    with MPMATH_LOCK:
        return Node(Op.SPECIAL, (args[position],), sympy.Lambda(z, function(*fixed)))


def to_sympy(root: Node, unknowns: Sequence[Any] = ()) -> Any:
    """The SymPy form, with the given expressions for the unknowns."""
    with MPMATH_LOCK:
        return _Symbols(unknowns).value(root)


class _Symbols(Walk):
    def __init__(self, unknowns: Sequence[Any]) -> None:
        super().__init__()
        self.unknowns = unknowns
        self.symbols = {symbol.name: symbol for u in unknowns for symbol in u.free_symbols}

    def _sum(self, terms: Iterator[Any]) -> Any:
        return sympy.Add(*terms)

    def _function(self, node: Node, *args: Any) -> Any:
        if node.op is Op.GENERIC:
            return node.value.func(*args)
        return (apply_special if node.op is Op.SPECIAL else apply_function)(node.value, *args)

    def _derivative(self, node: Node) -> Any:
        return self.value(*node.args).diff(self.value(Node(Op.VARIABLE, value=node.value)))

    def _piecewise(self, node: Node) -> Any:
        if node.op is Op.WHERE:
            condition, then, otherwise = self._arguments(node)
            return sympy.Piecewise((then, condition > 0), (otherwise, True))
        return sympy.Min(*self._arguments(node)) if node.op is Op.BOTH else self._leaf(node)

    def _leaf(self, node: Node) -> Any:
        match node.op:
            case Op.NUMBER:
                return scalar_to_sympy(node.value)
            case Op.CONSTANT:
                return getattr(sympy, node.value)
            case Op.VARIABLE:
                return self.symbols.get(node.value, sympy.Symbol(node.value))
            case Op.UNKNOWN:
                return self.unknowns[node.value]
        raise ValueError("a coefficient that depends on the cell or the centre has no SymPy form")


def apply_function(name: str, *args: Any) -> Any:
    """An elementary function of SymPy expressions."""
    if any(arg.is_number and _size(arg) > _LARGEST_ARGUMENT for arg in args if not arg.is_Rational):
        raise ValueError(f"too large: an argument of {name} is above {_LARGEST_ARGUMENT}")
    if name == "pow":
        _require_small(args[1], "an exponent")
    if name in ELEMENTARY and (spelled_out := ELEMENTARY[name].sympy):
        return spelled_out(sympy, *args)
    renamed = {"abs": sympy.Abs, "pow": sympy.Pow, "undefined": lambda _: sympy.nan}
    return (renamed.get(name) or getattr(sympy, name))(*args)


def apply_special(function: Any, value: Any) -> Any:
    """SymPy would work out gamma(10**9) to the last digit."""
    if not value.has(sympy.Float):
        _require_small(value, "the exact argument of a special function")
    return function(value)


def _bits(value: Any) -> int:
    return value.context.prec if hasattr(value, "context") else max(value._mpf_[3], _DOUBLE_BITS)


def _size(number: Any) -> float:
    with MPMATH_LOCK:
        value = number.evalf(3)
    return abs(complex(value)) if value.is_finite else 0.0


def _require_small(value: Any, what: str) -> None:
    if value.is_number:
        limits.require(int(min(_size(value), _LARGEST_ARGUMENT)), limits.EXPONENT, what)


def scalar_to_sympy(value: Any, domain: Any = None) -> Any:
    """A field element as a SymPy number or expression. Prime fields give their residues."""
    if domain is not None:
        return domain.to_sympy(value)
    if is_galois(value):
        # In an extension field, the integer's digits are the coefficients of a polynomial.
        digits = value.vector()[::-1].view(np.ndarray).tolist() if value else []
        return sympy.Add(*(int(digit) * sympy.Symbol("α") ** k for k, digit in enumerate(digits)))
    if hasattr(value, "_mpf_") and not isinstance(value, sympy.Basic):
        return sympy.Float(value._mpf_, precision=_bits(value))
    if hasattr(value, "_mpc_"):
        return scalar_to_sympy(value.real) + sympy.I * scalar_to_sympy(value.imag)
    try:
        return sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        raise TypeError(f"{value!r} has no SymPy form") from None
