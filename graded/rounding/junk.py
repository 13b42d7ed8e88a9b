"""Entries of a user's matrix that are the rounding errors of zeros, such as 0.1 + 0.2 - 0.3.

Nothing tells us the terms that made them, so they are recognised by their looks: a few roundings
of their equation, where every other entry is far larger. A matrix in odd units has small entries
of all sizes instead, and those count in full.
"""

import numpy as np

from graded.arrays import Indices, Mask, Reals, largest
from graded.rounding.policy import Policy

# The largest of the rounding errors is rarely below this share of one rounding.
_SMALLEST_ERROR = 1e-3


def find_junk(
    policy: Policy, rows: Indices, columns: Indices, magnitudes: Reals, on_diagonal: Mask
) -> tuple[Mask, Mask]:
    """Which entries of one grade's equations to drop, and for which members that is a guess.

    `magnitudes` has the shape (entries, members).
    """
    in_row = magnitudes / _largest_of(rows, magnitudes)
    in_column = in_row / _largest_of(np.unique(columns, return_inverse=True)[1], in_row)
    junk = _stand_apart(policy, in_column)
    # A whole row of the diagonal block may have cancelled. Its unknowns may also just have tiny
    # units, if no other equation of the grade shows otherwise.
    whole_rows = _largest_of(rows, in_row * on_diagonal[:, None]) * on_diagonal[:, None]
    guessed = _stand_apart(policy, whole_rows) & ~junk
    return junk | guessed, np.asarray(guessed.any(axis=0))


def _stand_apart(policy: Policy, shares: Reals) -> Mask:
    """The shares that are as small as roundings, if all the others keep half of the digits."""
    small = (shares > 0) & (shares <= policy.rounding)
    between = (shares > policy.rounding) & (shares < policy.precision**0.5)
    plausible = largest(shares * small, axis=0) > _SMALLEST_ERROR * policy.precision
    return small & plausible & ~between.any(axis=0)


def _largest_of(groups: Indices, magnitudes: Reals) -> Reals:
    """For each entry, the largest magnitude in its group, kept above 0 to divide by."""
    found = np.full((groups.max(initial=0) + 1, magnitudes.shape[1]), np.finfo(float).tiny)
    np.maximum.at(found, groups, magnitudes)
    return found[groups]
