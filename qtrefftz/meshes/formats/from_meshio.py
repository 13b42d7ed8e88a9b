"""The cells of a meshio mesh, and the many places where file formats keep their subdomains."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from qtrefftz.arrays import Array, Indices, by_label
from qtrefftz.meshes.parts import Parts, flatten, is_curved
from qtrefftz.meshes.subdomains import distinct, regroup

if TYPE_CHECKING:
    import meshio

# Cells of higher order list their corners first.
_CORNERS = {
    "vertex": 1,
    **dict.fromkeys(["line", "curve"], 2),
    "triangle": 3,
    **dict.fromkeys(["quad", "quadrilateral", "tetra", "tetrahedron"], 4),
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}
# The cell data in which formats and meshers number the subdomains.
_LABELS = (
    *("gmsh:physical", "medit:ref", "netgen:index", "cell_tags", "nastran:ref", "tetgen:ref"),
    *("avsucd:material", "su2:tag", "ugrid:ref", "obj:group_ids", "CellEntityIds", "MaterialIDs"),
)
_BOOKKEEPING = ("gmsh:", "skfem:", "cell_ids")

Sets = dict[str | int, Indices]


def from_meshio(mesh: meshio.Mesh, labels: str | None = None) -> Parts:
    """`labels` names the cell data that numbers the subdomains, in place of the usual ones."""
    dimension = max((block.dim for block in mesh.cells if len(block)), default=0)
    if not dimension:
        raise ValueError("the mesh has no cells")
    kept = [k for k, block in enumerate(mesh.cells) if block.dim == dimension and len(block)]
    blocks = [(mesh.cells[k].data, _corner_count(mesh.cells[k])) for k in kept]
    pieces = [(*flatten(nodes[:, :n]), is_curved(mesh.points, nodes, n)) for nodes, n in blocks]
    counts, corners, curved = map(np.concatenate, zip(*pieces, strict=True))
    if labels is None:
        subdomains = _subdomains(mesh, kept, dimension)
    elif labels in mesh.cell_data:
        subdomains = by_label(_column(mesh, kept, labels))
    else:
        known = ", ".join(map(repr, mesh.cell_data)) or "none"
        raise ValueError(f"there is no cell data {labels!r} for the subdomains, only: {known}")
    boundaries = _boundaries(mesh, dimension - 1)
    parts = Parts(mesh.points, counts, corners, subdomains, dimension, curved, boundaries)
    return _merge_copies(parts) if "gmsh:physical" in mesh.cell_data else parts


def _boundaries(mesh: meshio.Mesh, dimension: int) -> dict[str | int, list[list[int]]]:
    """The groups of the cells of one dimension less, in the formats that label them."""
    kept = [k for k, block in enumerate(mesh.cells) if block.dim == dimension and len(block)]
    if not (kept and mesh.cell_data.keys() & {"gmsh:geometrical", *_LABELS}):
        return {}
    blocks = [mesh.cells[k] for k in kept]
    facets = [row for block in blocks for row in block.data[:, : _corner_count(block)].tolist()]
    groups = _subdomains(mesh, kept, dimension)
    return {name: [facets[k] for k in members] for name, members in groups.items()}


def _corner_count(block: meshio.CellBlock) -> int:
    name = re.sub(r"^vtk_lagrange_|\d+$", "", block.type.lower())
    if name == "polygon":
        return block.data.shape[1]
    if name not in _CORNERS:
        raise ValueError(f"cells of the type {block.type!r} are not supported")
    return _CORNERS[name]


def _column(mesh: meshio.Mesh, kept: list[int], key: str) -> Array:
    column = np.concatenate([np.ravel(mesh.cell_data[key][k]) for k in kept])
    if len(column) != sum(len(mesh.cells[k]) for k in kept):
        raise ValueError(f"the cell data {key!r} needs one label for each cell")
    return column


def _subdomains(mesh: meshio.Mesh, kept: list[int], dimension: int) -> Sets:
    numbered = _numbered(mesh, kept, dimension)
    found = _cell_sets(mesh, kept) | _flattened_sets(mesh, kept) | numbered
    for key in mesh.cell_data:
        if key.startswith("skfem:s:"):
            found[key.removeprefix("skfem:s:")] = np.flatnonzero(_column(mesh, kept, key))
    for name, entry in getattr(mesh, "physical_names", mesh.field_data.items()):
        if np.shape(entry) == (2,) and entry[1] == dimension:
            tag = int(entry[0])
            # Where a cell is in several groups, meshio keeps only one tag, but all the sets.
            if (cells := found.get(name, found.get(tag))) is not None:
                found[name] = found[tag] = cells
    groups = defaultdict(list)  # MED numbers families of cells, each of which lists its groups.
    for family, names in getattr(mesh, "cell_tags", {}).items():
        for name in names:
            groups[name].append(family)
    return {key: cells for key, cells in (found | regroup(numbered, groups)).items() if len(cells)}


def _numbered(mesh: meshio.Mesh, kept: list[int], dimension: int) -> Sets:
    if hasattr(mesh, "physical_groups"):  # `gmsh.read` has added them.
        entities = by_label(_column(mesh, kept, "gmsh:geometrical"))
        return regroup(entities, mesh.physical_groups[dimension])
    keys = [key for key in _LABELS if key in mesh.cell_data][:1] or _integer_data(mesh)
    if len(keys) != 1:
        return {}
    found: Sets = {int(tag): cells for tag, cells in by_label(_column(mesh, kept, keys[0])).items()}
    if keys == ["gmsh:physical"]:
        found.pop(0, None)  # Gmsh writes 0 for no group.
    return found


def _integer_data(mesh: meshio.Mesh) -> list[str]:
    return [
        key
        for key, blocks in mesh.cell_data.items()
        if not key.startswith(_BOOKKEEPING)
        and all(block.dtype.kind in "iu" and block.size == len(block) for block in blocks)
    ]


def _flattened_sets(mesh: meshio.Mesh, kept: list[int]) -> Sets:
    """Where a format has no sets, meshio numbers them in data called "first-second-third"."""
    found: Sets = {}
    for key in _integer_data(mesh):
        names, last = key.split("-"), max(block.max(initial=0) for block in mesh.cell_data[key])
        if ":" not in key and key not in _LABELS and last in (0, len(names) - 1):
            groups = {name: [k] for k, name in enumerate(names if last else [key])}
            found.update(regroup(by_label(_column(mesh, kept, key)), groups).items())
    return found


def _cell_sets(mesh: meshio.Mesh, kept: list[int]) -> Sets:
    sizes = np.array([len(block) for block in mesh.cells])
    starts = dict(zip(kept, np.cumsum(sizes[kept]) - sizes[kept], strict=True))
    found: Sets = {}
    aliases = defaultdict(list)
    for name, blocks in mesh.cell_sets.items():
        if str(name).startswith("gmsh:"):
            continue
        # meshio counts FLAC3D's groups through all blocks, and other sets within each.
        group = "cell_ids" in mesh.cell_data and re.fullmatch(r"(?:zone|face):(.*):.*", str(name))
        skipped = np.cumsum(sizes) - sizes if group else 0 * sizes
        pieces = [np.empty(0, np.intp)]
        for k, members in blocks.items() if isinstance(blocks, dict) else enumerate(blocks):
            if k in starts and members is not None and len(members):
                inside = np.asarray(members, np.intp) - skipped[k]
                if inside.min() < 0 or inside.max() >= sizes[k]:
                    raise ValueError(f"the set {name!r} holds cells that the mesh does not have")
                pieces.append(starts[k] + inside)
        found[name] = distinct(np.concatenate(pieces))
        if group and len(found[name]):
            aliases[group[1]].append(name)
    return found | regroup(found, aliases)


def _merge_copies(parts: Parts) -> Parts:
    """Gmsh's format 2 repeats a cell for each physical group that holds it."""
    present = np.arange(parts.counts.max()) < parts.counts[:, None]
    rows = np.full(present.shape, -1)
    rows[present] = parts.corners
    whole_rows = rows.view(f"V{rows[0].nbytes}").ravel()
    _, firsts, copies = np.unique(whole_rows, return_index=True, return_inverse=True)
    kept = np.sort(firsts)
    numbers = np.searchsorted(kept, firsts)[copies]
    assert parts.curved is not None
    return parts._replace(
        counts=parts.counts[kept],
        corners=rows[kept][present[kept]],
        subdomains={key: distinct(numbers[cells]) for key, cells in parts.subdomains.items()},
        curved=parts.curved[kept],
    )
