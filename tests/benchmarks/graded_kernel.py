"""Time `graded` beside dense null spaces, and on banded operators. Prints Markdown tables.

    python tests/benchmarks/graded_kernel.py

Each time is the best of several runs, in CPU seconds on one thread, from the matrix to the basis.
python-flint has two rows: "same types" starts and ends with the arrays that `graded` takes and
returns, and "bare call" times only `nullspace` on a matrix that is already FLINT's.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
# SymPy would otherwise hand its matrices to python-flint, which has rows of its own below.
os.environ["SYMPY_GROUND_TYPES"] = "python"

import time
from fractions import Fraction

import flint
import galois
import numpy as np
import scipy.linalg
import sympy
from sympy.polys.matrices import DomainMatrix

import graded

MERSENNE = 2**61 - 1
LARGE, SMALL, TINY = (20, 40, 50), (10, 20, 25), (10, 10, 15)


def best_time(function, budget=3.0):
    """The least time of up to 30 runs, and the result. The first run may have to compile."""
    times = []
    while len(times) < 2 or (len(times) < 30 and sum(times) < budget):
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return min(times), result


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
    print("| Field | Grades × block | Peer | Peer (ms) | graded (ms) | Speed-up |")
    print("|---|---|---|--:|--:|--:|")
    for field, size, matrix, peers in cases():
        ours, basis = best_time(lambda: kernel(matrix, *size))  # noqa: B023
        for name, peer in peers.items():
            theirs, found = best_time(peer)
            assert basis.shape[1] == (found if isinstance(found, int) else found.shape[1])
            shape = "{} × ({} × {})".format(*size)
            times = f"{1e3 * theirs:.1f} | {1e3 * ours:.1f} | {theirs / ours:.2f}"
            print(f"| {field} | {shape} | {name} | {times} |", flush=True)


def banded_solve_time(field, grades, onto):
    """Build a bidiagonal operator and solve once. If not `onto`, every tenth diagonal is 0."""
    rng = np.random.default_rng(0)
    places = [(k, j) for k in range(grades) for j in (k - 1, k) if j >= 0]
    places = [(k, j) for k, j in places if onto or j != k or k % 10 != 9]
    blocks = {place: rng.integers(-50, 51, (4, 6)) for place in places}

    def build():
        return graded.BlockTriangular(blocks, [6] * grades, [4] * grades, field)

    b = build() @ rng.integers(-50, 51, 6 * grades)
    return best_time(lambda: build().solve(b), budget=1.0)[0]


def banded_scaling(counts=(250, 1000, 4000)):
    print("| Field | Diagonal | " + " | ".join(f"{n} grades (µs each)" for n in counts) + " |")
    print("|---|---|" + "--:|" * len(counts))
    for name, field in {"float64": float, "GF(101)": galois.GF(101)}.items():
        for onto in (True, False):
            times = [f"{1e6 * banded_solve_time(field, n, onto) / n:.0f}" for n in counts]
            print(f"| {name} | {'onto' if onto else 'not onto'} | {' | '.join(times)} |")


if __name__ == "__main__":
    compare_kernels()
    print()
    banded_scaling()
