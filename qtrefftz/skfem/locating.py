"""Which cell a point lies in.

scikit-fem's `element_finder` refuses curved cells, can miss points on the boundary, and tries
every point in the neighbours of all the others.
"""

from typing import Any

import numpy as np
import skfem
from scipy.spatial import KDTree
from skfem.refdom import RefTet, RefTri, RefWedge

from qtrefftz.arrays import Array, Indices, Reals

# A point this close to a cell is in it: relative to the cell's size, and to its coordinates.
_NEAR, _ROUNDING = 1e-9, 1e-14
# How far a curved cell may bulge out of the box around its nodes, relative to half that box.
_BULGE = 1.5
# Newton's method needs one step on a simplex, and five or so on a distorted cell.
_NEWTON_STEPS = 20
# Pairs of a point and a cell that are tried at once.
_PAIRS = 2**16
# How many reference coordinates have a sum of at most 1.
_SIMPLEX_AXES = {RefTri: 2, RefTet: 3, RefWedge: 2}


class Locator:
    """Tries ever more cells for each point, from the nearest on."""

    def __init__(self, mesh: Any) -> None:
        nodes = mesh.doflocs.T[mesh.dofs.element_dofs]
        self._mesh, self._centers = mesh, nodes.mean(axis=0)
        self._reach = _BULGE * np.abs(nodes - self._centers).max(axis=0)
        self._tree, self._radius = KDTree(self._centers), np.linalg.norm(self._reach, axis=1).max()

    def __call__(self, points: Reals) -> Indices:
        """A cell for each of the points (n, d), or -1."""
        found, left, tried = np.full(len(points), -1), np.arange(len(points)), 0
        while len(left):
            ranks = np.arange(tried, min(4 * tried + 1, len(self._centers))) + 1
            has_more = np.empty(len(left), bool)
            for start in range(0, len(left), step := max(_PAIRS // len(ranks), 1)):
                some = left[start : start + step]
                distances, cells = self._tree.query(points[some], ranks)
                offsets = np.abs(points[some, None] - self._centers[cells])
                rows, columns = np.nonzero((offsets <= self._reach[cells]).all(axis=2))
                some, cells = some[rows], cells[rows, columns]
                is_inside = self._contain(cells, points[some])
                found[some[is_inside]] = cells[is_inside]
                has_more[start : start + step] = distances[:, -1] <= self._radius
            tried = ranks[-1]
            left = left[has_more & (found[left] < 0) & (tried < len(self._centers))]
        return found

    def _contain(self, cells: Indices, points: Reals) -> Array:
        """Whether Newton's method reaches each point without leaving its reference cell."""
        # A mapping keeps every Jacobian that it has computed, so this one is thrown away.
        mapping = skfem.MappingIsoparametric(self._mesh, self._mesh.elem())
        refdom, x = self._mesh.refdom, points.T[..., None]
        tolerance = (_NEAR * self._reach[cells] + _ROUNDING * np.abs(points)).T[..., None]
        X = refdom.p.mean(axis=1)[:, None, None] + np.zeros_like(x)
        axes, active = slice(_SIMPLEX_AXES.get(refdom, 0)), np.arange(len(cells))
        is_inside = np.zeros(len(cells), bool)
        for _ in range(_NEWTON_STEPS):
            gap = x[:, active] - mapping.F(X, cells[active])
            is_inside[active] = (np.abs(gap) <= tolerance[:, active]).all(axis=(0, 2))
            moved = X + np.einsum("ij...,j...->i...", mapping.invDF(X, cells[active]), gap)
            moved = moved.clip(0, 1)
            moved[axes] /= np.maximum(moved[axes].sum(axis=0), 1)
            goes_on = ~is_inside[active] & (np.abs(moved - X).max(axis=(0, 2)) > _ROUNDING)
            X, active = moved[:, goes_on], active[goes_on]
            if not len(active):
                break
        return is_inside
