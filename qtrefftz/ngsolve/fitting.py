"""Writing functions in the shape functions of an L2 space."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.errors import CellError, warn_inaccurate
from qtrefftz.meshes.libraries import ngsolve_cell, ngsolve_points
from qtrefftz.meshes.mesh import CHUNK_VALUES, Mesh
from qtrefftz.ngsolve.layout import alike_cells, factors_for, ngsolve, shape_values
from qtrefftz.results.functions import Functions
from qtrefftz.results.polynomials import Polynomials

_MISFIT = 1e-7
"""NGSolve moves the points of a pyramid by 1e-8, to keep them off the apex."""


class _Fit(NamedTuple):
    """From values at reference points to coefficients, and from these back to values."""

    points: Reals
    inverse: Array
    shapes: Reals | None = None
    """None where the space is known to hold the functions."""


# Both are filled for the few cell types and orders in use.
_NODES: dict[Any, Reals] = {}
_INTERPOLATIONS: dict[Any, _Fit] = {}


def expand(functions: Functions, space: Any, mesh: Mesh) -> tuple[Indices, Array]:
    """Each cell's degrees of freedom (cells, n), and their coefficients (cells, n, functions).

    On cells that have fewer than n, the rest are numbered -1.
    """
    dtype = np.dtype(functions.field.backend)
    scalars = factors_for(functions.unknowns, space)
    if dtype.kind == "c" and not space.is_complex:
        raise TypeError("the basis is complex, so the space needs complex=True")
    groups = [alike_cells(factor.space, mesh) for factor in scalars]
    offsets = np.cumsum([0, *(max(dofs.shape[1] for _, dofs in some) for some in groups)])
    numbers, misfit = np.full((len(mesh), offsets[-1]), -1), np.zeros(len(mesh))
    table = np.zeros((*numbers.shape, functions._count), dtype)
    for unknown, (start, scalar, _) in enumerate(scalars):
        for cells, dofs in groups[unknown]:
            rows = slice(offsets[unknown], offsets[unknown] + dofs.shape[1])
            numbers[cells, rows] = start + dofs
            fit = _fit_for(functions, unknown, scalar, cells[0], mesh._curved[cells].any())
            width = len(fit.points) * len(scalars) * max(functions._count, 1)
            step = max(CHUNK_VALUES // width, 1)
            for some in np.split(cells, range(step, len(cells), step)):
                points = ngsolve_points(space.mesh, some, fit.points)
                values = functions.select(some).evaluate(points)
                values = values[:, :, unknown] if len(scalars) > 1 else values
                table[some, rows] = coefficients = fit.inverse @ values
                if fit.shapes is not None:
                    errors = _relative(fit.shapes @ coefficients - values, values)
                    misfit[some] = np.maximum(misfit[some], errors)
    if (poor := misfit > _MISFIT).any():
        remedy = "they are not polynomials, so raise its order"
        if isinstance(functions, Polynomials):
            remedy = "on curved cells, it needs the order of the basis times that of the mesh"
        reason = f"the space holds the functions only to {misfit.max():.0e}; {remedy}"
        warn_inaccurate(CellError(reason, np.flatnonzero(poor)))
    return numbers, table


def _relative(errors: Array, values: Array) -> Reals:
    """For each cell, the largest over the functions."""
    sizes = np.linalg.norm(values, axis=1)
    return (np.linalg.norm(errors, axis=1) / np.where(sizes > 0, sizes, 1)).max(axis=1, initial=0)


def _fit_for(functions: Functions, unknown: int, space: Any, cell: int, curved: Any) -> _Fit:
    kind, order = space.mesh[ngsolve_cell(cell)].type, space.GetFE(ngsolve_cell(cell)).order
    if isinstance(functions, Polynomials):
        needed = functions.exponents[functions.components == unknown].sum(axis=1).max()
        if order < needed:
            raise ValueError(f"the space has the order {order}, but the basis needs {needed}")
        if not curved:
            return _interpolation(space, cell, kind, order)
    # More points than shape functions, so that a misfit shows.
    points, roots = _rule(kind, 2 * order + 2)
    shapes = shape_values(space, cell, points)
    norms = np.linalg.norm(roots * shapes, axis=0)
    return _Fit(points, np.linalg.pinv(roots * shapes / norms) / norms[:, None] * roots.T, shapes)


def _interpolation(space: Any, cell: int, kind: Any, order: int) -> _Fit:
    """At as many points as shape functions, picked from a Gauss rule by a pivoted QR."""
    signature = shape_values(space, cell)
    if (key := (kind, signature.tobytes())) not in _INTERPOLATIONS:
        if (span := (kind, order, signature.size)) not in _NODES:
            points = _rule(kind, 2 * order + 2)[0]
            orthonormal = np.linalg.qr(shape_values(space, cell, points))[0]
            _NODES[span] = points[qr(orthonormal.T, mode="r", pivoting=True)[1][: signature.size]]
        inverse = np.linalg.inv(shape_values(space, cell, _NODES[span]))
        _INTERPOLATIONS[key] = _Fit(_NODES[span], inverse)
    return _INTERPOLATIONS[key]


def _rule(kind: Any, order: int) -> tuple[Reals, Reals]:
    """Points (n, d) and the roots of their weights (n, 1)."""
    rule = ngsolve.IntegrationRule(kind, order)
    return np.array(rule.points), np.sqrt(np.abs(rule.weights))[:, None]
