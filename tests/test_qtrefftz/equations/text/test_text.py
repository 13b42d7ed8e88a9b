"""Equations as people type them: the same result as the clean form, or a message with a place."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from brute_force import t, x, y, z

import qtrefftz as qt

U = sp.Function("u")(x, y)
LAPLACIAN = U.diff(x, 2) + U.diff(y, 2)
PARAMETERS = {"lambda": 2, "gamma": 3, "beta": 5, "E": 7, "κ": 11, "omega": 13, "k_0": 17}

SPELLINGS = {
    LAPLACIAN: [
        "u_xx + u_yy",
        "u_{xx} + u_{y y}",
        "(u_x)_x + u_y_y",
        "lap(u)",
        "div(grad(u))",
        "Δu",
        "∆ u",
        "∇²u",
        "∇^2 u",
        "∇·∇u",
        "∂_x^2 u + ∂_y ∂_y u",
        "diff(u, x, 2) + diff(u, y, y)",
        "uₓₓ + uᵧᵧ",
        "u_xx = -u_yy",
        "u_xx = −u_yy",
        "u_xx + u_yy == 0",
        "2u_xx + u = u_xx - u_yy + u",
        "u_xx\n  + u_yy",
        "u_xx +\r\n u_yy\n",
        "\ufeffu_xx \\\n + u_yy",
        "u_xx\u00a0+\tu_yy",
    ],
    U.diff(x, y) + 2 * x**2 * U: [
        "u_xy + 2*x^2*u",
        "u_yx + 2*x**2*u",
        "u_{x,y} + 2x^2 u",
        "u_xy + 2 x² u",
        "u_xy + 2(x)(x)u",
        "u_xy + x^{2}·2·u",
        "u_xy - -2 u/x^-2",
    ],
    U.diff(x) + 2 * U.diff(y): ["u_x + 2 u_y", "u_x + 2u_y", "dot([1, 2], grad(u))", "(1, 2)·∇u"],
    U.diff(x) - x**2 * U: ["u_x + -x^2*u", "u_x - x^2^1*u"],
    U.diff(x) + sp.I * U: ["u_x + i*u", "u_x + I*u", "u_x + 1j*u", "u_x + i u", "u_x - u/1J"],
    U.diff(x) + sp.pi * sp.log(x) * U: ["u_x + pi*log(x)*u", "u_x + π ln(x) u"],
    U.diff(x) + sp.exp(-x) * sp.sqrt(y) * U: ["u_x + e^(-x) √y u", "u_x + exp(-x)*y^(1/2)*u"],
    U.diff(x) + sp.exp(x + 2) * sp.sin(y) * U: [
        "u_x + e^x sin(y) e^2 u",
        "u_x + sin(y)*e^2*e^x(u)",
    ],
    U.diff(x) * y + U.diff(y) * x: [
        "∇(x*y)·∇u",
        "u_x*(y) + u_y (2x - x)",
        "(x*y)_x u_x + x u_y + diff(beta, x)*u + ∇beta·∇u",
    ],
    U.diff(x) + 7 * sp.I * U: ["u_x + I*E*u", "u_x + E*i*u"],
    U.diff(x) + 2 * 3 * 5 * 7 * U: ["u_x + lambda*gamma*beta*E*u", "u_x + λ γ β E u"],
    U.diff(x) + 11 * 13 * 17 * U: ["u_x + kappa*omega*k_0*u", "u_x + κω k_{0} u"],
    (U.diff(x) * (1 + x) + U.diff(y) * y).diff(x) + 3 * U.diff(y, 2): [
        "div([[1 + x, y], [0, 3]]*grad(u))",
        "div(dot(diag(1 + x, 3), grad(u))) + y*u_xy",
    ],
}


@pytest.mark.parametrize(
    ("text", "meaning"), [(text, e) for e, texts in SPELLINGS.items() for text in texts]
)
def test_spellings(text, meaning):
    L = qt.Operator.parse(text, "x y", parameters=PARAMETERS)
    assert sp.expand(L(U) - meaning) == 0


def test_primes():
    u = sp.Function("u")(x)
    for text in ("u'' - x u'", "u″ − x u′", "(u')' = x*u'"):
        assert qt.Operator.parse(text)(u) == u.diff(x, 2) - x * u.diff(x)


@pytest.mark.parametrize(
    ("text", "place", "reason"),
    [
        ("u_xx + k*u", "k*u", "unknown name 'k'"),
        ("u_xx + xy*u", "xy*u", r"write x\*y"),
        ("uxx + u", "uxx", "write u_xx"),
        ("u_xx + sinn(x)*u", "sinn", "did you mean sin"),
        ("u_xx + sin x u", "sin", "is a function"),
        ("u_xx + u_q", "_q", "not made of the variables"),
        ("u'' + u_y", "'' +", "ambiguous with several variables"),
        ("u_xx + 1/2x u", "x u", "ambiguous"),
        ("u_xx + e^2x u", "x u", "ambiguous"),
        ("u_xx + e^2(x + 1) u", "(x + 1)", "where the exponent ends"),
        ("u_xx + e^i x u", "x u", "where the exponent ends"),
        ("u_xx + √2(x + 1) u", "(x + 1)", "where the root ends"),
        ("u_xx + E^2*u", "E^2", "unknown name 'E'"),
        ("(Δ + 1)u + x*u", "Δ", "multiply out"),
        ("I*u_y = (-∇² + x^2)u", "∇", "multiply out"),
        ("(∂_y - 1)u = u_xx", "∂", "multiply out"),
        ("([1, y]·∇)u", "∇", "multiply out"),
        ("∂_x 1/x u", "/x", "how far"),
        ("∇·diag(x, 1)·∇u", "·∇u", "how far"),
        ("u_xx(x, 1) + u_yy(x, y)", "(x, 1) +", "leave out the arguments"),
        ("u_xx(x - 1) + u_x", "(x - 1)", "leave out the arguments"),
        ("u_xx (0) + u_x", "(0)", "leave out the arguments"),
        ("lap(u)(x, y)", "(x, y)", "leave out the arguments"),
        ("grad(u)[0](x - 1)", "(x - 1)", "leave out the arguments"),
        ("u_xx + u^(1)", "^(1)", "for a derivative"),
        ("u_xx + u^(0)", "^(0)", "for a derivative"),
        ("u_xx + 2 3 u", "3 u", "operator is missing"),
        ("u_xx + 1,5*u", ",5", "decimals with '.'"),
        ("u_xx + (1 + x*u", "", r"expected '\)'"),
        ("u_xx +", "", "the text ends"),
        ("u_xx = u = 1", "= 1", "unexpected '='"),
        ("u_xx\nu_yy", "u_yy", "operator is missing"),
        ("u_xx + u*u_x", "*u_x", "nonlinear"),
        ("u_xx + sin(u)", "sin", "nonlinear"),
        ("u_xx + 1/u", "/u", "nonlinear"),
        ("u_xx + u^2", "^2", "nonlinear"),
        ("u_xx + grad(u)", "+ grad", "cannot add a scalar and a vector"),
        ("u_xx + u/(1 - 1)", "/(", "division by zero"),
        ("u_xx + $", "$", "unexpected character"),
    ],
)
def test_an_error_points_at_the_place(text, place, reason):
    with pytest.raises(qt.ParseError, match=reason) as caught:
        qt.Operator.parse(text, "x y")
    rest = text[caught.value.position :]
    assert rest.startswith(place) if place else not rest
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "text",
    ["u_x + 2E+1*u", "u_x + gamma(x)*u", "u_x + gamma (x) u", "E*I*u_xxxx", "(E I u'')''"],
)
def test_a_parameter_does_not_silently_change_a_reading(text):
    with pytest.raises(qt.ParseError, match="ambiguous"):
        qt.Operator.parse(text, parameters=PARAMETERS)


@pytest.mark.parametrize("text", ["u''(0) = 1", "u''(2t) + u'(t)", "u'' + a'(1)*u"])
def test_arguments_after_a_prime(text):
    with pytest.raises(qt.ParseError, match="leave out the arguments"):
        qt.Operator.parse(text, parameters={"a": "x^2"} if "a" in text else None)


@pytest.mark.parametrize(
    ("text", "parameters"),
    [
        ("k_x*u_xx + k_y*u_yy", {"k": 2, "k_x": 3}),
        ("k_x*u_xx + k_y*u_yy", {"k": "1 + x", "k_x": 3}),
        ("u'' + k'*u", {"k": qt.per_cell([1, 2])}),
    ],
)
def test_a_forgotten_parameter_is_not_a_derivative(text, parameters):
    with pytest.raises(qt.ParseError, match="not a derivative of k"):
        qt.Operator.parse(text, parameters=parameters)


def test_parameters_with_derivatives_and_built_in_names():
    L = qt.Operator.parse("E*I*u_xx + k_x*u_y", parameters={"E": 2, "I": 3, "k": "x^2"})
    assert L(U) == 6 * U.diff(x, 2) + 2 * x * U.diff(y)
    assert qt.Operator.parse("E^x*u_y")(U) == sp.exp(x) * U.diff(y)


def test_slips_in_the_declarations():
    for variables in "xy", "xy t":
        with pytest.raises(ValueError, match="as in 'x y'"):
            qt.Operator.parse("lap(u)", variables)
    assert qt.Operator.parse("lap(u)", ["xy"]).variables == ("xy",)
    for names in (), ("x",):
        with pytest.raises(TypeError, match="parameters="):
            qt.Operator.parse("u_xx + k*u", *names, {"k": 1})


def test_text_is_never_run(tmp_path):
    target = tmp_path / "written"
    for text in (f"u_x + open({str(target)!r}, 'w')", "u_x + x.__class__", "u_x + __import__(x)"):
        with pytest.raises(qt.ParseError):
            qt.Operator.parse(text)
        with pytest.raises(qt.ParseError):
            qt.Operator({1: text.removeprefix("u_x + ")})
    assert not target.exists()


def test_decimals_are_exact_over_the_rationals():
    B = qt.basis(qt.Operator.parse("u' = 0.1u + 1e-3 x u"), 2, field=Fraction)
    assert B.coefficients[:, 0].tolist() == [1, Fraction(1, 10), Fraction(11, 2000)]


@pytest.mark.parametrize(
    ("text", "variables"),
    [("u_tt - u_xx", "xt"), ("u_z + y*u", "yz"), ("u''", "x"), ("lap(u) + x*y*z*u", "xyz")],
)
def test_default_variables(text, variables):
    assert qt.Operator.parse(text).variables == tuple(variables)


def test_other_variables():
    r, theta = sp.symbols("r theta")
    u = sp.Function("u")(r, theta)
    L = qt.Operator.parse("u_rr + u_r/r + u_θθ/r^2", "r theta")
    assert L(u) == u.diff(r, 2) + u.diff(r) / r + u.diff(theta, 2) / r**2


def test_the_right_hand_side_is_the_source():
    typed = qt.basis(qt.Operator.parse("u_xx + 1 = sin(x) - u"), 5, 0.5)
    given = qt.basis(qt.Operator.parse("u_xx + u"), 5, 0.5, source=lambda x: np.sin(x) - 1)
    assert np.allclose(typed.particular, given.particular, rtol=0, atol=1e-15)
    assert typed.particular.any()


def test_vector_unknowns():
    a, b, c = field = [sp.Function(name)(x, y, z, t) for name in "abc"]
    L = qt.Operator.parse("w_t + curl(w); div(x*w)", "x y z t", unknowns="w[3]")
    assert L(*field) == [
        a.diff(t) + c.diff(y) - b.diff(z),
        b.diff(t) + a.diff(z) - c.diff(x),
        c.diff(t) + b.diff(x) - a.diff(y),
        (x * a).diff(x) + x * b.diff(y) + x * c.diff(z),
    ]


def test_printed_operators_read_back():
    L = qt.Operator.parse("-div((2 + sin(x*y))*grad(u)) + u_x/3 + 2i*u = exp(x)")
    again = qt.Operator.parse(str(L))
    assert sp.expand(again(U) - L(U)) == 0 and str(again) == str(L)
