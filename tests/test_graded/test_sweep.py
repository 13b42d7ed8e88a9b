"""`graded.sweep`, whose remainder may be nonlinear."""

from fractions import Fraction
from math import comb

import numpy as np
import pytest
from test_graded.oracles import FIELDS, assert_equal

from graded import BlockTriangular, Field, NoSolutionError, Splitting, as_field, sweep

each_field = pytest.mark.parametrize("field", FIELDS.values(), ids=FIELDS)


@each_field
def test_catalan_numbers_solve_a_quadratic_equation(field):
    """C = 1 + t C^2, grade by grade."""
    scalars = as_field(field)

    def remainder(k, c):
        first = scalars.convert([[int(k == 0)]])
        return -sum((c[i] * c[k - 1 - i] for i in range(k)), first)

    parts = sweep([[[1]]] * 10, remainder, [[[0]]] * 10, field)
    catalan = [[comb(2 * n, n) // (n + 1)] for n in range(10)]
    assert_equal(np.concatenate(parts), scalars.convert(catalan))


@each_field
def test_a_linear_remainder_gives_the_lift(field):
    T = BlockTriangular.from_matrix([[1, 1, 0, 0], [2, 3, 1, 1]], [2, 2], [1, 1], field)
    y = T.diagonal.kernel()

    def remainder(k, x):
        return T.block(1, 0) @ x[0] if k else 0

    parts = sweep([T.block(0, 0), T.block(1, 1)], remainder, [y[:2], y[2:]])
    assert_equal(np.concatenate(parts), T.lift(y))


@pytest.mark.parametrize("field", [float, complex, Fraction])
def test_a_stack_is_solved_like_its_members(field):
    rng = np.random.default_rng(0)
    diagonal, start = rng.integers(1, 9, (3, 4, 2, 3)), rng.integers(-2, 3, (3, 4, 3, 2))

    def remainder(k, x):
        return x[-1][..., :2, :] * x[0][..., 1:, :] if k else 0

    stacked = sweep(diagonal, remainder, start, field)
    for cell in range(4):
        alone = sweep(diagonal[:, cell], remainder, start[:, cell], field)
        assert_equal(np.array(stacked)[:, cell], np.array(alone))
    assert_equal(diagonal[2] @ stacked[2], -remainder(2, stacked[:2]))


@each_field
@pytest.mark.parametrize("block", [[[1, 1], [1, 1]], [[0, 0]], [[1, 0], [0, 1], [1, 1]]])
def test_the_diagonal_must_be_onto(field, block):
    with pytest.raises(NoSolutionError, match="grade 1"):
        sweep([[[1]], block], lambda k, x: 0, [[[0]], [[0], [0]]], field)


@pytest.mark.parametrize(
    ("remainder", "start", "message"),
    [
        (0, [], "a start for 0 grades"),
        (0, [[[0], [0]]], "grade 0 has a block"),
        ([1, 2], [[[0]]], "the remainder of grade 0 is"),
        (np.nan, [[[0]]], "the remainder of grade 0 has entries"),
        (1e300, [[[0]]], "the solution of grade 0 has entries"),
    ],
)
def test_bad_input(remainder, start, message):
    with pytest.raises(ValueError, match=message):
        sweep([[[1e-100]]], lambda k, x: remainder, start, float)


@pytest.mark.parametrize("field", [float, complex, Fraction])
@pytest.mark.parametrize("splitting", [Splitting(free=[1]), Splitting(inverse=[[0.5], [0]])])
def test_a_splitting_gives_one_answer_in_every_field(field, splitting):
    blocks = [[[2, 3]], [[2, 5]]]
    (x,) = sweep([blocks], lambda k, x: 4, [[[7], [1]]], field, splittings={0: splitting})
    assert_equal(x, as_field(field).convert([[[-3.5], [1]], [[-4.5], [1]]]))


def test_a_splitting_must_suit_every_member():
    with pytest.raises(ValueError, match="does not map V onto"):
        sweep(
            [[[[1.0, 1]], [[0, 1]]]], lambda k, x: 0, [[[0], [0]]], splittings={0: Splitting([1])}
        )


@pytest.mark.parametrize("height", [3, 10])
def test_doubles_take_the_correction_of_least_norm(height):
    real, imaginary = np.random.default_rng(0).normal(size=(2, 5, height, 12))
    blocks = real + 1j * imaginary
    (x,) = sweep([blocks], lambda k, x: -1, [np.zeros((12, 1))])
    assert_equal(x, np.linalg.pinv(blocks) @ np.ones((height, 1)))


@each_field
def test_the_resonant_remainder_is_that_of_the_division(field):
    matrix = [[1, 1, 0], [1, 1, 0], [0, 0, 0], [1, 1, 0]]
    T = BlockTriangular.from_matrix(matrix, [2, 1], [2, 2], field)
    b = T.field.convert([[1], [2], [3], [4]])

    def remainder(k, x, r):
        assert len(x) == len(r) == k
        return T.block(1, 0) @ x[0] - b[2:] if k else -b[:2]

    blocks = [T.block(0, 0), T.block(1, 1)]
    x, r = sweep(blocks, remainder, [[[0], [0]], [[0]]], field, resonant=True)
    assert_equal(T @ np.concatenate(x) - b, np.concatenate(r))
    assert_equal(-np.concatenate(r), T.divide(b)[1])


def test_a_divisor_that_is_rounding_error_is_resonant():
    blocks = [np.diag([0.1 + 0.2 - 0.3, 1]), np.diag([2.0, 1])]
    x, r = sweep([blocks], lambda k, x, r: 1, [np.zeros((2, 1))], resonant=True)
    assert_equal(x[0][..., 0], np.array([[0, -1], [-0.5, -1]]))
    assert_equal(r[0][..., 0], np.array([[1.0, 0], [0, 0]]))


def test_a_remainder_pays_only_for_the_grades_that_it_reads():
    class Counted(Fraction):
        sums = 0

        def __add__(self, other):
            Counted.sums += 1
            return Fraction(self) + other

    class Counting(Field):
        def convert(self, values):
            return np.vectorize(Counted, otypes=[object])(np.array(values, object))

    def remainder(k, x):
        if k:
            previous = x[-1]
            previous *= -1  # The sweep's own parts must not change.
        return previous if k else -1

    parts = sweep([[[1]]] * 200, remainder, [[[0]]] * 200, Counting())
    assert [part.item() for part in parts] == [1] * 200
    assert 200 <= Counted.sums < 10 * 200


def test_starts_need_one_number_of_columns():
    with pytest.raises(ValueError, match=r"start\[1\] needs as many columns"):
        sweep([[[1.0]], np.eye(2)], lambda k, x: 1, [np.zeros((1, 1)), np.zeros((2, 2))])
