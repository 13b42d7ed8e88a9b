"""`graded.testing` accepts sound fields and operators, and catches broken ones."""

import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import Phase, find
from hypothesis import strategies as st
from test_graded.oracles import GF256, seeded

from graded import BlockTriangular, Field
from graded.testing import batches, check_field, check_operator, fields, operators, spaces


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


def test_subnormal_floats_break_no_law():
    check_field(float, st.floats(-10, 10) | st.sampled_from([5e-324, -1e-310, 1e-200]))


def plain(T):
    return BlockTriangular.from_matrix(T.to_matrix(), T.domain, T.codomain)


def test_the_strategies_reach_the_awkward_cases():
    def reaches(strategy, condition):
        search = seeded(500)
        find(strategy, condition, settings=type(search)(search, phases=[Phase.generate]))

    reaches(spaces(), lambda space: 0 in space.dimensions.values() and space.dimension)
    reaches(spaces(), lambda space: np.any(np.diff(space.indices(space.labels[0])) > 1))
    reaches(operators(Fraction), lambda T: not T.hypotheses().onto)
    reaches(operators(Fraction), lambda T: (h := T.hypotheses()).onto and not h.diagonal_onto)
    reaches(
        operators(Fraction, partial_orders=True),
        lambda T: list(T.dependencies) != list(T.domain.labels),
    )
    reaches(
        operators(Fraction, splittings=True),
        lambda T: not np.array_equal(T.kernel(), plain(T).kernel()),
    )
    reaches(
        operators(float, ill_scaled=True),
        lambda T: T.rank() > 1 and T.rank() > np.linalg.matrix_rank(T.to_matrix()),
    )
    reaches(batches(float), lambda T: len(T) > 64 and len(set(T.rank())) > 1)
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
