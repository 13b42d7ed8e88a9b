"""The forward sweep for one pattern and pivot, unrolled into integer tables.

The sweep itself runs once, on entries that cannot cancel, and so shows which components of the
solutions can be nonzero. The program lists the products that make those.
"""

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
    height = pattern.shape[0]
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

    def products(slots: Indices, with_rhs: bool) -> Iterator[_Row]:
        for place, span in zip(pivot.places, spans, strict=True):
            known, targets = slots[columns[span]].T, slots[columns[place]]
            known[:, place - span.start] = -1
            solution, entry = np.nonzero(known >= 0)
            pairs = np.c_[first_entry + entry, known[solution, entry]]
            if with_rhs:
                solution = np.append(0, solution)
                pairs = np.vstack([[n_values + rows[place], one + 1], pairs])
            counts = np.bincount(solution, minlength=len(targets))
            yield _Row(targets[targets >= 0], counts[targets >= 0], pairs)

    def allocate(nonzero: Array) -> Indices:
        slots = np.where(nonzero, first_result - 1 + nonzero.cumsum().reshape(nonzero.shape), -1)
        slots[pivot.free] = np.where(nonzero[pivot.free], one, -1)
        return slots

    nonzero = pattern.bounds(np.ones(len(rows)), pivot, np.ones((height, int(with_rhs)))) != 0
    # A sweep that overflows leaves NaN for some zeros, which is harmless but for these.
    nonzero[pivot.free] = np.eye(len(pivot.free), nonzero.shape[1], with_rhs)
    slots, bounds = allocate(nonzero), allocate(nonzero[:, with_rhs:].any(axis=1, keepdims=True))
    return Program(
        constants,
        first_result + int(nonzero.sum()),
        _steps(list(entries())),
        (first_entry + pivot.places - starts[rows[pivot.places]]).astype(np.uint32),
        _steps(list(products(bounds, False))),
        _steps(list(products(slots, with_rhs))),
        _occupied(slots[:, with_rhs:]),
        _occupied(slots[:, :with_rhs]),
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
