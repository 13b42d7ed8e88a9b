"""Coefficients and equations as text."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy

from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import Term
from qtrefftz.expressions.notation import TEXT
from qtrefftz.expressions.symbolic import to_sympy

# In operations: about a screenful.
_LONGEST_COEFFICIENT = 200
# A larger whole float reads better with an exponent.
_LARGEST_WHOLE = 1e6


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


def _shown(root: nodes.Node) -> Any:
    """The SymPy form, or a placeholder where there is none or it is too long to read."""
    if root.size <= _LONGEST_COEFFICIENT:
        with suppress(TypeError, ValueError):
            return with_whole_numbers(to_sympy(root))
    return sympy.Symbol("(…)")


def with_whole_numbers(expression: Any) -> Any:
    """With small whole floats as integers, so that 1.0*x reads x."""
    floats = (number for number in expression.atoms(sympy.Float) if abs(number) < _LARGEST_WHOLE)
    return expression.xreplace({n: sympy.Integer(n) for n in floats if (n - int(n)).is_zero})
