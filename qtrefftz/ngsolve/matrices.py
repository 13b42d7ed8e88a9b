"""NGSolve's forms as SciPy's arrays, with a dense block for each pair of neighbouring cells."""

import ngsolve
import numpy as np
from scipy import sparse
from scipy.sparse import csr_array
from scipy.sparse.linalg import SuperLU, splu

from qtrefftz.arrays import Array, Indices, adjoint
from qtrefftz.meshes.mesh import CHUNK_VALUES

_SMALL_PIVOT = 1e-4
"""The share of its column down to which a diagonal pivot is kept. Refinement makes up for it."""


def vector_of(form: ngsolve.LinearForm) -> Array:
    # Only its zeros tell that a linear form was never assembled. Other entries may be the user's.
    if not form.vec.FV().NumPy().any():
        form.Assemble()
    return form.vec.FV().NumPy()


def matrix_of(form: ngsolve.BilinearForm) -> csr_array:
    """A CSR array that may share its entries with the form."""
    try:
        matrix = form.mat
    except TypeError:  # NGSolve raises this for a form that was never assembled.
        matrix = form.Assemble().mat
    flags = form.flags.ToDict()
    if flags.get("diagonal") and not flags.get("nonassemble"):
        return sparse.diags_array(matrix.AsVector().FV().NumPy().copy(), format="csr")
    if not hasattr(matrix, "CSR"):
        raise ValueError("the bilinear form has no sparse matrix; leave out flags like nonassemble")
    values, columns, starts = map(np.asarray, matrix.CSR())
    # SciPy copies the columns unless the starts of the rows have their type.
    starts = starts.astype(columns.dtype if len(values) <= np.iinfo(columns.dtype).max else np.intp)
    stored = csr_array((values, columns, starts), shape=matrix.shape)
    is_lower_half = "Symmetric" in type(matrix).__name__
    return stored + sparse.tril(stored, -1).T if is_lower_half else stored


def factorize(matrix: csr_array) -> SuperLU:
    # DG matrices have a symmetric pattern, which fills in far less with pivots on the diagonal.
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", _SMALL_PIVOT, options={"SymmetricMode": True})


def block_diagonal(blocks: Array) -> csr_array:
    """The CSR array with the blocks (cells, height, width) on its diagonal."""
    count, height, width = blocks.shape
    columns = np.arange(count * width).reshape(count, width).repeat(height, axis=0)
    entries = blocks.ravel(), columns.ravel(), np.arange(count * height + 1) * width
    return csr_array(entries, shape=(count * height, count * width))


def congruence(matrix: csr_array, blocks: Array, conjugate: bool) -> csr_array:
    """Tᵀ matrix T, or with Tᴴ, where T is `block_diagonal(blocks)`.

    Products of dense blocks are several times faster than SciPy's products of single entries.
    """
    count, height, width = blocks.shape
    tests = adjoint(blocks) if conjugate else blocks.swapaxes(1, 2)
    if not _has_whole_blocks(matrix, height):
        matrix = matrix.tobsr((height, height)).tocsr()
    # Block b lies in the row of the cell rows[b], and the row of cell c has neighbours[c] blocks.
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
    return csr_array(entries, shape=(count * width, count * width))


def _strips(starts: Indices, neighbours: Indices, numbers: Indices, size: int) -> Indices:
    """Where the rows of these blocks lie among the entries of a CSR array, in units of `size`."""
    return (starts * (size - 1) + numbers)[:, None] + neighbours[:, None] * np.arange(size)


def _has_whole_blocks(matrix: csr_array, size: int) -> bool:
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
    same_blocks = (firsts == firsts[np.arange(len(firsts)) - back]).all()
    return bool(same_blocks) and matrix.has_canonical_format


def selection(dofs: Array, size: int) -> csr_array:
    """The CSR array that picks these entries of a vector, and 0 for -1."""
    present = dofs >= 0
    entries = np.ones(present.sum()), dofs[present], np.r_[0, np.cumsum(present)]
    return csr_array(entries, shape=(len(dofs), size))
