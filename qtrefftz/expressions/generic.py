"""Undefined functions, such as a(x, y), which stand for any smooth coefficient."""

from collections.abc import Iterable, Sequence
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qtrefftz.expressions.nodes import Node, Op


def generic(function: Any, args: Sequence[Node]) -> Node:
    """Its derivatives are named for its variables, or for s1, s2, ... as in f(x - t)."""
    names = [arg.value for arg in args if arg.op is Op.VARIABLE]
    if len(set(names)) < len(args):
        names = ["s"] if len(args) == 1 else [f"s{k + 1}" for k in range(len(args))]
    return Node(Op.GENERIC, tuple(args), function(*map(sympy.Symbol, names)))


def derivative_at(function: Any, orders: Sequence[int], point: Sequence[Any]) -> Any:
    """A derivative of the `value` of such a node."""
    if not any(orders):
        return function.func(*point)
    return DerivativeAt(
        function.diff(*zip(function.args, orders, strict=True)), function.args, point
    )


def rational_functions(values: Iterable[Any]) -> Any:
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

    def doit(self, **hints: Any) -> Any:
        """The value, once the function is known."""
        if self._is_undefined():
            return self
        return self.expr.doit(**hints).subs(
            zip(self.variables, self.point, strict=True), simultaneous=True
        )

    def evalf(self, *args: Any, **options: Any) -> Any:
        """As `doit`, in floating point."""
        return self if self._is_undefined() else self.doit().evalf(*args, **options)

    n = evalf

    def _hashable_content(self) -> Any:
        return self.args

    def _sympystr(self, printer: Any) -> str:
        if not self._is_undefined():
            return printer._print_Subs(self)
        return printer._print(sympy.Function(self.name)(*self.point))

    _latex = _sympystr
