"""The forward sweep for one pattern and pivot, unrolled into integer tables."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from graded.arrays import Array, Indices, Reals
from graded.batch.pattern import Pattern, Pivot


class Steps(NamedTuple):
    """Step i sets slot `targets[i]` to slot `factors[i]` times a sum of products of slots.

    Its products are `pairs[ends[i - 1]:ends[i]]`.
    """

    targets: Array
    factors: Array
    ends: Array
    pairs: Array


class Program(NamedTuple):
    """The slots hold the values, the right-hand side, the constants, and then all results."""

    constants: Reals
    entries: Steps
    pivots: Array
    """Slots of entries, each to be replaced by minus its reciprocal."""
    growth: Steps
    substitution: Steps
    kernel: Array
    """Pairs (position in the flattened kernel, slot), without the structural zeros."""
    particular: Array


@lru_cache(maxsize=32)
def unroll(pattern: Pattern, pivot: Pivot, n_values: int, with_rhs: bool) -> Program:
    rows, _, of_summand = pattern.places
    height, width = pattern.shape
    weights, weight = np.unique(pattern.weights.astype(float), return_inverse=True)
    one = n_values + height * with_rhs
    constants = np.concatenate([[1, -1], weights])
    first_entry = one + len(constants)
    order = np.argsort(of_summand, kind="stable")
    entries = _steps(
        first_entry,
        np.full(len(rows), one),
        np.bincount(of_summand),
        np.c_[one + 2 + weight[order], pattern.terms[order]],
    )
    bounds = np.full((width, 1), -1)
    bounds[pivot.free] = one
    growth = _substitute(pattern, pivot, bounds, first_entry)
    nullity = len(pivot.free)
    slots = np.full((width, nullity + with_rhs), -1)
    slots[pivot.free, np.arange(nullity)] = one
    substitution = _substitute(pattern, pivot, slots, first_entry, (n_values, one + 1) * with_rhs)
    pivots = (first_entry + pivot.places).astype(np.uint32)
    outputs = _occupied(slots[:, :nullity]), _occupied(slots[:, nullity:])
    return Program(constants, entries, pivots, growth, substitution, *outputs)


def _substitute(
    pattern: Pattern, pivot: Pivot, slots: Indices, first_entry: int, rhs: tuple[int, ...] = ()
) -> Steps:
    """Solve row by row, noting in `slots` where each nonzero component of the solutions lives.

    `rhs` holds the first slot of the right-hand side for the last solution, and the slot of -1.
    """
    rows, columns, _ = pattern.places
    starts = np.searchsorted(rows, np.arange(pattern.shape[0] + 1))
    first = following = first_entry + len(rows)
    empty = np.zeros(0, np.intp)
    factors, counts, pairs = [empty], [empty], [empty.reshape(0, 2)]
    for place in pivot.places:
        row = rows[place]
        # The pivot's own column is still empty, so it drops out.
        known = slots[columns[starts[row] : starts[row + 1]]].T
        solution, entry = np.nonzero(known >= 0)
        pairs.append(np.c_[first_entry + starts[row] + entry, known[solution, entry]])
        if rhs:
            solution = np.append(solution, slots.shape[1] - 1)
            pairs.append(np.array([[rhs[0] + row, rhs[1]]]))
        reached, count = np.unique(solution, return_counts=True)
        slots[columns[place], reached] = following + np.arange(len(reached))
        following += len(reached)
        factors.append(np.full(len(reached), first_entry + place))
        counts.append(count)
    return _steps(first, np.concatenate(factors), np.concatenate(counts), np.concatenate(pairs))


def _steps(first: int, factors: Indices, counts: Indices, pairs: Indices) -> Steps:
    tables = first + np.arange(len(counts)), factors, np.cumsum(counts), pairs
    return Steps(*(np.ascontiguousarray(table, np.uint32) for table in tables))


def _occupied(slots: Indices) -> Array:
    positions = np.flatnonzero(slots >= 0)
    return np.ascontiguousarray(np.c_[positions, slots.ravel()[positions]], np.uint32)
