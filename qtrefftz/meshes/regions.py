"""The region that each cell stands for: a cell of the mesh, or the box centre ± scale."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import Indices, Reals
from qtrefftz.meshes import Mesh, shapes
from qtrefftz.meshes.quadrature import Rule, box_rule, rules_on
from qtrefftz.series.cells import Cells

# Enough points at a time to pay for NumPy's calls, and few enough to stay in the cache.
_POINTS = 2**15
# Fewer where each cell has a rule of its own, since each rule stores polynomials at its points.
_POINTS_WITH_OWN_RULES = 2**14


class Regions(NamedTuple):
    """Some of the cells, with a rule whose points lie at `rule.points @ frames` in them."""

    members: Indices
    cells: Cells
    rule: Rule
    frames: Reals

    @property
    def offsets(self) -> Reals:
        """The points in the coordinates (x - center)/scale, of shape (d, points, cells)."""
        if len(self.rule.points) == 1:
            return self.rule.points[0] @ np.ascontiguousarray(self.frames.T)
        return np.ascontiguousarray((self.rule.points @ self.frames).T)


def regions_of(cells: Cells, mesh: Mesh | None, degree: int) -> Iterator[Regions]:
    """The cells in groups of bounded size, with rules that are exact up to the degree."""
    for members, rule, frames in _rules(cells, mesh, degree):
        folded = rule.weights.min(axis=1) < -limits.ACCURACY
        if folded.any():
            raise cells.take(members).error("a cell folds over itself", folded)
        step = max(_POINTS // rule.weights.shape[1], 1)
        for first in range(0, len(members), step):
            some = members[first : first + step]
            yield Regions(some, cells.take(some), rule, frames[first : first + step])


def _rules(cells: Cells, mesh: Mesh | None, degree: int) -> Iterator[tuple[Indices, Rule, Reals]]:
    count, dimension = cells.center.shape
    limits.require((degree // 2 + 1) ** dimension, limits.POINTS, "the number of points in a cell")
    if mesh is None:
        frames = np.broadcast_to(np.eye(dimension), (count, dimension, dimension))
        yield np.arange(count), box_rule(dimension, degree), frames
        return
    for size, alike in mesh._by_size(cells.numbers):
        part = cells.take(alike)
        corners = (mesh._coordinates(part.numbers) - part.center[:, None]) / part.scale[:, None]
        points = shapes.quadrature_size(dimension, size, degree, mesh._is_agglomerated)
        batch = max(_POINTS_WITH_OWN_RULES // points, 1)
        for members, rule, frames in rules_on(corners, degree, batch, mesh._is_agglomerated):
            yield alike[members], rule, frames
