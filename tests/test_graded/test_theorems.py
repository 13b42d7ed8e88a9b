"""The three theorems, and the slips in the text around them."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_graded.oracles import (
    FIELDS,
    assert_equal,
    assert_same_span,
    neumann,
    null_space,
    rank,
    seeded,
    times,
)

from graded import BlockTriangular, Splitting
from graded.testing import arrays, operators

each_field = pytest.mark.parametrize("field", FIELDS.values(), ids=FIELDS)


def split(T):
    """T with a splitting by coordinates, the coordinates of U, and S*, from dense references."""
    inverse, splittings, free = T.field.zeros(T.shape[::-1]), {}, []
    for label in T.domain.labels:
        block, solved = T.block(label, label), []
        for index in reversed(range(block.shape[1])):
            if rank(block[:, [*solved, index]]) > len(solved):
                solved.append(index)
        others = [index for index in range(block.shape[1]) if index not in solved]
        splittings[label] = Splitting(free=others)
        free += T.domain.indices(label)[others].tolist()
        for k, row in enumerate(T.codomain.indices(label)):
            # The kernel of [D | -e_k] is spanned by (x, 1) with D x = e_k.
            unit = T.field.identity(len(block))[:, k : k + 1]
            line = null_space(np.hstack([block[:, solved], -unit]))[:, 0]
            inverse[T.domain.indices(label)[solved], row] = line[:-1] / line[-1]
    spaces = T.domain, T.codomain
    fixed = BlockTriangular.from_matrix(T.to_matrix(), *spaces, T.field, splittings=splittings)
    return fixed, free, neumann(inverse, T.remainder.to_matrix(), len(splittings))


@each_field
@seeded(20)
@given(st.data())
def test_surjectivity_theorem_right_inverse_is_the_neumann_series(field, data):
    T = data.draw(operators(field, diagonal_onto=True))
    assert T.hypotheses().diagonal_onto
    assert T.rank() == T.shape[0]
    assert_equal(times(T.to_matrix(), T.right_inverse().to_matrix()), T.field.identity(T.shape[0]))
    fixed, _, series = split(T)
    assert_equal(fixed.right_inverse().to_matrix(), series)


@each_field
@seeded(20)
@given(st.data())
def test_kernel_theorem_lifts_the_kernel_of_the_diagonal(field, data):
    T = data.draw(operators(field, diagonal_onto=True))
    y = null_space(T.diagonal.to_matrix())
    assert_same_span(T.lift(y), null_space(T.to_matrix()))
    fixed, _, series = split(T)
    assert_equal(fixed.lift(y), y - times(series, times(T.remainder.to_matrix(), y)))


@each_field
@seeded(20)
@given(st.data())
def test_basis_theorem_gives_one_kernel_vector_per_free_direction(field, data):
    T = data.draw(operators(field, diagonal_onto=True))
    assert_same_span(T.kernel(), null_space(T.to_matrix()))
    fixed, free, series = split(T)
    u = T.field.identity(T.shape[1])[:, free]
    assert_equal(fixed.kernel(), u - times(series, times(T.to_matrix(), u)))
    b = data.draw(arrays(field, (T.shape[0],)))
    assert_equal(fixed.solve(b), times(series, b))


def small():
    matrix = [[1, 1, 0, 0], [2, 3, 1, 1]]
    splittings = {0: Splitting(free=[0]), 1: Splitting(free=[0])}
    return BlockTriangular.from_matrix(matrix, [2, 2], [1, 1], splittings=splittings)


def test_the_output_of_the_sweep_already_contains_its_input():
    T, inputs = small(), np.array([[1, 0], [0, 0], [0, 1], [0, 0]])
    outputs = T.kernel()
    assert outputs.tolist() == [[1, 0], [-1, 0], [0, 1], [1, -1]]
    assert not (T @ outputs).any()
    assert (T @ (outputs + inputs)).any(axis=0).all()


def test_a_particular_solution_is_the_sweep_with_no_free_part():
    T, b = small(), [1, 1]
    x = T.solve(b)
    assert x.tolist() == [0, 1, 0, -2]
    assert (T @ T.diagonal.solve(b)).tolist() == [1, 4]
    assert (T @ (x + T.kernel() @ [Fraction(1, 2), 7])).tolist() == b
    assert (T @ (x + x)).tolist() != b


@each_field
def test_an_operator_can_be_onto_although_its_diagonal_is_not(field):
    T = BlockTriangular.from_matrix([[1, 0, 0], [0, 1, 0]], [2, 1], [1, 1], field)
    found = T.hypotheses()
    assert found.onto
    assert not found.diagonal_onto
    assert found.deficient_grades == {1: 1}
    assert "fails at grade 1" in str(found)
    assert_equal(T @ T.right_inverse().to_matrix(), T.field.identity(2))
    assert_same_span(T.kernel(), T.field.convert([[0], [0], [1]]))
