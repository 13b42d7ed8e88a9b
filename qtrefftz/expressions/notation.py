"""Sums of coefficients times named factors, as text and as LaTeX."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter


def _digits(integer: int) -> str:
    """`str` refuses integers of more than 4300 digits."""
    return f"{Decimal(integer):f}"


class _TextPrinter(StrPrinter):
    def _print_Rational(self, number: Any) -> str:
        return _digits(number.p) + (f"/{_digits(number.q)}" if number.q > 1 else "")

    _print_Integer = _print_Rational

    def _print_Float(self, number: Any) -> str:
        # A double gets the fewest digits that read back as the same double.
        return repr(float(number)) if number._prec == 53 else super()._print_Float(number)


class _LatexPrinter(LatexPrinter):
    def _print_Rational(self, number: Any) -> str:
        if number.q == 1:
            return _digits(number.p)
        return "-" * (number.p < 0) + rf"\frac{{{_digits(abs(number.p))}}}{{{_digits(number.q)}}}"


class Notation(ABC):
    times: str
    bracketed: str
    raised: str

    @abstractmethod
    def show(self, expression: Any) -> str: ...

    @abstractmethod
    def divided(self, top: str, bottom: Any) -> str: ...

    def monomial(self, bases: Sequence[str], exponents: Sequence[int]) -> str:
        pairs = zip(bases, exponents, strict=True)
        return self.times.join(x if n == 1 else self.raised % (x, n) for x, n in pairs if n)

    def sum(self, terms: Iterable[tuple[Any, str]]) -> str:
        """The terms in the given order, each as a SymPy coefficient and a printed factor."""
        parts = []
        for coefficient, factor in terms:
            is_negative = not coefficient.is_Add and coefficient.could_extract_minus_sign()
            size = -coefficient if is_negative else coefficient
            parts += [" - " if is_negative else " + ", self._term(size, factor)]
        return "-" * (parts[0] == " - ") + "".join(parts[1:]) if parts else "0"

    def _term(self, size: Any, factor: str) -> str:
        if size == 1 and factor:
            return factor
        shown = self.bracketed % self.show(size) if size.is_Add else self.show(size)
        return shown + self.times + factor if factor else shown


class _Text(Notation):
    times, bracketed, raised = "*", "(%s)", "%s**%d"

    def show(self, expression: Any) -> str:
        return _TextPrinter({"full_prec": False}).doprint(expression)

    def divided(self, top: str, bottom: Any) -> str:
        is_plain = bottom.is_Integer or bottom.is_Float or bottom.is_Symbol
        return f"{top}/{self.show(bottom)}" if is_plain else f"{top}/({self.show(bottom)})"

    def _term(self, size: Any, factor: str) -> str:
        if factor and size.is_Rational and size.q > 1:
            return self.divided(super()._term(sympy.Integer(size.p), factor), sympy.Integer(size.q))
        return super()._term(size, factor)


class _Latex(Notation):
    times, bracketed, raised = " ", r"\left(%s\right)", "{%s}^{%d}"

    def show(self, expression: Any) -> str:
        return _LatexPrinter().doprint(expression)

    def divided(self, top: str, bottom: Any) -> str:
        return rf"\frac{{{top}}}{{{self.show(bottom)}}}"


TEXT, LATEX = _Text(), _Latex()
