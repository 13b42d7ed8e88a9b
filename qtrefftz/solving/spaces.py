"""The default space of a solve: projected, and orthonormal where monomials would not do."""

from collections.abc import Hashable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from qtrefftz.arrays import Array, by_label
from qtrefftz.data.sampled import Fit
from qtrefftz.equations.operators import Operator
from qtrefftz.meshes import Mesh
from qtrefftz.results.functions import Functions
from qtrefftz.series.cells import Cells
from qtrefftz.spaces.basis import plan_basis

Degree = int | Mapping[Hashable, int] | ArrayLike
# Monomials are nearly dependent where a cell's thinness to the power of the degree is below this.
_DEPENDENT = 1e-4


def all_cells(mesh: Mesh, fit: Fit | None = None) -> Cells:
    numbers = np.arange(len(mesh))
    return Cells(mesh.centers, mesh.scales, numbers, len(mesh), mesh._subdomains, fit)


def default_spaces(
    operator: Operator, mesh: Mesh, degree: Degree | None
) -> Functions | list[Functions]:
    if isinstance(degree, Mapping):
        degree = np.array(list(degree.values()))[all_cells(mesh).subdomain(tuple(degree))]
    degrees = np.asarray(degree)
    if degrees.dtype.kind not in "iu" or degrees.shape not in ((), (len(mesh),)):
        raise TypeError(
            f"degree must be a whole number, a dict by subdomain, or one for each of the "
            f"{len(mesh)} cells, not {degree!r:.60}"
        )
    if degrees.min() < operator.order - 1:
        raise ValueError(f"the degree must be {operator.order - 1} or more, not {degrees.min()}")
    spaces, thinness = [], _thinness(mesh)
    for own, members in by_label(np.broadcast_to(degrees, len(mesh))).items():
        orthonormal = thinness[members].min() ** own < _DEPENDENT
        plan = plan_basis(
            operator, int(own), mesh=mesh, constraints="projected", orthonormal=orthonormal
        )
        spaces.append(plan.build(plan.cells(None, None).take(members)))
    return spaces if len(spaces) > 1 else spaces[0]


def _thinness(mesh: Mesh) -> Array:
    """How far each cell's corners spread in its thinnest direction, in scaled coordinates."""
    thinness = np.empty(len(mesh))
    for size, alike in mesh._by_size(np.arange(len(mesh))):
        corners = mesh._scaled(alike)
        thinness[alike] = np.linalg.eigvalsh(corners.swapaxes(1, 2) @ corners / size)[:, 0]
    return np.sqrt(thinness.clip(0))
