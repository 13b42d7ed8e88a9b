"""An expression that is affine in the unknowns, as coefficients of their derivatives."""

from collections import defaultdict
from typing import NamedTuple

from qtrefftz import limits
from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node, Op


class Term(NamedTuple):
    unknown: int
    orders: tuple[int, ...]


Form = dict[Term | None, Node]
"""The key None holds the part without an unknown."""


def linear_form(root: Node, variables: tuple[str, ...]) -> Form:
    if root.nonlinearity > 1:
        raise ValueError("the equation is nonlinear in its unknowns")
    forms: dict[Node, Form] = {}
    size = 0

    def form_of(node: Node) -> Form:
        nonlocal size
        if not node.nonlinearity:  # A coefficient is not looked into, however long it is.
            return {} if node is nodes.ZERO else {None: node}
        if node not in forms:
            form = _combine(node, list(map(form_of, node.args)), variables)
            size += len(form)
            limits.require(size, limits.TEXT_LENGTH * 2, "the number of terms, multiplied out,")
            forms[node] = {term: value for term, value in form.items() if value is not nodes.ZERO}
        return forms[node]

    return form_of(root)


def _combine(node: Node, forms: list[Form], variables: tuple[str, ...]) -> Form:
    args = node.args
    match node.op:
        case Op.UNKNOWN:
            return {Term(node.value, (0,) * len(variables)): nodes.ONE}
        case Op.PRODUCT:
            form, factor = (forms[0], args[1]) if args[0].nonlinearity else (forms[1], args[0])
            return {term: nodes.multiply(factor, value) for term, value in form.items()}
        case Op.QUOTIENT:
            return {term: nodes.divide(value, args[1]) for term, value in forms[0].items()}
        case Op.SUM:
            return _sum(forms)
        case Op.DERIVATIVE:
            if node.value not in variables:
                raise ValueError(f"cannot differentiate by {node.value!r}, which is no variable")
            axis, form = variables.index(node.value), forms[0]
            of_unknowns: Form = {_raised(term, axis): c for term, c in form.items() if term}
            return _sum(
                [of_unknowns, {t: nodes.derivative(c, node.value) for t, c in form.items()}]
            )
    branches = forms[1:] if node.op is Op.WHERE else forms
    condition = args[:1] if node.op is Op.WHERE else ()
    return {
        term: Node(node.op, (*condition, *(f.get(term, nodes.ZERO) for f in branches)), node.value)
        for form in branches
        for term in form
    }


def _raised(term: Term, axis: int) -> Term:
    limits.require(sum(term.orders) + 1, limits.ORDER, "the order of a derivative")
    return Term(term.unknown, tuple(n + (k == axis) for k, n in enumerate(term.orders)))


def _sum(forms: list[Form]) -> Form:
    summands = defaultdict(list)
    for form in forms:
        for term, value in form.items():
            summands[term].append(value)
    return {
        t: nodes.add(*values) if len(values) > 1 else values[0] for t, values in summands.items()
    }
