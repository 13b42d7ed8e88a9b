"""Making functions orthonormal in the L2 product of each cell."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals, adjoint
from qtrefftz.driver.threads import for_each_chunk, thread_count
from qtrefftz.errors import CellError, warn_inaccurate
from qtrefftz.limits import ACCURACY
from qtrefftz.meshes import shapes
from qtrefftz.meshes.mesh import Mesh
from qtrefftz.results.basis import Basis
from qtrefftz.results.factored import FactoredBasis
from qtrefftz.results.functions import Functions
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.spaces.balance import separate_sizes

# So many values at quadrature points fit in the processor's cache.
_CHUNK_VALUES = 2**18
# A Gram matrix this far from the identity shows that rounding has changed the space itself.
_USELESS = 1e-2
# No rule is exact for functions that are not polynomials. Rules of so many degrees more are tried
# in turn, each judged by the next.
_MARGINS = 8, 14, 24, 40, 64


def orthonormalize(functions: Any, mesh: Mesh, numbers: Indices, threads: int | None) -> Any:
    """Recombine new functions on these cells of the mesh. Their coefficients may be overwritten."""
    if not (count := functions._count):
        return functions
    plain, pending = functions, np.arange(len(numbers))
    defects, rounding = np.zeros((2, len(numbers)))
    if isinstance(functions, Basis | FactoredBasis) and len(functions.unknowns) > 1:
        separate_sizes(functions.coefficients, functions.components)
    if is_basis := isinstance(functions, Basis):
        table, plain = functions.coefficients, functions._with(functions.coefficients)
    else:
        table = functions.field.zeros((len(numbers), count, count))

    def work(members: Indices, degrees: tuple[int, int], chunk: slice) -> None:
        at = members[chunk]
        part = plain.select(at)
        rules = [_rule(mesh, numbers[at], degree) for degree in dict.fromkeys(degrees)]
        with np.errstate(all="ignore"):
            weights, rounding[at] = _inverse_factor(_weighted(part, *rules[0]))
            # Measured on the rounded combinations, since those are what the user gets.
            mixed = part._mixed(weights)
            values = _weighted(mixed, *rules[-1])
            defects[at] = np.abs(adjoint(values) @ values - np.eye(count)).max(axis=(1, 2))
        table[at] = mixed.coefficients if isinstance(mixed, Polynomials) else weights

    for degrees in pairwise(2 * functions.degree + m for m in ((0, 0) if is_basis else _MARGINS)):
        for size, alike in mesh._by_size(numbers[pending]):
            points = shapes.quadrature_size(mesh.dimension, size, degrees[1])
            step = max(_CHUNK_VALUES // (count * len(functions.unknowns) * points), 1)
            task = partial(work, pending[alike], degrees)
            for_each_chunk(task, len(alike), step, thread_count(threads))
        # A finer rule cannot mend what rounding did.
        if not len(pending := np.flatnonzero(defects > np.maximum(ACCURACY, rounding))):
            break
    _judge(defects, numbers, mesh._curved[numbers], is_basis)
    if is_basis:
        return replace(functions, error_estimate=np.maximum(functions.error_estimate, defects))
    return functions._mixed(table)


def _rule(mesh: Mesh, numbers: Indices, degree: int) -> tuple[Reals, Reals]:
    """Points relative to the centres, which loses no digits far from 0, and roots of weights."""
    scale = mesh.scales[numbers, None]
    corners = (mesh._coordinates(numbers) - mesh.centers[numbers, None]) / scale
    points, weights = shapes.quadrature(corners, degree)
    if (folded := weights.min(axis=1) < -ACCURACY * weights.max(axis=1)).any():
        raise CellError("a cell folds over itself, so it has no L2 product", numbers[folded])
    return points * scale, np.sqrt(np.abs(weights)) * np.sqrt(scale).prod(axis=2)


def _weighted(functions: Functions, offsets: Reals, roots: Reals) -> Array:
    """For each cell, a matrix whose columns have the functions' L2 products."""
    if isinstance(functions, Polynomials):
        values = replace(functions, center=np.zeros_like(functions.center)).evaluate(offsets)
    else:
        lenient = replace(functions, _allows_nan=True)  # type: ignore[call-arg]
        values = lenient.evaluate(functions.center[:, None] + offsets)
    values = values.reshape(*roots.shape, -1) * roots[..., None]
    return values.reshape(len(values), -1, functions._count)


def _inverse_factor(values: Array) -> tuple[Array, Reals]:
    """The weights that make the columns orthonormal, and the rounding error that they amplify."""
    upper, count = np.asarray(np.linalg.qr(values, mode="r")), values.shape[2]
    diagonal = upper.diagonal(axis1=1, axis2=2)
    upper = upper * np.sign(diagonal.real)[..., None]
    upper[~(np.abs(diagonal) > 0).all(axis=1)] = np.eye(count)  # The defect will tell.
    weights = np.linalg.inv(upper)
    sizes = np.abs(upper).sum(axis=1)[:, None] @ np.abs(weights)
    return weights, np.finfo(float).eps * sizes.max(axis=(1, 2))


def _judge(defects: Reals, numbers: Indices, curved: Array, is_basis: bool) -> None:
    cause = (
        "a cell is too thin across the axes for this degree, or the scale does not fit it"
        if is_basis
        else "the functions are nearly dependent, as many waves are on a small cell, "
        "or too rough to integrate"
    )
    if (hopeless := ~(defects < _USELESS)).any():
        raise CellError(f"doubles cannot hold an orthonormal basis: {cause}", numbers[hopeless])
    for reason, mask in (
        (f"the basis is orthonormal only to {defects.max():.0e}: {cause}", defects > ACCURACY),
        ("on a curved cell, the basis is orthonormal over the straight one instead", curved),
    ):
        if mask.any():
            warn_inaccurate(CellError(reason, numbers[mask]))
