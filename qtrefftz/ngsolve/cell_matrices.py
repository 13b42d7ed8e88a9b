"""Sparse matrices with a dense block for each pair of neighbouring cells."""

from typing import Any

import numpy as np
from scipy import sparse

from qtrefftz.arrays import Array, Indices, adjoint
from qtrefftz.meshes.mesh import CHUNK_VALUES


def block_diagonal(blocks: Array) -> Any:
    """The CSR array with the blocks (cells, height, width) on its diagonal."""
    count, height, width = blocks.shape
    columns = np.arange(count * width).reshape(count, width).repeat(height, axis=0)
    entries = blocks.ravel(), columns.ravel(), np.arange(count * height + 1) * width
    return sparse.csr_array(entries, shape=(count * height, count * width))


def congruence(matrix: Any, blocks: Array, conjugate: bool) -> Any:
    """Tᵀ matrix T, or with Tᴴ, where T is `block_diagonal(blocks)`.

    Products of dense blocks are several times faster than SciPy's products of single entries.
    """
    count, height, width = blocks.shape
    tests = adjoint(blocks) if conjugate else blocks.swapaxes(1, 2)
    if not _has_whole_blocks(matrix, height):
        matrix = matrix.tobsr((height, height)).tocsr()
    # Block b lies in the block row rows[b], which has neighbours[rows[b]] of them.
    starts = matrix.indptr[::height].astype(np.intp) // height**2
    neighbours = np.diff(starts)
    rows = np.repeat(np.arange(count), neighbours)
    values = np.empty((len(rows) * width, width), np.result_type(blocks, matrix.dtype))
    columns = np.empty(values.shape, matrix.indices.dtype)
    step = max(CHUNK_VALUES // (4 * height**2), 1)  # Four arrays of that size are in use.
    for first in range(0, len(rows), step):
        row = rows[first : first + step]
        place = starts[row], neighbours[row], np.arange(first, first + len(row))
        source, target = _strips(*place, height), _strips(*place, width)
        column = matrix.indices[source[:, 0] * height] // height
        halfway = matrix.data.reshape(-1, height).take(source, axis=0) @ blocks[column]
        values[target] = tests[row] @ halfway
        columns[target] = column[:, None, None] * width + np.arange(width)
    lengths = np.repeat(neighbours * width, width)
    kind = columns.dtype if values.size <= np.iinfo(columns.dtype).max else np.intp
    entries = values.ravel(), columns.ravel(), np.r_[0, np.cumsum(lengths)].astype(kind)
    return sparse.csr_array(entries, shape=(count * width, count * width))


def _strips(starts: Indices, neighbours: Indices, numbers: Indices, size: int) -> Indices:
    """Where the rows of these blocks lie among the entries of a CSR array, in units of `size`."""
    return (starts * (size - 1) + numbers)[:, None] + neighbours[:, None] * np.arange(size)


def _has_whole_blocks(matrix: Any, size: int) -> bool:
    """Whether each block is stored in full or not at all, as NGSolve usually does."""
    lengths = np.diff(matrix.indptr).reshape(-1, size)
    if (lengths != lengths[:, :1]).any() or (lengths % size).any():
        return False
    firsts, lasts = matrix.indices[::size], matrix.indices[size - 1 :: size]
    if (firsts % size).any() or (lasts - firsts != size - 1).any():
        return False
    # All rows of a cell must have the blocks of its first row.
    counts = lengths.ravel() // size
    back = np.repeat(counts * np.tile(np.arange(size), len(lengths)), counts)
    return bool((firsts == firsts[np.arange(len(firsts)) - back]).all()) and (
        matrix.has_canonical_format
    )


def selection(dofs: Array, size: int) -> Any:
    """The CSR array that picks these entries of a vector, and 0 for -1."""
    present = dofs >= 0
    entries = np.ones(present.sum()), dofs[present], np.r_[0, np.cumsum(present)]
    return sparse.csr_array(entries, shape=(len(dofs), size))
