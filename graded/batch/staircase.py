"""A pattern with its rows and columns sorted by grade, so that its zeros form a staircase."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from graded.arrays import Indices, Reals
from graded.batch.pattern import Pattern

PROBES = 3
"""A random vector finds the norm of an inverse within a small factor; three rarely miss."""
CONDITION, COEFFICIENTS, UNMET = range(3)
"""The checks on a factorisation: its condition number; the size of the coefficients that combine
the independent rows to the others; and what those leave of the kernel, then of each solution."""


class Staircase(NamedTuple):
    """Sorted row i has the summands `starts[i]:starts[i + 1]`, and zeros from column `ends[i]` on.

    Attributes:
        rows: The original number of each sorted row. The first `rank` ones are independent.
        columns: The sorted position of each original column.
        places: Where each summand goes in the sorted, flattened matrix.
        probes: Random right-hand sides, of shape (rows, PROBES).
    """

    rank: int
    rows: Indices
    columns: Indices
    ends: Indices
    starts: Indices
    places: Indices
    terms: Indices
    weights: Reals
    probes: Reals


@lru_cache(maxsize=32)
def staircase(pattern: Pattern, independent: tuple[int, ...] | None) -> Staircase:
    height, width = pattern.shape
    dependent = np.isin(np.arange(height), independent or range(height), invert=True)
    rows = np.lexsort((pattern.codomain._locate()[0], dependent))
    columns = np.argsort(np.argsort(pattern.domain._locate()[0], kind="stable"))
    row, column = np.argsort(rows)[pattern.rows], columns[pattern.columns]
    ends = np.minimum(np.arange(1, height + 1), width)
    np.maximum.at(ends, row, column + 1)
    order = np.argsort(row, kind="stable")
    return Staircase(
        height - int(dependent.sum()),
        rows,
        columns,
        np.maximum.accumulate(ends),
        row[order].searchsorted(np.arange(height + 1)),
        (row * width + column)[order],
        pattern.terms[order].astype(np.intp),
        pattern.weights[order].astype(float),
        np.random.default_rng(0).standard_normal((height, PROBES)),
    )
