from fractions import Fraction
from math import comb

import brute_force as bf
import galois
import numpy as np
import pytest
import sympy as sp
from brute_force import x, y, z

import qtrefftz as qt

parse = qt.Operator.parse

# The text, and the order of the elementary part.
SCALAR = {
    "Laplace": ("u_xx + u_yy + u_zz", 2),
    "anisotropic": ("2u_xx + u_xy + u_yy/3", 2),
    "bilaplace": ("u_xxxx + 2u_xxyy + u_yyyy", 4),
    "Helmholtz": ("u_xx + u_yy + 9u", 0),
    "advection": ("2u_x - 3u_y", 1),
    "advection-diffusion": ("-0.01*lap(u) + u_x + 2u_y", 1),
    "heat": ("u_t - u_xx - u_yy", 1),
    "wave": ("u_tt - u_xx", 2),
    "Schrödinger": ("i*u_t + u_xx/2", 1),
    "irrational": ("u_xx + sqrt(2)*u_yy", 2),
}
SYSTEMS = {
    "Stokes": (["-lap(u) + grad(p)", "div(u)"], "x y z", "u[3] p", ["x*y", "z^2", 1, 0]),
    "Brinkman": (["-lap(u) + 4u + grad(p)", "div(u)"], "x y", "u[2] p", ["x^2*y", "y", "x"]),
    "elastostatics": (["lap(u) + 5/2*grad(div(u))"], "x y z", "u[3]", ["x*y*z", "x^2", 1]),
    "elastodynamics": (["lap(u) + 3*grad(div(u)) + 4u"], "x y", "u[2]", ["x^3", "x*y"]),
    "Maxwell": (
        ["curl(E) - 2i*H", "curl(H) + 3i*E", "div(E)", "div(H)"],
        "x y z",
        "E[3] H[3]",
        [0, 0, 0, "3*x*y", "z", 0, "-i*y", 0],
    ),
}


@pytest.mark.parametrize("name", SCALAR)
def test_scalar_equations_are_solved_exactly(name):
    text, lowest = SCALAR[name]
    L = parse(text)
    first, last, d = sp.Symbol(L.variables[0]), sp.Symbol(L.variables[-1]), len(L.variables)
    f = first**3 * last - last**2 / 3 + 1
    u = qt.polynomial_solution(L, f)
    assert sp.expand(L(u.to_sympy()) - f) == 0
    assert u.exponents.sum(axis=1).max() == 4 + lowest
    B = qt.trefftz_basis(L, 5)
    assert B.coefficients.shape[1] == comb(5 + d, d) - comb(5 - lowest + d, d)
    assert not any(sp.expand(L(function)) for function in B.to_sympy())


@pytest.mark.parametrize("name", SCALAR)
def test_floats(name):
    L, points = parse(SCALAR[name][0]), np.random.default_rng(0).random((6, 3))
    points = points[:, : len(L.variables)]

    def image(u):
        return sum(complex(c.to_sympy()) * u.evaluate(points, e) for e, c in L.terms.items())

    assert np.allclose(image(qt.polynomial_solution(L, "x^5 + 1", complex)), points[:, 0] ** 5 + 1)
    B = qt.trefftz_basis(L, 6, points[0], 0.5)
    assert B.field.precision
    assert B.coefficients.shape == qt.trefftz_basis(L, 6).coefficients.shape
    assert np.allclose(image(B), 0, rtol=0, atol=1e-9)


def test_floats_without_a_dominant_pivot():
    L = qt.Operator({(2, 0): 1e-6, (1, 1): 1.0, (0, 2): 2e-6})
    u = qt.polynomial_solution(L, "x^6 + y^6")
    residual = sp.Poly(L(u.to_sympy()) - x**6 - y**6, x, y)
    assert max(map(abs, residual.coeffs())) < 1e-13


def test_heat_polynomials():
    assert len(qt.trefftz_basis(parse("u_t - u_xx"), 4).to_sympy()) == 5


def test_a_tiny_wavenumber_still_leaves_no_polynomial():
    assert qt.trefftz_basis(qt.Operator({(2,): 1, (0,): 1e-30}), 4).coefficients.shape == (5, 0)
    assert qt.trefftz_basis(qt.Operator({(2,): 1, (0,): 0.0}), 4).coefficients.shape == (5, 2)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("prime", [None, 3, 101])
def test_random_operators(seed, prime):
    rng = np.random.default_rng(seed)
    dimension, order = rng.integers(1, 4), rng.integers(1, 4)
    terms = bf.random_terms(rng, dimension, order, 0) | {(order,) + (0,) * (dimension - 1): 1}
    L, field = qt.Operator(terms), galois.GF(prime) if prime else Fraction
    B, frame = qt.trefftz_basis(L, 5, field=field), ([0] * dimension, [1] * dimension)
    domain = sp.GF(prime) if prime else sp.QQ
    bf.assert_is_kernel(B.coefficients, bf.matrix([[terms]], B, [5], domain, *frame))
    if prime != 3:
        u = qt.polynomial_solution(L, "x^3 + 2x + 1", field)
        assert sp.Poly(L(u.to_sympy()) - x**3 - 2 * x - 1, x, y, z, domain=domain).is_zero


def test_small_characteristic_may_leave_no_solution():
    with pytest.raises(ValueError, match="incompatible"):
        qt.polynomial_solution(parse("u_x"), "x^2", galois.GF(3))


@pytest.mark.parametrize("text", ["u_xx + u_yy + u_zz", "u_xx + u_yy + u_zz + 4u"])
def test_all_monomials_at_once(text):
    L = parse(text)
    solutions = qt.monomial_solutions(L, 4)
    images = [sp.expand(L(u)) for u in solutions.to_sympy()]
    assert images == [x**i * y**j * z**k for i, j, k in solutions.exponents[:35]]
    rounded = qt.monomial_solutions(L, 4, float).coefficients
    assert np.allclose(rounded, solutions.coefficients.astype(float))


@pytest.mark.parametrize("name", SYSTEMS)
def test_systems(name):
    *declaration, source = SYSTEMS[name]
    L, f = parse(*declaration), sp.sympify(source, {"i": sp.I})
    u = qt.polynomial_solution(L, source)
    assert [sp.expand(image) for image in L(*u.to_sympy())] == f
    rounded = qt.polynomial_solution(L, source, complex).to_sympy()
    for image, wanted in zip(L(*rounded), f, strict=True):
        assert max(map(abs, sp.Poly(image - wanted, x, y, z).coeffs())) < 1e-12
    B = qt.trefftz_basis(L, 3)
    assert not any(sp.expand(image) for function in B.to_sympy() for image in L(*function))
    # Solid harmonics for each component, less what the divergence or the mass term removes.
    count = {"Stokes": 48, "Brinkman": 7, "elastostatics": 48}.get(name, 0)
    assert (
        B.coefficients.shape[1]
        == qt.trefftz_basis(L, 3, field=complex).coefficients.shape[1]
        == count
    )


@pytest.mark.parametrize("field", [None, complex])
def test_an_incompatible_right_hand_side(field):
    with pytest.raises(ValueError, match="right-hand side is incompatible"):
        qt.polynomial_solution(parse("grad(u)", "x y"), ["y", 0], field)


def test_bad_input():
    for call in qt.trefftz_basis, qt.polynomial_solution, qt.monomial_solutions:
        with pytest.raises(ValueError, match=r"constant coefficients.*use basis"):
            call(parse("u_xx + x*u"), 2)
    for source in "sin(x)", "1/(1 + x)", "abs(x - 1)":
        with pytest.raises(ValueError, match="not a polynomial"):
            qt.polynomial_solution(parse("u_xx"), source)
    with pytest.raises(ValueError, match="no right-hand side"):
        qt.polynomial_solution(parse("u_xx"))


def test_monomial_solutions_of_a_system_name_their_sources():
    L = qt.Operator.parse("u_x + v; u - v_yy", "x y", "u v")
    U = qt.monomial_solutions(L, 2)
    assert len(U.source_equations) == 12
    for (i, j), equation, function in zip(
        U.source_exponents, U.source_equations, U.to_sympy(), strict=True
    ):
        images = [sp.expand(image) for image in L(*function)]
        assert images == [x**i * y**j * int(equation == k) for k in range(2)]
