"""Functions at one centre as text and LaTeX, and `Polynomials` as SymPy expressions."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from qtrefftz.arrays import Array
from qtrefftz.equations.text.tokens import spell_out
from qtrefftz.expressions.printing import LATEX, TEXT, Notation, with_whole_numbers
from qtrefftz.series.scalars import scalars_for


def numbers(polynomials: Any, values: Array) -> list[sympy.Expr]:
    return list(map(with_whole_numbers, scalars_for(polynomials.field).to_sympy(values)))


def _coordinates(polynomials: Any) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """x - x0 and h for each variable."""
    named = polynomials._symbols or polynomials.variables
    symbols = [sympy.Symbol(x) if isinstance(x, str) else x for x in named]
    center, scale = (numbers(polynomials, a) for a in (polynomials.center, polynomials.scale))
    return [(x - x0, h) for x, x0, h in zip(symbols, center, scale, strict=True)]


def _terms(polynomials: Any) -> Iterator[list[list[tuple[sympy.Expr, int]]]]:
    """For each function and unknown, the nonzero coefficients and their rows."""
    for column in polynomials._table[0].T:
        rows = np.flatnonzero(polynomials.field.magnitude(column))
        terms: list[list[tuple[sympy.Expr, int]]] = [[] for _ in polynomials.unknowns]
        for row, number in zip(rows.tolist(), numbers(polynomials, column[rows]), strict=True):
            terms[polynomials.components[row]].append((number, row))
        yield terms


def expressions(polynomials: Any) -> list[list[sympy.Expr]]:
    coordinates = [shifted / h for shifted, h in _coordinates(polynomials)]
    powers = [sympy.Mul(*map(pow, coordinates, row)) for row in polynomials.exponents.tolist()]
    return [
        [sympy.Add(*(number * powers[row] for number, row in part)) for part in parts]
        for parts in _terms(polynomials)
    ]


def by_degree(polynomials: Any, notation: Notation) -> list[list[str]]:
    """Each function by increasing degree, in powers of (x - x0)/h, which SymPy would expand."""
    bases = []
    for shifted, h in _coordinates(polynomials):
        base = notation.show(shifted)
        if h != 1:
            base = notation.divided(f"({base})" if shifted.is_Add and notation is TEXT else base, h)
        bases.append(base if shifted.is_Symbol and h == 1 else notation.bracketed % base)
    powers = [notation.monomial(bases, row) for row in polynomials.exponents.tolist()]
    return [
        [notation.sum((number, powers[row]) for number, row in part) for part in parts]
        for parts in _terms(polynomials)
    ]


def _lines(functions: Any, notation: Notation) -> list[str]:
    rows = functions._printed(notation)
    return [row[0] if len(row) == 1 else notation.bracketed % ", ".join(row) for row in rows]


def text_lines(functions: Any) -> list[str]:
    """One line per function, which SymPy can read back, and one for a particular solution."""
    particular = [f"particular: {_lines(part, TEXT)[0]}" for part in _particular(functions)]
    return _lines(functions, TEXT) + particular


def latex(functions: Any) -> str:
    lines = [
        ("u" if part._is_single else rf"\varphi_{{{number}}}") + f" &= {function}"
        for part in (functions, *_particular(functions))
        for number, function in enumerate(_lines(part, LATEX), start=1)
    ]
    body = re.sub(r"[^\x00-\x7f]", _letter_command, " \\\\\n".join(lines))
    return "\\begin{aligned}\n" + body + "\n\\end{aligned}"


def _letter_command(letter: re.Match[str]) -> str:
    """SymPy knows lambda but not λ, which pdfLaTeX refuses."""
    return f"{{{sympy.latex(sympy.Symbol(spell_out(letter[0])))}}}"


def _particular(functions: Any) -> list[Any]:
    return [] if (particular := functions._particular) is None else [particular]
