"""`graded.sweep`, whose remainder may be nonlinear."""

from fractions import Fraction
from math import comb

import numpy as np
import pytest
from test_graded.oracles import FIELDS, assert_equal

from graded import BlockTriangular, NoSolutionError, as_field, sweep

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
