"""The inner loop of series products and quotients, for large batches of doubles."""

from functools import partial

import numpy as np

from graded.batch import jit
from qtrefftz.arrays import Array, Indices

# Cells at a time, so that the rows in use stay in the processor's cache.
_BLOCK = 256


def _by_rows(result: Array, left: Array, right: Array, triples: Indices) -> None:
    for target, row, other in triples:
        result[target] += left[row] * right[other]


@partial(jit, fallback=_by_rows)
def accumulate(result: Array, left: Array, right: Array, triples: Indices) -> None:
    """`result[t] += left[i] * right[j]` for each triple (t, i, j) in turn."""
    for first in range(0, result.shape[1], _BLOCK):
        cells = slice(first, first + _BLOCK)
        for k in range(len(triples)):
            total = result[triples[k, 0], cells]
            a, b = left[triples[k, 1], cells], right[triples[k, 2], cells]
            for cell in range(np.uintp(len(total))):
                total[cell] += a[cell] * b[cell]
