"""The route that needs no pivots: Householder's QR of the row-scaled adjoint."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from graded.arrays import Array, Indices, Reals, adjoint, largest
from graded.batch.compilation import can_compile
from graded.batch.pattern import Pattern
from graded.batch.staircase import Staircase, staircase

# Entries of Q at a time, which keeps the results in the cache and lets Ctrl-C through.
_CHUNK_ENTRIES = 2**20
# LAPACK is faster on wider matrices, which no longer fit the cache side by side.
_WIDEST_COMPILED = 256


class Factored(NamedTuple):
    """Results for these `members`, which make the first axis."""

    members: Indices
    kernel: Array
    particular: Array
    condition: Reals


def orthogonal_solutions(
    pattern: Pattern,
    values: Array,
    rhs: Array,
    members: Indices,
    limits: Reals,
    *,
    row_sizes: Reals | None = None,
    compiled: bool = True,
    with_kernel: bool = True,
    compiled_entries: int = _CHUNK_ENTRIES,
) -> Iterator[Factored]:
    """Orthonormal kernels, and least-norm solutions for `rhs` (rows, columns, all members).

    Yields them in chunks, for those of the `members` whose estimated condition number is below
    their limit. A chunk of the compiled code has `compiled_entries` entries of Q.
    """
    height, width = pattern.shape
    if not (len(members) and 0 < height <= width):
        return
    factor, entries = _with_lapack, _CHUNK_ENTRIES
    if compiled and width <= _WIDEST_COMPILED and can_compile():
        from graded.batch import householder

        factor, entries = householder.factor, compiled_entries
    nullity, step = (width - height) * with_kernel, max(1, entries // width**2)
    sizes = np.zeros((0, 0)) if row_sizes is None else row_sizes
    for some in np.split(members, range(step, len(members), step)):
        vectors, condition = factor(staircase(pattern), values, rhs, sizes, some, nullity)
        if not (kept := condition < limits[some]).all():
            some, vectors, condition = some[kept], vectors[kept], condition[kept]
        yield Factored(some, vectors[..., :nullity], vectors[..., nullity:], condition)


def _with_lapack(
    stairs: Staircase, values: Array, rhs: Array, row_sizes: Reals, members: Indices, nullity: int
) -> tuple[Array, Reals]:
    """For each member, `nullity` columns of the kernel, then the solutions; and its condition."""
    (height, probes), width = stairs.probes.shape, len(stairs.columns)
    rows = np.repeat(np.arange(height), np.diff(stairs.starts))
    summands = values[:, members][stairs.terms] * stairs.weights[:, None]
    matrix = np.zeros((height * width, len(members)), values.dtype)
    np.add.at(matrix, stairs.places, summands)
    np.add.at(sizes := np.zeros((height, len(members))), rows, np.abs(summands))
    sizes = row_sizes[:, members][stairs.rows] if len(row_sizes) else sizes
    with np.errstate(all="ignore"):
        scale = 1 / (sizes.T[..., None] + np.finfo(float).tiny)
        matrix = matrix.T.reshape(-1, height, width) * scale
        sides = np.moveaxis(rhs[..., members][stairs.rows], -1, 0) * scale
        q, r = np.linalg.qr(adjoint(matrix), mode="complete")
        random = np.broadcast_to(stairs.probes, (len(members), height, probes))
        solved, lower = np.concatenate([random, sides], axis=2), adjoint(r)
        for row in range(height):
            solved[:, row] -= (lower[:, row, None, :row] @ solved[:, :row])[:, 0]
            solved[:, row] /= lower[:, row, row, None]
        solutions = q[..., :height] @ solved[..., probes:]
    vectors = np.concatenate([q[..., height : height + nullity], solutions], axis=2)
    return vectors[:, stairs.columns], largest(np.abs(solved[..., :probes]), axis=(1, 2))
