"""The cells of any mesh as scikit-fem's elements: its own if it has them, or else simplices."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import skfem

from qtrefftz.arrays import Indices, Reals
from qtrefftz.data.from_skfem import SkfemCarrier
from qtrefftz.errors import CellError
from qtrefftz.meshes import Mesh, polygons
from qtrefftz.meshes.libraries import SKFEM_HEXAHEDRON
from qtrefftz.meshes.simplices import are_parts_of

_SIMPLICES = {1: skfem.MeshLine1, 2: skfem.MeshTri1, 3: skfem.MeshTet1}
# A facet touches a cell if that begins within this share of the way across its own.
_TOUCHING = 1e-5


class Facets(NamedTuple):
    """By their numbers in scikit-fem's mesh."""

    outer: Indices
    between_cells: Indices


class Partition:
    """Cells, and the elements that they consist of.

    Attributes:
        mesh: The cells, which have the unknowns.
        elements: The scikit-fem mesh, on which integrals are taken.
        owners: The cell of each element, in ascending order.
        is_given: Whether the elements are the user's own.
    """

    def __init__(self, mesh: Mesh, elements: skfem.Mesh | None = None) -> None:
        self.mesh, self.owners, self.is_given = mesh, np.arange(len(mesh)), elements is not None
        if elements is not None:
            self.elements, self._vertices = elements, np.arange(elements.p.shape[1])
            return
        if mesh.dimension not in _SIMPLICES:
            raise ValueError(f"scikit-fem has no cells in {mesh.dimension} dimensions")
        kind, rows = _native(mesh)
        if rows is None:
            rows, self.owners = mesh._simplices()
        # scikit-fem expects every vertex to be used.
        self._vertices, numbers = np.unique(rows, return_inverse=True)
        arrays = mesh.vertices[self._vertices].T, numbers.reshape(rows.shape).T
        self.elements = kind(*map(np.ascontiguousarray, arrays))

    @property
    def is_cut(self) -> bool:
        return len(self.owners) > len(self.mesh)

    @cached_property
    def facets(self) -> Facets:
        first, second = self.elements.f2t
        differ = self.owners[first] != self.owners[second]
        return Facets(np.flatnonzero(second < 0), np.flatnonzero((second >= 0) & differ))

    def named(self, name: object) -> Indices:
        """The positions, among the outer facets, of those of a named boundary."""
        if name not in self.mesh.boundaries:
            known = ", ".join(map(repr, self.mesh.boundaries)) or "none"
            raise ValueError(f"the mesh has no boundary {name!r}; it has {known:.200}")
        corners = self._vertices[self.elements.facets[:, self.facets.outer].T]
        return are_parts_of(corners, self.mesh.boundaries[name])

    @cached_property
    def midpoints(self) -> Reals:
        """Those of the outer facets, of shape (facets, d)."""
        return self.elements.p[:, self.elements.facets[:, self.facets.outer]].mean(axis=1).T

    def require_no_cracks(self) -> None:
        """A facet that seems to be on the boundary must not have a cell on its other side."""
        own = self.elements.f2t[0, self.facets.outer]
        if (np.bincount(self.elements.t2f.ravel()) > 2).any():
            raise ValueError("cells overlap: more than two of them share a facet")
        corners = self.elements.p[:, self.elements.facets[:, self.facets.outer]].T
        scales = self.mesh.scales[self.owners[own]]
        # In the cell's scaled coordinates: the facet's edges, and the way out at right angles.
        edges = (corners[:, 1 : self.mesh.dimension] - corners[:, :1]) / scales[:, None]
        out = (self.midpoints - self.elements.p[:, self.elements.t[:, own]].mean(axis=1).T) / scales
        normals = np.linalg.qr(edges.swapaxes(1, 2), "complete").Q[..., -1]
        normals *= np.sign(np.vecdot(normals, out))[:, None]
        carrier = SkfemCarrier(self.elements, None if self.is_cut else self.mesh)
        found = carrier.search(self.midpoints + _TOUCHING * scales * normals, among=np.unique(own))
        # Voronoi meshes have edges as short as rounding, which point anywhere.
        is_wide = np.linalg.norm(edges, axis=2).min(axis=1, initial=1) > _TOUCHING
        touches = (found >= 0) & (found != own) & is_wide & ~self.mesh._curved[self.owners[own]]
        for name in self.mesh.boundaries if touches.any() else ():
            touches[self.named(name)] = False
        if touches.any():
            raise CellError(
                f"facets touch without sharing vertices, as at {place(self.midpoints[touches])}; "
                "list a hanging node as a corner of the larger cell too, merge doubled vertices, "
                "or make a slit a named boundary",
                self.owners[np.r_[own[touches], found[touches]]],
            )


def _native(mesh: Mesh) -> tuple[type[skfem.Mesh], Indices | None]:
    """The class of scikit-fem's mesh, and its cells if they need no cutting."""
    rows, dimension = mesh.cells, mesh.dimension
    if isinstance(rows, np.ndarray) and not mesh._is_agglomerated:
        if rows.shape[1] == dimension + 1:
            return _SIMPLICES[dimension], rows
        is_proper = np.diff(np.sort(rows)).all()
        if is_proper and dimension == 3 and rows.shape[1] == 8:
            return skfem.MeshHex1, rows[:, np.argsort(SKFEM_HEXAHEDRON)]
        is_quadrilateral = dimension == 2 and rows.shape[1] == 4
        if is_quadrilateral and polygons.is_convex(mesh._scaled(np.arange(len(mesh)))).all():
            return skfem.MeshQuad1, rows
    return _SIMPLICES[dimension], None


def place(points: Reals) -> str:
    """The first of some points, for a message."""
    return "(" + ", ".join(f"{x + 0:.6g}" for x in points[0]) + ")"
