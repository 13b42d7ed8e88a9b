from fractions import Fraction

import brute_force as bf
import numpy as np
import pytest
import sympy as sp
from brute_force import x, y

import qtrefftz as qt

parse = qt.Operator.parse


def test_vanishing_terms_are_not_dropped():
    B = qt.basis(parse("x*u'' + u' + u"), 3, field=Fraction)
    assert B.to_sympy() == [sp.besselj(0, 2 * sp.sqrt(x)).series(x, 0, 4).removeO()]


@pytest.mark.parametrize("scale", [1, 0.3, 1e-3, 1e-6])
@pytest.mark.parametrize("factor", ["1", "0.1*(1 + x)", "sin(x)/3"])
def test_bessel_at_zero_gives_the_series_of_j2(scale, factor):
    B = qt.basis(parse(f"{factor}*(x^2*u'' + x*u' + (x^2 - 4)*u)"), 10, 0, scale)
    series = sp.Poly(sp.besselj(2, x).series(x, 0, 11).removeO().subs(x, scale * x), x)
    assert B.coefficients.shape == (11, 1)
    assert B.shift == -("sin" in factor)
    assert bf.distance(np.array(series.all_coeffs()[::-1], float), B.coefficients) < 1e-12


@pytest.mark.parametrize("seed", range(24))
def test_random_singular_points(seed):
    rng = np.random.default_rng(seed)
    dimension, order = rng.integers(1, 3), rng.integers(1, 4)
    terms = {
        e: c * sp.Mul(*rng.choice((x, y)[:dimension], rng.integers(sum(e) // order, 3)))
        for e, c in bf.random_terms(rng, dimension, order).items()
    }
    L = qt.Operator(terms)
    exact = qt.basis(L, 5, scale=0.25, field=Fraction)
    operator = bf.matrix([[terms]], exact)
    bf.assert_is_kernel(exact.coefficients, operator)
    assert exact.shift < order
    bf.assert_near_kernel(qt.basis(L, 5, scale=0.25).coefficients, operator)
    bf.assert_near_kernel(qt.basis(L, 5, np.zeros((3, dimension)), 0.25).coefficients[2], operator)


def test_an_axisymmetric_equation_on_the_axis():
    L = parse("r*u_rr + u_r + r*u_zz = r*f", variables="r z", parameters={"f": 4})
    r, z = sp.symbols("r z")
    B = qt.basis(L, 6, [(0, 0.5), (0, 1)], 0.1)
    assert B.shift.tolist() == [1, 1]
    assert B.coefficients.shape[2] == 7
    cell = B.select(1)
    u = bf.taylor_vector(cell, [1 / sp.sqrt(r**2 + (z + 1) ** 2) + r**2])
    assert bf.distance(u - cell.particular, cell.coefficients) < 1e-12


def test_different_dimensions_name_the_cells():
    center = np.ones((9000, 2))
    center[[0, 8999], 0] = 0
    with pytest.raises(qt.CellError, match=r"most have 9, but some have 5.*cells 0, 8999"):
        qt.basis(parse("x*u_xx + u_x + x*u_yy"), 4, center)


def test_different_shifts_may_share_a_batch():
    B = qt.basis(parse("x*u_xx - 2*u_x"), 5, [[1], [0]])
    assert B.shift.tolist() == [2, 1]
    assert B.coefficients.shape == (2, 6, 2)


def test_a_source_that_no_smooth_solution_has():
    with pytest.raises(qt.CellError, match="incompatible"):
        qt.basis(parse("x*u_x = 1"), 3)
