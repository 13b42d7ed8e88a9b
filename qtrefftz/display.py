"""Polynomials and operators as SymPy expressions, text and LaTeX."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import sympy

from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import Term
from qtrefftz.expressions.symbolic import to_sympy
from qtrefftz.expressions.tokens import spell_out
from qtrefftz.notation import LATEX, TEXT, Notation
from qtrefftz.operators import Operator
from qtrefftz.polynomials import Polynomials
from qtrefftz.taylor.scalars import scalars_for

_LONGEST_COEFFICIENT = 200


def _numbers(polynomials: Polynomials, values: Any) -> list[Any]:
    return list(map(_whole, scalars_for(polynomials.field).to_sympy(values)))


def _whole(expression: Any) -> Any:
    """With small whole floats as integers, so that 1.0*x reads x."""
    floats = (number for number in expression.atoms(sympy.Float) if abs(number) < 1e6)
    return expression.xreplace({n: sympy.Integer(n) for n in floats if (n - int(n)).is_zero})


def _coordinates(polynomials: Polynomials) -> list[tuple[Any, Any]]:
    """x - x0 and h for each variable."""
    named = polynomials._symbols or polynomials.variables
    symbols = [sympy.Symbol(x) if isinstance(x, str) else x for x in named]
    center, scale = (_numbers(polynomials, a) for a in (polynomials.center, polynomials.scale))
    return [(x - x0, h) for x, x0, h in zip(symbols, center, scale, strict=True)]


def _terms(polynomials: Polynomials) -> Iterator[list[list[tuple[Any, int]]]]:
    """For each function and unknown, the nonzero coefficients and their rows."""
    for column in polynomials._table[0].T:
        rows = np.flatnonzero(polynomials.field.magnitude(column))
        terms: list[list[tuple[Any, int]]] = [[] for _ in polynomials.unknowns]
        for row, number in zip(rows.tolist(), _numbers(polynomials, column[rows]), strict=True):
            terms[polynomials.components[row]].append((number, row))
        yield terms


def expressions(polynomials: Polynomials) -> list[list[Any]]:
    coordinates = [shifted / h for shifted, h in _coordinates(polynomials)]
    powers = [sympy.Mul(*map(pow, coordinates, row)) for row in polynomials.exponents.tolist()]
    return [
        [sympy.Add(*(number * powers[row] for number, row in part)) for part in parts]
        for parts in _terms(polynomials)
    ]


def _printed(polynomials: Polynomials, notation: Notation) -> list[str]:
    """Each function by increasing degree, in powers of (x - x0)/h, which SymPy would expand."""
    bases = []
    for shifted, h in _coordinates(polynomials):
        base = notation.show(shifted)
        if h != 1:
            base = notation.divided(f"({base})" if shifted.is_Add and notation is TEXT else base, h)
        bases.append(base if shifted.is_Symbol and h == 1 else notation.bracketed % base)
    powers = [notation.monomial(bases, row) for row in polynomials.exponents.tolist()]
    functions = [
        [notation.sum((number, powers[row]) for number, row in part) for part in parts]
        for parts in _terms(polynomials)
    ]
    return [row[0] if len(row) == 1 else notation.bracketed % ", ".join(row) for row in functions]


def text_lines(polynomials: Polynomials) -> list[str]:
    """One line per function, which SymPy can read back, and one for a particular solution."""
    particular = [f"particular: {_printed(part, TEXT)[0]}" for part in _particular(polynomials)]
    return _printed(polynomials, TEXT) + particular


def latex(polynomials: Polynomials) -> str:
    lines = [
        ("u" if part._is_single else rf"\varphi_{{{number}}}") + f" &= {function}"
        for part in (polynomials, *_particular(polynomials))
        for number, function in enumerate(_printed(part, LATEX), start=1)
    ]
    body = re.sub(r"[^\x00-\x7f]", _letter_command, " \\\\\n".join(lines))
    return "\\begin{aligned}\n" + body + "\n\\end{aligned}"


def _letter_command(letter: re.Match[str]) -> str:
    """SymPy knows lambda but not λ, which pdfLaTeX refuses."""
    return f"{{{sympy.latex(sympy.Symbol(spell_out(letter[0])))}}}"


def _particular(polynomials: Any) -> list[Polynomials]:
    has_one = getattr(polynomials, "particular", None) is not None
    return [polynomials.particular_solution] if has_one else []


def operator_text(operator: Operator) -> str:
    sources = operator._sources or [nodes.ZERO] * len(operator._equations)
    texts = []
    for equation, source in zip(operator._equations, sources, strict=True):
        order = sorted(equation, key=lambda t: (sum(t.orders), -t.unknown, t.orders), reverse=True)
        terms = [(_shown(equation[term]), _derivative(operator, term)) for term in order]
        texts.append(f"{TEXT.sum(t for t in terms if t[0] != 0)} = {coefficient_text(source)}")
    return "; ".join(texts)


def _derivative(operator: Operator, term: Term) -> str:
    names = np.repeat(operator.variables, term.orders).tolist()
    is_short = all(len(name) == 1 for name in operator.variables)
    subscript = "".join(names) if is_short else f"{{{','.join(names)}}}"
    return operator.unknowns[term.unknown] + f"_{subscript}" * bool(names)


def coefficient_text(node: nodes.Node) -> str:
    return TEXT.show(_shown(node))


def _shown(root: nodes.Node) -> Any:
    """The SymPy form, or a placeholder where there is none or it is too long to read."""
    sizes: dict[nodes.Node, int] = {}
    for node in nodes.bottom_up([root]):
        growth = 3 if node.op is nodes.Op.DERIVATIVE else 1
        sizes[node] = 1 + growth * sum(sizes[arg] for arg in node.args)
    if sizes[root] <= _LONGEST_COEFFICIENT:
        with suppress(TypeError, ValueError):
            return _whole(to_sympy(root))
    return sympy.Symbol("(…)")
