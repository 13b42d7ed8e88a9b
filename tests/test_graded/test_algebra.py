"""Sums, products and duals of operators against their dense matrices; range and division."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import sympy
from test_graded.oracles import (
    FIELDS,
    GF101,
    GF256,
    assert_equal,
    assert_same_span,
    degenerate,
    null_space,
    rank,
    times,
)

from graded import BlockTriangular, GradedSpace, Multiprecision, direct_sum, identity, stack, tensor

each_field = pytest.mark.parametrize("field", FIELDS.values(), ids=FIELDS)


def random_operator(seed, widths, heights, field, share=1.0):
    rng, grades = np.random.default_rng(seed), np.arange(len(widths))
    mask = np.repeat(grades, heights)[:, None] >= np.repeat(grades, widths)
    matrix = rng.integers(-4, 5, mask.shape) * mask * (rng.random(mask.shape) < share)
    return BlockTriangular.from_matrix(matrix, widths, heights, field)


def assert_matrix(T, expected):
    assert_equal(T.to_matrix(), expected)
    assert T.rank() == rank(expected)


@each_field
def test_the_algebra_is_that_of_the_matrices(field):
    T, U = (random_operator(seed, [2, 0, 3], [1, 2, 1], field) for seed in (0, 1))
    V = random_operator(2, [1, 2, 2], [2, 0, 3], field)
    t, u, v = (X.to_matrix() for X in (T, U, V))
    assert_matrix(T + U, t + u)
    assert_matrix(T - U, t - u)
    assert_matrix(3 * T, t + t + t)
    assert_matrix(T @ V, times(t, v))
    assert_matrix(T.T, t.T)
    assert_matrix(V.T @ T.T, times(t, v).T)
    assert_matrix(identity(T.codomain, field) @ T, t)
    assert_matrix(stack(T, U, T), np.vstack([t, u, t]))
    both = T.field.zeros((9, 10))
    both[:4, :5], both[4:, 5:] = t, v
    assert_matrix(direct_sum(T, V), both)
    assert_matrix(tensor(T, V), (t[:, None, :, None] * v[None, :, None, :]).reshape(20, 25))
    assert_matrix(tensor(T, T) @ tensor(V, V), tensor(T @ V, T @ V).to_matrix())
    assert (T.T.T.domain, tensor(T, V).T.domain) == (T.domain, tensor(T.T, V.T).domain)
    assert not (T - T).dependencies.edges


@pytest.mark.parametrize("shares", [(0.01, 0.01), (0.01, 1), (1, 0.01)])
def test_sparse_blocks_compose(shares):
    T, U = (random_operator(k, [40, 30], [40, 30], GF101, s) for k, s in enumerate(shares))
    assert_equal((T @ U).to_matrix(), T.to_matrix() @ U.to_matrix())


def test_operators_too_large_to_be_dense():
    n = 100_000
    shift = scipy.sparse.eye_array(n, k=-1)
    T = BlockTriangular.from_matrix(shift, [n], [n])
    X = tensor(direct_sum(T @ T + 2 * T.T, identity([n], float)), identity([2], float))
    expected = scipy.sparse.block_diag([shift @ shift + 2 * shift.T, scipy.sparse.eye_array(n)])
    x = np.arange(4.0 * n)
    assert_equal(X @ x, scipy.sparse.kron(expected, scipy.sparse.eye_array(2)) @ x)


@pytest.mark.parametrize(
    ("field", "scalar"),
    [
        (float, np.float64(2.5)),
        (Fraction, Fraction(2, 3)),
        (GF256, GF256(7)),
        (sympy.QQ_I, sympy.I),
        (sympy.QQ_I, sympy.QQ_I(1, 2)),
        (Multiprecision(30), Multiprecision(30).convert([3])[0]),
    ],
)
def test_scalars_of_each_type_multiply_from_either_side(field, scalar):
    T = identity([1], field)
    for product in (scalar * T, T * scalar):
        assert product.to_matrix().tolist() == T.field.convert([[scalar]]).tolist()


def test_partial_orders_duals_and_functions_combine():
    grades = {"b": 1, "a": 1}
    blocks = {("b", "a"): lambda x: 3 * x, ("a", "a"): [[1]], ("b", "b"): {(0, 0): 2}}
    T = BlockTriangular(blocks, grades, grades, Fraction, order="infer")
    t = T.to_matrix()
    assert_matrix(T @ T + T, t @ t + t)
    assert_matrix(tensor(T, T.T), np.kron(t, t.T))
    mixed = direct_sum(T, T.T, identity([2], Fraction))
    assert mixed.solve([5, 1, 2, 4, 7, 8]).tolist() == [1, 1, 1, 1, 7, 8]


def test_mismatches_are_named():
    T = random_operator(0, [1, 2], [1, 2], float)
    A, B = (GradedSpace.from_basis(keys, lambda key: 0) for keys in ("xy", "xz"))
    for error, message, call in [
        (TypeError, "float and Fraction", lambda: T + identity([1, 2], Fraction)),
        (TypeError, "mixed fields", lambda: tensor(T, identity([1], GF101))),
        (TypeError, "complex values", lambda: 1j * T),
        (TypeError, "@ composes", lambda: T * T),
        (TypeError, "@ applies", lambda: T * np.ones(3)),
        (TypeError, "one or more", lambda: direct_sum([T, T])),
        (ValueError, "the domains differ", lambda: stack(T, identity([2, 1], float))),
        (ValueError, "its dual", lambda: T.T @ T),
        (
            ValueError,
            "key 'y' where the other has 'z'",
            lambda: identity(A, float) + identity(B, float),
        ),
        (ValueError, "overflows", lambda: (1e200 * T) @ (1e200 * T)),
    ]:
        with pytest.raises(error, match=message):
            call()


@each_field
@pytest.mark.parametrize("seed", range(4))
def test_range_cokernel_and_division(field, seed):
    rng = np.random.default_rng(seed)
    matrix, widths, heights = degenerate(rng, 6, band=2)
    T = BlockTriangular.from_matrix(matrix, widths, heights, field)
    t = T.to_matrix()
    assert_same_span(T.cokernel(), null_space(t.T))
    assert_same_span(T.range(), null_space(null_space(t.T).T))
    b, y = (T.field.convert(rng.integers(-5, 6, (n, 2))) for n in T.shape)
    x, r = T.divide(b)
    assert_equal(times(t, x) + r, b)
    assert_equal(T.divide(b + T @ y)[1], r)
    assert_equal(T.divide(r)[1], r)
    # The remainder of the low grades does not depend on the high ones.
    low = BlockTriangular.from_matrix(
        t[: sum(heights[:4]), : sum(widths[:4])], widths[:4], heights[:4], field
    )
    assert_equal(low.divide(b[: low.shape[0]])[1], r[: low.shape[0]])


@pytest.mark.parametrize("field", [float, Multiprecision(30)])
def test_inexact_remainders_are_the_exact_ones(field):
    rng = np.random.default_rng(0)
    for _ in range(5):
        matrix, widths, heights = degenerate(rng, 5, band=2)
        b = rng.integers(-5, 6, len(matrix))
        exact, rounded = (
            BlockTriangular.from_matrix(matrix, widths, heights, scalars).divide(b)[1]
            for scalars in (Fraction, field)
        )
        assert_equal(rounded.astype(float), exact.astype(float))


def test_the_cokernel_follows_the_scale_of_the_equations():
    rng = np.random.default_rng(0)
    for _ in range(10):
        matrix, widths, heights = degenerate(rng, 6, band=6)
        scale = np.where(matrix.any(axis=1), 10 ** rng.uniform(-20, 20, len(matrix)), 1)[:, None]
        T = BlockTriangular.from_matrix(matrix * scale, widths, heights)
        relations = T.cokernel() * scale
        used = matrix.any(axis=1)
        assert relations.shape[1] == len(matrix) - rank(matrix * 1.0)
        assert (1e-9 * np.abs(relations[used]).max() >= np.abs(relations.T @ matrix).T).all()
        T.solve(T.range())


def test_the_cokernel_matches_a_rank_near_the_tolerance():
    T = BlockTriangular.from_matrix([[1, 1 + 1e-14], [1, 1]], [2, 0], [1, 1])
    assert T.rank() == 1
    assert_same_span(T.cokernel(), np.array([[1.0], [-1]]))
    assert_same_span(T.range(), np.ones((2, 1)))


@each_field
@pytest.mark.parametrize(("widths", "heights"), [([], []), ([2], [0]), ([0], [2])])
def test_empty_spaces(field, widths, heights):
    T = BlockTriangular({}, widths, heights, field)
    height, width = T.shape
    assert (T.range().shape, T.cokernel().shape) == ((height, 0), (height, height))
    assert T.divide([1] * height)[1].tolist() == [1] * height
    assert (tensor(T, T.T) + tensor(T, T.T)).shape == (height * width,) * 2


def test_the_cokernel_of_a_long_band_whose_dual_amplifies_rounding_errors():
    rng, n = np.random.default_rng(0), 150
    blocks = {(k, j): rng.normal(size=(2, 3)) for k in range(n) for j in (k - 1, k) if j >= 0}
    T = BlockTriangular(blocks | {(n, n - 1): np.ones((2, 3))}, [3] * n + [0], [2] * (n + 1))
    assert_same_span(T.cokernel(), null_space(T.to_matrix().T))
