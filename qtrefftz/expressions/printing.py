"""Coefficients, sums and equations as text and as LaTeX."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import Term
from qtrefftz.expressions.symbolic import to_sympy

# A coefficient with more operations than this would fill a screen, and is left out.
_LONGEST_COEFFICIENT = 200
# A larger whole float reads better with an exponent.
_LARGEST_WHOLE = 1e6


def _digits(integer: int) -> str:
    """`str` refuses integers of more than 4300 digits."""
    return f"{Decimal(integer):f}"


class _TextPrinter(StrPrinter):
    def _print_Rational(self, number: Expr) -> str:
        return _digits(number.p) + (f"/{_digits(number.q)}" if number.q > 1 else "")

    _print_Integer = _print_Rational

    def _print_Float(self, number: Expr) -> str:
        # A double gets the fewest digits that read back as the same double.
        return repr(float(number)) if number._prec == 53 else super()._print_Float(number)


class _LatexPrinter(LatexPrinter):
    def _print_Rational(self, number: Expr) -> str:
        if number.q == 1:
            return _digits(number.p)
        return "-" * (number.p < 0) + rf"\frac{{{_digits(abs(number.p))}}}{{{_digits(number.q)}}}"


class Notation(NamedTuple):
    """A way to print sums of coefficients times factors, in an order that SymPy would change."""

    printer: Callable[[], StrPrinter | LatexPrinter]
    times: str
    bracketed: str
    raised: str

    def show(self, expression: Expr) -> str:
        return self.printer().doprint(expression)

    def divided(self, top: str, bottom: Expr) -> str:
        if self is LATEX:
            return rf"\frac{{{top}}}{{{self.show(bottom)}}}"
        is_plain = bottom.is_Integer or bottom.is_Float or bottom.is_Symbol
        return f"{top}/{self.show(bottom)}" if is_plain else f"{top}/({self.show(bottom)})"

    def monomial(self, bases: Sequence[str], exponents: Sequence[int]) -> str:
        pairs = zip(bases, exponents, strict=True)
        return self.times.join(x if n == 1 else self.raised % (x, n) for x, n in pairs if n)

    def sum(self, terms: Iterable[tuple[Expr, str]]) -> str:
        """The terms in the given order, each as a SymPy coefficient and a printed factor."""
        parts = []
        for coefficient, factor in terms:
            is_negative = not coefficient.is_Add and coefficient.could_extract_minus_sign()
            size = -coefficient if is_negative else coefficient
            parts += [" - " if is_negative else " + ", self._term(size, factor)]
        return "-" * (parts[0] == " - ") + "".join(parts[1:]) if parts else "0"

    def _term(self, size: Expr, factor: str) -> str:
        if size == 1 and factor:
            return factor
        if self is TEXT and factor and size.is_Rational and size.q > 1:
            return self.divided(self._term(sympy.Integer(size.p), factor), sympy.Integer(size.q))
        shown = self.bracketed % self.show(size) if size.is_Add else self.show(size)
        return shown + self.times + factor if factor else shown


TEXT = Notation(partial(_TextPrinter, {"full_prec": False}), "*", "(%s)", "%s**%d")
LATEX = Notation(_LatexPrinter, " ", r"\left(%s\right)", "{%s}^{%d}")


def equations_text(
    equations: Sequence[Mapping[Term, nodes.Node]],
    sources: Sequence[nodes.Node] | None,
    variables: tuple[str, ...],
    unknowns: tuple[str, ...],
) -> str:
    sources = sources or [nodes.ZERO] * len(equations)
    texts = []
    for equation, source in zip(equations, sources, strict=True):
        order = sorted(equation, key=lambda t: (sum(t.orders), -t.unknown, t.orders), reverse=True)
        terms = [(_shown(equation[term]), _derivative(term, variables, unknowns)) for term in order]
        texts.append(f"{TEXT.sum(t for t in terms if t[0] != 0)} = {coefficient_text(source)}")
    return "; ".join(texts)


def _derivative(term: Term, variables: tuple[str, ...], unknowns: tuple[str, ...]) -> str:
    names = np.repeat(variables, term.orders).tolist()
    is_short = all(len(name) == 1 for name in variables)
    subscript = "".join(names) if is_short else f"{{{','.join(names)}}}"
    return unknowns[term.unknown] + f"_{subscript}" * bool(names)


def coefficient_text(node: nodes.Node) -> str:
    return TEXT.show(_shown(node))


def _shown(root: nodes.Node) -> Expr:
    """The SymPy form, or a placeholder where there is none or it is too long to read."""
    if root.size <= _LONGEST_COEFFICIENT:
        with suppress(TypeError, ValueError):
            return with_whole_numbers(to_sympy(root))
    return sympy.Symbol("(…)")


def with_whole_numbers(expression: Expr) -> Expr:
    """With small whole floats as integers, so that 1.0*x reads x."""
    floats = (number for number in expression.atoms(sympy.Float) if abs(number) < _LARGEST_WHOLE)
    return expression.xreplace({n: sympy.Integer(n) for n in floats if (n - int(n)).is_zero})
