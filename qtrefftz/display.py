"""Polynomials and operators as SymPy expressions, text and LaTeX."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy

from qtrefftz.expressions import nodes
from qtrefftz.expressions.symbolic import to_sympy
from qtrefftz.operators import Operator
from qtrefftz.polynomials import Polynomials
from qtrefftz.taylor.scalars import scalars_for


def _numbers(polynomials: Polynomials, values: Any) -> Any:
    """SymPy numbers, with whole floats as integers so that 1.0*x reads x."""
    numbers = scalars_for(polynomials.field).to_sympy(values)
    if values.dtype.kind in "fc":
        whole = (values == np.round(values.real)) & (np.abs(values) < 1e6)
        numbers[whole] = [sympy.Integer(int(value)) for value in values[whole].real]
    return numbers


def _coordinates(polynomials: Polynomials) -> list[tuple[Any, Any]]:
    """x - x0 and h for each variable."""
    named = polynomials._symbols or polynomials.variables
    symbols = [sympy.Symbol(x) if isinstance(x, str) else x for x in named]
    center, scale = (_numbers(polynomials, a) for a in (polynomials.center, polynomials.scale))
    return [(x - x0, h) for x, x0, h in zip(symbols, center, scale, strict=True)]


def _terms(polynomials: Polynomials, coordinates: Sequence[Any]) -> list[list[list[Any]]]:
    """The nonzero terms of each unknown of each function, by increasing degree."""
    powers = [sympy.Mul(*map(pow, coordinates, row)) for row in polynomials.exponents.tolist()]
    functions = []
    for column in polynomials._table[0].T:
        rows = np.flatnonzero(polynomials.field.magnitude(column))
        terms: list[list[Any]] = [[] for _ in polynomials.unknowns]
        for row, number in zip(rows, _numbers(polynomials, column[rows]), strict=True):
            terms[polynomials.components[row]].append(number * powers[row])
        functions.append(terms)
    return functions


def expressions(polynomials: Polynomials) -> list[list[Any]]:
    coordinates = [shifted / h for shifted, h in _coordinates(polynomials)]
    return [[sympy.Add(*part) for part in parts] for parts in _terms(polynomials, coordinates)]


def _printed(polynomials: Polynomials, show: Callable[..., str], brackets: str) -> list[list[str]]:
    """Each coordinate is printed as one symbol, so that SymPy does not multiply it out."""
    coordinates = []
    for shifted, h in _coordinates(polynomials):
        name = show(shifted) if shifted.is_Symbol else brackets % show(shifted)
        if h != 1:
            divisor = show(h) if h.is_Integer or h.is_Float else brackets % show(h)
            name = brackets % f"{name}/{divisor}"
        coordinates.append(sympy.Symbol(name))
    return [
        [show(sympy.Add(*part, evaluate=False), order="none") for part in parts]
        for parts in _terms(polynomials, coordinates)
    ]


def _text(expression: Any, **options: Any) -> str:
    return sympy.sstr(expression, full_prec=False, **options)


def text_lines(polynomials: Polynomials) -> list[str]:
    """One line per function, which SymPy can read back, and one for a particular solution."""
    rows = _printed(polynomials, _text, "(%s)")
    lines = [row[0] if len(row) == 1 else f"({', '.join(row)})" for row in rows]
    return lines + [f"particular: {text_lines(part)[0]}" for part in _particular(polynomials)]


def latex(polynomials: Polynomials) -> str:
    lines = [
        rf"{name} &= {row[0] if len(row) == 1 else _ROUND % ', '.join(row)}"
        for part in (polynomials, *_particular(polynomials))
        for number, row in enumerate(_printed(part, sympy.latex, _ROUND), start=1)
        for name in ["u" if part._is_single else rf"\varphi_{{{number}}}"]
    ]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


_ROUND = r"\left(%s\right)"


def _particular(polynomials: Any) -> list[Polynomials]:
    has_one = getattr(polynomials, "particular", None) is not None
    return [polynomials.particular_solution] if has_one else []


def operator_text(operator: Operator) -> str:
    def shown(node: nodes.Node) -> Any:
        try:
            return to_sympy(node)
        except (TypeError, ValueError):
            return sympy.Symbol("(…)")

    texts = []
    sources = operator._sources or [nodes.ZERO] * len(operator._equations)
    for equation, source in zip(operator._equations, sources, strict=True):
        terms = []
        for term in sorted(equation, key=lambda t: (sum(t.orders), t.orders), reverse=True):
            subscript = "".join(np.repeat(operator.variables, term.orders))
            name = operator.unknowns[term.unknown] + f"_{subscript}" * bool(subscript)
            terms.append(shown(equation[term]) * sympy.Symbol(name))
        left = _text(sympy.Add(*terms, evaluate=False), order="none")
        texts.append(f"{left} = {_text(shown(source))}")
    return "; ".join(texts)
