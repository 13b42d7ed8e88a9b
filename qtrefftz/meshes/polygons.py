"""Plane polygons, convex or not. Corners have the shape (cells, corners, 2)."""

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.meshes.parts import STRAIGHT


def _turn(a: Reals, b: Reals, c: Reals) -> Reals:
    """Twice the signed area of a triangle."""
    u, v = b - a, c - a
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def fan_areas(corners: Reals) -> Reals:
    """The signed areas of the triangles that meet in the first corner."""
    return _turn(corners[:, :1], corners[:, 1:-1], corners[:, 2:]) / 2


def is_convex(corners: Reals) -> Array:
    """Strictly so. The corners must be of size about 1."""
    turns = _turn(np.roll(corners, 1, axis=1), corners, np.roll(corners, -1, axis=1))
    return np.asarray((turns > STRAIGHT).all(axis=1) | (turns < -STRAIGHT).all(axis=1))


def crosses_itself(corners: Reals, tolerance: Reals) -> Array:
    start, end = corners[:, :, None], np.roll(corners, -1, axis=1)[:, :, None]
    turns = _turn(start, end, corners[:, None])
    sides = np.sign(turns) * (np.abs(turns) > tolerance[:, None, None])
    straddles = sides * np.roll(sides, -1, axis=2) < 0
    return np.asarray((straddles & straddles.swapaxes(1, 2)).any(axis=(1, 2)))


def triangulate(corners: Reals) -> Indices:
    """Triangles inside each polygon, as corner numbers. The corners must be of size about 1."""
    count, size = corners.shape[:2]
    triangles = np.tile([[0, k, k + 1] for k in range(1, size - 1)], (count, 1, 1))
    areas = fan_areas(corners)
    signs = np.sign(areas.sum(axis=1))
    # A fan fails where the polygon is not convex, and is flat at a hanging node.
    smallest = STRAIGHT * np.abs(areas).max(axis=1, keepdims=True)
    poor = np.flatnonzero((areas * signs[:, None] < smallest).any(axis=1))
    if len(poor):
        triangles[poor] = _clip_ears(
            corners[poor] * np.c_[signs[poor], np.ones(len(poor))][:, None]
        )
    return triangles


def _clip_ears(points: Reals) -> Indices:
    """Cut corners off counterclockwise polygons, each time the one that is most clearly free."""
    count, size = points.shape[:2]
    cells, left, ears = np.arange(count), np.tile(np.arange(size), (count, 1)), []
    for length in range(size, 2, -1):
        candidates = np.stack([np.roll(left, 1, axis=1), left, np.roll(left, -1, axis=1)])
        a, b, c = points[cells[:, None], candidates][..., None, :]
        others = points[cells[:, None], left][:, None]
        depth = np.min([_turn(a, b, others), _turn(b, c, others), _turn(c, a, others)], axis=0)
        for corner in (a, b, c):
            depth[(corner == others).all(axis=-1)] = -np.inf
        best = np.minimum(_turn(a, b, c)[..., 0], -depth.max(axis=2)).argmax(axis=1)
        ears.append(candidates[:, cells, best].T)
        left = left[np.arange(length) != best[:, None]].reshape(count, -1)
    return np.stack(ears, axis=1)
