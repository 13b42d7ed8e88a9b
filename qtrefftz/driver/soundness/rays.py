"""Finding zeros, poles and jumps within cells, from values along the rays to their corners."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.expressions.functions import FUNCTIONS
from qtrefftz.expressions.nodes import Node, Op, walk
from qtrefftz.series.cells import Cells
from qtrefftz.series.pointwise import Points

# What is within a hundredth of a corner is at the corner, since files round their coordinates.
_INSIDE = 0.99
# The points towards an edge stop short of the sliver between a curved interface and its chord.
_TO_CORNERS, _TO_EDGES = np.array([0.4, 0.75, _INSIDE]), np.array([0.6])
# A function that drops by this factor over a hundredth of the cell has a zero there.
_DROP = 0.1
# Half the digits: far above rounding, and far below what would spoil a space.
_VISIBLE = 1e-8
# A series that converges only this part of the way to a corner is off by 100% there at degree 10.
_RADIUS = 0.8
# Points on a circle: enough to clear most cells, and to place a zero within 3%.
_FEW, _MANY = 6, 32
# A function that changes by less than this over a step of the search has no zero within reach.
_FLAT = 1.2
# Steps that shrink to 1e-4 of the cell, slowly enough for a search to follow a valley.
_STEPS = 0.5 * 0.7 ** np.arange(24)
_BISECTIONS = 12
# Cells at a time, so that the arrays stay in the processor's cache.
_PROBED = 2**10
# Odd, and with well-mixed bits: 2⁶⁴ over the golden ratio.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_BY_CELL = Op.PER_CELL, Op.TAYLOR, Op.SAMPLED, Op.FROZEN, Op.LEVEL, Op.SUBDOMAIN


def _anywhere(mask: Array) -> Array:
    return np.asarray(mask.any(axis=0))


class _Continued(Points):
    """The pieces that hold at the first point, continued to the others, real or complex."""

    def _side(self, condition: Array) -> Array:
        return super()._side(np.atleast_2d(condition)[:1])

    def _function(self, node: Node, *args: Array) -> Array:
        values, first = super()._function(node, *args), np.atleast_2d(args[0])[:1]
        if node.op is Op.FUNCTION and node.value == "abs":
            return np.where(first.imag == 0, np.where(first.real < 0, -1, 1) * args[0], values)
        if node.op is Op.FUNCTION and node.value == "atan2":
            return values + 2 * np.pi * np.round((np.atleast_2d(values)[:1] - values) / (2 * np.pi))
        return values


@dataclass(frozen=True)
class Rays:
    """Cells with equally many `corners` (d, corners, cells), in their scaled coordinates.

    Each question gets a Boolean for each cell.
    """

    variables: tuple[str, ...]
    cells: Cells
    corners: Reals

    def take(self, members: Indices) -> Self:
        return replace(
            self, cells=self.cells.take(members), corners=self.corners.take(members, axis=2)
        )

    def ask(self, question: Callable[..., Array], *arguments: object, among: Any = True) -> Array:
        """The answers for the cells of a mask, and False for the others."""
        answers = np.zeros(len(self.cells), bool)
        members = np.flatnonzero(answers | among)
        for first in range(0, len(members), _PROBED):
            part = members[first : first + _PROBED]
            answers[part] = question(self.take(part), *arguments)
        return answers

    def distinct(self, roots: Sequence[Node]) -> tuple[Self, Indices]:
        """One of each kind of cell, and the kind of each cell.

        A function of x alone cannot tell the cells of a column apart.
        """
        axes = [k for k, x in enumerate(self.variables) if any(x in r.varies for r in roots)]
        if len(axes) == len(self.variables) or any(node.op in _BY_CELL for node in walk(roots)):
            return self, np.arange(len(self.cells))
        keys = np.zeros(len(self.cells), np.uint64)
        for k in axes:
            for row in self.cells.center[:, k], self.cells.scale[:, k], *self.corners[k]:
                keys = (keys ^ keys >> 29) * _MIXER + row.view(np.uint64)
        keys, kinds = np.unique(keys, return_inverse=True)
        models = np.empty(len(keys), np.intp)
        models[kinds] = np.arange(len(kinds))
        return self.take(models), kinds

    def switch(self, roots: Sequence[Node], kinks: bool) -> Array:
        """Whether a root jumps, or maybe has a kink, from the piece that holds at the centre."""
        gaps = self._gaps(roots, self._inside)
        found = gaps.max(axis=0) > _VISIBLE
        if kinks or not len(members := np.flatnonzero(found)):
            return found
        # Close in on the switch: the gap beyond it shrinks at a kink, and stays at a jump.
        part, far = (
            self.take(members),
            self._inside[:, gaps.argmax(axis=0)[members], members][:, None],
        )
        near, widest = 0 * far, gaps.max(axis=0)[members]
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            beyond = (
                part._gaps(roots, np.hstack([middle, self._inside[..., members]]))[0] > _VISIBLE
            )
            near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
        gaps = part._gaps(roots, np.hstack([far, self._inside[..., members]]))
        found[members] = gaps[0] > widest * 2 ** (-_BISECTIONS / 2)
        return found

    def vanishes_at_corner(self, function: Node) -> Array:
        (values,) = self._values([function], np.hstack([self.corners, _INSIDE * self.corners]))
        at, before = np.split(np.abs(values), 2)
        return _anywhere(at <= _DROP * before)

    def changes_sign(self, function: Node) -> Array:
        (values,) = self._values([function], np.hstack([0 * self.corners[:, :1], self._inside]))
        return (
            ~_anywhere(values.imag != 0) & _anywhere(values.real < 0) & _anywhere(values.real > 0)
        )

    def dips_to_zero(self, function: Node) -> Array:
        """As x² + y² does. A pattern search moves the weights of the corners."""
        size, part, members = self.corners.shape[1], self, np.arange(len(self.cells))
        outward, best = np.eye(size) - 1 / size, np.full((size, len(members)), 1 / size)
        moves, found = np.vstack([np.zeros(size), outward, -outward])[..., None], members < 0

        def sizes(weights: Reals) -> Reals:
            offsets = np.einsum("dkc,mkc->dmc", part.corners, weights)
            return np.abs(part._values([function], offsets)[0])

        for step in _STEPS:
            trials = best + step * moves
            values, is_inside = sizes(trials), trials.min(axis=1) > (1 - _INSIDE) / size
            if not len(steep := np.flatnonzero(values.max(axis=0) > _FLAT * values.min(axis=0))):
                return found
            best = trials[np.where(is_inside, values, np.inf).argmin(axis=0)[steep], :, steep].T
            part, members = part.take(steep), members[steep]
        around = sizes(best + (1 - _INSIDE) / 2 * moves)
        found[members] = around[0] < _DROP * around.max(axis=0)
        return found

    def may_vanish(self, function: Node, axis: int | None) -> Array:
        """Whether it may have a real or complex zero within the length of a ray."""
        return _anywhere(~(np.abs(self._jensen(function, 1, _FEW, axis)) < 1 / _MANY))

    def vanishes_within(self, function: Node, axis: int | None) -> Array:
        """Whether it has a real or complex zero well within the length of a ray."""
        return _anywhere(self._jensen(function, _RADIUS, _MANY, axis) > 1 / _MANY)

    def _jensen(self, function: Node, radius: float, count: int, axis: int | None) -> Reals:
        """By ray, the mean of log |g| on a circle less that at the centre: Σ log(radius/|zero|)."""
        if axis is None and len(function.varies) == 1 and function.varies <= set(self.variables):
            axis = self.variables.index(min(function.varies))
        offsets = np.hstack([0 * self.corners[:, :1], self._circles(radius, count, axis)])
        logarithm = np.log(np.abs(self._values([function], offsets)[0]))
        if not np.isfinite(logarithm).all():  # In the graph, a logarithm undoes an overflow.
            logarithm = self._values([FUNCTIONS["log"](function)], offsets)[0].real
        return logarithm[1:].reshape(count, -1, len(self.cells)).mean(axis=0) - logarithm[0]

    def is_singular(self, roots: Sequence[Node], axis: int | None) -> Array:
        """Whether a root has negative powers along a ray, as sin(x)/x has not (Laurent)."""
        found = np.zeros(len(self.cells), bool)
        for values in self._values(roots, self._circles(1, _MANY, axis)):
            spectrum = np.abs(np.fft.fft(values.reshape(_MANY, -1, len(found)), axis=0))
            found |= ~(spectrum[-2:].max(axis=(0, 1)) <= _VISIBLE * spectrum.max(axis=(0, 1)))
        return found

    @property
    def _inside(self) -> Reals:
        edges = (self.corners + np.roll(self.corners, 1, axis=1)) / 2
        return np.hstack(
            [*(t * self.corners for t in _TO_CORNERS), *(t * edges for t in _TO_EDGES)]
        )

    def _values(
        self, roots: Sequence[Node], offsets: Array, kind: type[Points] = _Continued
    ) -> list[Array]:
        """Of shape (points, cells)."""
        offsets = np.hstack([np.zeros_like(offsets[:, :1]), offsets])
        points = kind(self.variables, self.cells, offsets)
        return [np.broadcast_to(points.evaluate(root), offsets.shape[1:])[1:] for root in roots]

    def _circles(self, radius: float, count: int, axis: int | None) -> Array:
        """Complex offsets by angle, then by ray. Along an axis, one ray reaches the furthest."""
        dimension, circle = len(self.corners), np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
        rays = self.corners if axis is None else np.eye(dimension)[axis, :, None, None]
        offsets = (radius * circle[:, None, None] * rays[:, None]).reshape(
            dimension, -1, rays.shape[2]
        )
        return np.broadcast_to(offsets, (*offsets.shape[:2], len(self.cells)))

    def _gaps(self, roots: Sequence[Node], offsets: Reals) -> Reals:
        """By point and cell, the relative distance of the roots from their continued pieces."""
        gaps = np.zeros(offsets.shape[1:])
        for true, continued in zip(
            *(self._values(roots, offsets, k) for k in (Points, _Continued)), strict=True
        ):
            size = np.fmax.reduce(np.abs([*true, *continued]))
            relative = np.nan_to_num(np.abs(true - continued) / size, nan=1)
            gaps = np.maximum(gaps, np.where(np.isfinite(true) & (true != continued), relative, 0))
        return gaps
