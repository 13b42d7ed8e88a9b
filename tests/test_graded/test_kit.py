"""`graded.testing` accepts sound fields and operators, and catches broken ones."""

import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import find, given
from hypothesis import strategies as st
from test_graded.oracles import GF256, seeded

from graded import BlockTriangular, Field, NoSolutionError
from graded.testing import check_field, check_operator, fields, operators, spaces


@dataclass(frozen=True)
class Mod:
    value: int
    modulus: int

    def new(self, value):
        return type(self)(value % self.modulus, self.modulus)

    def __add__(self, other):
        return self.new(self.value + other.value)

    def __sub__(self, other):
        return self.new(self.value - other.value)

    def __neg__(self):
        return self.new(-self.value)

    def __mul__(self, other):
        return self.new(self.value * other.value)

    def __truediv__(self, other):
        return self.new(self.value * other.value ** abs(self.modulus - 2))


class Modular(Field):
    def __init__(self, modulus, kind=Mod):
        self.zero = kind(0, modulus)

    def scalar(self, x):
        if isinstance(x, Mod):
            return x
        return self.zero.new(int(x.numerator)) / self.zero.new(int(x.denominator))

    def convert(self, values):
        return np.vectorize(self.scalar, otypes=[object])(np.array(values, object))


class BackwardsMod(Mod):
    def __sub__(self, other):
        return self.new(other.value - self.value)


class Exact(Field):
    def convert(self, values):
        return np.vectorize(Fraction, otypes=[object])(np.array(values, object))


class IntegerZeros(Exact):
    def zeros(self, shape):
        return np.zeros(shape, object)


class SignedMagnitude(Exact):
    def magnitude(self, values):
        return values.astype(float)


class ThroughFloats(Exact):
    def convert(self, values):
        return super().convert(np.array(values, float))


class EntrywiseProduct(Exact):
    def matmul(self, left, right):
        return left * right if left.shape == right.shape else super().matmul(left, right)


class Single(Field):
    precision = 2.0**-23

    def convert(self, values):
        return np.array(values, np.float32)


class Overconfident(Single):
    precision = 2.0**-52


@pytest.mark.parametrize("field", [Modular(7), Exact(), Single()], ids=repr)
def test_a_third_party_field_needs_only_convert(field):
    check_field(field, max_examples=15)


@pytest.mark.parametrize(
    ("field", "law"),
    [
        (Modular(4), "reciprocal"),
        (Modular(1), "1 is not 0"),
        (Modular(7, BackwardsMod), "a - b = a + (-b)"),
        (IntegerZeros(), "zeros makes"),
        (SignedMagnitude(), "the magnitude"),
        (ThroughFloats(), "converts to"),
        (EntrywiseProduct(), "matmul sums products"),
        (Overconfident(), ""),
    ],
    ids=repr,
)
def test_broken_fields_fail(field, law):
    with pytest.raises(AssertionError, match=f"the law '.*{re.escape(law)}.*' fails"):
        check_field(field)


def test_the_counterexample_is_small_and_drawn_from_the_given_elements():
    class WrongAbove100(Exact):
        def reciprocal(self, values):
            return 1 / np.minimum(values, Fraction(100))

    with pytest.raises(AssertionError, match=r"(?s)reciprocal\(a\).*a = \[Fraction\(101, 1\)\]"):
        check_field(WrongAbove100(), st.integers(0, 10**6))


def test_exceptions_pass_through_with_the_name_of_the_law():
    class Unfinished(Exact):
        def reciprocal(self, values):
            raise NotImplementedError

    with pytest.raises(NotImplementedError) as caught:
        check_field(Unfinished())
    assert "a * reciprocal(a) = 1" in caught.value.__notes__[0]


@seeded(60)
@given(operators())
def test_built_in_operators_pass(T):
    check_operator(T)


def test_the_strategies_reach_the_awkward_cases():
    def reaches(strategy, condition):
        search = seeded(500)
        find(strategy, condition, settings=type(search)(search, phases=["generate"]))

    reaches(spaces(), lambda space: 0 in space.dimensions.values() and space.dimension)
    reaches(spaces(), lambda space: np.any(np.diff(space.indices(space.labels[0])) > 1))
    reaches(operators(Fraction), lambda T: not T.hypotheses().onto)
    reaches(operators(Fraction), lambda T: (h := T.hypotheses()).onto and not h.diagonal_onto)
    reaches(fields(exact=False), lambda field: field.precision)


@pytest.mark.parametrize(
    ("field", "action", "law"),
    [
        (Fraction, lambda x: x + 1, "T is linear"),
        (Fraction, lambda x: x * x, "T is linear"),
        (float, np.abs, "T is linear"),
        (complex, np.conj, "T is linear"),
        (GF256, lambda x: x * x, "T is linear"),
        (float, lambda x: x[:, ::-1], "T acts on each column alone"),
    ],
)
def test_broken_actions_fail(field, action, law):
    with pytest.raises(AssertionError, match=law):
        check_operator(BlockTriangular({(0, 0): action}, [3], [3], field))


def test_a_nonlinear_action_is_reported_on_one_coordinate():
    with pytest.raises(AssertionError) as caught:
        check_operator(BlockTriangular({(0, 0): np.abs}, [9], [9], float))
    assert re.search(r"  x = (.*)", str(caught.value))[1].count("0.0") == 8


def solve_anyway(T, b):
    try:
        return BlockTriangular.solve(T, b)
    except NoSolutionError:
        return T.field.zeros((T.shape[1], b.shape[1]))


ONTO, NOT_ONTO = [[1, 1, 0, 0], [2, 3, 1, 1]], [[1, 1, 0, 0], [2, 2, 0, 0]]


@pytest.mark.parametrize("field", [Fraction, float])
@pytest.mark.parametrize(
    ("matrix", "method", "broken", "law"),
    [
        (ONTO, "rank", lambda T: 1, "the rank"),
        (NOT_ONTO, "rank", lambda T: 2, "the rank"),
        (ONTO, "kernel", lambda T: BlockTriangular.kernel(T.diagonal), "maps its kernel to 0"),
        (ONTO, "kernel", lambda T: BlockTriangular.kernel(T)[:, [0, 0]], "independent"),
        (ONTO, "kernel", lambda T: BlockTriangular.kernel(T)[:, :1], "nullity"),
        (ONTO, "solve", lambda T, b: BlockTriangular.solve(T.diagonal, b), "T solve"),
        (NOT_ONTO, "solve", solve_anyway, "refuses"),
        (ONTO, "right_inverse", lambda T: T.to_matrix().T, "T S = I"),
        (NOT_ONTO, "right_inverse", lambda T: None, "T S = I"),
        (ONTO, "lift", lambda T, y: y, "lift"),
        (ONTO, "lift", lambda T, y: y - y, "lift"),
    ],
)
def test_broken_methods_fail(field, matrix, method, broken, law):
    Broken = type("Broken", (BlockTriangular,), {method: broken})
    with pytest.raises(AssertionError, match=f"the law '.*{law}"):
        check_operator(Broken.from_matrix(matrix, [2, 2], [1, 1], field))


def test_an_operator_need_not_be_a_block_triangular():
    class RunningSum:
        field, domain, codomain = float, [1, 1, 1], [1, 1, 1]

        def __matmul__(self, x):
            return np.cumsum(x, axis=0)

        def solve(self, b):
            return np.diff(b, axis=0, prepend=0)

    class Backwards(RunningSum):
        def __matmul__(self, x):
            return np.cumsum(x[::-1], axis=0)[::-1]

    check_operator(RunningSum())
    with pytest.raises(AssertionError, match="T lowers no grade"):
        check_operator(Backwards())
