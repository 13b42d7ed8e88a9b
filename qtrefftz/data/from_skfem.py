"""A probe of a scikit-fem basis with its vector."""

from copy import copy
from functools import cached_property

import numpy as np
import skfem

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.data.locating import Boxes, Carrier, invert
from qtrefftz.data.probes import FOREIGN, Probe, as_doubles
from qtrefftz.meshes.mesh import Mesh
from qtrefftz.meshes.parts import NOISE, STRAIGHT


class SkfemCarrier(Carrier):
    source: skfem.Mesh

    def forward(self, cells: Indices, reference: Reals) -> Reals:
        return np.moveaxis(self.source.mapping().F(np.moveaxis(reference, 2, 0), cells), 0, 2)

    @cached_property
    def _boxes(self) -> Boxes:
        return Boxes(self.mesh)

    def search(self, points: Reals, among: Indices | None = None) -> Indices:
        # scikit-fem's own search fails as a whole for one point outside, and knows no curved cells.
        refdom, found = self.source.refdom, np.full(len(points), -1)
        # In a simplex all reference coordinates sum to at most 1, and in a prism the first two.
        summed = {refdom.dim() + 1: refdom.dim(), 6: 2}.get(refdom.nnodes, 1)
        for places, cells in (self._boxes if among is None else Boxes(self.mesh, among)).candidates(
            points
        ):
            reference = invert(self.forward, cells, points[places, None])[:, 0]
            margins = np.c_[reference, 1 - reference, 1 - reference[:, :summed].sum(axis=1)]
            # Far from the origin, coordinates are rounded by a larger share of the cell.
            rounding = NOISE * (np.abs(points[places]) / self.mesh.scales[cells]).sum(axis=1)
            inside = margins.min(axis=1) >= -STRAIGHT - rounding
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
        mesh = self._carrier.source
        mapping = (
            mesh.mapping()
            if mesh.affine
            else skfem.MappingIsoparametric(mesh, mesh.elem(), mesh.bndelem)
        )
        element = _without_cache(self._element)
        places, total = np.ascontiguousarray(np.moveaxis(reference, 2, 0)), np.zeros(())
        for number, dofs in enumerate(self._dofs):
            field, *others = element.gbasis(mapping, places, number, cells)
            if others:
                raise TypeError("the basis has several fields; take one of basis.split(vector)")
            total = total + np.asarray(field) * self._vector[dofs[cells], None]
        return np.moveaxis(total, (-2, -1), (0, 1))


def _without_cache(element: skfem.Element) -> skfem.Element:
    """Elements of any degree keep their values, and give them again for as many other points."""
    if isinstance(element, skfem.ElementLinePp | skfem.ElementQuadP):
        return type(element)(element.p)
    if hasattr(element, "elem"):  # It wraps another one, as a vector or a DG element does.
        element = copy(element)
        element.elem = _without_cache(element.elem)
    return element
