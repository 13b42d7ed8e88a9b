"""Sums, products and equality of equations, each given as a vector of expressions that vanish."""

from collections.abc import Callable

import numpy as np

from qtrefftz.expressions import nodes, vectors
from qtrefftz.expressions.linear import linear_form
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.vectors import Tensor

# Coefficients that hold data have no formula to compare.
_DATA = Op.PER_CELL, Op.TAYLOR, Op.SAMPLED, Op.SUBDOMAIN, Op.FROZEN, Op.LEVEL


def joined(*parts: Tensor) -> Tensor:
    return np.array([node for part in parts for node in np.ravel(part)], object)


def add(left: Tensor, right: Tensor) -> Tensor:
    return vectors.each(nodes.add, left, right)


def scale(operation: Callable[[Node, Node], Node], equations: Tensor, factor: Node) -> Tensor:
    return vectors.each(lambda node: operation(node, factor), equations)


def compose(outer: Tensor, inner: Tensor) -> Tensor:
    """The outer equations, with an inner one in the place of each unknown."""
    unknowns = {Node(Op.UNKNOWN, value=j): node for j, node in enumerate(np.ravel(inner))}
    return vectors.each(lambda node: nodes.substitute(node, unknowns), outer)


def are_equal(left: Node, right: Node, variables: tuple[str, ...]) -> bool:
    one, other = linear_form(left, variables), linear_form(right, variables)
    pairs = ((one.get(term, nodes.ZERO), other.get(term, nodes.ZERO)) for term in one | other)
    return all(a is b or _vanishes(nodes.subtract(a, b), variables) for a, b in pairs)


def _vanishes(difference: Node, variables: tuple[str, ...]) -> bool:
    import sympy

    from qtrefftz.expressions.symbolic import generic, to_sympy

    # Each piece of data stands as a function of its own, about which nothing is known.
    point = [Node(Op.VARIABLE, value=name) for name in variables]
    data = (node for node in nodes.walk([difference]) if node.op in _DATA)
    names = {node: generic(sympy.Function(f"_{k}"), point) for k, node in enumerate(data)}
    return bool(to_sympy(nodes.substitute(difference, names)).equals(0))
