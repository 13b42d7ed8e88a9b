"""A probe of a scikit-fem basis with its vector."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np
import skfem
from scipy.spatial import KDTree

from qtrefftz.arrays import Array, Indices, Reals, by_label
from qtrefftz.data.locating import Carrier, invert
from qtrefftz.data.probes import FOREIGN, Probe, as_doubles
from qtrefftz.meshes.mesh import Mesh
from qtrefftz.meshes.parts import NOISE, STRAIGHT

_BULGE = 0.5
"""How far a curved cell may leave the box of its corners, relative to its longest half side."""


class Boxes:
    """A search among the bounding boxes of a mesh's cells, with a tree for each size of box."""

    def __init__(self, mesh: Mesh) -> None:
        self._centers, self._unit = mesh.centers, np.median(mesh.scales, axis=0)
        bulges = _BULGE * mesh._curved * mesh.scales.max(axis=1)
        self._reach = mesh.scales + bulges[:, None] + NOISE * (np.abs(mesh.centers) + mesh.scales)
        radii = (self._reach / self._unit).max(axis=1)
        self._trees = [
            (cells, KDTree(mesh.centers[cells] / self._unit), radii[cells].max())
            for cells in by_label(np.round(np.log2(radii))).values()
        ]

    def candidates(self, points: Reals) -> Iterator[tuple[Indices, Indices]]:
        """Batches of positions in `points` (n, d), each with a cell whose box holds the point."""
        queries = KDTree(points / self._unit)
        for members, tree, radius in self._trees:
            pairs = queries.sparse_distance_matrix(tree, radius, np.inf, output_type="ndarray")
            places, cells = pairs["i"], members[pairs["j"]]
            inside = (np.abs(points[places] - self._centers[cells]) <= self._reach[cells]).all(1)
            if inside.any():
                yield places[inside], cells[inside]


class SkfemCarrier(Carrier):
    source: skfem.Mesh

    def forward(self, cells: Indices, reference: Reals) -> Reals:
        return np.moveaxis(self.source.mapping().F(np.moveaxis(reference, 2, 0), cells), 0, 2)

    @cached_property
    def _boxes(self) -> Boxes:
        return Boxes(self.mesh)

    def search(self, points: Reals) -> Indices:
        # scikit-fem's own search fails as a whole for one point outside, and knows no curved cells.
        refdom, found = self.source.refdom, np.full(len(points), -1)
        # In a simplex all reference coordinates sum to at most 1, and in a prism the first two.
        summed = {refdom.dim() + 1: refdom.dim(), 6: 2}.get(refdom.nnodes, 1)
        for places, cells in self._boxes.candidates(points):
            reference = invert(self.forward, cells, points[places, None])[:, 0]
            margins = np.c_[reference, 1 - reference, 1 - reference[:, :summed].sum(axis=1)]
            inside = margins.min(axis=1) >= -STRAIGHT
            found[places[inside]] = cells[inside]
        return found


class SkfemProbe(Probe):
    """The function with the coefficients `vector` in a `CellBasis`."""

    def __init__(self, basis: skfem.CellBasis, vector: object) -> None:
        self._vector, self._carrier = as_doubles(vector), SkfemCarrier(basis.mesh)
        if self._vector.shape != (basis.N,):
            raise ValueError(f"the vector has the shape {self._vector.shape}, not ({basis.N},)")
        self._element, self._dofs = basis.elem, basis.dofs.element_dofs
        self._covered = np.zeros(basis.mesh.nelements, bool)
        self._covered[slice(None) if basis.tind is None else basis.tind] = True
        sample = self._at(np.zeros(1, np.intp), basis.mesh.refdom.p.mean(axis=1)[None, None])
        self.shape, self.is_complex = sample.shape[2:], sample.dtype.kind == "c"

    def _values(self, points: Reals, mesh: Mesh | None, numbers: Indices | None) -> Array:
        with FOREIGN:
            cells, reference, outside = self._carrier.locate(points, mesh, numbers)
            values = self._at(cells, reference)
        values[outside | ~self._covered[cells, None]] = np.nan
        return values

    def _at(self, cells: Indices, reference: Reals) -> Array:
        # A mapping keeps every Jacobian that it is asked for, so ask one that is thrown away.
        mapping = copy(self._carrier.source.mapping())
        vars(mapping).pop("_cache", None)
        places, total = np.ascontiguousarray(np.moveaxis(reference, 2, 0)), np.zeros(())
        for number, dofs in enumerate(self._dofs):
            field, *others = self._element.gbasis(mapping, places, number, cells)
            if others:
                raise TypeError("the basis has several fields; take one of basis.split(vector)")
            total = total + np.asarray(field) * self._vector[dofs[cells], None]
        return np.moveaxis(total, (-2, -1), (0, 1))
