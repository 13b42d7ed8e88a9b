"""The route for members on which substitution is unsafe: QR of the row-scaled transpose."""

from functools import lru_cache

import numpy as np

from graded.arrays import Array, Reals, adjoint, equilibrating
from graded.batch.pattern import Pattern
from graded.fields.base import Field


def orthogonal_solutions(
    pattern: Pattern, values: Array, rhs: Array | None, field: Field
) -> tuple[Array, Array | None, Reals]:
    """Orthonormal kernels, solutions of least norm, and estimates of the condition numbers.

    The first two are meaningless for a member that is not onto; its estimate is then huge.
    """
    (height, _), rows, count = pattern.shape, pattern.places.rows, values.shape[1]
    occupied, starts = np.unique(rows, return_index=True)
    row_sizes = np.zeros((height, count))
    row_sizes[occupied] = np.maximum.reduceat(pattern.sizes(values, field), starts)
    scale = equilibrating(row_sizes)
    matrices = pattern.matrices(pattern.entries(values, field) * scale[rows], field)
    q, r = np.linalg.qr(adjoint(matrices), mode="complete")
    probes = _probes(height)
    solved = field.zeros((count, height, probes.shape[1] + (rhs is not None)))
    solved[..., : probes.shape[1]] = probes
    if rhs is not None:
        solved[..., -1] = (rhs * scale).T
    lower, diagonal = adjoint(r[:, :height]), np.arange(height)
    lower[:, diagonal, diagonal] += 1e-150 * (lower[:, diagonal, diagonal] == 0)
    with np.errstate(all="ignore"):
        for row in range(height):
            solved[:, row] -= (lower[:, row, None, :row] @ solved[:, :row])[:, 0]
            solved[:, row] /= lower[:, row, row, None]
        condition = np.abs(solved[..., : probes.shape[1]]).reshape(count, -1).max(axis=1)
        particular = None if rhs is None else (q[..., :height] @ solved[..., -1:])[..., 0]
    return q[..., height:], particular, np.nan_to_num(condition, nan=np.inf, posinf=np.inf)


@lru_cache(maxsize=32)
def _probes(height: int) -> Reals:
    """A random vector finds the norm of an inverse within a small factor; three rarely miss."""
    return np.random.default_rng(0).standard_normal((height, 3))
