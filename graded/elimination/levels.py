"""Grades that do not read one another, joined into one, so that a sweep has fewer steps."""

import numpy as np

from graded.arrays import Indices
from graded.blocks import groups
from graded.entries import Entries
from graded.rounding.inverses import invert_together
from graded.rounding.policy import Policy
from graded.spaces import GradedSpace


def levels_of(entries: Entries, row_grades: Indices, column_grades: Indices, count: int) -> Indices:
    """For each grade, the length of the longest chain of grades below it."""
    keys = np.sort(row_grades[entries.rows] * count + column_grades[entries.columns])
    keys = keys[np.diff(keys, prepend=-1) > 0]
    levels = [0] * count
    for higher, lower in np.c_[np.divmod(keys, count)].tolist():
        if lower < higher:
            levels[higher] = max(levels[higher], levels[lower] + 1)
    return np.array(levels)


def inverse_of_diagonal(
    entries: Entries, domain: GradedSpace, codomain: GradedSpace, policy: Policy
) -> Entries | None:
    """S* for square blocks of doubles, if all are clearly regular. The spaces list alike."""
    (row_grade, row), (column_grade, column) = codomain._places, domain._places
    sizes = np.array(list(domain.dimensions.values()))
    diagonal = entries.where(row_grade[entries.rows] == column_grade[entries.columns])
    grade, largest = row_grade[diagonal.rows], np.abs(entries.values).max(initial=0)
    pieces = [entries.where(row[:0])[2:]]
    for size, members in groups(sizes).items():
        if not size:
            continue
        own = diagonal.where(sizes[grade] == size)
        matrices = entries.field.zeros((len(members), size, size))
        places = members.searchsorted(row_grade[own.rows]), row[own.rows], column[own.columns]
        matrices[places] = own.values
        _, inverses, pivots = invert_together(matrices, largest, policy)
        if not pivots.all():
            return None
        rows, columns = (_coordinates(g, members) for g in (column_grade, row_grade))
        rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None])
        pieces.append((rows.ravel(), columns.ravel(), inverses.ravel()))
    return Entries(
        entries.field, entries.shape[::-1], *map(np.concatenate, zip(*pieces, strict=True))
    )


def _coordinates(grades: Indices, members: Indices) -> Indices:
    """Those of these grades, which have one dimension, as the rows of a table."""
    own = np.flatnonzero(np.isin(grades, members))
    return own[np.argsort(grades[own], kind="stable")].reshape(len(members), -1)
