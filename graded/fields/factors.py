"""What the sweep needs from one dense block, and how doubles find it."""

from dataclasses import dataclass

import numpy as np

from graded.arrays import Array, Reals, adjoint

# Below this estimate of the smallest singular value, the inverse from QR would lose digits.
_WELL_CONDITIONED = 1e-4


@dataclass(frozen=True)
class Factors:
    """For a block D: D x = b is solvable if cokernel @ b = 0, by x = inverse @ b + kernel @ c."""

    kernel: Array
    inverse: Array
    cokernel: Array
    smallest_pivot: float = np.inf
    """How far the rank is from dropping, in an inexact field."""
    inverse_in_two: tuple[Array, Array] | None = None
    """Two matrices whose product is `inverse`, where multiplying them out loses digits."""


def qr_factors(matrices: Array) -> tuple[Array, Array, Reals]:
    """For a stack of wide matrices: orthonormal kernels, pseudoinverses and smallest pivots.

    The pivot is 0 where the matrix is too ill conditioned for the other two to be of use.
    """
    height = matrices.shape[-2]
    q, r = np.linalg.qr(adjoint(matrices), mode="complete")
    r, small = r[..., :height, :], _WELL_CONDITIONED * np.abs(r).max(axis=(-2, -1))
    is_regular = np.abs(r.diagonal(0, -2, -1)).min(axis=-1) > small
    r_inverse = np.linalg.inv(np.where(is_regular[..., None, None], r, np.eye(height)))
    smallest = 1 / (np.abs(r_inverse).max(axis=(-2, -1)) * height + np.finfo(float).tiny)
    smallest = np.where(is_regular & (smallest > small), smallest, 0)
    return q[..., height:], q[..., :height] @ adjoint(r_inverse), smallest


def orthogonal_factors(matrix: Array) -> Factors:
    """An orthonormal kernel and the pseudoinverse. Only singular values of exactly 0 are zeros."""
    height, width = matrix.shape
    if 0 < height <= width:
        kernel, inverse, pivot = qr_factors(matrix)
        if pivot:
            return Factors(kernel, inverse, np.zeros((0, height), matrix.dtype), float(pivot))
    left, values, right = np.linalg.svd(matrix)
    rank = int((values > np.finfo(float).tiny).sum())
    left, right = adjoint(left), adjoint(right)
    in_two = right[:, :rank] / values[:rank], left[:rank]
    smallest = values[:rank].min(initial=np.inf)
    return Factors(right[:, rank:], in_two[0] @ in_two[1], left[rank:], smallest, in_two)
