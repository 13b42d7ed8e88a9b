"""Diagonals that are not onto, and ranks in floating point."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from test_graded.oracles import (
    FIELDS,
    GF101,
    assert_equal,
    assert_same_span,
    degenerate,
    null_space,
    rank,
    seeded,
    times,
)

from graded import AccuracyWarning, BlockTriangular, Multiprecision, NoSolutionError
from graded.testing import arrays, operators

each_field = pytest.mark.parametrize("field", FIELDS.values(), ids=FIELDS)


def first_obstruction(T, b):
    rows = []
    for label in T.codomain.labels:
        rows += T.codomain.indices(label).tolist()
        matrix = T.to_matrix()[rows]
        if rank(np.hstack([matrix, b[rows]])) > rank(matrix):
            return label
    return None


@each_field
@seeded(25)
@given(st.data())
def test_any_operator_agrees_with_dense_elimination(field, data):
    T = data.draw(operators(field))
    matrix, b = T.to_matrix(), data.draw(arrays(field, (T.shape[0], 1)))
    assert_same_span(T.kernel(), null_space(matrix))
    assert T.rank() == rank(matrix)
    assert T.hypotheses().onto == (rank(matrix) == len(matrix))
    if (grade := first_obstruction(T, b)) is None:
        assert_equal(times(matrix, T.solve(b)), b)
    else:
        with pytest.raises(NoSolutionError, match=f"grade {grade!r}"):
            T.solve(b)


@pytest.mark.parametrize("field", [GF101, Fraction], ids=["GF101", "Q"])
@pytest.mark.parametrize("seed", range(3))
def test_long_bands_in_exact_arithmetic(field, seed):
    rng = np.random.default_rng(seed)
    matrix, widths, heights = degenerate(rng, 40, band=1)
    T = BlockTriangular.from_matrix(matrix, widths, heights, field)
    assert_same_span(T.kernel(), null_space(T.to_matrix()))
    b = T @ rng.integers(-5, 6, (T.shape[1], 2))
    assert_equal(T @ T.solve(b), b)


def rotation(rng, sizes, field):
    def unitary(n):
        real, imaginary = rng.normal(size=(2, n, n))
        return np.linalg.qr(real if field is float else real + 1j * imaginary)[0]

    return scipy.linalg.block_diag(*map(unitary, sizes))


@pytest.mark.parametrize("field", [float, complex])
@pytest.mark.parametrize(("grades", "band"), [(4, 4), (10, 2), (40, 1)])
@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_rounding_errors_do_not_change_the_rank(field, grades, band, scale):
    rng = np.random.default_rng(grades)
    for _ in range(5):
        exact, widths, heights = degenerate(rng, grades, band)
        matrix = rotation(rng, heights, field) @ exact @ rotation(rng, widths, field)
        T = BlockTriangular.from_matrix(scale * matrix, widths, heights)
        assert T.rank() == BlockTriangular.from_matrix(exact, widths, heights).rank()
        assert_same_span(T.kernel(), null_space(matrix))
        b = matrix @ rng.normal(size=T.shape[1])
        assert_equal(matrix @ T.solve(scale * b), b)
        with pytest.raises(NoSolutionError):
            T.solve(scale * (b + 1e-3 * null_space(matrix.conj().T)[:, 0]))


def test_the_scale_of_an_equation_does_not_matter():
    rng = np.random.default_rng(0)
    for _ in range(20):
        matrix, widths, heights = degenerate(rng, 6, band=6)
        scaled = matrix * 10 ** rng.uniform(-20, 20, (len(matrix), 1))
        T = BlockTriangular.from_matrix(scaled, widths, heights)
        assert_same_span(T.kernel(), null_space(matrix * 1.0))


@pytest.mark.parametrize("codomain", [[2, 0], [1, 1]], ids=["in a block", "across grades"])
def test_tolerance_decides_the_rank(codomain):
    def rank_with(gap, field=float, **options):
        matrix = [[1, 1], [1, 1 + Fraction(gap)]]
        return BlockTriangular.from_matrix(matrix, [2, 0], codomain, field, **options).rank()

    assert rank_with(1e-8) == 2
    assert rank_with(1e-14) == 1
    assert rank_with(1e-8, tolerance=1e-6) == 1
    assert rank_with(1e-13, tolerance=1e-15) == 2
    assert rank_with(1e-30, Multiprecision(60)) == 2
    assert rank_with(1e-59, Multiprecision(60)) == 1
    assert rank_with(1e-50, Fraction, tolerance=0.5) == 2


def test_a_diagonal_row_at_the_rounding_level_of_its_equation_is_zero():
    def deficient(entry):
        T = BlockTriangular.from_matrix([[1, 0], [1, entry]], [1, 1], [1, 1])
        return T.hypotheses().deficient_grades

    assert deficient(1e-13) == {}
    with pytest.warns(AccuracyWarning, match="the rank may be higher than 1"):
        assert deficient(1e-16) == {1: 1}


def test_a_condition_on_a_decayed_solution_still_counts():
    blocks = {(k, k): [[1.0]] for k in range(1, 30)} | {(k + 1, k): [[0.1]] for k in range(30)}
    T = BlockTriangular(blocks, [1] * 30 + [0], [0] + [1] * 30)
    assert T.kernel().shape == (30, 0)


def test_small_diagonals_do_not_make_the_kernel_parallel():
    rng = np.random.default_rng(0)
    sizes = np.tri(12, k=-1) + 1e-6 * np.eye(12)
    matrix = rng.normal(size=(24, 48)) * np.kron(sizes, np.ones((2, 4)))
    matrix[:2] *= 1e6
    T = BlockTriangular.from_matrix(matrix, [4] * 12, [2] * 12)
    assert_same_span(T.kernel(), null_space(matrix))
    lifted = T.lift(T.diagonal.kernel())
    assert_equal(matrix @ lifted / np.abs(lifted).max(axis=0), np.zeros((24, 24)))
    b = matrix @ rng.normal(size=48)
    assert_equal(matrix @ T.solve(b), b)


def test_overflow_is_an_error():
    blocks = {(k, k): [[1e-10]] for k in range(40)} | {(k + 1, k): [[1.0]] for k in range(39)}
    with pytest.raises(ValueError, match="overflows at grade"):
        BlockTriangular(blocks, [1] * 40, [1] * 40).solve(np.ones(40))


def test_numbers_below_the_range_of_doubles_are_not_zero():
    field, tiny = Multiprecision(30), Fraction(1, 10**400)
    x = BlockTriangular.from_matrix([[2]], [1], [1], field).solve([tiny])
    assert abs(x[0] * 10**400 - 0.5) < 1e-25
    with pytest.raises(ValueError, match="too small"):
        BlockTriangular.from_matrix([[tiny]], [1], [1], field).rank()


@each_field
def test_errors_name_the_obstructing_grade(field):
    T = BlockTriangular({("a", "a"): [[1]], ("b", "a"): [[1]]}, *[{"a": 1, "b": 1}] * 2, field)
    for call in (T.right_inverse, lambda: T.solve([1, 0])):
        with pytest.raises(NoSolutionError, match="grade 'b'") as caught:
            call()
        assert pickle.loads(pickle.dumps(caught.value)).grade == "b"
    assert "not onto" in str(T.hypotheses())


@each_field
def test_lift_without_a_right_inverse(field):
    T = BlockTriangular.from_matrix([[0, 0, 0], [1, 0, 0]], [2, 1], [1, 1], field)
    assert_equal(T.lift([0, 1, 1]), T.field.convert([0, 1, 1]))
    with pytest.raises(NoSolutionError):
        T.lift([1, 0, 0])
