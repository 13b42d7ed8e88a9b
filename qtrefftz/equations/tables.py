"""Operators given as dicts of coefficients, or as tables of those."""

from collections.abc import Mapping, Sequence
from typing import Any

from qtrefftz.equations.formulas import apply
from qtrefftz.equations.scope import Scope
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import Form, Term
from qtrefftz.expressions.nodes import Node
from qtrefftz.series.monomials import read_orders


def as_table(terms: Any) -> Sequence[Sequence[Any]]:
    table, rows = [[terms]] if isinstance(terms, Mapping) else terms, (list, tuple)
    is_nested = isinstance(table, rows) and all(isinstance(row, rows) and row for row in table)
    if not is_nested or len(set(map(len, table))) != 1:
        raise TypeError(
            "Operator takes a dict of coefficients or a rectangular table of operators; "
            "for text use Operator.parse, and for SymPy Operator.from_sympy"
        )
    return table


def read_row(row: Sequence[Mapping[Any, Any]], scope: Scope) -> Any:
    """A list of the one equation's form, as a step if it depends on parameters."""
    terms = [
        Term(unknown, read_orders(orders, scope.variables, "a key of the operator"))
        for unknown, entry in enumerate(row)
        for orders in entry
    ]
    return apply(_forms, terms, *(scope.read_scalar(c) for entry in row for c in entry.values()))


def _forms(terms: Sequence[Term], *coefficients: Node) -> list[Form]:
    form: Form = {}
    for term, coefficient in zip(terms, coefficients, strict=True):
        form[term] = nodes.add(form.get(term, nodes.ZERO), coefficient)
    return [form]
