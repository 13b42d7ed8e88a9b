"""Directions that are evenly spread over the circle or the sphere."""

from functools import lru_cache
from math import isqrt

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import Reals

# Enough steps to give the spherical harmonics up to degree 16 a condition number of about 4.
_STEPS = 60


def spread(count: int, dimension: int) -> Reals:
    """Unit vectors (count, dimension).

    >>> spread(4, 2).round(9) + 0
    array([[ 1.,  0.],
           [ 0.,  1.],
           [-1.,  0.],
           [ 0., -1.]])
    """
    if count < 1:
        raise ValueError(f"the number of directions must be 1 or more, not {count}")
    limits.require(count, limits.MONOMIALS, "the number of directions")
    if dimension == 1 and count <= 2:
        return np.array([[1.0], [-1.0]])[:count]
    if dimension == 2:
        angles = 2 * np.pi * np.arange(count) / count
        return np.c_[np.cos(angles), np.sin(angles)]
    if dimension == 3:
        return _on_sphere(count).copy()
    raise ValueError(
        f"there is no even spread of {count} directions in {dimension}D; "
        "pass them as an array, or pass wave_vectors"
    )


@lru_cache(maxsize=16)
def _on_sphere(count: int) -> Reals:
    """A golden spiral, moved to enlarge the determinant of the spherical harmonics at its points.

    The waves are only as independent as that matrix, which is ill-conditioned on long spirals.
    """
    turns = np.arange(count)
    heights, angles = 1 - (2 * turns + 2 / 3) / count, np.pi * (3 - np.sqrt(5)) * turns
    radii = np.sqrt(1 - heights**2)
    points = np.c_[radii * np.cos(angles), radii * np.sin(angles), heights]
    kernel = np.polynomial.Legendre(2 * np.arange(isqrt(count - 1) + 1) + 1)
    for step in np.linspace(0.5, 0, _STEPS * (count > 1), endpoint=False) / np.sqrt(count):
        cosines = points @ points.T
        slopes = (np.linalg.inv(kernel(cosines)) * kernel.deriv()(cosines)) @ points
        slopes -= (slopes * points).sum(axis=1, keepdims=True) * points
        points = points + step * slopes / max(np.abs(slopes).max(), 1)
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points
