"""A rule: an expression in the variables and in polynomials, which stand in it as unknowns.

Unknown 0 is the polynomial that the sweep found. The others are the rule's arguments, and hold
all that differs from cell to cell. So one rule serves any cells, and can be saved as data.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, reduce
from math import factorial, prod

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import Array, is_double
from qtrefftz.errors import CellError
from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series import monomials, supports
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.cells import Cells
from qtrefftz.series.expansion import Expansion, demands
from qtrefftz.series.pointwise import Points
from qtrefftz.series.scalars import scalars_for

# The chain rule is fastest for low derivatives, but its terms multiply with the order.
_BY_CHAIN_RULE = 2


def unknown(position: int) -> Node:
    return Node(Op.UNKNOWN, value=position)


def localize(root: Node, cells: Cells, like: Polynomials) -> tuple[Node, tuple[Polynomials, ...]]:
    """An expression in unknown 0 as a rule and its arguments, in the frame of `like`."""
    scalars, arguments = scalars_for(like.field), list[Polynomials]()

    def argument(series: Series) -> Node:
        table = scalars.field.zeros((len(cells), len(series.data), 1))
        table[..., 0] = series.data.T
        exponents = series.support.exponents
        arguments.append(as_argument(like, exponents, cells.as_given(table)))
        return unknown(len(arguments))

    def expanded(node: Node, order: int) -> Series:
        with np.errstate(all="ignore"):
            return Expansion(like.variables, cells, scalars, demands([(node, order)])).value(node)

    def choice(index: Node, pieces: Sequence[Node], first: int = 0) -> Node:
        """By bisection, so that thousands of subdomains make no deep expression."""
        if not (half := len(pieces) // 2):
            return pieces[0]
        above = nodes.subtract(index, nodes.number(2 * (first + half) - 1))
        upper = choice(index, pieces[half:], first + half)
        return nodes.where(above, upper, choice(index, pieces[:half], first))

    @cache
    def visit(node: Node) -> Node:
        if node.op is Op.FROZEN and node.nonlinearity:
            raise ValueError("the function of an ansatz must not freeze u")
        if node.op in (Op.TAYLOR, Op.SAMPLED) or not (node.varies or nodes.is_constant(node)):
            return argument(expanded(node, limits.DEGREE if node.varies else 0))
        args = tuple(map(visit, node.args))
        if node.op is not Op.SUBDOMAIN:
            return Node(node.op, args, node.value)
        index = scalars.convert(2 * cells.subdomain(node.value))
        return choice(argument(expanded(nodes.ONE, 0).constant(index)), args)

    return visit(root), tuple(arguments)


def as_argument(like: Polynomials, exponents: Array, coefficients: Array) -> Polynomials:
    """Scalar polynomials on the same cells, with one column for all functions or one for each."""
    components, unknowns = np.zeros(len(exponents), np.intp), like.unknowns[:1]
    polynomials = like._with(coefficients)
    return replace(polynomials, unknowns=unknowns, exponents=exponents, components=components)


def apply(
    rule: Node, inputs: Sequence[Polynomials], points: Array, derivatives: Sequence[tuple[int, ...]]
) -> list[Array]:
    """For each derivative, values that broadcast to (unknowns, cells, points, functions)."""
    variables, field = inputs[0].variables, inputs[0].field
    if not is_double(field) or max(map(sum, derivatives)) > _BY_CHAIN_RULE:
        return _by_series(rule, inputs, points, derivatives)
    origin = Cells(np.zeros((1, len(variables))), np.ones((1, 1)), np.zeros(1, np.intp), None)
    values = Points(
        variables,
        origin,
        np.moveaxis(points, -1, 0)[..., None],
        lambda position, orders: inputs[position]._values(points, [orders])[0],
    )
    names = (np.repeat(variables, orders).tolist() for orders in derivatives)
    return [values.evaluate(reduce(nodes.derivative, some, rule)) for some in names]


def _by_series(
    rule: Node, inputs: Sequence[Polynomials], points: Array, derivatives: Sequence[tuple[int, ...]]
) -> list[Array]:
    """Each point is a centre of its own, once for each unknown and function."""
    main, order = inputs[0], max(map(sum, derivatives))
    field = max((one.field for one in inputs), key=lambda field: field.backend is complex)
    scalars, dimension = scalars_for(field), len(main.variables)
    shape = len(main.unknowns), *points.shape[:2], main._count

    def spread(values: Array) -> Array:
        return np.broadcast_to(values, (len(values), *shape), subok=True).reshape(len(values), -1)

    centers = spread(np.moveaxis(points, -1, 0)[:, None, ..., None]).T
    lanes = Cells(centers, scalars.number(1)[None], np.arange(len(centers)), None)
    expansion = Expansion(main.variables, lanes, scalars, demands([(rule, order)]))
    for position, polynomials in enumerate(inputs):
        needed = expansion.orders.get(unknown(position), 0)
        table = monomials.exponents((1,) * dimension, min(needed, polynomials.degree))
        data = spread(polynomials._values(points, list(map(tuple, table.tolist()))))
        data = data * field.reciprocal(scalars.convert(factorials(table)))[:, None]
        expansion.known[unknown(position)] = Series(
            scalars, needed, supports.support_of(table), data
        )
    try:
        with np.errstate(all="ignore"):
            series = expansion.series(rule, order)
    except CellError as error:
        raise CellError(error.reason.replace("the centre", "a point")) from None
    except TypeError as error:
        raise TypeError(f"{error}; for values in doubles, give the points as floats") from None
    rows = dict(zip(map(tuple, series.support.exponents.tolist()), series.data, strict=True))
    weights = scalars.convert(factorials(np.array(derivatives)))
    zero = scalars.zeros(series.value.shape, series.data)
    return [
        (rows.get(e, zero) * weights[k : k + 1]).reshape(shape) for k, e in enumerate(derivatives)
    ]


def factorials(exponents: Array) -> list[int]:
    return [prod(map(factorial, row)) for row in exponents.tolist()]
