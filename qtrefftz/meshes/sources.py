"""The cells of other libraries' meshes, in their order."""

import re
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from qtrefftz.arrays import Array, Indices
from qtrefftz.meshes.parts import NOISE, Parts, flatten

# Cells of higher order list their corners first.
_MESHIO_CORNERS = {
    **dict.fromkeys(["line", "curve"], 2),
    "triangle": 3,
    **dict.fromkeys(["quad", "quadrilateral", "tetra", "tetrahedron"], 4),
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}
_MESHIO_TAGS = ("gmsh:physical", "medit:ref", "netgen:index", "cell_tags", "nastran:ref")
_SKFEM_HEXAHEDRON = [7, 4, 1, 5, 6, 2, 0, 3]
_STRAIGHT = 1e-9
"""A bulge below this share of a cell's width is lost in the accuracy of a basis."""


def from_skfem(mesh: Any) -> Parts:
    # On a periodic mesh, `t` has the topology only, and these have the geometry.
    nodes, size = mesh.dofs.element_dofs.T, mesh.refdom.nnodes
    corners = nodes[:, _SKFEM_HEXAHEDRON] if size == 8 else nodes[:, :size]
    points = mesh.doflocs.T
    curved = _is_curved(points, nodes, size)
    subdomains = {
        name: cells if np.asarray(cells).dtype == bool else np.unique(cells)
        for name, cells in _named(mesh.subdomains or {}).items()
    }
    return Parts(points, *flatten(corners), subdomains, mesh.refdom.dim(), curved)


def require_undeformed(mesh: Any) -> None:
    """NGSolve integrates over the deformed cells, but reports the vertices of the others."""
    if mesh.deformation is not None:
        raise ValueError(
            "a mesh with SetDeformation is not supported; "
            "call UnsetDeformation, or build the mesh in its deformed shape"
        )


def from_ngsolve(mesh: Any) -> Parts:
    require_undeformed(mesh)
    cells, materials = [], []
    for element in mesh.Elements():
        cells.append([vertex.nr for vertex in element.vertices])
        materials.append(element.mat)
    curved = None
    if mesh.dim > 1 and mesh.GetCurveOrder() > 1:
        curved = getattr(mesh.ngmesh, f"Elements{mesh.dim}D")().NumPy()["curved"].astype(bool)
    return Parts(mesh.ngmesh.Coordinates(), *flatten(cells), materials, mesh.dim, curved)


def from_meshio(mesh: Any) -> Parts:
    dimension = max((block.dim for block in mesh.cells if len(block)), default=0)
    if not dimension:
        raise ValueError("the mesh has no cells")
    kept = [k for k, block in enumerate(mesh.cells) if block.dim == dimension and len(block)]
    blocks = [(mesh.cells[k].data, _corner_count(mesh.cells[k])) for k in kept]
    pieces = [(*flatten(nodes[:, :n]), _is_curved(mesh.points, nodes, n)) for nodes, n in blocks]
    counts, corners, curved = map(np.concatenate, zip(*pieces, strict=True))
    subdomains = _meshio_subdomains(mesh, kept, dimension)
    parts = Parts(mesh.points, counts, corners, subdomains, dimension, curved)
    return _merge_copies(parts) if "gmsh:physical" in mesh.cell_data else parts


LIBRARIES: dict[str, Callable[[Any], Parts]] = {
    "skfem": from_skfem,
    "ngsolve": from_ngsolve,
    "meshio": from_meshio,
}


def _named(sets: dict[Any, Any]) -> dict[Any, Any]:
    """Without the sets in which meshio keeps Gmsh's bookkeeping."""
    return {name: members for name, members in sets.items() if not str(name).startswith("gmsh:")}


def _corner_count(block: Any) -> int:
    name = re.sub(r"^vtk_lagrange_|\d+$", "", block.type.lower())
    if name == "polygon":
        return block.data.shape[1]
    if name not in _MESHIO_CORNERS:
        raise ValueError(f"cells of the type {block.type!r} are not supported")
    return _MESHIO_CORNERS[name]


def _is_curved(points: Array, nodes: Indices, size: int) -> Array:
    """By symmetry, the extra nodes of a straight cell have the mean of its corners."""
    if nodes.shape[1] == size or size in (2, 5):  # A pyramid lacks that symmetry.
        return np.zeros(len(nodes), bool)
    places = points.take(nodes, axis=0, mode="clip")
    offset = places[:, size:].mean(axis=1) - places[:, :size].mean(axis=1)
    noise = (_STRAIGHT * np.ptp(places, axis=1) + NOISE * np.abs(places).max(axis=1)).max(axis=1)
    return np.abs(offset).max(axis=1) > noise


def _meshio_subdomains(mesh: Any, kept: list[int], dimension: int) -> dict[Hashable, Array]:
    found: dict[Hashable, Array] = {}
    for name, members in _named(mesh.cell_sets).items():
        masks = [np.isin(np.arange(len(mesh.cells[k])), members[k]) for k in kept]
        found[name] = np.concatenate(masks)
    if key := next((key for key in _MESHIO_TAGS if key in mesh.cell_data), None):
        tags = np.concatenate([np.ravel(mesh.cell_data[key][k]) for k in kept])
        found |= {int(tag): tags == tag for tag in np.unique(tags)}
    if key == "gmsh:physical":
        found.pop(0, None)  # Gmsh writes 0 for no group.
    for name, entry in mesh.field_data.items():
        if np.shape(entry) == (2,) and entry[1] == dimension:
            tag = int(entry[0])
            # Where a cell is in several groups, meshio keeps only one tag, but all the sets.
            if (mask := found.get(name, found.get(tag))) is not None:
                found[name] = found[tag] = mask
    return {key: mask for key, mask in found.items() if mask.any()}


def _merge_copies(parts: Parts) -> Parts:
    """Gmsh's format 2 repeats a cell for each physical group that holds it."""
    present = np.arange(parts.counts.max()) < parts.counts[:, None]
    rows = np.full(present.shape, -1)
    rows[present] = parts.corners
    _, firsts, copies = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    kept, copies = np.sort(firsts), copies.ravel()
    assert parts.curved is not None
    return parts._replace(
        counts=parts.counts[kept],
        corners=rows[kept][present[kept]],
        subdomains={k: np.isin(copies[kept], copies[mask]) for k, mask in parts.subdomains.items()},
        curved=parts.curved[kept],
    )
