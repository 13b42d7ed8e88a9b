"""The true L φ away from the centre, where a basis only makes its Taylor polynomial vanish."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

import numpy as np

from graded import as_field
from qtrefftz.arrays import Array, Reals
from qtrefftz.blocks.problem import Problem
from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series.cells import Cells
from qtrefftz.series.expansion import Expansion, demands
from qtrefftz.series.scalars import scalars_for

_ROUNDING = 1e-14


def largest_images(problem: Problem, cell: Cells, functions: Polynomials, points: Reals) -> Reals:
    """max |L φ| over the points, by equation and function; 0 where it is only rounding error.

    The functions are in doubles, about the centre of the one cell.
    """
    roots = [node for equation in problem.equations for node in equation.values()]
    cell = replace(cell, center=functions.center[None], scale=functions.scale[None])
    with np.errstate(all="ignore"):
        coefficients = _values(roots, problem.variables, cell, points)
    shape = len(points), len(functions.unknowns), functions.coefficients.shape[-1]
    largest = []
    for equation in problem.equations:
        terms = [
            coefficients[node][:, None]
            * functions.evaluate(points, term.orders).reshape(shape)[:, term.unknown]
            for term, node in equation.items()
        ]
        image, size = np.abs(np.sum(terms, axis=0)).max(axis=0), np.abs(terms).max(axis=(0, 1))
        largest.append(np.where(image > _ROUNDING * size, image, 0))
    return np.array(largest)


def _values(
    roots: Iterable[Node], variables: tuple[str, ...], cell: Cells, points: Reals
) -> dict[Node, Array]:
    """Each point is a centre of its own, except for the nodes that refer to the cell's."""
    scalars, orders = scalars_for(as_field(complex)), demands((root, 0) for root in roots)
    at_centre = Expansion(variables, cell, scalars, orders)
    cells = replace(cell.take(np.zeros(len(points), np.intp)), center=points)
    at_points = Expansion(variables, cells, scalars, orders)
    for node, order in orders.items():
        if node.op is Op.FROZEN:
            at_points.known[node] = at_centre.series(node, order)
        elif node.op is Op.TAYLOR:
            polynomial = _written_out(node.value, variables, cell)
            own = Expansion(variables, cells, scalars, demands([(polynomial, order)]))
            at_points.known[node] = own.series(polynomial, order)
    return {root: at_points.series(root, 0).value for root in roots}


def _written_out(array: Array, variables: tuple[str, ...], cell: Cells) -> Node:
    if array.ndim > len(variables):
        array = cell.pick(array, by_cell=True)[0]
    shifted = [
        nodes.subtract(Node(Op.VARIABLE, value=name), nodes.number(x0))
        for name, x0 in zip(variables, cell.center[0], strict=True)
    ]
    terms = []
    for exponent, value in np.ndenumerate(array):
        powers = map(nodes.power, shifted, map(nodes.number, exponent))
        terms.append(reduce(nodes.multiply, powers, nodes.number(value)))
    return nodes.add(*terms)
