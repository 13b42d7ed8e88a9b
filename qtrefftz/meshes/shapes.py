"""Checks and quadrature on cells of one shape. Corners have the shape (cells, corners, d).

A simplex, a prism and a pyramid are multilinear images of a cube with some corners merged, and a
polygon is a union of triangles. So one tensor Gauss rule serves them all.
"""

from collections.abc import Callable
from functools import lru_cache, reduce
from math import factorial

import numpy as np

from qtrefftz.arrays import Array, Reals
from qtrefftz.meshes import polygons

# For a solid with so many corners, the one that each corner of the cube goes to. In the cube's
# order, x changes fastest.
_SOLIDS = {5: [0, 1, 3, 2, 4, 4, 4, 4], 6: [0, 1, 2, 2, 3, 4, 5, 5], 8: [0, 1, 3, 2, 4, 5, 7, 6]}


def is_shape(dimension: int, size: int) -> bool:
    """Whether there is a cell with this many corners."""
    is_polygon, is_solid = dimension == 2 and size > 3, dimension == 3 and size in _SOLIDS
    return size == dimension + 1 or is_polygon or is_solid


def faults(corners: Reals, tolerance: Reals) -> tuple[Array, Array]:
    """Which cells are tangled, and which have no volume."""
    count, size, dimension = corners.shape
    tangled = np.zeros(count, bool)
    if dimension == 2:
        volumes = polygons.fan_areas(corners).sum(axis=1)
        if size > 3:
            tangled = polygons.crosses_itself(corners, tolerance)
    elif size == dimension + 1:
        volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / factorial(dimension)
    else:
        weights = quadrature(corners, 0)[1]
        volumes, tangled = weights.sum(axis=1), weights.min(axis=1) < -tolerance
    return tangled, np.abs(volumes) <= tolerance


def quadrature(corners: Reals, degree: int, is_union: bool = False) -> tuple[Reals, Reals]:
    """Points (cells, n, d) and weights (cells, n) that are exact up to this total degree.

    A weight is negative only where a cell folds over itself. With `is_union`, the corners are those
    of simplices, one after another.
    """
    count, size, dimension = corners.shape
    if is_union:
        points, weights = quadrature(corners.reshape(-1, dimension + 1, dimension), degree)
        return points.reshape(count, -1, dimension), weights.reshape(count, -1)
    shapes, slopes, weights = _cube_rule(dimension, size, degree)
    cubes = _cubes(corners)
    if dimension == 2 or size == dimension + 1:
        # On a simplex, the weights are those of the unit simplex times a constant.
        unit = _cubes(np.eye(dimension + 1, dimension, -1)[None])
        weights = weights * np.linalg.det((slopes @ unit).reshape(-1, dimension, dimension))
        jacobians = (cubes[:, :, 2 ** np.arange(dimension)] - cubes[:, :, :1])[:, :, None]
    else:
        jacobians = (slopes @ cubes).reshape(count, -1, len(weights), dimension, dimension)
    signed = (np.linalg.det(jacobians) * weights).reshape(count, -1)
    points = (shapes @ cubes).reshape(count, -1, dimension)
    return points, signed * np.sign(signed.sum(axis=1, keepdims=True))


def quadrature_size(dimension: int, size: int, degree: int, is_union: bool = False) -> int:
    if is_union:
        return size // (dimension + 1) * quadrature_size(dimension, dimension + 1, degree)
    return (size - 2 if dimension == 2 else 1) * len(_cube_rule(dimension, size, degree)[2])


def _cubes(corners: Reals) -> Reals:
    """Each cell as images of the cube, by their corners (cells, pieces, 2^d, d)."""
    count, size, dimension = corners.shape
    simplex = [corner.bit_length() for corner in range(2**dimension)]
    if dimension == 2:
        triangles = polygons.triangulate(corners)
        return corners[np.arange(count)[:, None, None], triangles[..., simplex]]
    return corners[:, None, simplex if size == dimension + 1 else _SOLIDS[size]]


@lru_cache(maxsize=32)
def _cube_rule(dimension: int, size: int, degree: int) -> tuple[Array, Array, Array]:
    """The multilinear functions at the Gauss points, their derivatives, and the weights."""
    from scipy.special import roots_jacobi

    # In general the Jacobian determinant adds d - 1 to the degree along each axis. On a simplex
    # it is (1 - t)^axis, which the weight function of a Gauss-Jacobi rule takes up.
    is_simplex = dimension == 2 or size == dimension + 1
    count, axes = (degree + (1 if is_simplex else dimension) + 1) // 2, range(dimension)[::-1]
    values, weights, slopes = [], [], np.tile([-0.5, 0.5], (count, 1))
    for power in (axis * is_simplex for axis in axes):
        nodes, shares = roots_jacobi(count, power, 0)
        values.append(np.c_[1 - nodes, 1 + nodes] / 2)
        weights.append(shares / (1 - nodes) ** power)
    kron: Callable[[Array, Array], Array] = np.kron
    derivatives = [reduce(kron, [*values[:k], slopes, *values[k + 1 :]]) for k in range(dimension)]
    return (
        reduce(kron, values),
        np.stack(derivatives, axis=1).reshape(-1, 2**dimension),
        reduce(kron, weights),
    )
