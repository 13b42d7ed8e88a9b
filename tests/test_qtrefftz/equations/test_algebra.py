"""Sums, multiples, compositions and equality of operators."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import qtrefftz as qt

x, y = sp.symbols("x y")
U = sp.Function("u")(x, y)


def parse(text, unknowns="u", **parameters):
    return qt.Operator.parse(text, "x y", unknowns, parameters)


def test_the_algebra_is_that_of_the_images():
    L, M = parse("u_xx + sin(y)*u"), parse("x*u_y + exp(x*y)*u_x")
    cases = [(L + M, L(U) + M(U)), (L - M / 2, L(U) - M(U) / 2), (L @ M, L(M(U)))]
    cases += [(np.float64(3) * L, 3.0 * L(U)), ("x" * L, x * L(U)), (sum([L, M, -L]), M(U))]
    for operator, image in cases:
        assert sp.expand(operator(U) - image) == 0


def test_equality_is_by_value():
    laplace, turn = parse("lap(u)"), parse("x*u_y - y*u_x")
    assert laplace @ turn == turn @ laplace != laplace @ parse("x*u_y")
    assert parse("(sin(x)^2 + cos(x)^2)*u_x = 0.5") == parse("u_x = 1/2") != parse("u_x")
    assert len({laplace, parse("u_xx + u_yy"), qt.Operator.parse("u_xx")}) == 2
    one, other = (parse("k*u_x", k=qt.per_cell(values)) for values in ([1, 2], [1, 3]))
    assert one + one == 2 * one != 2 * other


def test_right_hand_sides_and_parameters_follow():
    L = 2 * parse("u_xx + k*u = k", k=1) + parse("a*u_y = x", a=3) @ parse("u_x")
    assert L.with_parameters(k=5, a=7) == parse("2*u_xx + 10*u + 7*u_xy = 10 + x")
    assert parse("k*u", k=1) + parse("k*u_x", k=2) == parse("u + 2*u_x")


def test_systems_compose():
    assert parse("div(v)", "v[2]") @ parse("grad(u)") == parse("lap(u)")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda L: L + qt.Operator.parse("u_x"), "variables"),
        (lambda L: L + parse("grad(u)"), "cannot add"),
        (lambda L: L @ parse("u_x = 1"), "no right-hand side"),
        (lambda L: L * "x", "two readings"),
        (lambda L: L * L, "@ composes"),
    ],
)
def test_what_does_not_combine(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(parse("u_xx"))


def test_the_graded_operator_by_exponents():
    D = parse("u_xx + x*u_yy").graded(4, field=Fraction, keys=True)
    assert D.lift({(0, 2): 1}) == {(0, 2): 1, (3, 0): Fraction(-1, 3)}
    system = parse("u_x - v_y; u_y + v_x", "u v").graded(1, field=Fraction, keys=True)
    assert system @ {(1, (0, 1)): 1} == {(0, (0, 0)): -1}
    assert parse("u_xx").graded(2).domain.keys == (0, 1, 2, 3, 4, 5)
