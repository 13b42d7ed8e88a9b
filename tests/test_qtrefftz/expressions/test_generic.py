"""Bases for undefined coefficients, against those for particular ones."""

import pickle
from fractions import Fraction

import pytest
import sympy as sp
from brute_force import x, y

import qtrefftz as qt

a, f = sp.Function("a"), sp.Function("f")
x0, y0, s = sp.symbols("x0 y0 s")
CHOSEN = {a: sp.Lambda((x, y), 2 + x**2 * y + 3 * x * y**2 + x), f: sp.Lambda(s, 1 / (2 + s))}


def chosen(expression):
    return expression.subs(CHOSEN).doit()


@pytest.mark.parametrize(
    ("k", "degree", "center"),
    [
        (a(x, y), 4, (0, 0)),
        (a(x, y), 3, (x0, y0)),
        (a(y, x) + f(x), 2, (x0, x0)),
        (f(x - y) * a(x * y, 1), 2, (1, Fraction(1, 2))),
        (a(x, y).diff(x), 3, (x0, x0)),
    ],
    ids=str,
)
def test_a_particular_coefficient_gives_its_basis(k, degree, center):
    def built(k, center, **options):
        L = qt.Operator.parse("div(k*grad(u)) + x*u = k", parameters={"k": k})
        B = qt.basis(L, degree, center, Fraction(1, 2), pivot=(2, 0), **options)
        return [*B.to_sympy(), B.particular_solution.to_sympy()]

    point = {x0: 2, y0: 3}
    truth = built(chosen(k), [sp.S(c).subs(point) for c in center], field=Fraction)
    for found, expected in zip(built(k, center), truth, strict=True):
        assert sp.expand(chosen(found).subs(point) - expected) == 0


def test_every_way_to_give_one():
    u = sp.Function("u")(x)
    for L in (
        qt.Operator.parse("u'' + a*u", parameters={"a": a(x)}),
        qt.Operator({2: 1, 0: a(x)}),
        qt.Operator({2: 1, 0: a}),
        qt.Operator.from_sympy(u.diff(x, 2) + a(x) * u, unknowns="u"),
    ):
        assert L(u) == u.diff(x, 2) + a(x) * u
        assert str(qt.basis(L, 3)).splitlines()[0] == "1 - a(0)/2*x**2 - a_x(0)/6*x**3"


def test_functions_of_undefined_functions():
    B = qt.basis(qt.Operator({0: 1}), 2, source=sp.exp(f(x)) + sp.sqrt(f(x)))
    expected = sp.series(chosen(sp.exp(f(x)) + sp.sqrt(f(x))), x, 0, 3).removeO()
    assert sp.simplify(chosen(B.particular_solution.to_sympy()) - expected) == 0


def test_derivatives_print_as_in_papers_and_pickle():
    B = qt.basis(qt.Operator({(0, 0): 1}), 3, (x0, y0), source=a(x, y))
    expression = B.particular_solution.to_sympy()
    assert "a_xxy(x0, y0)" in str(expression) and "a_{xyy}" in sp.latex(expression)
    assert pickle.loads(pickle.dumps(expression)) == expression


def test_the_field_is_one_of_rational_functions_unless_a_relation_would_get_lost():
    for k, is_rational in (sp.I * sp.pi / a(x), True), (sp.sqrt(a(x)), False):
        B = qt.basis(qt.Operator({2: 1, 0: k}), 3, x0)
        assert B.field.backend.is_FractionField == is_rational
        assert B.residual() == 0


def test_numbers_need_a_value():
    with pytest.raises(TypeError, match="function a is undefined"):
        qt.basis(qt.Operator({2: 1, 0: a(x)}), 3, field=float)
