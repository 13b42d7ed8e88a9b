"""Dense references that share no elimination with `graded`."""

from fractions import Fraction

import galois
import numpy as np
import scipy.linalg
import sympy
from hypothesis import HealthCheck, settings
from sympy.polys.matrices import DomainMatrix

import graded

GF101, GF256 = galois.GF(101), galois.GF(2**8)
FIELDS = {"GF101": GF101, "GF256": GF256, "Q": Fraction, "R": float, "C": complex}


def seeded(max_examples):
    return settings(
        max_examples=max_examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def null_space(matrix):
    """Columns that span the kernel, from galois, SciPy or SymPy."""
    if not matrix.size:
        return graded.as_field(_field_of(matrix)).identity(matrix.shape[1])
    if isinstance(matrix, galois.FieldArray):
        return matrix.null_space().T
    if matrix.dtype != object:
        return scipy.linalg.null_space(matrix, rcond=1e-11)
    rows = DomainMatrix.from_Matrix(sympy.Matrix(matrix)).to_field().nullspace().to_list()
    fractions = [[Fraction(int(x.numerator), int(x.denominator)) for x in row] for row in rows]
    return np.array(fractions, object).reshape(-1, matrix.shape[1]).T


def _field_of(array):
    if isinstance(array, galois.FieldArray):
        return type(array)
    return Fraction if array.dtype == object else array.dtype


def rank(matrix):
    return matrix.shape[1] - null_space(matrix).shape[1]


def times(left, right):
    if left.size and right.size:
        # galois's own product takes seconds to compile.
        return (left[:, None] * right.T).sum(axis=-1).reshape(len(left), *right.shape[1:])
    return graded.as_field(_field_of(left)).zeros((len(left), *right.shape[1:]))


def assert_equal(left, right):
    assert left.shape == right.shape
    if left.dtype.kind in "fc":
        scale = max(1, np.abs(right).max(initial=0))
        np.testing.assert_allclose(left, right, rtol=0, atol=1e-9 * scale)
    else:
        assert left.tolist() == right.tolist()


def assert_same_span(basis, reference):
    assert basis.shape == reference.shape
    if basis.dtype.kind in "fc" and basis.size:
        assert rank(basis) == basis.shape[1]
        assert scipy.linalg.subspace_angles(basis, reference).max() < 1e-9
    elif basis.size:
        assert rank(basis) == rank(np.hstack([basis, reference])) == basis.shape[1]


def neumann(inverse, remainder, grades):
    """S* (I - R S* + (R S*)^2 - ...), which ends because R raises the grade."""
    total = term = inverse
    for _ in range(grades - 1):
        term = -times(inverse, times(remainder, term))
        total = total + term
    return total


def degenerate(rng, grades, band):
    """An integer block-triangular matrix with blocks of low rank and rows that repeat others."""
    widths, heights = rng.integers(1, 5, grades), rng.integers(1, 4, grades)

    def block(k, j):
        inner = rng.integers(0, 4) * (0 <= k - j <= band)
        return rng.integers(-2, 3, (heights[k], inner)) @ rng.integers(-2, 3, (inner, widths[j]))

    matrix = np.block([[block(k, j) for j in range(grades)] for k in range(grades)])
    first, second, last = np.sort(rng.choice(len(matrix), 3, replace=False))
    matrix[last] = matrix[first] - matrix[second]
    return matrix, widths, heights
