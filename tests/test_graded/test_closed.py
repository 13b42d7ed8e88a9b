"""Operators as values: their closed algebra, vectors by key, and the libraries round them."""

import tracemalloc
from fractions import Fraction
from math import comb

import flint
import galois
import mpmath
import numpy as np
import pytest
import scipy.sparse
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator, lsqr
from sympy.polys.matrices import DomainMatrix
from test_graded import sparse_maps
from test_graded.oracles import GF101, assert_equal, seeded

import graded
from graded import BlockTriangular, GradedSpace, homology, identity
from graded.elimination import sparse
from graded.testing import batches, operators, spaces

from_matrix = BlockTriangular.from_matrix


def test_powers_and_inverses_of_a_shift():
    A = GradedSpace.from_basis(range(6), grade=lambda n: n)
    U = BlockTriangular.from_map(lambda n: {n: 1, n + 1: 1}, A, A, truncate=True)
    assert {k: comb(5, k) for k in range(6)} == U**5 @ {0: 1}
    assert {k: (-1) ** k * (k + 1) for k in range(6)} == U**-2 @ {0: 1}
    assert U**0 == identity(A, Fraction) != identity(A, float)
    assert U.right_inverse() == U.inverse() == U.right_inverse()
    assert (U / 2).lift({}) == {} and len({U, U**1, 2 * U}) == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_matrix([[1, 2]], [2], [1]).inverse(), "not square"),
        (lambda: from_matrix([[1, 2]], [2], [1]) ** 2, "the two spaces differ"),
        (lambda: from_matrix([[0]], [1], [1]).inverse(), "not onto"),
        (lambda: from_matrix(np.eye(2), [2, 0], [1, 1]).inverse(), "not onto at grade 1"),
        (lambda: identity([2], float).solve({"x": 1}), "'x' is not a key"),
        (lambda: homology(identity([1], float), identity([1], float)), "no complex"),
        (lambda: graded.tensor(*[identity([100], float)] * 5), "too large"),
    ],
)
def test_what_has_no_answer_says_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("field", [Fraction, GF101, float, galois.GF(4), sympy.QQ], ids=str)
def test_the_homology_of_a_torus_and_of_de_rham(field):
    triangles, edges = (sparse_maps.operator(sparse_maps.torus(7, n), field) for n in (2, 1))
    loops = homology(triangles, edges)
    assert loops.shape[1] == 2 and triangles.kernel_map().shape[1] == 1
    assert not loops.field.magnitude((edges @ loops).to_matrix()).round(12).any()
    both = np.hstack([triangles.to_matrix(), loops.to_matrix()])
    assert from_matrix(both, [100], [147], field).rank() == triangles.rank() + 2 == 99


def test_polynomial_forms_have_cohomology_only_in_small_characteristic():
    def betti(field):
        f, g = (sparse_maps.operator(sparse_maps.de_rham(2, 7 - n, n), field) for n in (0, 1))
        return {k: n for k, n in homology(f, g).domain.dimensions.items() if n}

    assert betti(Fraction) == {}
    assert betti(galois.GF(3)) == {3: 2, 6: 4}  # Cartier's x^(p-1) dx, times powers of x^p, y^p.


@pytest.mark.parametrize("field", [Fraction, GF101], ids=["Q", "GF101"])
@pytest.mark.parametrize("seed", range(3))
def test_the_sparse_route_makes_the_choices_of_the_dense_one(field, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    mask = (rng.random((60, 66)) < 0.05) * np.kron(np.tri(3, dtype=int), np.ones((20, 22), int))
    matrix, b = mask * rng.integers(-3, 4, mask.shape), rng.integers(-3, 4, (60, 2))

    def results():
        T = from_matrix(matrix, [22] * 3, [20] * 3, field)
        maps = T.kernel_map().to_matrix(), T.cokernel_map().to_matrix()
        return T.kernel(), T.cokernel(), T.range(), *T.divide(b), *maps

    monkeypatch.setattr(sparse, "_SMALL_BLOCK", 0)
    by_rows = results()
    monkeypatch.setattr(sparse, "_SHORT_ROW", -1)
    for one, other in zip(by_rows, results(), strict=True):
        assert np.array_equal(one, other)


def test_a_large_sparse_map_is_never_dense():
    T = sparse_maps.operator(sparse_maps.derivation(8), Fraction)
    tracemalloc.start()
    rank, K, P = T.rank(), T.kernel_map(), T.cokernel_map()
    x, remainder = T.divide(
        b := {(0, 0, 0, 0, 0, 8): 1, (1, 0, 0, 0, 0, 7): 3, (8, 0, 0, 0, 0, 0): 1}
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rank == 2401 and K.shape[1] == P.shape[0] == 602 and peak < 3003**2
    assert T @ K == 0 * (T @ K) and remainder == P @ b
    assert T @ x == {key: 1 for key in b if key not in remainder}


def test_many_small_grades_are_solved_together():
    side = scipy.sparse.eye_array(12) * 3 - scipy.sparse.eye_array(12, k=-1)
    matrix = scipy.sparse.kron(scipy.sparse.kronsum(side, side), [[2, 1], [1, 3]]).tocsr()
    T, x = BlockTriangular.discover(matrix), np.cos(np.arange(288))
    assert len(T.domain.labels) == 144
    assert_equal(T.solve(matrix @ x), x)


@pytest.mark.parametrize(
    ("matrix", "field"),
    [
        (DomainMatrix.from_list([[1, 2], [0, 3]], sympy.ZZ), Fraction),
        (DomainMatrix.from_list([[1, 2], [0, 3]], sympy.GF(7)).to_sparse(), sympy.GF(7)),
        (flint.fmpz_mat([[1, 2], [0, 3]]), Fraction),
        (flint.fmpq_mat([[1, 2], [0, 3]]), Fraction),
        (flint.nmod_mat([[1, 2], [0, 3]], 101), GF101),
    ],
)
def test_matrices_of_sympy_and_flint_go_in(matrix, field):
    expected = from_matrix([[1, 2], [0, 3]], [2], [2], field)
    assert from_matrix(matrix, [2], [2]) == BlockTriangular({(0, 0): matrix}, [2], [2]) == expected
    assert np.array_equal(expected.solve(matrix), expected.field.identity(2))
    assert BlockTriangular.discover(matrix).rank() == 2


K = sympy.Symbol("k")


@pytest.mark.parametrize(
    ("domain", "number"),
    [
        (sympy.QQ_I, sympy.I),
        (sympy.QQ.algebraic_field(sympy.sqrt(2)), sympy.sqrt(2)),
        (sympy.QQ.frac_field(K), K),
        (sympy.EX, sympy.sin(1)),
    ],
)
def test_results_over_sympy_print_and_go_back(domain, number):
    T = from_matrix([[1, -number]], [2], [1], domain)
    assert sympy.Matrix(T.kernel()) == sympy.Matrix(T.kernel()[:, 0]) == sympy.Matrix([number, 1])
    assert (
        str(T.kernel().T) == f"[[{number} 1]]" and str(T.solve({0: number})) == f"{{0: {number}}}"
    )
    assert domain.of_type(T.kernel()[0, 0]) and not any(T @ T.kernel())


def test_an_algebraic_number_does_not_turn_into_its_conjugate():
    root = sympy.sqrt(2)
    minus, plus = (sympy.QQ.algebraic_field(sign * root) for sign in (-1, 1))
    for matrix in (
        from_matrix([[root]], [1], [1], minus).to_matrix(),
        DomainMatrix([[minus.from_sympy(root)]], (1, 1), minus),
    ):
        assert sympy.Matrix(from_matrix(matrix, [1], [1], plus).to_matrix())[0] == root


def test_identities_count_as_zero_among_expressions():
    zero = sympy.sin(1) ** 2 + sympy.cos(1) ** 2 - 1
    assert from_matrix([[zero, K * zero], [0, sympy.sin(K)]], [2], [2], sympy.EX).rank() == 1


def test_constants_of_mpmath_get_all_the_digits():
    (pi,) = graded.Multiprecision(40).convert([mpmath.pi])
    assert str(pi)[:40] == str(sympy.pi.evalf(50))[:40]


@pytest.mark.parametrize("factor", [1.0, 1j])
def test_scipy_takes_an_operator_as_linear(factor):
    matrix = np.array([[2, 0], [1, 3], [1, 1]]) * factor
    operator = aslinearoperator(from_matrix(matrix, [1, 1], [1, 2]))
    assert_equal(operator @ np.eye(2), matrix)
    assert_equal(operator.H @ np.ones(3), matrix.conj().T @ np.ones(3))
    assert_equal(lsqr(operator, matrix @ [1, 2])[0], np.array([1.0, 2]) + 0 * factor)


@seeded(40)
@given(st.one_of(operators(splittings=True, partial_orders=True), batches(), spaces()))
def test_a_drawn_example_prints_as_code_that_rebuilds_it(drawn):
    names = {"graded": graded, "Fraction": Fraction, "galois": galois, "sympy": sympy}
    rebuilt = eval(repr(drawn), names)
    if isinstance(drawn, GradedSpace | BlockTriangular):
        assert rebuilt == drawn
    else:
        assert list(rebuilt) == list(drawn)
    if isinstance(drawn, BlockTriangular) and not drawn.field.precision:
        assert np.array_equal(rebuilt.kernel(), drawn.kernel())


def test_a_right_inverse_takes_part_in_all_the_algebra():
    T = from_matrix([[2, 0], [1, 3]], [1, 1], [1, 1])
    S, V = T.right_inverse(), T.inverse()
    assert [S + T, T - S, S - T, 3 * S, S / 2, S**2] == [V + T, T - V, V - T, 3 * V, V / 2, V @ V]
    assert S == V == T.right_inverse() and S != T and hash(S) == hash(T.right_inverse())


def test_two_instances_of_a_field_are_one_only_if_they_agree():
    class Digits(graded.Field):
        def __init__(self, dtype):
            self.dtype, self.precision = dtype, float(np.finfo(dtype).eps)

        def convert(self, values):
            return np.array(values, self.dtype)

    T, U, V = (from_matrix([[2]], [1], [1], Digits(dtype)) for dtype in ("f4", "f4", "f8"))
    assert (T + U).to_matrix().tolist() == [[4]]
    with pytest.raises(TypeError, match="mixed fields"):
        T + V


def test_results_of_the_algebra_keep_an_order_that_is_not_the_listed_one():
    T = from_matrix([[1, 2], [0, 1]], [1, 1], [1, 1], order="infer")
    assert (T @ T).solve([0, 1]).tolist() == [-4, 1] and T.remainder.rank() == 1
    assert graded.direct_sum(T, T).solve([0, 1, 0, 2]).tolist() == [-2, 1, -4, 2]


def test_an_entry_whose_modulus_overflows_is_refused():
    with pytest.raises(ValueError, match="NaN or infinite"), np.errstate(over="ignore"):
        from_matrix([[1.5e308 + 1.5e308j]], [1], [1])
