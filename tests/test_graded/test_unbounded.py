"""Solutions that are yielded grade after grade."""

from fractions import Fraction
from itertools import islice
from math import factorial

import numpy as np
import pytest
from test_graded.oracles import FIELDS, assert_equal

from graded import BlockTriangular, NoSolutionError, Splitting, solve_by_grade


@pytest.mark.parametrize("field", FIELDS.values(), ids=FIELDS)
def test_each_grade_is_computed_once_and_agrees_with_a_truncation(field):
    asked = []

    def row(k):
        asked.append(k)
        return {j: [[k + j, 1]] for j in range(max(k - 2, 0), k + 1)}

    free = Splitting(free=[0])
    grades = solve_by_grade(row, lambda k: [k], field, splittings=lambda k: free)
    assert not asked
    x = np.concatenate([*islice(grades, 4), *islice(grades, 2)])
    assert asked == list(range(6))
    blocks = {(k, j): block for k in range(6) for j, block in row(k).items()}
    T = BlockTriangular(blocks, [2] * 6, [1] * 6, field, splittings=dict.fromkeys(range(6), free))
    assert_equal(x, T.solve(np.arange(6)))


def bessel(k):
    """x² u'' + x u' + (x² - 4) u on x^k. The diagonal vanishes at k = 2."""
    return {k: [[k * k - 4]]} | ({k - 2: [[1]]} if k > 1 else {})


@pytest.mark.parametrize("field", [Fraction, float])
def test_a_start_gives_a_vector_of_the_kernel(field):
    series = np.concatenate(list(islice(solve_by_grade(bessel, None, field, start={2: [1]}), 12)))
    expected = [Fraction(2, (-4) ** m * factorial(m) * factorial(m + 2)) for m in range(5)]
    assert_equal(series[2::2], np.array(list(map(field, expected))))


@pytest.mark.parametrize("field", [Fraction, float])
def test_an_obstruction_is_reported_when_it_is_reached(field):
    grades = solve_by_grade(bessel, {0: [4]}, field)
    assert [x.item() for x in islice(grades, 2)] == [-1, 0]
    with pytest.raises(NoSolutionError, match="grade 2"):
        next(grades)


@pytest.mark.parametrize(
    ("blocks", "rhs", "message"),
    [
        ({}, None, "function of the grade"),
        (bessel, [1], "function of the grade or a dict"),
        (lambda k: {}, None, "a matrix at the key 0"),
        (lambda k: {k: [[1]], k + 1: [[1]]}, None, r"not \[1\]"),
        (bessel, {0: [1, 2]}, r"needs shape \(1,\)"),
        (lambda k: {k: [[1e-200]]}, {0: [1e200]}, "overflows at grade 0"),
    ],
)
def test_bad_rules(blocks, rhs, message):
    with pytest.raises((TypeError, ValueError), match=message):
        next(solve_by_grade(blocks, rhs, float))


def test_single_precision_blocks_have_the_rank_of_their_own_digits():
    block = np.arange(1, 10, dtype=np.float32).reshape(3, 3) / 10
    with pytest.raises(NoSolutionError):
        next(solve_by_grade(lambda k: {k: block}, {0: [1, 0, 0]}, float))
    x = next(solve_by_grade(lambda k: {k: block}, {0: [1, 2, 3]}, float))
    assert np.abs(block @ x - [1, 2, 3]).max() < 1e-6
