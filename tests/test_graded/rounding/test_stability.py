"""Inexact solves are backward stable, and refuse only what is inconsistent."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
from test_graded.oracles import assert_equal

from graded import BlockTriangular, GradedSpace, Multiprecision, NoSolutionError, Splitting, sweep

from_matrix = BlockTriangular.from_matrix


def assert_stable(matrix, x, b):
    size = np.abs(matrix).sum(axis=1) * np.abs(x).max() + np.abs(b)
    assert (np.abs(matrix @ x - b) <= 5e-15 * size).all()


def ill_conditioned(rng, height, width, digits):
    left, _, right = np.linalg.svd(rng.normal(size=(height, width)), full_matrices=False)
    return left * np.logspace(0, -digits, min(height, width)) @ right


@pytest.mark.parametrize("last", [[1, 1, 0], [1, -1, 0]])
def test_a_dependent_equation_after_an_ill_conditioned_block(last):
    matrix = np.array([[1, 1, 0], [1, 1 + 1e-8, 0], last])
    T, b = from_matrix(matrix, [2, 1], [2, 1]), matrix @ [0.3, 0.4, 0]
    assert_stable(matrix, T.solve(b), b)
    with pytest.raises(NoSolutionError, match="grade 1"):
        T.solve(b + np.array([0, 0, 0.1]))


@pytest.mark.parametrize("size", [4, 8, 10, 12, 20])
def test_hilbert_matrices(size):
    matrix = scipy.linalg.hilbert(size)
    for b in (matrix @ np.ones(size), matrix @ np.cos(np.arange(size) ** 2)):
        assert np.abs(matrix @ from_matrix(matrix, [size], [size]).solve(b) - b).max() < 1e-14


def test_every_route_through_an_ill_conditioned_block():
    matrix, ones = scipy.linalg.hilbert(8), np.ones(8)
    b = matrix @ ones
    split = from_matrix(matrix, [8], [8], splittings={0: Splitting(free=[])})
    swept = sweep([matrix], lambda k, x: -b[:, None], [np.zeros((8, 1))])[0][:, 0]
    joined = from_matrix(np.c_[b, matrix], [1, 8], [0, 8])
    for x in (split.solve(b), split.divide(b)[0], swept, joined.lift(-np.eye(9)[0])[1:]):
        assert_stable(matrix, x, b)
    assert np.abs(joined @ joined.kernel()).max() < 1e-14
    precise = from_matrix(matrix, [8], [8], Multiprecision(30))
    assert np.abs(precise @ precise.solve(b) - b).max() < 1e-29


@pytest.mark.parametrize("field", [float, complex])
@pytest.mark.parametrize("digits", [2, 6, 10, 14])
def test_consistent_systems_are_never_refused(field, digits):
    rng = np.random.default_rng(digits)
    for _ in range(25):
        widths, heights = rng.integers(1, 5, (2, 5))
        rows = [
            [rng.normal(size=(h, w)) * (j < k) for j, w in enumerate(widths)]
            for k, h in enumerate(heights)
        ]
        for k, shape in enumerate(zip(heights, widths, strict=True)):
            rows[k][k] = ill_conditioned(rng, *shape, digits)
        matrix = np.block(rows) * 10 ** rng.uniform(-9, 9, (sum(heights), 1))
        matrix = matrix * (1 if field is float else np.exp(1j * rng.normal(size=sum(widths))))
        b = matrix @ rng.normal(size=sum(widths))
        assert_stable(matrix, from_matrix(matrix, widths, heights).solve(b), b)


@pytest.mark.parametrize(("field", "grades"), [(float, 40), (float, 400), (Multiprecision(20), 40)])
def test_errors_that_grow_from_grade_to_grade(field, grades):
    """x[k] = 10 x[k - 1] + b[k], and two more equations that fix the last x."""
    matrix = np.eye(grades + 2, grades) - 10 * np.eye(grades + 2, grades, -1)
    matrix[-1] = matrix[-2]
    T = from_matrix(matrix, [1] * grades + [0, 0], [1] * (grades + 2), field)
    x = np.cos(np.arange(grades))
    assert_equal(T.solve(T @ x).astype(float), x)
    if grades < 300:
        with pytest.raises(NoSolutionError, match=f"grade {grades + 1}"):
            T.solve(T @ x + np.eye(grades + 2)[-1])


def test_a_lift_keeps_the_free_components():
    assert_equal(
        from_matrix([[1.0, 0, 0], [0, 1, 1e-8]], [2, 1], [1, 1]).lift([0, 1, 0]),
        np.array([0, 1, -1e8]),
    )
    # The last equation needs one free component, and the others stay.
    matrix = [[1.0, 0, 0, 0], [0, 1, 1e-8, 0], [0, 0, 0, 1]]
    lifted = from_matrix(matrix, [2, 2, 0], [1, 1, 1]).lift([0, 1, 0, 1])
    assert_equal(lifted / [1, 1, 1e8, 1], np.array([0.0, 1, -1, 0]))


def test_single_precision_is_judged_by_its_own_digits():
    matrix = np.arange(1, 10, dtype=np.float32).reshape(3, 3) / 10
    A = GradedSpace([3])
    for T in (
        from_matrix(matrix, A, A),
        from_matrix(list(map(list, matrix)), A, A, float),
        from_matrix(matrix * np.complex64(1j), A, A),
        from_matrix(scipy.sparse.csr_array(matrix), A, A),
        from_matrix(matrix[None], A, A)[0],
        BlockTriangular({(0, 0): matrix}, A, A),
        BlockTriangular.from_map(lambda j: dict(enumerate(matrix[:, j])), A, A),
        2 * BlockTriangular.discover(matrix).T,
    ):
        assert T.rank() == 2
    assert from_matrix(matrix, A, A, tolerance=1e-12).rank() == 3
    T = from_matrix([[1.0], [3]], [1], [2])
    assert abs(T.solve(np.float32([0.1, 0.3]))[0] - 0.1) < 1e-7


@pytest.mark.skipif(np.finfo(np.longdouble).nmant == 52, reason="longdouble is double here")
def test_extended_precision_is_not_rounded_silently():
    third = np.ones((1, 1), np.longdouble) / 3
    for given, field in [(third, None), ([list(third[0])], None), (third, Fraction)]:
        with pytest.raises(TypeError, match="round"):
            from_matrix(given, [1], [1], field)
    assert abs(3 * from_matrix(third, [1], [1], Multiprecision(30)).block(0, 0).item() - 1) < 1e-19
    assert from_matrix(third, [1], [1], float).block(0, 0) == 1 / 3


def test_the_scale_of_a_split_grade_hides_no_inconsistency():
    matrix, splittings = [[1.0, 0], [1, 0], [0, 1e30]], {1: Splitting(free=[])}
    with pytest.raises(NoSolutionError, match="grade 0"):
        from_matrix(matrix, [1, 1], [2, 1], splittings=splittings).solve([0, 1, 1e30])


def tall_band(grades, width, nullity, seed=0):
    """Blocks with one row more than columns, well conditioned but for a known kernel."""
    rng = np.random.default_rng(seed)
    kernel, height = rng.normal(size=(grades * width, nullity)), width + 1
    matrix = np.zeros((grades * height, grades * width))
    for k in range(grades):
        columns = slice(max(k - 1, 0) * width, (k + 1) * width)
        allowed = np.linalg.qr(kernel[columns], mode="complete")[0][:, nullity:].T
        matrix[k * height : (k + 1) * height, columns] = (
            rng.normal(size=(height, len(allowed))) @ allowed
        )
    return matrix, kernel, ([width] * grades, [height] * grades)


@pytest.mark.parametrize(("grades", "width", "nullity"), [(200, 3, 1), (80, 4, 2), (60, 5, 3)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_many_tall_blocks_keep_their_kernel(grades, width, nullity, is_complex):
    matrix, kernel, spaces = tall_band(grades, width, nullity)
    phases = np.exp(1j * np.arange(len(kernel))) if is_complex else np.ones(len(kernel))
    T = from_matrix(matrix / phases, *spaces)
    assert T.rank() == len(kernel) - nullity
    assert T.kernel().shape == kernel.shape
    assert scipy.linalg.subspace_angles(T.kernel(), phases[:, None] * kernel).max() < 1e-9


def test_a_late_equation_still_cuts_the_kernel_of_tall_blocks():
    matrix, kernel, spaces = tall_band(80, 4, 2)
    matrix[-1] = np.arange(len(kernel)) == len(kernel) - 1
    T = from_matrix(matrix, *spaces)
    assert T.kernel().shape[1] == 1
    assert T.cokernel().shape[1] == 81
    assert np.abs(matrix @ T.kernel()).max() < 1e-10


@pytest.mark.parametrize("nullity", [0, 1])
def test_division_by_many_tall_blocks(nullity):
    matrix, kernel, spaces = tall_band(100, 3, nullity)
    T, b = from_matrix(matrix, *spaces), matrix @ np.cos(np.arange(len(kernel)))
    x, remainder = T.divide(b)
    assert np.abs(remainder).max() < 1e-12
    assert_stable(matrix, x, b - remainder)
    if not nullity:
        b[-1] += 1
        with pytest.raises(ValueError, match="rounding hides the remainder"):
            T.divide(b)


def test_a_lift_of_single_precision_input():
    y = np.array([0.3, -0.1, 0], np.float32)
    lifted = from_matrix([[1.0, 3, 0], [1, 0, 1]], [2, 1], [1, 1]).lift(y)
    assert np.abs(lifted - [0.3, -0.1, -0.3]).max() < 1e-7


def test_an_overflow_beside_a_dependent_equation_is_named():
    T = from_matrix(1e-200 * np.array([[1, 1, 0], [1, 0, 0], [0, 1, 1]]), [2, 0, 1], [1, 1, 1])
    with pytest.raises(ValueError, match="overflows"):
        T.solve([1e200] * 3)
