"""Spaces given by their basis keys, and maps given on those keys."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
from test_graded.oracles import FIELDS, GF101

from graded import BlockTriangular, GradedSpace, Multiprecision, as_field, direct_sum, tensor


def powers(count, shift=0):
    return GradedSpace.from_basis(range(count), grade=lambda n: n + shift)


def test_spaces_compare_and_hash_by_value():
    A = GradedSpace.from_basis([(1, 0), (0, 0), (0, 1)])
    same = {A, GradedSpace.from_basis(iter(A.keys), sum), pickle.loads(pickle.dumps(A))}
    assert len(same) == len({GradedSpace([1, 2]), GradedSpace({0: 1, 1: 2, 2: 0})}) == 1
    assert GradedSpace.from_basis(sorted(A.keys)) != A
    assert GradedSpace.from_basis(A.keys, lambda key: key[0]) != A
    assert A != GradedSpace([1, 2]) != GradedSpace([2, 1])


@pytest.mark.parametrize(
    "grade", [lambda n: Fraction(-n, 3), lambda n: (-n, "a"), "cba".__getitem__]
)
def test_grades_are_any_ordered_labels(grade):
    A = GradedSpace.from_basis(range(3), grade)
    assert A.labels == (grade(2), grade(1), grade(0))
    T = BlockTriangular.from_map(lambda n: {n: 1, n - 1: n}, A, A)
    assert A.element(T.solve(A.vector({2: 1}))) == {0: 2, 1: -2, 2: 1}


@pytest.mark.parametrize("field", [*FIELDS.values(), sympy.QQ_I, Multiprecision(20)])
def test_elements_make_a_round_trip(field):
    A = GradedSpace.from_basis("xyz", ord)
    vector = A.vector({"z": 1, "x": 0}, field)
    assert vector.tolist() == as_field(field).convert([0, 0, 1]).tolist()
    assert list(A.element(vector)) == ["z"]
    assert A.vector(A.element(vector), field).tolist() == vector.tolist()
    assert A.element(A.vector({}, field)) == {}


def test_elements_print_as_written():
    A = powers(2)
    assert str(A.element(A.vector({1: Fraction(-1, 2)}))) == "{1: -1/2}"
    assert repr(A.element(GF101([3, 0]))) == "{0: 3}"


def test_spaces_gain_the_empty_grades_that_they_need():
    A, B, C = powers(5), powers(4, shift=1), powers(3, shift=2)
    D, E = (BlockTriangular.from_map(lambda n: {n - 1: n}, *pair) for pair in ((A, B), (B, C)))
    assert (D.domain, D.codomain, (E @ D).codomain) == (A, B, C)
    assert C.element(E @ D @ A.vector({4: 1})) == {2: 12}
    assert (D.T @ E.T).to_matrix().tolist() == (E @ D).to_matrix().T.tolist()
    assert direct_sum(D, E).domain.keys[5] == (1, 0)
    assert tensor(D, E).domain.element(np.eye(20)[6]) == {(1, 2): 1}


def test_a_coefficient_that_vanishes_in_the_field_is_no_term():
    A = powers(2)
    assert BlockTriangular.from_map(lambda n: {n - 1: 101}, A, A, GF101).rank() == 0


def test_another_order_may_be_inferred():
    A = powers(3)
    assert BlockTriangular.from_map(lambda n: {n - 1: n}, A, A, order="infer").rank() == 2


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda n: {n - 1: n}, ValueError, r"lowers a grade. 1 maps to \{0: 1\}"),
        (lambda n: {n + 1: 5}, ValueError, r"2 maps to \{3: 5\}, but 3 is not a key.*truncate"),
        (lambda n: n, TypeError, "the image of 0"),
        (lambda n: {n: [1, 2]}, TypeError, "must be scalars"),
        (lambda n: {n: np.nan}, ValueError, "NaN"),
    ],
)
def test_bad_maps(function, error, message):
    with pytest.raises(error, match=message):
        BlockTriangular.from_map(function, powers(3), powers(3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GradedSpace.from_basis("xyx", ord), "'x' is repeated"),
        (lambda: GradedSpace.from_basis("xy"), "need grade="),
        (lambda: GradedSpace.from_basis([1, "a"], lambda key: key), "totally ordered"),
        (lambda: GradedSpace.from_basis("xy", frozenset), "totally ordered"),
        (lambda: powers(2).vector({2: 1}), "2 is not a key"),
        (lambda: powers(2).element(np.eye(2)), "as columns"),
    ],
)
def test_bad_spaces_and_elements(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
