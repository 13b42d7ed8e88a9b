"""A probe of an NGSolve `CoefficientFunction`."""

from contextlib import suppress
from functools import cache

import ngsolve
import numpy as np
from netgen import meshing
from ngsolve import CoefficientFunction

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.data.locating import Carrier
from qtrefftz.data.probes import FOREIGN, Probe
from qtrefftz.meshes.libraries import ngsolve_points, ngsolve_values
from qtrefftz.meshes.mesh import Mesh

# NGSolve tells what a function is made of only in its description. A test holds these words.
_BY_MATERIAL = "DomainWise"
_BY_CELL = "MeshSize", "InterpolationCF", "JacobianMatrix", "ReferenceCoordinate"


class _NGSolveCarrier(Carrier):
    source: ngsolve.Mesh

    def forward(self, cells: Indices, reference: Reals) -> Reals:
        return ngsolve_points(self.source, cells, reference)

    def search(self, points: Reals) -> Indices:
        return self.source(*np.ascontiguousarray(points.T))["nr"].astype(np.intp)


class NGSolveProbe(Probe):
    """A `CoefficientFunction`, on the mesh of the cells or of the `GridFunction`s in it."""

    def __init__(self, function: CoefficientFunction) -> None:
        self._function, self._spaces = function, _spaces_in(function)
        self.shape, self.is_complex = tuple(function.shape), function.is_complex
        description = str(function)
        self._is_by_material = _BY_MATERIAL in description
        self._needs_cells = any(name in description for name in (_BY_MATERIAL, *_BY_CELL))
        self._carriers: list[_NGSolveCarrier] = []

    def _values(self, points: Reals, mesh: Mesh | None, numbers: Indices | None) -> Array:
        with FOREIGN:
            own = [] if mesh is None or mesh._source is None else [mesh._source]
            sources = own * self._needs_cells + [space.mesh for space in self._spaces]
            if not sources:
                return self._of_coordinates(points)
            # Where a GridFunction has no value, NGSolve silently gives 0.
            values, missing = None, np.zeros(points.shape[:2], bool)
            for source in {id(source): source for source in sources}.values():
                cells, reference, outside = self._carrier(source).locate(points, mesh, numbers)
                if values is None:
                    values = _at(self._function, source, cells, reference)
                for space in () if self._is_by_material else self._spaces:
                    if space.mesh is source and (inside := _support(space)) is not None:
                        outside |= _at(inside, source, cells, reference)[..., 0] == 0
                missing |= outside.reshape(missing.shape)
        assert values is not None
        return np.where(missing[..., None], np.nan, values.reshape(*missing.shape, -1))

    def _carrier(self, source: ngsolve.Mesh) -> _NGSolveCarrier:
        for carrier in self._carriers:
            if carrier.source is source and len(carrier.mesh) == source.ne:
                return carrier
        self._carriers.append(_NGSolveCarrier(source))
        return self._carriers[-1]

    def _of_coordinates(self, points: Reals) -> Array:
        """On one simplex whose map is the identity, reference points may lie anywhere."""
        if self._needs_cells:
            raise ValueError("the function depends on materials or cells; give NGSolve's as mesh=")
        flat = np.zeros((1, points[..., 0].size, 3))
        flat[0, :, : points.shape[2]] = points.reshape(flat.shape[1], -1)
        return _at(self._function, _unit_simplex(), np.zeros(1, np.intp), flat)


def _at(function: CoefficientFunction, mesh: ngsolve.Mesh, cells: Indices, at: Reals) -> Array:
    if isinstance(function, ngsolve.ParameterC):  # NGSolve cannot evaluate one at points.
        function = ngsolve.CF(complex(function.Get()))
    try:
        return ngsolve_values(function, mesh, cells, at)
    except meshing.NgException as error:
        raise ValueError(f"NGSolve cannot evaluate the function in cells: {error}") from error


def _spaces_in(function: CoefficientFunction) -> list[ngsolve.FESpace]:
    """Those of the GridFunctions that a function is made of."""
    seen, waiting, spaces = {}, [function], []
    while waiting:
        node = waiting.pop()
        if id(node) in seen or not isinstance(node, CoefficientFunction):
            continue
        seen[id(node)] = node
        if isinstance(node, ngsolve.GridFunction):
            spaces.append(node.space)
        else:
            # Some leaves, such as the mesh size, do not describe themselves.
            with suppress(meshing.NgException):
                waiting += node.data["childs"]
    return spaces


def _support(space: ngsolve.FESpace) -> CoefficientFunction | None:
    """The function that is 1 where the space is defined; None if that is everywhere."""
    inside = list(space.GetDefinedOnRegion(ngsolve.VOL).Mask())
    # Without `definedon`, the region is empty.
    return None if all(inside) or not any(inside) else ngsolve.CF([*map(float, inside)])


@cache
def _unit_simplex() -> ngsolve.Mesh:
    mesh = meshing.Mesh(dim=3)
    corners = [mesh.Add(meshing.MeshPoint(meshing.Pnt(*corner))) for corner in np.eye(4, 3)]
    mesh.Add(meshing.Element3D(mesh.AddRegion("all", 3), corners))
    return ngsolve.Mesh(mesh)
