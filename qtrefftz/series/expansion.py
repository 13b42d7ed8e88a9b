"""Expanding an expression graph about the centres, in the scaled coordinates (x - x0)/h."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, is_double
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.series import elementary, supports
from qtrefftz.series.arithmetic import Series, patched
from qtrefftz.series.cells import Cells
from qtrefftz.series.scalars import Scalars, Undefined

_STEEP = 1e4


def demands(wanted: Iterable[tuple[Node, int]]) -> dict[Node, int]:
    """The order to which each node is needed, so that it is expanded only once."""
    orders: dict[Node, int] = {}
    stack = list(wanted)
    while stack:
        node, order = stack.pop()
        if node.varies and node.op is not Op.UNKNOWN:
            # A series must show that it varies, or sqrt(x) would pass for a constant at 0.
            order = max(order, 1)
        if order > orders.get(node, -1):
            orders[node] = order
            stack.extend((arg, order + (node.op is Op.DERIVATIVE)) for arg in node.args)
    return orders


class Expansion:
    """The series of nodes on some cells, each computed when it is first asked for."""

    def __init__(
        self, variables: tuple[str, ...], cells: Cells, scalars: Scalars, orders: dict[Node, int]
    ) -> None:
        self.variables, self.cells, self.scalars, self.orders = variables, cells, scalars, orders
        self.known: dict[Node, Series] = {}
        self.steep = np.zeros(len(cells), bool)
        """The cells on which some series of doubles grows fast enough to swamp another."""
        self._inverse_powers: dict[tuple[int, ...], Array] = {}

    def series(self, node: Node, order: int) -> Series:
        if node not in self.known:
            try:
                self.known[node] = self._expand(node, self.orders[node])
            except Undefined as error:
                reason = f"{_describe(node)} {error.reason} at the centre"
                raise self.cells.error(reason, error.mask) from None
        return self.known[node].truncated(order)

    def inverse_power(self, exponent: tuple[int, ...]) -> Array:
        """h to the power of minus the exponent, which turns derivatives into physical ones."""
        if len(self._inverse_scale) == 1:
            exponent = (sum(exponent),)
        if exponent not in self._inverse_powers:
            power = self._inverse_powers[exponent] = self._power(self._inverse_scale, exponent)
            if (tiny := self.scalars.field.magnitude(power) < np.finfo(float).tiny).any():
                raise self.cells.error("the scale is too large for floating point", tiny)
        return self._inverse_powers[exponent]

    @cached_property
    def _inverse_scale(self) -> Array:
        return self.scalars.field.reciprocal(self.cells.scale.T)

    def _power(self, bases: Array, exponent: Sequence[int]) -> Array:
        result = self.scalars.number(1)
        for axis, count in enumerate(exponent):
            for _ in range(count):
                result = result * bases[axis % len(bases)]
        return result

    def _constant(self, values: Array, order: int) -> Series:
        return Series(self.scalars, order, supports.linear(len(self.variables)), values[None])

    def _expand(self, node: Node, order: int) -> Series:
        scalars = self.scalars
        match node.op:
            case Op.NUMBER:
                return self._constant(scalars.number(node.value), order)
            case Op.CONSTANT:
                return self._constant(scalars.constant(node.value), order)
            case Op.PER_CELL:
                return self._constant(scalars.convert(self.cells.pick(node.value)), order)
            case Op.VARIABLE:
                return self._variable(self._axis(node.value), order)
            case Op.TAYLOR:
                return self._polynomial(node.value, order)
            case Op.FROZEN:
                return self._constant(self.series(node.args[0], 0).value, order)
            case Op.DERIVATIVE:
                axis = self._axis(node.value)
                factor = self._inverse_scale[axis % len(self._inverse_scale)]
                return self.series(node.args[0], order + 1).derivative(axis, factor)
            case Op.BOTH:
                signs = np.minimum(*(scalars.sign(self.series(c, 0).value) for c in node.args))
                return self._constant(scalars.convert(signs), order)
            case Op.WHERE:
                signs = scalars.sign(self.series(node.args[0], 0).value)
                if not signs.all():
                    self._require_no_kink(node, order, signs == 0)
                return self._pieces(node.args[1:], (signs < 0) * 1, order)
            case Op.SUBDOMAIN:
                return self._pieces(node.args, self.cells.subdomain(node.value), order)
        first, *others = (self.series(arg, order) for arg in node.args)
        match node.op:
            case Op.SUM:
                return first.plus(*others).cleaned([first, *others])
            case Op.PRODUCT:
                return first * others[0]
            case Op.QUOTIENT:
                self._watch(others[0], _STEEP ** (1 / max(order, 1)))
                return first / others[0]
            case Op.INTEGER_POWER:
                return first**node.value
            case Op.SPECIAL:
                return self._watch(elementary.special(node.value, first), _STEEP)
        result = elementary.apply(node.value, first, *others)
        return result if node.value in elementary.ENTIRE else self._watch(result, _STEEP)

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

    def _on(self, members: Indices) -> Expansion:
        part = type(self)(self.variables, self.cells.take(members), self.scalars, self.orders)
        part.known = {node: series.on(members) for node, series in self.known.items()}
        return part

    def _axis(self, name: str) -> int:
        if name not in self.variables:
            raise ValueError(f"{name!r} is not one of the variables {self.variables}")
        return self.variables.index(name)

    def _variable(self, axis: int, order: int) -> Series:
        center, scale = self.cells.center, self.cells.scale
        data = self.scalars.zeros((2, len(center)), center)
        data[0], data[1] = center[:, axis], scale[:, axis % scale.shape[1]]
        return Series(self.scalars, order, supports.linear(len(self.variables), (axis,)), data)

    def _polynomial(self, array: Array, order: int) -> Series:
        dimension = len(self.variables)
        if array.ndim not in (dimension, dimension + 1):
            raise ValueError(
                f"an array of Taylor coefficients needs {dimension} axes, after an optional one "
                f"for the cells, but has the shape {array.shape}"
            )
        array = array[None] if array.ndim == dimension else self.cells.pick(array, by_cell=True)
        box = np.minimum(array.shape[1:], order + 1)
        limits.require(int(box.prod(dtype=float)), limits.SUMMANDS, "an array of coefficients")
        exponents = np.indices(box.tolist()).reshape(dimension, -1).T
        support = supports.support_of(exponents[exponents.sum(axis=1) <= order])
        values = self.scalars.convert(array[:, *support.exponents.T]).T
        data = self.scalars.zeros((len(support), len(self.cells)), values)
        for row, exponent in enumerate(support.exponents):
            data[row] = values[row] * self._power(self.cells.scale.T, exponent)
        return Series(self.scalars, order, support, data)

    def _pieces(self, pieces: Sequence[Node], choice: Indices, order: int) -> Series:
        """Each piece is expanded only where it applies, since it may have poles elsewhere."""
        if (choice == choice[0]).all():
            return self.series(pieces[choice[0]], order)
        parts = []
        for number in np.unique(choice):
            members = np.flatnonzero(choice == number)
            part = self._on(members)
            parts.append((members, part.series(pieces[number], order)))
            self.steep[members] |= part.steep
        return patched(parts, len(choice))


def _describe(node: Node) -> str:
    if node.op is Op.FUNCTION:
        return {"pow": "a root or power", "undefined": "an undefined"}.get(node.value, node.value)
    if node.op is Op.SPECIAL:
        return str(node.value.expr.func)
    return "a quotient" if node.op is Op.QUOTIENT else "a piecewise coefficient"
