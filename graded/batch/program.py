"""The forward sweep for one pattern and pivot, unrolled into integer tables."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from graded.arrays import Array, Indices, Reals
from graded.batch.pattern import Pattern, Pivot


class Steps(NamedTuple):
    """Step i sets slot `targets[i]` to a sum of products of slots, times a common factor.

    Its products are `pairs[starts[i]:starts[i + 1]]`. The k-th row to be solved has the steps
    from `rows[k]` to `rows[k + 1]`.
    """

    rows: Array
    targets: Array
    starts: Array
    pairs: Array


class Program(NamedTuple):
    """The slots hold the values, the right-hand side, the constants, one row, and the solutions.

    Keeping only one row of the matrix at a time lets the slots fit the processor's cache.
    """

    constants: Reals
    size: int
    entries: Steps
    pivots: Array
    """The slot of each row's pivot."""
    growth: Steps
    substitution: Steps
    kernel: Array
    """Pairs (position in the flattened kernel, slot), without the structural zeros."""
    particular: Array


class _Row(NamedTuple):
    targets: Indices
    counts: Indices
    pairs: Indices


@lru_cache(maxsize=32)
def unroll(pattern: Pattern, pivot: Pivot, n_values: int, with_rhs: bool) -> Program:
    rows, columns, of_summand = pattern.places
    height, width = pattern.shape
    weights, weight = np.unique(pattern.weights.astype(float), return_inverse=True)
    one = n_values + height * with_rhs
    constants = np.concatenate([[1, -1], weights])
    first_entry = one + len(constants)
    starts = np.searchsorted(rows, np.arange(height + 1))
    first_result = first_entry + int(np.diff(starts).max(initial=0))
    spans = [slice(starts[row], starts[row + 1]) for row in rows[pivot.places]]

    def entries() -> Iterator[_Row]:
        order, counts = np.argsort(of_summand, kind="stable"), np.bincount(of_summand)
        pairs = np.c_[one + 2 + weight[order], pattern.terms[order]]
        bounds = np.append(0, np.cumsum(counts))
        for span in spans:
            targets = first_entry + np.arange(span.stop - span.start)
            yield _Row(targets, counts[span], pairs[bounds[span.start] : bounds[span.stop]])

    def substitute(slots: Indices, with_rhs: bool) -> Iterator[_Row]:
        """Solve row by row, noting in `slots` where each nonzero of the solutions lives."""
        following = first_result
        for place, span in zip(pivot.places, spans, strict=True):
            # The pivot's own column is still empty, so it drops out.
            known = slots[columns[span]].T
            solution, entry = np.nonzero(known >= 0)
            pairs = np.c_[first_entry + entry, known[solution, entry]]
            if with_rhs:
                solution = np.append(solution, slots.shape[1] - 1)
                pairs = np.vstack([pairs, [n_values + rows[place], one + 1]])
            reached, counts = np.unique(solution, return_counts=True)
            slots[columns[place], reached] = targets = following + np.arange(len(reached))
            following += len(reached)
            yield _Row(targets, counts, pairs)

    nullity = len(pivot.free)
    bounds, slots = np.full((width, 1), -1), np.full((width, nullity + with_rhs), -1)
    bounds[pivot.free], slots[pivot.free, np.arange(nullity)] = one, one
    growth, solve = (_steps(list(substitute(*s))) for s in ((bounds, False), (slots, with_rhs)))
    return Program(
        constants,
        first_result + len(solve.targets),
        _steps(list(entries())),
        (first_entry + pivot.places - starts[rows[pivot.places]]).astype(np.uint32),
        growth,
        solve,
        _occupied(slots[:, :nullity]),
        _occupied(slots[:, nullity:]),
    )


def _steps(rows: Sequence[_Row]) -> Steps:
    zero = np.zeros(1, np.intp)
    targets, counts, pairs = zip(
        _Row(zero[:0], zero, np.zeros((0, 2), np.intp)), *rows, strict=True
    )
    tables = (
        np.cumsum(list(map(len, targets))),
        np.concatenate(targets),
        np.cumsum(np.concatenate(counts)),
        np.concatenate(pairs, dtype=np.uint32, casting="unsafe"),
    )
    return Steps(*(np.ascontiguousarray(table, np.uint32) for table in tables))


def _occupied(slots: Indices) -> Array:
    positions = np.flatnonzero(slots >= 0)
    return np.ascontiguousarray(np.c_[positions, slots.ravel()[positions]], np.uint32)
