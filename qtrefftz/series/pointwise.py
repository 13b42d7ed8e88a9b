"""The values of coefficients at points of the cells."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from graded import as_field
from qtrefftz import limits
from qtrefftz.arrays import Array, Reals, by_label
from qtrefftz.expressions.nodes import Node, Op, walk
from qtrefftz.expressions.overflow import without_overflow
from qtrefftz.expressions.walk import Walk
from qtrefftz.series.cells import Cells
from qtrefftz.series.chain_rule import worked_out
from qtrefftz.series.elementary import no_values
from qtrefftz.series.expansion import Expansion, demands
from qtrefftz.series.refinement import unbounded_values
from qtrefftz.series.scalars import Scalars, scalars_for

_SCALARS = scalars_for(as_field(complex))
# Derivatives worked out one within another. Each takes up to ten of Python's 1,000 frames.
_DEEPEST = 24


class _TooDeep(Exception):
    """Its argument must be evaluated first, on an empty stack."""


def values_at(
    roots: Sequence[Node],
    variables: tuple[str, ...],
    cells: Cells,
    offsets: Reals,
    scalars: Scalars = _SCALARS,
    known: Mapping[Node, Array] | None = None,
    where: str = "inside the cell",
) -> list[Array]:
    """For each root, an array of doubles with two axes that broadcasts to (n_points, n_cells).

    `offsets` (d, n_points, n_cells or 1) holds the scaled coordinates (x - center)/scale. A pole,
    a NaN or a value outside the field is a `CellError`. On a kink, either side may be taken.
    Nodes that are `known` have the given values. An error says `where` the points are.
    """
    points = Points(variables, cells, offsets)
    points.known |= known or {}
    with np.errstate(all="ignore"):
        results = [_mended(points.evaluate(root), root, points) for root in roots]
    is_real, what = scalars.field.backend is float, "a coefficient or the source"
    for values in results:
        if not (finite := np.isfinite(values)).all():
            reason = f"{what} is NaN, has a pole or overflows {where}"
            raise cells.error(reason, ~finite.all(axis=0))
        if is_real and np.iscomplexobj(values) and values.imag.any():
            reason = f"{what} is not real inside the cell (see field=complex)"
            raise cells.error(reason, values.imag.any(axis=0))
    return [values.real for values in results] if is_real else results


def _mended(values: Array, root: Node, points: "Points") -> Array:
    """Special functions may overflow where their ratio does not. mpmath takes those points."""
    if np.isfinite(values.sum()):
        return values
    ops = {node.op for node in walk([root])}
    if Op.SPECIAL not in ops or ops & {Op.FROZEN, Op.TAYLOR, Op.SAMPLED}:
        return values
    cells = points.cells
    places = cells.center.T[:, None] + cells.scale.T[:, None] * points.offsets
    values = np.broadcast_to(values, places.shape[1:]).astype(complex)
    # One point first, so that a true pole or overflow fails quickly.
    for rows, columns in map(np.transpose, np.split(np.argwhere(~np.isfinite(values)), [1])):
        if len(rows):
            at = replace(
                cells.take(columns), center=places[:, rows, columns].T, scale=np.ones((1, 1))
            )
            values[rows, columns] = unbounded_values(root, points.variables, at)
            if not np.isfinite(values[rows, columns]).all():
                break
    return values


class Points(Walk):
    """Values at the same `offsets` as in `values_at`, with NaN or infinity where there is none.

    `unknown(position, orders)` gives a derivative of an unknown, and may add leading axes.
    """

    scalars = _SCALARS

    def __init__(
        self,
        variables: tuple[str, ...],
        cells: Cells,
        offsets: Reals,
        unknown: Callable[[int, tuple[int, ...]], Array] | None = None,
    ) -> None:
        super().__init__()
        self.variables, self.cells, self.offsets, self.unknown = variables, cells, offsets, unknown
        self._nesting = 0
        self._frame = variables, cells, self.scalars
        self._in_full = Expansion(*self._frame, defaultdict(lambda: limits.DEGREE))

    def evaluate(self, node: Node) -> Array:
        """Its values, which are real for as long as they can be."""
        with np.errstate(all="ignore"):
            return self._walk(without_overflow(node))

    def _walk(self, node: Node) -> Array:
        pending = [node]
        while pending:
            self._nesting = 0
            try:
                values = self.value(pending[-1])
                pending.pop()
            except _TooDeep as interruption:
                pending.append(interruption.args[0])
        return np.atleast_2d(values)

    def _sum(self, terms: Iterator[Array]) -> Array:
        return reduce(np.add, terms)

    def _function(self, node: Node, *args: Array) -> Array:
        if node.op is Op.GENERIC:
            raise no_values(node.value)
        if node.op is Op.LEVEL:
            return node.value(*args)
        if node.op is Op.SPECIAL:
            return _SCALARS.special(node.value, args[0].ravel()).reshape(args[0].shape)
        return (
            args[0] * np.nan if node.value == "undefined" else _SCALARS.function(node.value, *args)
        )

    def _derivative(self, node: Node) -> Array:
        if self._nesting > _DEEPEST:
            raise _TooDeep(node)
        self._nesting += 1
        values = self.value(same) if (same := worked_out(node)) else self._leaf(node)
        self._nesting -= 1
        return values

    def _piecewise(self, node: Node) -> Array:
        if node.op is Op.SUBDOMAIN:
            return self._by_subdomain(node) if node.varies else self._leaf(node)
        sign, *others = self._arguments(node)
        if node.op is Op.BOTH:
            return np.minimum(_sign(sign), _sign(*others))
        sign, choices = self._side(sign), [*others, self._tie(*others)]
        return np.select([sign > 0, sign < 0, sign == 0], choices, np.nan)

    def _side(self, condition: Array) -> Array:
        return _sign(condition)

    def _tie(self, then: Array, otherwise: Array) -> Array:
        return np.where(np.isfinite(otherwise), otherwise, then)

    def _by_subdomain(self, node: Node) -> Array:
        parts = []
        for number, members in by_label(self.cells.subdomain(node.value)).items():
            offsets = self.offsets[..., members] if self.offsets.shape[2] > 1 else self.offsets
            part = type(self)(self.variables, self.cells.take(members), offsets)
            parts.append((members, part._walk(node.args[number])))
        shape = max(len(values) for _, values in parts), len(self.cells)
        result = np.empty(shape, np.result_type(*{values.dtype for _, values in parts}))
        for members, values in parts:
            result[:, members] = values
        return result

    def _leaf(self, node: Node) -> Array:
        if node.op is Op.NUMBER:
            return _SCALARS.number(node.value)
        if node.op is Op.VARIABLE:
            axis, scale = self._in_full.axis(node.value), self.cells.scale
            return self.cells.center[:, axis] + scale[:, axis % scale.shape[1]] * self.offsets[axis]
        if not node.varies:
            inner = node.args[0] if node.op is Op.FROZEN else node
            return Expansion(*self._frame, demands([(inner, 0)])).series(inner, 0).value
        if not (node.nonlinearity and self.unknown):
            return self._in_full.value(node).at(self.offsets)
        names: list[str] = []
        while node.args:
            names, node = [*names, node.value], node.args[0]
        return self.unknown(node.value, tuple(map(names.count, self.variables)))


def _sign(values: Array) -> Reals:
    return np.where(values.imag == 0, np.sign(values.real), np.nan)
