"""Making a basis orthonormal in the L2 product of each cell."""

from dataclasses import replace

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals, adjoint
from qtrefftz.errors import CellError, warn_inaccurate
from qtrefftz.limits import ACCURACY
from qtrefftz.meshes import shapes
from qtrefftz.meshes.mesh import Mesh
from qtrefftz.results.basis import Basis
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.spaces.threads import for_each_chunk, thread_count

# So many values at quadrature points fit in the processor's cache.
_CHUNK_VALUES = 2**18
# A Gram matrix this far from the identity shows that rounding has changed the space itself.
_USELESS = 1e-2


def orthonormalize(basis: Basis, mesh: Mesh, numbers: Indices, threads: int | None) -> Basis:
    """Overwrite the coefficients of a new basis on these cells of the mesh."""
    functions, defects = basis._with(basis.coefficients), np.zeros(len(numbers))
    width = basis.coefficients.shape[2] * len(basis.unknowns)
    degree = 2 * basis.degree
    if not width:
        return basis
    for size, alike in mesh._by_size(numbers):

        def work(chunk: slice, alike: Indices = alike) -> None:
            at = alike[chunk]
            rule = _rule(mesh, numbers[at], degree)
            basis.coefficients[at], defects[at] = _on_cells(functions.select(at), *rule)

        step = max(
            _CHUNK_VALUES // (width * shapes.quadrature_size(mesh.dimension, size, degree)), 1
        )
        for_each_chunk(work, len(alike), step, thread_count(threads))
    _judge(defects, numbers, mesh._curved[numbers])
    return replace(basis, error_estimate=np.maximum(basis.error_estimate, defects))


def _rule(mesh: Mesh, numbers: Indices, degree: int) -> tuple[Reals, Reals]:
    """Points relative to the centres, which loses no digits far from 0, and roots of weights."""
    scale = mesh.scales[numbers, None]
    corners = (mesh._coordinates(numbers) - mesh.centers[numbers, None]) / scale
    points, weights = shapes.quadrature(corners, degree)
    if (folded := weights.min(axis=1) < -ACCURACY * weights.max(axis=1)).any():
        raise CellError("a cell folds over itself, so it has no L2 product", numbers[folded])
    return points * scale, np.sqrt(np.abs(weights)) * np.sqrt(scale).prod(axis=2)


def _on_cells(functions: Polynomials, points: Reals, roots: Reals) -> tuple[Array, Reals]:
    """New coefficients, and how far their Gram matrix is from the identity."""
    centred = replace(functions, center=np.zeros_like(functions.center))
    count, _, width = functions.coefficients.shape

    def weighted(coefficients: Array) -> Array:
        values = centred._with(coefficients).evaluate(points).reshape(*roots.shape, -1)
        return (values * roots[..., None]).reshape(count, -1, width)

    with np.errstate(all="ignore"):
        upper = np.asarray(np.linalg.qr(weighted(functions.coefficients), mode="r"))
        diagonal = upper.diagonal(axis1=1, axis2=2)
        upper = upper * np.sign(diagonal.real)[..., None]
        upper[~(np.abs(diagonal) > 0).all(axis=1)] = np.eye(width)  # The defect will tell.
        coefficients = functions.coefficients @ np.linalg.inv(upper)
        # Measured on the rounded coefficients, since those are what the user gets.
        values = weighted(coefficients)
        defects = np.abs(adjoint(values) @ values - np.eye(width)).max(axis=(1, 2))
    return coefficients, defects


def _judge(defects: Reals, numbers: Indices, curved: Array) -> None:
    cause = "a cell is too thin across the axes for this degree, or the scale does not fit it"
    if (hopeless := ~(defects < _USELESS)).any():
        raise CellError(f"doubles cannot hold an orthonormal basis: {cause}", numbers[hopeless])
    for reason, mask in (
        (f"the basis is orthonormal only to {defects.max():.0e}: {cause}", defects > ACCURACY),
        ("on a curved cell, the basis is orthonormal over the straight one instead", curved),
    ):
        if mask.any():
            warn_inaccurate(CellError(reason, numbers[mask]))
