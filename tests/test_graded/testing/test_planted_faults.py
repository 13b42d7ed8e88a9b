"""Each public method, given a wrong answer, breaks the law that is meant to pin it down."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from graded import BlockTriangular, GradedSpace, NoSolutionError, Splitting
from graded.operators.stacked import OperatorBatch
from graded.operators.triangular import RightInverse
from graded.testing import algebra_laws, check_operator, sweep_laws

ONTO = [[1, 1, 0, 0], [2, 3, 1, 1], [1, 0, 2, 1]]
NOT_ONTO = [[1, 1, 0, 0], [2, 2, 0, 0], [1, 0, 2, 1]]
T, BOTH_FIELDS = BlockTriangular, pytest.mark.parametrize("field", [Fraction, float])


def make(matrix, field, **options):
    matrix = np.c_[matrix, [0, 0, 1]]
    return T.from_matrix(matrix, [2, 2, 1], [1, 1, 1], field, **options)


def then(change):
    """The fault that passes the right answer through a function."""
    return lambda right: lambda *arguments, **options: change(right(*arguments, **options))


def on_refusal(instead):
    def fault(right):
        def broken(self, *arguments):
            try:
                return right(self, *arguments)
            except NoSolutionError as error:
                return instead(self, error, *arguments)

        return broken

    return fault


def next_grade(_, error, *__):
    raise NoSolutionError(error.grade + 1)


def along_kernel(right, size):
    """Still a solution, but moved by `size(b)` times a kernel vector."""

    def broken(self, b):
        kernel = getattr(self, "operator", self).kernel()[:, 0]
        return (x := right(self, b)) + np.multiply.outer(kernel, size(x))

    return broken


def affine(right):
    return along_kernel(right, lambda x: 0 * x[0] + 1)


def elsewhere(right):
    return along_kernel(right, lambda x: x[0])


def overwriting(right):
    def broken(self, y):
        lifted, y[...] = right(self, y), 0
        return lifted

    return broken


def lift_of_generic(right):
    return lambda self, y: self.kernel()[:, :1] * y[:1] ** 0 if y.ndim == 2 else right(self, y)


def other_remainder(right):
    def broken(self, b):
        x, r = right(self, b)
        shift = np.multiply.outer(self.field.identity(5)[0], r[1])
        return x - shift, r + self @ shift

    return broken


def rescaled_start(right):
    return lambda diagonal, remainder, start, *rest, **options: right(
        diagonal, remainder, [0 * part for part in start], *rest, **options
    )


FAULTS = [
    (ONTO, T, "rank", then(lambda rank: rank - 1), "the rank"),
    (NOT_ONTO, T, "rank", then(lambda rank: rank + 1), "the rank"),
    (ONTO, T, "kernel", lambda right: lambda self: right(self.diagonal), "maps its kernel to 0"),
    (ONTO, T, "kernel", then(lambda kernel: kernel[:, [0, 0]]), "independent"),
    (ONTO, T, "kernel", then(lambda kernel: kernel[:, :1]), "nullity"),
    (ONTO, T, "solve", lambda right: lambda self, b: right(self.diagonal, b), "T solve"),
    (ONTO, T, "solve", affine, "linear"),
    (ONTO, T, "solve", elsewhere, "inverted on V"),
    (NOT_ONTO, T, "solve", on_refusal(lambda self, _, b: self.divide(b)[0]), "refuses"),
    (NOT_ONTO, T, "solve", on_refusal(next_grade), "first grade that cannot be met"),
    (ONTO, T, "right_inverse", lambda _: lambda self: self.to_matrix().T, "T S = I"),
    (NOT_ONTO, T, "right_inverse", on_refusal(lambda *_: None), "T S = I"),
    (NOT_ONTO, T, "right_inverse", on_refusal(next_grade), "first grade from which"),
    (ONTO, RightInverse, "__matmul__", affine, "the right inverse is linear"),
    (ONTO, RightInverse, "to_matrix", then(lambda matrix: 2 * matrix), "Neumann"),
    (ONTO, T, "lift", lambda _: lambda self, y: y, "into the kernel"),
    (ONTO, T, "lift", then(lambda x: x - x), "lift keeps y"),
    (ONTO, T, "lift", then(lambda x: 2 * x), "lift keeps y"),
    (ONTO, T, "lift", lift_of_generic, "lift keeps y"),
    (ONTO, T, "lift", overwriting, "leaves its argument"),
    (ONTO, T, "hypotheses", then(lambda found: replace(found, onto=False)), "hypotheses"),
    (NOT_ONTO, T, "hypotheses", then(lambda found: replace(found, onto=True)), "hypotheses"),
    (NOT_ONTO, T, "hypotheses", then(lambda h: replace(h, deficient_grades={})), "hypotheses"),
    (NOT_ONTO, T, "hypotheses", then(lambda h: replace(h, deficient_grades={0: 1})), "hypotheses"),
    (NOT_ONTO, T, "range", then(lambda columns: columns[::-1]), "range"),
    (NOT_ONTO, T, "range", then(lambda columns: columns[:, [0, 0]]), "range"),
    (NOT_ONTO, T, "cokernel", then(abs), "cokernel"),
    (NOT_ONTO, T, "cokernel", then(lambda columns: 0 * columns), "cokernel"),
    (NOT_ONTO, T, "divide", then(lambda pair: (pair[0], -pair[1])), "b = T x"),
    (NOT_ONTO, T, "divide", lambda right: lambda self, b: (0 * right(self, b)[0], b), "0 on the"),
    (NOT_ONTO, T, "divide", other_remainder, "first coordinates"),
    (ONTO, T, "to_matrix", then(lambda matrix: matrix[::-1]), "to_matrix"),
    (ONTO, T, "block", then(lambda block: -block), "block is"),
    (ONTO, T, "remainder", lambda _: property(lambda self: self), "split T"),
    (ONTO, T, "T", lambda _: property(lambda self: self), "transposes"),
    (ONTO, T, "__add__", lambda _: lambda self, other: self, "adds"),
    (ONTO, T, "__sub__", lambda _: T.__add__, "subtracts"),
    (ONTO, T, "__rmul__", lambda _: lambda self, scalar: self * (scalar // abs(scalar)), "scales"),
    (ONTO, T, "__eq__", lambda _: lambda self, other: self is other, "equal if"),
    (ONTO, T, "__eq__", lambda _: lambda self, other: self.shape == other.shape, "equal if"),
    (ONTO, T, "__truediv__", then(lambda quotient: -quotient), "undoes"),
    (ONTO, T, "__pow__", lambda right: lambda self, n: right(self, min(n, 1)), "Theorem 1"),
    (ONTO, RightInverse, "__rmatmul__", then(lambda product: 2 * product), "Theorem 1"),
    (NOT_ONTO, T, "kernel_map", then(lambda K: 2 * K), "identity on its keys"),
    (NOT_ONTO, T, "cokernel_map", then(lambda P: -P), "remainder of divide"),
    (ONTO, T, "discover", then(lambda found: -found), "discover"),
    (ONTO, T, "from_map", then(lambda found: found.diagonal), "from_map"),
    (ONTO, GradedSpace, "vector", then(lambda vector: vector[::-1]), "vector and element"),
    (ONTO, GradedSpace, "element", then(lambda element: {}), "vector and element"),
    (ONTO, algebra_laws, "identity", then(lambda one: -one), "neutral"),
    (ONTO, algebra_laws, "stack", lambda right: lambda a, b: right(b, a), "stack"),
    (ONTO, algebra_laws, "direct_sum", lambda right: lambda a, b: right(a, a), "direct_sum"),
    (ONTO, algebra_laws, "tensor", lambda right: lambda a, b: right(b, a), "Kronecker"),
    (ONTO, sweep_laws, "sweep", rescaled_start, "corrects its start"),
    (ONTO, sweep_laws, "solve_by_grade", then(lambda parts: (2 * x for x in parts)), "by_grade"),
]


@BOTH_FIELDS
@pytest.mark.parametrize("matrix", [ONTO, NOT_ONTO])
def test_without_a_fault_all_laws_hold(field, matrix):
    check_operator(make(matrix, field))


@BOTH_FIELDS
@pytest.mark.parametrize(("matrix", "owner", "name", "fault", "law"), FAULTS)
def test_a_wrong_answer_breaks_its_law(field, matrix, owner, name, fault, law, monkeypatch):
    monkeypatch.setattr(owner, name, fault(getattr(owner, name)))
    with pytest.raises(AssertionError, match=f"the law '.*{law}"):
        check_operator(make(matrix, field))


@BOTH_FIELDS
@pytest.mark.parametrize(("name", "law"), [("solve", "I - S R|on V"), ("kernel", "in turn")])
def test_ignoring_a_splitting_is_a_fault(field, name, law, monkeypatch):
    splittings = {0: Splitting(free=[0]), 1: Splitting(free=[0]), 2: Splitting(free=[])}
    check_operator(operator := make(ONTO, field, splittings=splittings))
    right = getattr(T, name)

    def unsplit(self, *arguments):
        return right(T.from_matrix(self.to_matrix(), self.domain, self.codomain), *arguments)

    monkeypatch.setattr(T, name, unsplit)
    with pytest.raises(AssertionError, match=law):
        check_operator(operator)


def test_a_solve_that_loses_digits_is_a_fault(monkeypatch):
    monkeypatch.setattr(T, "solve", then(lambda x: x * (1 + 1e-12))(T.solve))
    with pytest.raises(AssertionError, match="backward stable"):
        check_operator(make(ONTO, float))


@BOTH_FIELDS
@pytest.mark.parametrize("name", ["rank", "kernel", "solve", "__matmul__", "to_matrix"])
def test_mixing_up_the_members_of_a_batch_is_a_fault(field, name, monkeypatch):
    members = [
        make(matrix, field).to_matrix()
        for matrix in (ONTO, NOT_ONTO, np.abs(ONTO) ** 2, ONTO, ONTO)
    ]
    check_operator(batch := T.from_matrix(np.array(members), [2, 2, 1], [1, 1, 1]))
    monkeypatch.setattr(OperatorBatch, name, then(lambda x: x[::-1])(getattr(OperatorBatch, name)))
    with pytest.raises((AssertionError, ValueError)):
        check_operator(batch)
