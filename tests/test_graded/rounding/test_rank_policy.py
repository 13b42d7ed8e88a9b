"""One rank by every route, which is the exact one or comes with a warning."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.sparse import csr_array
from test_graded.oracles import degenerate

import graded
from graded import BlockTriangular, GradedSpace, batch
from graded.rounding.policy import read_policy


def by_operator(matrix, widths, heights, tolerance):
    return BlockTriangular.from_matrix(matrix, widths, heights, tolerance=tolerance).rank()


def by_kernel(matrix, widths, heights, tolerance):
    T = BlockTriangular.from_matrix(matrix, widths, heights, tolerance=tolerance)
    return T.shape[1] - T.kernel().shape[1]


def by_stack(matrix, widths, heights, tolerance):
    stack = np.array([matrix, 3 * matrix])
    return BlockTriangular.from_matrix(stack, widths, heights, tolerance=tolerance).rank()[1]


def by_pattern(matrix, widths, heights, tolerance, **options):
    rows, columns = np.nonzero(matrix)
    terms, spaces = np.arange(len(rows)), (GradedSpace(widths), GradedSpace(heights))
    pattern = batch.Pattern(*spaces, rows, columns, terms, np.ones_like(terms))
    found = batch.Solutions(graded.as_field(float), 1, matrix.shape[1], with_rhs=False)
    arguments = pattern, matrix[rows, columns, None], None, found, np.arange(1), np.array([-1])
    batch.solve(*arguments, compiled=False, tolerance=tolerance, **options)
    if found.error[0] >= 1:
        warnings.warn("the rank may be higher", graded.AccuracyWarning, stacklevel=1)
    return matrix.shape[1] - found.nullity[0]


def by_pattern_with_row_sizes(matrix, *rest):
    return by_pattern(matrix, *rest, row_sizes=np.abs(matrix).max(axis=1, keepdims=True))


ROUTES = [by_operator, by_kernel, by_stack, by_pattern]


def judged(route, matrix, widths, heights, tolerance=None):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return route(np.array(matrix, float), widths, heights, tolerance), bool(caught)


@pytest.mark.parametrize("route", [*ROUTES, by_pattern_with_row_sizes])
@pytest.mark.parametrize(
    ("gap", "tolerance", "answer"),
    [
        (1e-9, None, (2, False)),
        (2e-12, None, (1, True)),
        (1e-15, None, (1, False)),
        (2e-12, 1e-14, (2, False)),
        (2e-12, 1e-10, (1, False)),
    ],
)
def test_one_answer_for_one_tolerance(route, gap, tolerance, answer):
    assert judged(route, [[1, 2, 3], [1, 2 + gap, 3]], [3], [2], tolerance) == answer


@pytest.mark.parametrize("route", ROUTES)
def test_a_rounding_error_for_a_zero_adds_no_rank(route):
    junk = 0.1 + 0.2 - 0.3
    assert judged(route, [[1, 0, junk], [2, 0, 0], [1, 1, 1]], [3], [3]) == (2, False)
    # Here a tiny unit for the last unknown would explain it just as well.
    assert judged(route, [[1, 0, junk], [2, 0, 0], [0, 1, 1]], [3], [3]) == (2, True)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("digits", [0, 6, 30])
def test_ranks_in_any_units_are_right_or_warned_of(route, digits):
    rng, warned = np.random.default_rng(digits), 0
    for _ in range(25):
        exact, widths, heights = degenerate(rng, 6, band=3)
        rows, columns = (10 ** rng.uniform(-digits, digits, n) for n in exact.shape)
        rank, has_warned = judged(route, rows[:, None] * exact * columns, widths, heights)
        warned += has_warned
        assert has_warned or rank == by_operator(exact, widths, heights, None)
    assert digits > 6 or not warned


def test_a_warning_points_at_the_caller():
    with pytest.warns(graded.AccuracyWarning) as caught:
        BlockTriangular.from_matrix([[1, 2], [1, 2 + 2e-12]], [2], [2]).cokernel()
    assert caught[0].filename == __file__


def test_more_digits_settle_a_doubt():
    matrix = [[1, 2], [1, 2 + Fraction(2, 10**12)]]
    assert BlockTriangular.from_matrix(matrix, [2], [2], graded.Multiprecision(30)).rank() == 2


@pytest.mark.parametrize("route", ROUTES)
def test_a_small_entry_that_looks_like_no_rounding_error_counts(route):
    assert judged(route, [[1, 0, 1e-30], [2, 0, 0], [1, 1, 1]], [3], [3]) == (3, False)
    # Entries of all sizes speak of odd units.
    assert judged(route, [[1, 0, 1e-16], [2, 0, 0], [1, 1e-10, 1]], [3], [3]) == (3, False)


def test_errors_that_outgrow_the_tolerance_leave_a_doubt():
    policy = read_policy(graded.as_field(float), None)
    nonzero, unclear = policy.judge(np.array([1e-12, 1e-9, 1e-9]), np.array([1e5, 1e5, 1]))
    assert nonzero.tolist() == [False, False, True] and unclear.tolist() == [False, True, False]


@pytest.mark.parametrize("field", [float, Fraction])
def test_a_large_map_has_the_rank_of_its_components(field):
    rng = np.random.default_rng(0)
    parts = [rng.integers(-3, 4, (5, k % 4)) @ rng.integers(-3, 4, (k % 4, 4)) for k in range(90)]
    matrix = block_diag(*parts)[rng.permutation(450)][:, rng.permutation(360)]
    T = BlockTriangular.from_matrix(csr_array(matrix), [360], [450], field)
    rank, kernel = sum(map(np.linalg.matrix_rank, parts)), T.kernel_map().to_matrix().astype(float)
    assert T.rank() == rank == 450 - T.cokernel_map().shape[0]
    assert np.linalg.matrix_rank(kernel) == 360 - rank and np.abs(matrix @ kernel).max() < 1e-12
