"""The route for members on which substitution is unsafe: QR of the row-scaled transpose."""

from functools import lru_cache
from typing import Any

import numpy as np

from graded.arrays import Array, Indices, Reals, equilibrating, largest
from graded.batch.pattern import Pattern

_PROBES = 3
_ROUNDING = 1e-14


def orthogonal_solutions(
    pattern: Pattern, values: Array, rhs: Array | None, independent: Indices | None = None
) -> tuple[Array, Array | None, Reals]:
    """Orthonormal kernels, solutions of least norm, and estimates of the condition numbers.

    The first two are meaningless for a member that is not onto; its estimate is then huge. So it is
    if only some rows are taken to be `independent`, and the others do not follow from them.
    """
    (height, width), count = pattern.shape, values.shape[1]
    to_entries, to_row_sizes, probes = _tables(pattern, len(values))
    rows, columns, _ = pattern.places
    scale = equilibrating(to_row_sizes @ np.abs(values))
    adjoints = np.zeros((width, height, count), values.dtype)
    adjoints[columns, rows] = (to_entries @ values.conj()) * scale[rows]
    rhs = None if rhs is None else rhs * scale
    used = slice(None) if independent is None else independent
    q, r = np.linalg.qr(np.moveaxis(adjoints[:, used], -1, 0), mode="complete")
    height = r.shape[-1]
    solved = np.empty((height, _PROBES + (rhs is not None), count), values.dtype)
    solved[:, :_PROBES] = probes[used, :, None]
    if rhs is not None:
        solved[:, -1] = rhs[used]
    lower = np.ascontiguousarray(r[:, :height].T.conj())
    with np.errstate(all="ignore"):
        for row in range(height):
            solved[row] -= np.einsum("jm,jkm->km", lower[row, :row], solved[:row])
            solved[row] /= lower[row, row]
        condition = np.abs(solved[:, :_PROBES]).max(axis=(0, 1))
        particular = None if rhs is None else (q[..., :height] @ solved[:, -1].T[..., None])[..., 0]
        if independent is not None:
            others = np.delete(adjoints, independent, axis=1).T.conj()
            met = largest(np.abs(others @ q[..., height:]), axis=(1, 2)) <= _ROUNDING
            if rhs is not None and particular is not None:
                unmet = (others @ particular[..., None])[..., 0] - np.delete(rhs, independent, 0).T
                met &= largest(np.abs(unmet), 1) <= _ROUNDING * largest(np.abs(particular), 1)
            condition[~met] = np.inf
    return q[..., height:], particular, np.where(np.isnan(condition), np.inf, condition)


@lru_cache(maxsize=32)
def _tables(pattern: Pattern, n_values: int) -> tuple[Any, Any, Reals]:
    """The maps from values to entries and to the 1-norms of the rows, and random vectors.

    A random vector finds the norm of an inverse within a small factor; three rarely miss.
    """
    from scipy.sparse import csr_array

    (height, _), weights = pattern.shape, pattern.weights.astype(float)
    places = pattern.places
    return (
        csr_array((weights, (places.of_summand, pattern.terms)), (len(places.rows), n_values)),
        csr_array((weights, (pattern.rows, pattern.terms)), (height, n_values)),
        np.random.default_rng(0).standard_normal((height, _PROBES)),
    )
