"""Expanding an expression graph about the centres, in the scaled coordinates (x - x0)/h."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from itertools import islice, repeat
from typing import Self

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, by_label, is_double
from qtrefftz.errors import CellError
from qtrefftz.expressions.functions import ELEMENTARY
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.overflow import without_overflow
from qtrefftz.expressions.walk import MANY, Walk
from qtrefftz.series import elementary, monomials, supports
from qtrefftz.series.arithmetic import Series, patched
from qtrefftz.series.cells import Cells
from qtrefftz.series.scalars import Scalars, Undefined

# A series whose terms outgrow its value by this much can cost a later sum four digits.
_STEEP = 1e4


def demands(wanted: Iterable[tuple[Node, int]], least: int = 1) -> dict[Node, int]:
    """The order to which each node is needed, so that it is expanded only once.

    What varies gets the order `least` or more, or sqrt(x) would pass for a constant at 0.
    """
    orders: dict[Node, int] = {}
    stack = list(wanted)
    while stack:
        node, order = stack.pop()
        if node.varies and node.op is not Op.UNKNOWN:
            order = max(order, least)
        if order > orders.get(node, -1):
            orders[node] = order
            stack.extend((arg, order + (node.op is Op.DERIVATIVE)) for arg in node.args)
    return orders


class Expansion(Walk):
    """The series of nodes on some cells, each computed when it is first asked for.

    Attributes:
        orders: What `demands` gave for the nodes that will be asked for.
        known: The series computed so far. Those of unknowns are put here by the caller.
        coefficients: The nodes without unknowns that were asked for, in order.
        steep: The cells on which some series of doubles grows fast enough to swamp another.
    """

    def __init__(
        self, variables: tuple[str, ...], cells: Cells, scalars: Scalars, orders: dict[Node, int]
    ) -> None:
        self.variables, self.cells, self.scalars, self.orders = variables, cells, scalars, orders
        super().__init__()
        self.coefficients: dict[Node, None] = {}
        self.steep = np.zeros(len(cells), bool)
        self._inverse_powers: dict[tuple[int, ...], Array] = {}

    def series(self, node: Node, order: int) -> Series:
        """The series of a node up to this order."""
        if not (node.nonlinearity or node in self.coefficients):
            safe = without_overflow(node) if is_double(self.scalars.field) else node
            if safe is not node:
                self._include(safe, self.orders[node])
            self.known[node], self.coefficients[node] = self.value(safe), None
        return self.value(node).truncated(order)

    def _include(self, root: Node, order: int) -> None:
        for node, needed in demands([(root, order)]).items():
            if needed > self.orders.get(node, -1):
                self.orders[node] = needed
            if node in self.known and self.known[node].order < needed:
                del self.known[node]

    def value(self, node: Node) -> Series:
        if node not in self.known:
            try:
                self.known[node] = self._step(node)
            except Undefined as error:
                reason = f"{_describe(node)} {error.reason} at the centre"
                raise self.cells.error(reason, error.mask) from None
        return self.known[node]

    def inverse_power(self, exponent: tuple[int, ...]) -> Array:
        """h to the power of minus the exponent, which turns derivatives into physical ones."""
        if self.cells.scale.shape[1] == 1:
            exponent = (sum(exponent),)
        if exponent not in self._inverse_powers:
            inverse = self.scalars.field.reciprocal(self.cells.scale.T)
            power = self._inverse_powers[exponent] = self._power(inverse, exponent)
            if (tiny := self.scalars.field.magnitude(power) < np.finfo(float).tiny).any():
                raise self.cells.error("the scale is too large for floating point", tiny)
        return self._inverse_powers[exponent]

    def _power(self, bases: Array, exponent: Sequence[int]) -> Array:
        result = self.scalars.number(1)
        for axis, count in enumerate(exponent):
            for _ in range(count):
                result = result * bases[axis % len(bases)]
        return result

    def _constant(self, values: Array, order: int) -> Series:
        return Series(self.scalars, order, supports.linear(len(self.variables)), values[None])

    def _arguments(self, node: Node) -> Iterator[Series]:
        order = self.orders[node] + (node.op is Op.DERIVATIVE)
        if node.nonlinearity:
            return map(self.series, node.args, repeat(order))
        return map(Series.truncated, super()._arguments(node), repeat(order))

    def _sum(self, terms: Iterator[Series]) -> Series:
        total = next(terms)
        while batch := list(islice(terms, MANY)):
            total = total.plus(*batch).without_residue([total, *batch])
        return total

    def _quotient(self, top: Series, bottom: Series) -> Series:
        return top / self._watch(bottom, _STEEP ** (1 / max(bottom.order, 1)))

    def _function(self, node: Node, *args: Series) -> Series:
        if node.op is Op.GENERIC:
            return elementary.generic(node.value, *args)
        if node.op is Op.LEVEL:
            return args[0].constant(node.value(*(arg.value for arg in args)))
        if node.op is Op.SPECIAL:
            return self._watch(elementary.special(node.value, *args), _STEEP)
        result = elementary.apply(node.value, *args)
        is_entire = node.value in ELEMENTARY and ELEMENTARY[node.value].slope
        return result if is_entire else self._watch(result, _STEEP)

    def _derivative(self, node: Node) -> Series:
        axis, scale = self.axis(node.value), self.cells.scale
        factor = self.scalars.field.reciprocal(scale[:, axis % scale.shape[1]])
        return next(self._arguments(node)).derivative(axis, factor)

    def _piecewise(self, node: Node) -> Series:
        order = self.orders[node]
        if node.op is Op.SUBDOMAIN:
            return self._pieces(node.args, self.cells.subdomain(node.value), order)
        signs = self._signs(node.args[0])
        if node.op is Op.BOTH:
            signs = np.minimum(signs, self._signs(node.args[1]))
            return self._constant(self.scalars.convert(signs), order)
        if not signs.all():
            self._require_no_kink(node, order, signs == 0)
        return self._pieces(node.args[1:], (signs < 0) * 1, order)

    def _signs(self, condition: Node) -> Indices:
        """A condition may have a kink of its own, as hypot(x, y) < 1 has at the origin."""
        try:
            return self.scalars.sign(self.value(condition).value)
        except CellError:
            if condition.nonlinearity or not self.orders[condition]:
                raise
        values = Expansion(self.variables, self.cells, self.scalars, demands([(condition, 0)], 0))
        return self.scalars.sign(values.value(condition).value)

    def _leaf(self, node: Node) -> Series:
        order, scalars = self.orders[node], self.scalars
        match node.op:
            case Op.NUMBER:
                return self._constant(scalars.number(node.value), order)
            case Op.CONSTANT:
                return self._constant(scalars.constant(node.value), order)
            case Op.PER_CELL:
                return self._constant(scalars.convert(self.cells.pick(node.value)), order)
            case Op.VARIABLE:
                return self._variable(self.axis(node.value), order)
            case Op.FROZEN:
                return self._constant(self.value(node.args[0]).value, order)
            case Op.SAMPLED:
                return self._fitted(node.value, order)
        return self._polynomial(node.value, order)

    def _watch(self, series: Series, limit: float) -> Series:
        if is_double(self.scalars.field):
            sizes = np.abs(series.data)
            self.steep |= sizes.sum(axis=0) > limit * sizes[0]
        return series

    def _require_no_kink(self, node: Node, order: int, tied: Array) -> None:
        """A tie is harmless if it lasts and the pieces agree, as in max(max(x, 0), 0) for x < 0."""
        members = np.flatnonzero(np.broadcast_to(tied, len(self.cells)))
        part, kink = self._on(members), np.zeros(len(self.cells), bool)
        magnitude, (condition, one, other) = self.scalars.field.magnitude, node.args
        kink[members] = magnitude(part.series(condition, order).data).any(axis=0)
        if not kink.any():
            gap = part.series(one, order) - part.series(other, order)
            kink[members] = magnitude(gap.data).any(axis=0)
        if kink.any():
            raise Undefined(kink, "has a kink or a jump")

    def _on(self, members: Indices) -> Self:
        part = copy(self)
        part.cells, part.steep = self.cells.take(members), self.steep[members]
        part.known = {n: series.on(members) for n, series in self.known.items() if n.varies}
        part.coefficients = {}
        return part

    def axis(self, name: str) -> int:
        """The position of a variable."""
        if name not in self.variables:
            raise ValueError(f"{name!r} is not one of the variables {self.variables}")
        return self.variables.index(name)

    def _variable(self, axis: int, order: int) -> Series:
        center, scale = self.cells.center, self.cells.scale
        data = self.scalars.zeros((2, len(center)), center)
        data[0], data[1] = center[:, axis], scale[:, axis % scale.shape[1]]
        support = supports.linear(len(self.variables), (axis,)[:order])
        return Series(self.scalars, order, support, data[: len(support)])

    def _fitted(self, sampled: object, order: int) -> Series:
        if self.cells.fit is None:
            raise ValueError("sampled data works with qt.basis and qt.plane_waves, but not here")
        data, weights = self.cells.fit(sampled, self.cells), (1,) * len(self.variables)
        degree = next(n for n in range(len(data)) if monomials.count(len(weights), n) >= len(data))
        support = supports.support_of(monomials.exponents(weights, min(degree, order)))
        return Series(self.scalars, order, support, self.scalars.convert(data[: len(support)]))

    def _polynomial(self, array: Array, order: int) -> Series:
        dimension = len(self.variables)
        if array.ndim not in (dimension, dimension + 1):
            raise ValueError(
                f"an array of Taylor coefficients needs {dimension} axes, after an optional one "
                f"for the cells, but has the shape {array.shape}"
            )
        array = array[None] if array.ndim == dimension else self.cells.pick(array)
        box = np.minimum(array.shape[1:], order + 1)
        limits.require(int(box.prod(dtype=float)), limits.SUMMANDS, "an array of coefficients")
        exponents = np.indices(box.tolist()).reshape(dimension, -1).T
        support = supports.support_of(exponents[exponents.sum(axis=1) <= order])
        values = self.scalars.convert(array[:, *support.exponents.T]).T
        data = self.scalars.zeros((len(support), len(self.cells)), values)
        for row, exponent in enumerate(support.exponents):
            data[row] = values[row] * self._power(self.cells.scale.T, exponent)
        return Series(self.scalars, order, support, data)

    def _piece(self, node: Node, order: int) -> Series:
        return self.series(node, order) if node.nonlinearity else self.value(node).truncated(order)

    def _pieces(self, pieces: Sequence[Node], choice: Indices, order: int) -> Series:
        """Each piece is expanded only where it applies, since it may have poles elsewhere."""
        if (choice == choice[0]).all():
            return self._piece(pieces[choice[0]], order)
        if all(piece.op is Op.NUMBER for piece in pieces):
            used, positions = np.unique(choice, return_inverse=True)
            values = np.concatenate([self.scalars.number(pieces[k].value) for k in used])
            return self._constant(values[positions], order)
        parts = []
        for number, members in by_label(choice).items():
            part = self._on(members)
            parts.append((members, part._piece(pieces[number], order)))
            self.steep[members] |= part.steep
        return patched(parts, len(choice))


def _describe(node: Node) -> str:
    if node.op is Op.FUNCTION:
        return {"pow": "a root or power", "undefined": "an undefined"}.get(node.value, node.value)
    if node.op is Op.SPECIAL:
        return str(node.value.expr.func)
    return "a quotient" if node.op is Op.QUOTIENT else "a piecewise coefficient"
