"""Where a coefficient may fail to be analytic, read off its graph, and which cells are near."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from graded import as_field
from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.errors import CellError
from qtrefftz.expressions import nodes
from qtrefftz.expressions.functions import ELEMENTARY, FUNCTIONS
from qtrefftz.expressions.nodes import ONE, Node, Op
from qtrefftz.expressions.tracing import Expression, scalar_node
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.cells import Cells
from qtrefftz.series.expansion import Expansion, demands
from qtrefftz.series.scalars import scalars_for

_ENTIRE = {"airyai", "airybi", "airyaiprime", "airybiprime", "erf", "erfc", "erfi", "Si"}
_EXPONENTIALS = "exp", "expm1", "sinh", "cosh"
# Its last two degrees, counted twice, make up for the rest of exp(u) if u changes by no more.
_ORDER = 3
# A polynomial of this degree is cheap enough to take in full.
_EXACT_UP_TO = 6
# Beyond exp(±10), an exponential in a sum is all or nothing.
_TRANSITION = 10
# A zero at twice the cell's reach gives the logarithm this much beyond its linear part.
_CURVED = 0.5**2 / 2 + 0.5**3 / 3


class Hazards(NamedTuple):
    """Functions whose zeros are the only places where a coefficient may not be analytic.

    Attributes:
        divisors: Their zeros, real or complex, are poles or branch points.
        switches: Their real zeros are kinks or jumps.
    """

    divisors: list[Node]
    switches: list[Node]


def hazards(roots: Iterable[Node]) -> Hazards:
    """Those of all the roots. Each is 1 on the cells where its piece does not apply."""
    roots = list(roots)
    found: dict[Node, Hazards] = {}
    for node in nodes.bottom_up(roots):
        parts = [found[arg] for arg in node.args]
        if not node.varies:
            parts = []
        elif node.op is Op.WHERE:
            # Of a condition only the sign counts, so its poles are no poles of the coefficient.
            switches = [*_comparisons(node.args[0]), *parts[0].divisors, *parts[0].switches]
            parts = [Hazards([], switches), _by_piece(node, parts[1:])]
        elif node.op is Op.SUBDOMAIN:
            parts = [_by_piece(node, parts)]
        else:
            parts.append(_own(node))
        found[node] = _joined(parts)
    return _joined([found[root] for root in roots])


def factors(node: Node) -> list[Node]:
    """Functions that vanish wherever this one does, without their powers."""
    name = node.value if node.op is Op.FUNCTION else None
    if not node.varies or name == "exp":
        return []
    if node.op is Op.WHERE and not any(map(factors, node.args[1:])):
        return []
    if node.op is Op.PRODUCT:
        return list(dict.fromkeys(factor for arg in node.args for factor in factors(arg)))
    is_power = node.op in (Op.QUOTIENT, Op.INTEGER_POWER) or name in ("pow", "abs")
    return factors(node.args[0]) if is_power else [node]


def _joined(parts: list[Hazards]) -> Hazards:
    kinds = ((g for part in parts for g in part[kind] if g.varies) for kind in range(2))
    return Hazards(*(list(dict.fromkeys(kind)) for kind in kinds))


def _by_piece(node: Node, parts: list[Hazards]) -> Hazards:
    condition = node.args[: node.op is Op.WHERE]
    kinds = (zip_longest(*kind, fillvalue=ONE) for kind in zip(*parts, strict=True))
    return Hazards(*([Node(node.op, condition + row, node.value) for row in k] for k in kinds))


def _comparisons(condition: Node) -> list[Node]:
    parts = factors(condition)
    nested = (part for factor in parts if factor.op is Op.BOTH for part in factor.args)
    plain = [factor for factor in parts if factor.op is not Op.BOTH]
    return plain + [comparison for part in nested for comparison in _comparisons(part)]


def _own(node: Node) -> Hazards:
    if node.op is Op.QUOTIENT:
        return Hazards(factors(node.args[1]), [])
    if node.op is Op.SPECIAL:
        name, (*orders, _) = type(node.value.expr).__name__, node.value.expr.args
        if name in _ENTIRE or (name in ("besselj", "besseli") and orders[0].is_integer):
            return Hazards([], [])
        return Hazards([nodes.divide(ONE, node)] if name == "gamma" else factors(*node.args), [])
    if node.op is not Op.FUNCTION or node.value == "conjugate":
        return Hazards([], [])
    u = node.args[0]
    if node.value == "atan2":
        return Hazards(factors(FUNCTIONS["hypot"](*node.args)), factors(u))
    if node.value in ("pow", "abs"):
        return Hazards(factors(u), []) if node.value == "pow" else Hazards([], factors(u))
    rule = ELEMENTARY[node.value]
    if rule.over:
        return Hazards(factors(scalar_node(rule.over(Expression(u), np.sqrt))), [])
    return Hazards([FUNCTIONS[rule.tangent[0]](u)] if rule.tangent else [], [])


def near_zeros(function: Node, variables: tuple[str, ...], cells: Cells) -> Indices:
    """The cells whose scale may reach a real or complex zero. It is quick, and errs towards more.

    There is no zero where the value outweighs all the other terms of the series (Rouché).
    """
    degree = nodes.polynomial_degree(function, len(variables))
    is_exact = degree is not None and degree <= _EXACT_UP_TO
    order = degree if degree is not None and is_exact else _ORDER
    exponents = [
        node.args[0]
        for node in nodes.walk([function])
        if node.op is Op.FUNCTION and node.value in _EXPONENTIALS and node.varies
    ]
    try:
        series = _series(function, order, variables, cells)
        tail = 0 if is_exact else _change(series, order - 1)
        near = ~(_change(series) + tail < np.abs(series.value))
        near = np.broadcast_to(near, len(cells)).copy()
        if exponents and near.any():
            # A steep exponential has large terms, but no zero where it outweighs the rest.
            logarithm = FUNCTIONS["log"](FUNCTIONS["abs"](function))
            series = _series(logarithm, _ORDER, variables, cells.take(np.flatnonzero(near)))
            near[near] = ~(_change(series, 2) < _CURVED)
        for exponent in exponents:
            series = _series(exponent, 1, variables, cells)
            change = _change(series)
            near |= (change > _ORDER) & (np.abs(series.value.real) < change + _TRANSITION)
    except CellError as error:  # The centre itself is singular.
        near = np.isin(cells.numbers, np.asarray(error.cells))
        if len(others := np.flatnonzero(~near)):
            near[others[near_zeros(function, variables, cells.take(others))]] = True
    return np.flatnonzero(near)


def _series(node: Node, order: int, variables: tuple[str, ...], cells: Cells) -> Series:
    scalars = scalars_for(as_field(complex))
    return Expansion(variables, cells, scalars, demands([(node, order)])).series(node, order)


def _change(series: Series, lowest: int = 1) -> Reals:
    """The most that the terms from this degree on amount to within the cell's scale."""
    terms: Array = series.data[series.support.count(lowest - 1) :]
    return np.abs(terms).sum(axis=0)
