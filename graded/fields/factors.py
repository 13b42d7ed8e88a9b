"""What the sweep needs from one dense block, and how doubles find it."""

from dataclasses import dataclass

import numpy as np

from graded.arrays import Array, adjoint

# Below this estimate of the smallest singular value, QR cannot vouch for the rank.
_CLEARLY_ONTO = 1e-4


@dataclass(frozen=True)
class Factors:
    """For a block D: D x = b is solvable if cokernel @ b = 0, by x = inverse @ b + kernel @ c."""

    kernel: Array
    inverse: Array
    cokernel: Array
    image: Array
    """Combinations of the rows of D that are independent and as many as its rank."""
    smallest_pivot: float = np.inf
    """How far the rank is from dropping, in an inexact field."""
    preimage: Array | None = None
    """If given, `inverse` is preimage @ image, and only that form is backward stable."""


def orthogonal_factors(matrix: Array, threshold: float) -> Factors:
    """An orthonormal kernel and the pseudoinverse, dropping singular values up to the threshold."""
    height, width = matrix.shape
    if 0 < height <= width:
        q, r = np.linalg.qr(adjoint(matrix), mode="complete")
        doubtful = max(threshold, _CLEARLY_ONTO * np.abs(r).max())
        if np.abs(r.diagonal()).min() > doubtful:
            r_inverse = np.linalg.inv(r[:height])
            smallest = 1 / max(np.abs(r_inverse).max() * height, np.finfo(float).tiny)
            if smallest > doubtful:
                identity = np.eye(height, dtype=matrix.dtype)
                inverse = q[:, :height] @ adjoint(r_inverse)
                return Factors(q[:, height:], inverse, identity[:0], identity, smallest)
    left, values, right = np.linalg.svd(matrix)
    rank = int((values > threshold).sum())
    left, right = adjoint(left), adjoint(right)
    preimage, image = right[:, :rank] / values[:rank], left[:rank]
    smallest = values[:rank].min(initial=np.inf)
    return Factors(right[:, rank:], preimage @ image, left[rank:], image, smallest, preimage)
