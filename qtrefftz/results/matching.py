"""What the adapters check before they use a basis with a mesh."""

from typing import Any

import numpy as np

from qtrefftz.arrays import is_double
from qtrefftz.errors import CellError
from qtrefftz.meshes.mesh import as_mesh
from qtrefftz.results.functions import Functions

# A centre may differ from the mesh's by this share of the cell, as after a trip through float32,
# and by this share of its coordinates, which is the rounding of a mean of corners.
_OF_CELL, _OF_COORDINATE = 1e-6, 1e-14


def columns_on(basis: Any, mesh: Any) -> tuple[Functions, bool]:
    """The functions followed by the particular solution, and whether there is one."""
    if not isinstance(basis, Functions):
        raise TypeError(f"expected a Basis, not {basis!r:.60}")
    if not is_double(basis.field):
        raise TypeError(f"a solver needs a basis over float or complex, not {basis.field}")
    require_same_cells(basis, mesh)
    columns = basis._with_particular()
    return columns, columns._count > basis._count


def require_same_cells(functions: Functions, mesh: Any) -> None:
    centers, mesh = functions.center, as_mesh(mesh)
    if centers.shape != mesh.centers.shape:
        own = f"{len(centers)} cells" if centers.ndim == 2 else "one centre"
        raise ValueError(
            f"the basis has {own} in {centers.shape[-1]}D, but the mesh has {len(mesh)} cells in "
            f"{mesh.dimension}D; build it with mesh="
        )
    tolerance = _OF_CELL * mesh.scales + _OF_COORDINATE * np.abs(mesh.centers)
    if (moved := (np.abs(centers - mesh.centers) > tolerance).any(axis=1)).any():
        reason = "the basis belongs to another mesh: its centres are not the means of the corners"
        raise CellError(reason, np.flatnonzero(moved))
