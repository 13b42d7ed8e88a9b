"""An equation in the form -div(A grad u + β u + g) + b·grad u + c u = f, read off as it is written.

The bracket is the flux, which is continuous across facets. So it matters what stands under a
derivative and what before it, and the operator's multiplied-out terms cannot tell.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

from qtrefftz.equations.operators import Operator
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import Form, Term, linear_form
from qtrefftz.expressions.nodes import Node, Op

OTHER_SCHEMES = (
    "write its forms for qtrefftz.skfem.Element, as the examples wave_spacetime.py and "
    "elastic_waves.py do"
)
_PIECEWISE = {Op.SUBDOMAIN, Op.PER_CELL, Op.WHERE, Op.LEVEL}


class Summand(NamedTuple):
    """`constant` times `factor` times the derivative of `inner` along `axis`, or `inner` itself."""

    constant: Node
    factor: Node
    axis: int | None
    inner: Node


def summands(operator: Operator) -> list[Summand]:
    if operator._is_system:
        raise ValueError(f"solve takes one scalar equation, not a system; {OTHER_SCHEMES}")
    if operator.order not in (1, 2):
        raise ValueError(f"solve takes the orders 1 and 2, not {operator.order}; {OTHER_SCHEMES}")
    return list(_split(operator._written[0], nodes.ONE, nodes.ONE, operator.variables))


def _split(node: Node, constant: Node, factor: Node, names: tuple[str, ...]) -> Iterator[Summand]:
    if node.nonlinearity and node.op is Op.SUM:
        for term in node.args:
            yield from _split(term, constant, factor, names)
    elif node.nonlinearity and node.op in (Op.PRODUCT, Op.QUOTIENT):
        inner, outer = sorted(node.args, key=lambda arg: -arg.nonlinearity)
        combine = nodes.multiply if node.op is Op.PRODUCT else nodes.divide
        for part in _factors(outer):
            if nodes.is_constant(part):
                constant = combine(constant, part)
            else:
                factor = combine(factor, part)
        yield from _split(inner, constant, factor, names)
    elif node.nonlinearity and node.op in (Op.SUBDOMAIN, Op.WHERE) and _has_flux(node):
        raise ValueError(
            "solve needs one equation for all cells; let its coefficients jump instead"
        )
    elif node.nonlinearity and node.op is Op.DERIVATIVE and node.args[0].op is not Op.UNKNOWN:
        (inner,) = node.args
        if any(part.nonlinearity and _differentiates_a_jump(part) for part in nodes.walk([inner])):
            raise ValueError("a coefficient that may jump stands under two derivatives")
        if inner.op is Op.DERIVATIVE and inner.args[0].op is Op.UNKNOWN:
            # u_xy is u_yx, so each of the two fluxes gets half.
            constant = nodes.multiply(nodes.HALF, constant)
            other = nodes.derivative(inner.args[0], node.value)
            yield Summand(constant, factor, names.index(inner.value), other)
        yield Summand(constant, factor, names.index(node.value), inner)
    else:
        yield Summand(constant, factor, None, node)


def _factors(node: Node) -> list[Node]:
    return [x for arg in node.args for x in _factors(arg)] if node.op is Op.PRODUCT else [node]


def _has_flux(node: Node) -> bool:
    derivatives = (x for x in nodes.walk([node]) if x.op is Op.DERIVATIVE and x.nonlinearity)
    return any(x.args[0].op is not Op.UNKNOWN for x in derivatives)


def _differentiates_a_jump(node: Node) -> bool:
    return node.op is Op.DERIVATIVE and any(x.op in _PIECEWISE for x in nodes.walk([node]))


def outer_factors(parts: list[Summand]) -> set[Node]:
    """What stands before the derivatives of the flux."""
    return {part.factor for part in parts if part.axis is not None}


def coefficients(parts: list[Summand], divisor: Node, names: tuple[str, ...]) -> list[list[Node]]:
    """Those of the equation over `divisor`, in rows for a test function and its derivatives.

    Row 0 is (c, b, -f), and row 1 + i is (β_i, A_i, g_i). So the columns are for u, its
    derivatives, and what does not depend on u.
    """
    rows: list[list[Node]] = [[] for _ in range(len(names) + 1)]
    for constant, factor, axis, inner in parts:
        share = nodes.ONE if factor is divisor else nodes.divide(factor, divisor)
        weight = nodes.multiply(constant, share)
        if axis is None:
            rows[0].append(nodes.multiply(weight, inner))
        else:
            # A factor moves under the derivative by w F' = (w F)' - w' F.
            rows[1 + axis].append(nodes.negate(nodes.multiply(weight, inner)))
            slope = nodes.derivative(weight, names[axis])
            rows[0].append(nodes.negate(nodes.multiply(slope, inner)))
    return [columns(linear_form(reduce(nodes.add, row, nodes.ZERO), names), names) for row in rows]


def columns(form: Form, names: tuple[str, ...]) -> list[Node]:
    """The coefficients of u and of its first derivatives, and then the rest."""
    terms = [Term(0, tuple(int(name == by) for name in names)) for by in (None, *names)]
    if form.keys() - {*terms, None}:
        raise ValueError("it may have only the unknown and its first derivatives")
    return [form.get(term, nodes.ZERO) for term in (*terms, None)]
