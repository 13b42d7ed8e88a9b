"""The route that needs no pivots: Householder's QR of the row-scaled adjoint."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from graded.arrays import Array, Indices, Reals, adjoint, equilibrating, largest
from graded.batch.compilation import can_compile
from graded.batch.pattern import Pattern
from graded.batch.staircase import COEFFICIENTS, CONDITION, PROBES, UNMET, Staircase, staircase

CLEAR_RANK = 1e13
"""Above this condition number, rounding alone could have produced the smallest singular value."""
DEPENDENT = 1e-14
"""A scaled row follows from others if they leave only this much of it, some tens of roundings."""

# A row that is a large combination of others may leave more, but at most so many times more.
_LEVERAGE = 10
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
    independent: tuple[int, ...] | None = None,
    row_sizes: Reals | None = None,
    compiled: bool = True,
    with_kernel: bool = True,
    compiled_entries: int = _CHUNK_ENTRIES,
) -> Iterator[Factored]:
    """Orthonormal kernels, and least-norm solutions for `rhs` (rows, columns, all members).

    Yields them in chunks, for those of the `members` whose estimated condition number is below
    their limit, and whose `independent` rows, by default all, imply the others. A chunk of the
    compiled code has `compiled_entries` entries of Q.
    """
    stairs, (height, width) = staircase(pattern, independent), pattern.shape
    factor, entries = _with_lapack, _CHUNK_ENTRIES
    if compiled and width <= _WIDEST_COMPILED and can_compile():
        from graded.batch import householder

        factor, entries = householder.factor, compiled_entries
    nullity, step = (width - stairs.rank) * with_kernel, max(1, entries // width**2)
    sizes = np.zeros((0, 0)) if row_sizes is None else row_sizes
    for some in np.split(members, range(step, len(members), step)) if len(members) else ():
        vectors, checks = factor(stairs, values, rhs, sizes, some, nullity)
        condition, coefficients, unmet = (
            checks[:, CONDITION],
            checks[:, COEFFICIENTS, None],
            checks[:, UNMET:],
        )
        kept = condition < limits[some]
        if stairs.rank < height:
            lengths = np.c_[np.ones(len(some)), np.abs(vectors[..., nullity:]).max(axis=1)]
            with np.errstate(all="ignore"):
                kept &= (unmet <= DEPENDENT * coefficients.clip(1, _LEVERAGE) * lengths).all(axis=1)
        if not kept.all():
            some, vectors, condition = some[kept], vectors[kept], condition[kept]
        yield Factored(some, vectors[..., :nullity], vectors[..., nullity:], condition)


def _with_lapack(
    stairs: Staircase, values: Array, rhs: Array, row_sizes: Reals, members: Indices, nullity: int
) -> tuple[Array, Reals]:
    """For each member, `nullity` columns of the kernel and then the solutions; and its checks."""
    height, width, rank = len(stairs.rows), len(stairs.columns), stairs.rank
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
        q, r = np.linalg.qr(adjoint(matrix[:, :rank]), mode="complete")
        probes = np.broadcast_to(stairs.probes, (len(members), height, PROBES))
        sides = np.concatenate([probes, sides], axis=2)
        solved, lower = sides[:, :rank], adjoint(r)
        for row in range(rank):
            solved[:, row] -= (lower[:, row, None, :row] @ solved[:, :row])[:, 0]
            solved[:, row] /= lower[:, row, row, None]
        kernel, solutions = q[..., rank:], q[..., :rank] @ solved
        of_kernel = np.linalg.norm(matrix[:, rank:] @ kernel, axis=2)[..., None]
        defects = np.abs(matrix[:, rank:] @ solutions - sides[:, rank:])
    of_probes = (largest(np.abs(part[..., :PROBES]), axis=(1, 2)) for part in (solved, defects))
    checks = np.c_[*of_probes, largest(of_kernel, axis=1), largest(defects[..., PROBES:], axis=1)]
    vectors = np.concatenate([kernel[..., :nullity], solutions[..., PROBES:]], axis=2)
    return vectors[:, stairs.columns], checks


def independent_rows(matrix: Array, rank: int) -> tuple[int, ...]:
    """So many rows that are far from dependent."""
    from scipy.linalg import qr

    return tuple(sorted(qr(with_scaled_rows(matrix).T, mode="r", pivoting=True)[1][:rank].tolist()))


def with_scaled_rows(matrix: Array) -> Array:
    return matrix * equilibrating(largest(np.abs(matrix), axis=1))[:, None]
