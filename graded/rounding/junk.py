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


def may_hold_junk(policy: Policy, shares: Reals) -> Mask:
    """For each operator, from the shares (entries, operators) that entries have of their rows."""
    small = shares * (shares <= policy.rounding)
    between = (shares > policy.rounding) & (shares < policy.precision**0.5)
    return (largest(small, axis=0) > _SMALLEST_ERROR * policy.precision) & ~between.any(axis=0)


def sizes_of_entries(policy: Policy, rows: Indices, columns: Indices, magnitudes: Reals) -> Reals:
    """The size of each entry (entries, operators), which is normally its magnitude.

    Certain junk gets the size of its row, so that the policy takes it for zero. Possible junk gets
    a size at which the policy cannot tell.
    """
    row_sizes = np.full((rows.max(initial=0) + 1, magnitudes.shape[1]), np.finfo(float).tiny)
    np.maximum.at(row_sizes, rows, magnitudes)
    shares = magnitudes / row_sizes[rows]
    junk = (shares > 0) & (shares <= policy.rounding) & may_hold_junk(policy, shares)
    if not junk.any():
        return magnitudes
    # An entry may be small only because its unknown has a tiny unit. But if the entries (i, l),
    # (m, l) and (m, j) are large, no change of units explains a tiny entry (i, j).
    from scipy.sparse import csr_array

    is_certain = np.zeros(junk.shape, bool)
    for member in np.flatnonzero(junk.any(axis=0)):
        large = csr_array((shares[:, member] > policy.rounding, (rows, columns)), dtype=float)
        places = rows[junk[:, member]], columns[junk[:, member]]
        is_certain[junk[:, member], member] = (large @ large.T @ large)[places] > 0
    with np.errstate(all="ignore"):
        return np.where(
            junk, magnitudes / np.where(is_certain, shares, policy.doubtful_share), magnitudes
        )
