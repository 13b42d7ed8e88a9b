"""From the expression graph to SymPy, and the special and undefined functions that need it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import sympy
from sympy import Expr, FunctionClass
from sympy.core.function import AppliedUndef
from sympy.polys.domains.domain import Domain
from sympy.printing.printer import Printer

from qtrefftz import limits
from qtrefftz.arrays import is_galois
from qtrefftz.expressions import nodes
from qtrefftz.expressions.lock import MPMATH_LOCK
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.walk import Walk

# SymPy evaluates numbers to decide on simplifications, which never ends for towers of powers.
_LARGEST_ARGUMENT = 1e308
# SymPy has every other elementary function under our name for it.
_IN_SYMPY = {
    "abs": sympy.Abs,
    "pow": sympy.Pow,
    "expm1": lambda u: sympy.exp(u) - 1,
    "log1p": lambda u: sympy.log(1 + u),
    "undefined": lambda _: sympy.nan,
}


def special(function: FunctionClass | str, args: Sequence[Node]) -> Node:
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


def to_sympy(root: Node, unknowns: Sequence[Expr] = ()) -> Expr:
    """The SymPy form, with the given expressions for the unknowns."""
    with MPMATH_LOCK:
        return _Symbols(unknowns).value(root)


class _Symbols(Walk):
    def __init__(self, unknowns: Sequence[Expr]) -> None:
        super().__init__()
        self.unknowns = unknowns
        self.symbols = {symbol.name: symbol for u in unknowns for symbol in u.free_symbols}

    def _sum(self, terms: Iterator[Expr]) -> Expr:
        return sympy.Add(*terms)

    def _function(self, node: Node, *args: Expr) -> Expr:
        if node.op is Op.GENERIC:
            return node.value.func(*args)
        return (apply_special if node.op is Op.SPECIAL else apply_function)(node.value, *args)

    def _derivative(self, node: Node) -> Expr:
        return self.value(*node.args).diff(self.value(Node(Op.VARIABLE, value=node.value)))

    def _piecewise(self, node: Node) -> Expr:
        if node.op is Op.WHERE:
            condition, then, otherwise = self._arguments(node)
            return sympy.Piecewise((then, condition > 0), (otherwise, True))
        return sympy.Min(*self._arguments(node)) if node.op is Op.BOTH else self._leaf(node)

    def _leaf(self, node: Node) -> Expr:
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


def apply_function(name: str, *args: Expr) -> Expr:
    """An elementary function of SymPy expressions."""
    if any(arg.is_number and _size(arg) > _LARGEST_ARGUMENT for arg in args if not arg.is_Rational):
        raise ValueError(f"too large: an argument of {name} is above {_LARGEST_ARGUMENT}")
    if name == "pow":
        _require_small(args[1], "an exponent")
    return (_IN_SYMPY.get(name) or getattr(sympy, name))(*args)


def apply_special(function: sympy.Lambda, value: Expr) -> Expr:
    """Large exact arguments are refused, since SymPy would work out all digits of gamma(10**9)."""
    if not value.has(sympy.Float):
        _require_small(value, "the exact argument of a special function")
    return function(value)


def _size(number: Expr) -> float:
    with MPMATH_LOCK:
        value = number.evalf(3)
    return abs(complex(value)) if value.is_finite else 0.0


def _require_small(value: Expr, what: str) -> None:
    if value.is_number:
        limits.require(int(min(_size(value), _LARGEST_ARGUMENT)), limits.EXPONENT, what)


def scalar_to_sympy(value: Any, domain: Domain | None = None) -> Expr:
    """A field element as a SymPy number or expression. Prime fields give their residues."""
    if domain is not None:
        return domain.to_sympy(value)
    if is_galois(value):
        # In an extension field, the integer's digits are the coefficients of a polynomial.
        digits = value.vector()[::-1].view(np.ndarray).tolist() if value else []
        return sympy.Add(*(int(digit) * sympy.Symbol("α") ** k for k, digit in enumerate(digits)))
    if hasattr(value, "_mpf_") and not isinstance(value, sympy.Basic):
        bits = value.context.prec if hasattr(value, "context") else max(value._mpf_[3], 53)
        return sympy.Float(value._mpf_, precision=bits)
    if hasattr(value, "_mpc_"):
        return scalar_to_sympy(value.real) + sympy.I * scalar_to_sympy(value.imag)
    try:
        return sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        raise TypeError(f"{value!r} has no SymPy form") from None


def generic(function: FunctionClass, args: Sequence[Node]) -> Node:
    """An undefined function, such as a(x, y), which stands for any smooth coefficient.

    Its derivatives are named for its variables, or else for s1, s2, ..., as those of f(x - t) are.
    """
    names = [arg.value for arg in args if arg.op is Op.VARIABLE]
    if len(set(names)) < len(args):
        names = ["s"] if len(args) == 1 else [f"s{k + 1}" for k in range(len(args))]
    return Node(Op.GENERIC, tuple(args), function(*map(sympy.Symbol, names)))


def derivative_at(function: Expr, orders: Sequence[int], point: Sequence[Expr]) -> Expr:
    """A derivative of an undefined function at a point."""
    if not any(orders):
        return function.func(*point)
    return DerivativeAt(
        function.diff(*zip(function.args, orders, strict=True)), function.args, point
    )


def rational_functions(values: Iterable[Expr]) -> Domain | None:
    """The SymPy field that they generate; None if it would miss a relation, as in sqrt(a)² = a."""
    domain = sympy.construct_domain(sorted(values, key=str), field=True, composite=True)[0]
    free = sympy.Symbol, AppliedUndef, DerivativeAt, type(sympy.pi)
    is_free = domain.is_FractionField and all(isinstance(g, free) for g in domain.symbols)
    return domain if is_free else None


class DerivativeAt(sympy.Subs):
    """A derivative at a point, printed as a_xy(0, 0). Substitute for a, and `doit` works it out.

    SymPy's own `Subs` takes a_xxy and a_xyy for equal wherever the point has equal coordinates.
    """

    @property
    def name(self) -> str:
        """Such as "a_xy"."""
        return f"{self.expr.expr.name}_{''.join(map(str, self.expr.variables))}"

    def _is_undefined(self) -> bool:
        return self.expr.is_Derivative and isinstance(self.expr.expr, AppliedUndef)

    def doit(self, **hints: object) -> Expr:
        """The value, once the function is known."""
        if self._is_undefined():
            return self
        return self.expr.doit(**hints).subs(
            zip(self.variables, self.point, strict=True), simultaneous=True
        )

    def evalf(self, *args: object, **options: object) -> Expr:
        """As `doit`, in floating point."""
        return self if self._is_undefined() else self.doit().evalf(*args, **options)

    n = evalf

    def _hashable_content(self) -> tuple[sympy.Basic, ...]:
        return self.args

    def _sympystr(self, printer: Printer) -> str:
        if not self._is_undefined():
            return printer._print_Subs(self)
        return printer._print(sympy.Function(self.name)(*self.point))

    _latex = _sympystr
