"""A pattern with its rows and columns sorted by grade, so that its zeros form a staircase."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from graded.arrays import Indices, Reals
from graded.batch.pattern import Pattern

# A random vector finds the norm of an inverse within a small factor, and three rarely miss.
_PROBES = 3


class Staircase(NamedTuple):
    """Sorted row i has the summands `starts[i]:starts[i + 1]`, and zeros from column `ends[i]` on.

    Attributes:
        rows: The original number of each sorted row.
        columns: The sorted position of each original column.
        places: Where each summand goes in the sorted, flattened matrix.
        probes: Random right-hand sides, of shape (rows, probes), to estimate the condition by.
    """

    rows: Indices
    columns: Indices
    ends: Indices
    starts: Indices
    places: Indices
    terms: Indices
    weights: Reals
    probes: Reals


@lru_cache(maxsize=32)
def staircase(pattern: Pattern) -> Staircase:
    height, width = pattern.shape
    rows = np.argsort(pattern.codomain._places[0], kind="stable")
    columns = np.argsort(pattern.by_grade)
    row, column = np.argsort(rows)[pattern.rows], columns[pattern.columns]
    ends = np.minimum(np.arange(1, height + 1), width)
    np.maximum.at(ends, row, column + 1)
    order = np.argsort(row, kind="stable")
    return Staircase(
        rows,
        columns,
        np.maximum.accumulate(ends),
        row[order].searchsorted(np.arange(height + 1)),
        (row * width + column)[order],
        pattern.terms[order].astype(np.intp),
        pattern.weights[order].astype(float),
        np.random.default_rng(0).standard_normal((height, _PROBES)),
    )
