"""Lines and planes through the centres, and polynomials restricted to them."""

from functools import cache

import numpy as np

from graded import Field, as_field
from qtrefftz.arrays import Array, is_double
from qtrefftz.constraints.grading import MonomialTable
from qtrefftz.results.functions import Functions
from qtrefftz.series import monomials, supports
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.scalars import scalars_for


def read_tangents(
    functions: Functions, normal: object, along: object
) -> tuple[Array, Array | None]:
    """Directions (cells, k, d) in the scaled coordinates, and the normals (cells, d) if given."""
    dimension = len(functions.variables)
    field = as_field(float) if is_double(functions.field) else functions.field
    scale = functions.scale.reshape(-1, dimension)
    if normal is not None and along is not None:
        raise ValueError("give either normal or along")
    if normal is None and along is None:
        return np.broadcast_to(
            field.identity(dimension), (*scale.shape, dimension), subok=True
        ), None
    name, axes = ("along", 2) if normal is None else ("normal", 1)
    vectors = field.convert(along if normal is None else normal)
    vectors = vectors.reshape((1,) * (axes - vectors.ndim) + vectors.shape)
    if vectors.shape[-1] != dimension or vectors.shape[:-axes] not in (
        (),
        functions.scale.shape[:-1],
    ):
        wanted = f"({dimension},)" if axes == 1 else f"(k, {dimension})"
        raise ValueError(
            f"{name} has the shape {vectors.shape}, but needs {wanted}, after an optional cell axis"
        )
    sizes = field.magnitude(vectors)
    if not (sizes.size and np.isfinite(sizes).all() and sizes.any(axis=-1).all()):
        raise ValueError(f"{name} needs vectors that are finite and not zero")
    if normal is None:
        return _led_by_one(vectors * field.reciprocal(scale)[:, None], field), None
    scaled, cells = _led_by_one(vectors * scale, field), np.arange(len(scale))
    # Each other axis, tilted towards the one that is nearest to the normal.
    nearest = field.magnitude(scaled).argmax(axis=1)
    tangents = field.zeros((*scale.shape, dimension)) + field.identity(dimension)
    tangents[cells, :, nearest] -= scaled
    kept = (np.arange(dimension) != nearest[:, None]) | (dimension == 1)
    normals = np.broadcast_to(vectors, scale.shape, subok=True)
    return tangents[kept].reshape(len(scale), -1, dimension), normals


def _led_by_one(vectors: Array, field: Field) -> Array:
    largest = field.magnitude(vectors).argmax(axis=-1)[..., None]
    return vectors * field.reciprocal(np.take_along_axis(vectors, largest, axis=-1))


def restriction(table: MonomialTable, tangents: Array, field: Field) -> Array:
    """Matrices (cells, rows, monomials) that substitute s @ tangents for ξ in polynomials."""
    scalars, (count, rank, dimension) = scalars_for(field), tangents.shape
    order = int(table.exponents.sum(axis=1).max(initial=0))
    linear = field.zeros((dimension, rank + 1, count))
    linear[:, 1:] = tangents.T
    axes = [
        Series(scalars, order + 1, supports.linear(rank, tuple(range(rank))), a) for a in linear
    ]

    @cache
    def image(exponent: tuple[int, ...]) -> Series:
        if not any(exponent):
            return axes[0].constant(1)
        axis = int(np.flatnonzero(exponent)[0])
        return image(tuple(n - (k == axis) for k, n in enumerate(exponent))) * axes[axis]

    height = monomials.count(rank, order)
    matrices = field.zeros(
        (count, table.components.max(initial=0) + 1, height, len(table.exponents))
    )
    for column, exponent in enumerate(table.exponents.tolist()):
        series = image(tuple(exponent))
        matrices[:, table.components[column], series.support.ranks, column] = series.data.T
    return matrices.reshape(count, matrices.shape[1] * height, len(table.exponents))
