"""What the sweep needs from one dense block, and how doubles find it."""

from dataclasses import dataclass

import numpy as np

from graded.arrays import Array, adjoint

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


def orthogonal_factors(matrix: Array) -> Factors:
    """An orthonormal kernel and the pseudoinverse. Only singular values of exactly 0 are zeros."""
    height, width = matrix.shape
    if 0 < height <= width:
        q, r = np.linalg.qr(adjoint(matrix), mode="complete")
        small = _WELL_CONDITIONED * np.abs(r).max()
        if np.abs(r.diagonal()).min() > small:
            r_inverse = np.linalg.inv(r[:height])
            smallest = 1 / max(np.abs(r_inverse).max() * height, np.finfo(float).tiny)
            if smallest > small:
                inverse = q[:, :height] @ adjoint(r_inverse)
                return Factors(q[:, height:], inverse, np.zeros((0, height), q.dtype), smallest)
    left, values, right = np.linalg.svd(matrix)
    rank = int((values > np.finfo(float).tiny).sum())
    left, right = adjoint(left), adjoint(right)
    in_two = right[:, :rank] / values[:rank], left[:rank]
    smallest = values[:rank].min(initial=np.inf)
    return Factors(right[:, rank:], in_two[0] @ in_two[1], left[rank:], smallest, in_two)
