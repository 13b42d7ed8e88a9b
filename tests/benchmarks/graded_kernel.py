"""Time `graded` beside dense null spaces, and on banded operators.

Each time runs from the matrix to the basis. python-flint has two rows: "same types" starts and
ends with the arrays that `graded` takes and returns, and "bare call" times only `nullspace` on a
matrix that is already FLINT's.
"""

from common import race, row, table

# isort: split
from fractions import Fraction
from functools import partial

import flint
import galois
import numpy as np
import scipy.linalg
import sympy
from sympy.polys.matrices import DomainMatrix

import graded

MERSENNE = 2**61 - 1
LARGE, SMALL, TINY = (20, 40, 50), (10, 20, 25), (10, 10, 15)


def lower_triangular(size, low, high):
    """Random integers in every block on and below the diagonal."""
    grades, height, width = size
    mask = np.kron(np.tri(grades, dtype=int), np.ones((height, width), int))
    return np.random.default_rng(0).integers(low, high, mask.shape) * mask


def flint_residues(matrix):
    basis, nullity = flint.nmod_mat(matrix.tolist(), MERSENNE).nullspace()
    columns = [[int(entry) for entry in row[:nullity]] for row in basis.tolist()]
    # The same unchecked copy that graded makes; galois's constructor is far slower.
    result = type(matrix).Zeros((len(columns), nullity))
    result.view(np.ndarray)[...] = columns
    return result


def flint_rationals(matrix):
    basis, nullity = flint.fmpz_mat(matrix.tolist()).nullspace()
    return np.array([[Fraction(int(entry)) for entry in row[:nullity]] for row in basis.tolist()])


def sympy_kernel(matrix, domain):
    return DomainMatrix.from_list(matrix.tolist(), domain).nullspace().transpose()


def cases():
    """The field, the size, the matrix, and peers that return a basis or its number of columns."""
    matrix = galois.GF(101)(lower_triangular(LARGE, 0, 101))
    yield "GF(101)", LARGE, matrix, {"galois": lambda m=matrix: m.null_space().T}

    matrix = lower_triangular(LARGE, -(2**20), 2**20) / 2**20
    yield "float64", LARGE, matrix, {"SciPy": lambda m=matrix: scipy.linalg.null_space(m)}

    for size in (TINY, SMALL):
        matrix = lower_triangular(size, -9, 10)
        native = flint.fmpz_mat(matrix.tolist())
        peers = {
            "python-flint, same types": lambda m=matrix: flint_rationals(m),
            "python-flint, bare call": lambda m=native: m.nullspace()[1],
        }
        if size is TINY:
            peers["SymPy"] = lambda m=matrix: sympy_kernel(m, sympy.QQ)
        yield "ℚ", size, matrix, peers

    for size in (TINY, SMALL, LARGE):
        matrix = galois.GF(MERSENNE)(lower_triangular(size, 0, MERSENNE))
        native = flint.nmod_mat(matrix.tolist(), MERSENNE)
        peers = {
            "python-flint, same types": lambda m=matrix: flint_residues(m),
            "python-flint, bare call": lambda m=native: m.nullspace()[1],
        }
        if size is TINY:
            peers["SymPy"] = lambda m=matrix: sympy_kernel(m, sympy.GF(MERSENNE))
        yield "GF(2⁶¹ − 1)", size, matrix, peers


def kernel(matrix, grades, height, width):
    return graded.BlockTriangular.from_matrix(matrix, [width] * grades, [height] * grades).kernel()


def compare_kernels():
    table("Field", "Grades × block", "Peer", "Peer (ms)", "graded (ms)", "Speed-up")
    for field, size, matrix, peers in cases():
        build, shape = partial(kernel, matrix, *size), "{} × ({} × {})".format(*size)
        for found in (peer() for peer in peers.values()):
            assert build().shape[1] == (found if isinstance(found, int) else found.shape[1])
        ours, *others = race(build, *peers.values())
        for name, theirs in zip(peers, others, strict=True):
            row(field, shape, name, 1e3 * theirs, 1e3 * ours, theirs / ours)


def banded_solve_time(field, grades, onto):
    """Build a bidiagonal operator and solve once. If not `onto`, every tenth diagonal is 0."""
    rng = np.random.default_rng(0)
    places = [(k, j) for k in range(grades) for j in (k - 1, k) if j >= 0]
    places = [(k, j) for k, j in places if onto or j != k or k % 10 != 9]
    blocks = {place: rng.integers(-50, 51, (4, 6)) for place in places}

    def build():
        return graded.BlockTriangular(blocks, [6] * grades, [4] * grades, field)

    b = build() @ rng.integers(-50, 51, 6 * grades)
    return race(lambda: build().solve(b))[0]


def banded_scaling(counts=(250, 1000, 4000)):
    table("Field", "Diagonal", *(f"{n:,} grades (µs each)" for n in counts))
    for name, field in {"float64": float, "GF(101)": galois.GF(101)}.items():
        for onto in (True, False):
            times = (1e6 * banded_solve_time(field, n, onto) / n for n in counts)
            row(name, "onto" if onto else "not onto", *times)


if __name__ == "__main__":
    compare_kernels()
    banded_scaling()
