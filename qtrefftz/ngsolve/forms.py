"""NGSolve's forms as SciPy's arrays, and their factors."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qtrefftz.arrays import Array

_SMALL_PIVOT = 1e-4
"""The share of its column down to which a diagonal pivot is kept. Refinement makes up for it."""


def vector_of(form: Any) -> Array:
    # Only its zeros tell that a linear form was never assembled. Other entries may be the user's.
    if not form.vec.FV().NumPy().any():
        form.Assemble()
    return form.vec.FV().NumPy()


def matrix_of(form: Any) -> Any:
    """A CSR array that may share its entries with the form."""
    try:
        matrix = form.mat
    except TypeError:  # How NGSolve says that there is none yet.
        matrix = form.Assemble().mat
    flags = form.flags.ToDict()
    if flags.get("diagonal") and not flags.get("nonassemble"):
        return sparse.diags_array(matrix.AsVector().FV().NumPy().copy(), format="csr")
    if not hasattr(matrix, "CSR"):
        raise ValueError("the bilinear form has no sparse matrix; leave out flags like nonassemble")
    values, columns, starts = map(np.asarray, matrix.CSR())
    # With both in one type, SciPy does not copy the columns.
    starts = starts.astype(columns.dtype if len(values) <= np.iinfo(columns.dtype).max else np.intp)
    stored = sparse.csr_array((values, columns, starts), shape=matrix.shape)
    is_lower_half = "Symmetric" in type(matrix).__name__
    return stored + sparse.tril(stored, -1).T if is_lower_half else stored


def factorize(matrix: Any) -> Any:
    # DG matrices have a symmetric pattern, which fills in far less with pivots on the diagonal.
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", _SMALL_PIVOT, options={"SymmetricMode": True})
