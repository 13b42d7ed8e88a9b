"""Derivatives worked out in the graph, for values that cannot be differentiated themselves."""

from weakref import WeakKeyDictionary

import numpy as np

from qtrefftz.expressions import nodes
from qtrefftz.expressions.functions import ELEMENTARY, FUNCTIONS
from qtrefftz.expressions.nodes import Node, Op, add, divide, multiply, power, subtract
from qtrefftz.expressions.tracing import Expression, scalar_node
from qtrefftz.series.elementary import no_values

_KNOWN: WeakKeyDictionary[Node, Node] = WeakKeyDictionary()


def worked_out(derivative: Node) -> Node | None:
    """The same derivative in terms of those of the arguments; None if it is that of a leaf."""
    node = derivative.args[0]
    if derivative not in _KNOWN:
        inner = worked_out(node) if node.op is Op.DERIVATIVE else node
        if inner is None or not node.args:
            return None
        variable = derivative.value
        _KNOWN[derivative] = (
            _rule(node, variable) if inner is node else nodes.derivative(inner, variable)
        )
    return _KNOWN[derivative]


def _rule(node: Node, variable: str) -> Node:
    args, slopes = node.args, [nodes.derivative(arg, variable) for arg in node.args]
    match node.op:
        case Op.SUM:
            return add(*slopes)
        case Op.PRODUCT:
            return add(*map(multiply, slopes, args[::-1]))
        case Op.QUOTIENT:
            return divide(subtract(slopes[0], multiply(node, slopes[1])), args[1])
        case Op.WHERE:
            return nodes.where(args[0], *slopes[1:])
        case Op.SUBDOMAIN:
            return Node(node.op, tuple(slopes), node.value)
        case Op.FUNCTION if node.value == "conjugate":
            return FUNCTIONS["conjugate"](*slopes)
        case Op.FUNCTION if node.value == "abs":
            growth = FUNCTIONS["re"](multiply(FUNCTIONS["conjugate"](*args), *slopes))
            return nodes.where(node, divide(growth, node), nodes.ZERO)
    return add(*map(multiply, _partials(node), slopes))


def _partials(node: Node) -> list[Node]:
    """The derivative of a function by each of its arguments."""
    u, v = node.args[0], node.args[-1]
    if node.op is Op.GENERIC:
        raise no_values(node.value)
    if node.op is Op.SPECIAL:
        from qtrefftz.series.special import taylor_coefficients

        return [Node(node.op, node.args, taylor_coefficients(node.value, 1)[1])]
    if node.op is Op.INTEGER_POWER or node.value == "pow":
        v = v if node.op is Op.FUNCTION else nodes.number(node.value)
        return [multiply(v, power(u, subtract(v, nodes.ONE))), multiply(node, FUNCTIONS["log"](u))]
    if node.value == "atan2":
        return [divide(w, add(multiply(u, u), multiply(v, v))) for w in (v, nodes.negate(u))]
    rule = ELEMENTARY[node.value]
    if rule.over:
        return [scalar_node(1 / rule.over(Expression(u), np.sqrt))]
    if rule.tangent:
        return [power(divide(nodes.ONE, FUNCTIONS[rule.tangent[0]](u)), nodes.number(2))]
    slope = FUNCTIONS[rule.slope.lstrip("-")](u)
    return [nodes.negate(slope) if rule.slope[0] == "-" else slope]
