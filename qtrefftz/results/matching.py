"""What the adapters check before they use a space with a mesh."""

from collections.abc import Sequence

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals, is_double
from qtrefftz.errors import CellError
from qtrefftz.meshes.mesh import Mesh, as_mesh
from qtrefftz.results.functions import Functions
from qtrefftz.results.patchwork import Patchwork

# A centre may differ from the mesh's by this share of the cell, as after a trip through float32,
# and by this share of its coordinates, which is the rounding of a mean of corners.
_OF_CELL, _OF_COORDINATE = 1e-6, 1e-14
_ANOTHER_MESH = "the basis belongs to another mesh: its centres are not the means of the corners"


def columns_on(basis: object, mesh: object) -> tuple[Functions, bool]:
    """The functions followed by the particular solution, and whether there is one."""
    functions = _for_a_solver(basis)
    require_same_cells(functions, mesh)
    columns = functions._with_particular()
    return columns, columns._count > functions._count


def joined_on(spaces: Sequence[object], mesh: Mesh) -> tuple[Functions, Indices, Indices]:
    """As `columns_on`, for spaces on some cells each: with each cell's columns and unknowns."""
    from scipy.spatial import KDTree

    if not spaces:
        raise ValueError("the list of spaces is empty")
    parts, cells = list(map(_for_a_solver, spaces)), []
    # A ring of cells can share its centre with what it encloses, so the size decides a tie.
    tree = KDTree(np.c_[mesh.centers, _OF_CELL * mesh.scales])
    for number, part in enumerate(parts):
        if (part.variables, part.unknowns) != (parts[0].variables, parts[0].unknowns):
            raise ValueError(f"the spaces 0 and {number} differ in their variables or unknowns")
        if part.center.shape[1:] != (mesh.dimension,):
            raise ValueError(
                f"space {number} is not on cells in {mesh.dimension}D; build it with mesh="
            )
        center, scale = np.asarray(part.center), np.asarray(part.scale)
        cells.append(tree.query(np.c_[center, _OF_CELL * scale])[1])
        if _are_moved(center, mesh, cells[-1]).any():
            raise ValueError(f"in space {number}, {_ANOTHER_MESH}")
    covers = np.bincount(np.concatenate(cells), minlength=len(mesh))
    for reason, wrong in ("no space", covers == 0), ("more than one space", covers > 1):
        if wrong.any():
            raise CellError(f"a cell has {reason}", np.flatnonzero(wrong))
    whole = Patchwork.of([part._with_particular() for part in parts], cells)
    counts = np.array([[part._count for part in some] for some in (whole.parts, parts)])
    return whole, counts[0, whole.which], counts[1, whole.which]


def _for_a_solver(basis: object) -> Functions:
    if not isinstance(basis, Functions):
        raise TypeError(f"expected a Basis, not {basis!r:.60}")
    if not is_double(basis.field):
        raise TypeError(f"a solver needs a basis over float or complex, not {basis.field}")
    return basis


def require_same_cells(functions: Functions, given: object) -> None:
    centers, mesh = functions.center, as_mesh(given)
    if centers.shape != mesh.centers.shape:
        own = f"{len(centers)} cells" if centers.ndim == 2 else "one centre"
        raise ValueError(
            f"the basis has {own} in {centers.shape[-1]}D, but the mesh has {len(mesh)} cells in "
            f"{mesh.dimension}D; build it with mesh="
        )
    if (moved := _are_moved(centers, mesh, slice(None))).any():
        raise CellError(_ANOTHER_MESH, np.flatnonzero(moved))


def _are_moved(centers: Reals, mesh: Mesh, cells: Indices | slice) -> Array:
    tolerance = _OF_CELL * mesh.scales[cells] + _OF_COORDINATE * np.abs(mesh.centers[cells])
    return np.asarray((np.abs(centers - mesh.centers[cells]) > tolerance).any(axis=1))
