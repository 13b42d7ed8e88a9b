"""What is read off the expression graph, and how its walk spends work."""

from collections import Counter

import pytest
import sympy as sp

import qtrefftz as qt
from qtrefftz.equations.scope import Scope
from qtrefftz.expressions import nodes
from qtrefftz.expressions.functions import ELEMENTARY
from qtrefftz.expressions.overflow import without_overflow
from qtrefftz.expressions.symbolic import _Symbols, apply_function

PARAMETERS = {"k": qt.per_cell([1, 2]), "a": qt.taylor([[1, 2], [0, 3]]), "m": {0: "x^3", 1: 2}}
read = Scope(("x", "y"), PARAMETERS).scalar


@pytest.mark.parametrize(
    ("text", "degree"),
    [
        ("sin(k)/pi", 0),
        ("(x + y^2)^3/k", 6),
        ("a*m", 5),
        ("(a*x)_xy", 1),
        ("1/x", None),
        ("x*abs(y)", None),
        ("where(x > 0, 1, 2)", None),
    ],
)
def test_polynomial_degrees(text, degree):
    assert nodes.polynomial_degree(read(text), 2) == degree


@pytest.mark.parametrize("name", ELEMENTARY)
def test_the_exact_value_of_each_function(name):
    point, value = ELEMENTARY[name].exact
    assert apply_function(name, sp.Integer(point)) == value


@pytest.mark.parametrize("text", ["1 + x*exp(-y^2)", "tanh(9*x)/(1 + x^2)", "cosh(x)/(2 + y)"])
def test_nothing_is_rewritten_where_no_overflow_can_cancel(text):
    assert without_overflow(read(text)) is read(text)


def test_a_large_part_that_a_long_sum_shares_is_computed_twice_at_most():
    shared = read("+".join(f"cos({k}*y)" for k in range(1, 70)))
    terms = [nodes.multiply(read(f"x^{k}"), shared) for k in range(1, 40)]
    steps = Counter()

    class Counting(_Symbols):
        def _step(self, node):
            steps[node] += 1
            return super()._step(node)

    Counting([]).value(nodes.add(*terms))
    assert steps[shared] == 2
