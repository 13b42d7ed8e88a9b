"""Quadrature rules with orthonormal polynomials, shared by the cells that are affine images of one.

Corners have the shape (cells, corners, d), in the coordinates (x - center)/scale.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.limits import ACCURACY
from qtrefftz.meshes import shapes
from qtrefftz.meshes.parts import ROUNDING
from qtrefftz.series import monomials

# Corners this close to an affine image differ from it by the rounding of their coordinates.
_AFFINE = 1e-11
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_SOLIDS = {
    5: [*((x, y, 0) for x, y in _SQUARE), (0.5, 0.5, 1)],
    6: [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (0, 1)]],
    8: [(x, y, z) for z in (0, 1) for x, y in _SQUARE],
}


@dataclass(frozen=True, eq=False)
class Rule:
    """Points (cells or 1, n, d) in a frame that makes the cell round, and weights that sum to 1."""

    points: Reals
    weights: Reals
    _factors: dict[bytes, tuple[Reals, Reals]] = field(default_factory=dict)

    def orthonormal(self, exponents: Indices) -> tuple[Reals, Reals]:
        """The matrix that takes values at the points to coefficients in the orthonormalised
        monomials, and the triangular one that takes monomial coefficients there.
        """
        key = exponents.tobytes()
        if key not in self._factors:
            roots = np.sqrt(self.weights)[..., None]
            q, r = np.linalg.qr(roots * vandermonde(self.points, exponents))
            self._factors[key] = np.ascontiguousarray((roots * q).swapaxes(1, 2)), r
        return self._factors[key]


def vandermonde(points: Reals, exponents: Indices) -> Reals:
    """The monomials at points (..., d), on a last axis."""
    return np.moveaxis(monomials.values(points, exponents), 0, -1)


def rules_on(
    corners: Reals, degree: int, batch: int, is_union: bool
) -> Iterator[tuple[Indices, Rule, Reals]]:
    """Groups of cells with a rule that is exact up to the degree, and their frames.

    The points of a cell are `rule.points @ frame`. Cells that need a rule each come `batch` at a
    time. A weight is negative only where a cell folds over itself.
    """
    others = np.arange(len(corners))
    if not is_union:
        reference = _reference(*corners.shape[1:])
        frames = np.linalg.pinv(reference) @ corners
        misfit = np.abs(reference @ frames - corners).max(axis=(1, 2))
        affine = misfit <= _AFFINE * np.abs(frames).max(axis=(1, 2))
        alike, others = np.flatnonzero(affine), np.flatnonzero(~affine)
        if len(alike):
            yield alike, _reference_rule(*corners.shape[1:], degree), frames[alike]
    for first in range(0, len(others), batch):
        some = others[first : first + batch]
        # In the frame of the QR, the corners spread equally in all directions.
        rounded, frame = np.linalg.qr(corners[some])
        yield some, _rule(rounded, degree, is_union), frame


@lru_cache(maxsize=16)
def box_rule(dimension: int, degree: int) -> Rule:
    """For [-1, 1]^d."""
    nodes, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    places = np.indices([len(nodes)] * dimension).reshape(dimension, -1).T
    return Rule(nodes[places][None], (weights[places] / 2).prod(axis=1)[None])


def _rule(corners: Reals, degree: int, is_union: bool = False) -> Rule:
    points, weights = shapes.quadrature(corners, degree, is_union)
    weights = weights / weights.sum(axis=1, keepdims=True)
    # A flat piece of a cell has weights of 0 up to rounding, whose roots must exist and divide.
    return Rule(points, np.where(weights > -ACCURACY, np.maximum(weights, ROUNDING**2), weights))


@lru_cache(maxsize=16)
def _reference(size: int, dimension: int) -> Reals:
    """The most regular cell with this many corners, about their mean."""
    corners: Array
    if size == dimension + 1:
        corners = np.eye(size, dimension)
    elif dimension == 2:
        corners = np.exp(2j * np.pi * np.arange(size) / size).view(float).reshape(-1, 2)
    else:
        corners = np.array(_SOLIDS[size], float)
    return np.linalg.qr(corners - corners.mean(axis=0))[0]


@lru_cache(maxsize=16)
def _reference_rule(size: int, dimension: int, degree: int) -> Rule:
    return _rule(_reference(size, dimension)[None], degree)
