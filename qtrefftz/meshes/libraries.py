"""The cells of scikit-fem's and NGSolve's meshes, in their order."""

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals, by_label
from qtrefftz.meshes.parts import NOISE, STRAIGHT, Parts, flatten, is_curved
from qtrefftz.meshes.subdomains import distinct, regroup

if TYPE_CHECKING:
    import ngsolve
    import skfem

GENERIC_POINT = (0.1372, 0.2719, 0.3251)
"""Inside each of NGSolve's reference cells, and on none of their planes of symmetry."""

SKFEM_HEXAHEDRON = [7, 4, 1, 5, 6, 2, 0, 3]
# For cells of second order: from the number of nodes to that of corners, which come first.
_NETGEN_CORNERS = {2: {6: 3, 8: 4}, 3: {10: 4, 12: 6, 13: 5, 15: 6, 20: 8}}
# Netgen 6.2.2608 reports the type of a cell, where earlier versions report its number of nodes.
_NETGEN_NODES = {
    2: {10: 3, 11: 4, 12: 6, 14: 8},
    3: {20: 4, 21: 10, 22: 5, 23: 6, 24: 12, 25: 8, 26: 20, 27: 15, 28: 13},
}


def from_skfem(mesh: "skfem.Mesh") -> Parts:
    points, size = mesh.doflocs.T, mesh.refdom.nnodes
    # On a periodic or curved mesh, `t` does not number the points, and `dofs` does. That is slow to
    # build, so other meshes use `t`.
    is_plain = mesh.elem.nodal_dofs == 1 and len(mesh.elem.doflocs) == size
    nodes = (mesh.t if is_plain else mesh.dofs.element_dofs).T
    corners = nodes[:, SKFEM_HEXAHEDRON] if size == 8 else nodes[:, :size]
    given = {name: np.asarray(cells) for name, cells in (mesh.subdomains or {}).items()}
    subdomains = {
        name: cells if cells.dtype == bool else distinct(cells.ravel())
        for name, cells in given.items()
        if not str(name).startswith("gmsh:")
    }
    curved = is_curved(points, nodes, size)
    boundaries = {
        name: mesh.facets[:, np.asarray(facets, np.intp)].T
        for name, facets in (mesh.boundaries or {}).items()
        if not (str(name).startswith("gmsh:") or is_periodic(mesh))
    }
    return Parts(points, *flatten(corners), subdomains, mesh.refdom.dim(), curved, boundaries)


def is_periodic(mesh: "skfem.Mesh") -> bool:
    """Its cells have points of their own, and share only the numbers of their vertices."""
    return not mesh.elem.nodal_dofs


def require_not_periodic(mesh: "skfem.Mesh") -> None:
    if is_periodic(mesh):
        raise ValueError("a periodic mesh is not supported: a function has one place, not two")


def require_undeformed(mesh: "ngsolve.Mesh") -> None:
    """NGSolve integrates over the deformed cells, but reports the vertices of the others."""
    if mesh.deformation is not None:
        raise ValueError(
            "a mesh with SetDeformation is not supported; "
            "call UnsetDeformation, or build the mesh in its deformed shape"
        )


def from_ngsolve(mesh: "ngsolve.Mesh") -> Parts:
    import ngsolve

    require_undeformed(mesh)
    if not mesh.ne:
        raise ValueError("the mesh has no cells of its own dimension; surfaces are not supported")
    points, table = mesh.ngmesh.Coordinates(), getattr(mesh.ngmesh, f"Elements{mesh.dim}D")()
    table, counts, curved = table.NumPy(), np.full(mesh.ne, 2), None
    if mesh.dim > 1:
        counts[:] = _node_counts(table, mesh.dim)
        higher = np.isin(counts, list(_NETGEN_CORNERS[mesh.dim]))
        if higher.any() or mesh.GetCurveOrder() > 1:
            curved = _bulges(mesh, points)
            corner_count = np.vectorize(_NETGEN_CORNERS[mesh.dim].get, [np.intp])
            counts[higher] = corner_count(counts[higher])
    nodes = table["nodes"][:, : counts.max()]
    corners = np.subtract(nodes[np.arange(nodes.shape[1]) < counts[:, None]], 1, dtype=np.intp)
    materials = defaultdict(list)
    regions = by_label(table["index"])
    for region, cells in regions.items():
        materials[mesh[ngsolve_cell(cells[0])].mat].append(region)
    subdomains = regroup(regions, dict(sorted(materials.items())))
    boundaries = defaultdict(list)
    for facet in mesh.Elements(ngsolve.BND):
        boundaries[facet.mat].append([vertex.nr for vertex in facet.vertices])
    return Parts(points, counts, corners, subdomains, mesh.dim, curved, boundaries)


def _node_counts(table: Array, dimension: int) -> Array:
    if "np" in (table.dtype.names or ()):
        return table["np"]
    kinds, kind_of_cell = np.unique(table["type"], return_inverse=True)
    unknown = set(kinds.tolist()) - _NETGEN_NODES[dimension].keys()
    if unknown:
        raise ValueError(f"cells of Netgen's element type {min(unknown)} are not supported")
    return np.array([_NETGEN_NODES[dimension][kind] for kind in kinds])[kind_of_cell]


def ngsolve_cell(number: int | np.integer) -> "ngsolve.ElementId":
    import ngsolve

    return ngsolve.ElementId(ngsolve.VOL, int(number))


def ngsolve_values(
    function: "ngsolve.CoefficientFunction", mesh: "ngsolve.Mesh", cells: Indices, reference: Reals
) -> Array:
    """A CoefficientFunction at reference points ([cells,] n, d), of shape (cells, n, entries)."""
    import ngsolve

    # NGSolve evaluates at records that point to the mesh, so one of its own serves as a template.
    blank = mesh.MapToAllElements(ngsolve.IntegrationRule([(0, 0, 0)], [1]), ngsolve.VOL)[:1]
    places = np.empty((len(cells), reference.shape[-2]), blank.dtype)
    places.view(np.uint8).reshape(-1, blank.itemsize)[:] = blank.view(np.uint8)
    places["nr"] = cells[:, None]
    for axis in range(mesh.dim):
        places["xyz"[axis]] = reference[..., axis]
    return function(places.ravel()).reshape(*places.shape, -1)


def ngsolve_points(mesh: "ngsolve.Mesh", cells: Indices, reference: Reals) -> Reals:
    """Where the cells take reference points ([cells,] n, d), of shape (cells, n, d)."""
    import ngsolve

    position = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[: mesh.dim])
    return ngsolve_values(position, mesh, cells, reference)


def _bulges(mesh: "ngsolve.Mesh", points: Reals) -> Array:
    """Which cells are curved. Netgen's own flag marks every cell of second order."""
    import ngsolve

    straight = ngsolve.GridFunction(ngsolve.VectorH1(mesh, order=1))
    straight.vec.FV().NumPy()[:] = points[: mesh.nv, : mesh.dim].T.ravel()
    cells, reference = np.arange(mesh.ne), np.array([GENERIC_POINT, np.divide(GENERIC_POINT, 3)])
    actual = ngsolve_points(mesh, cells, reference)
    offset = np.abs(actual - ngsolve_values(straight, mesh, cells, reference)).max(axis=(1, 2))
    width = np.linalg.norm(actual[:, 0] - actual[:, 1], axis=1)
    return offset > STRAIGHT * width + NOISE * np.abs(actual).max(axis=(1, 2))
