from fractions import Fraction

import galois
import numpy as np
import pytest
import sympy as sp
from brute_force import x, y, z

import qtrefftz as qt

parse = qt.Operator.parse
POINTS = np.random.default_rng(0).random((4, 5, 3))


@pytest.mark.parametrize("text", ["lap(u) + x*u_y + z*u = 1", "lap(u) + i*x*u_y + z*u = 1"])
@pytest.mark.parametrize("orders", [(0, 0, 0), (1, 0, 0), (0, 2, 1), (2, 2, 1)])
def test_derivatives_are_physical(text, orders):
    B = qt.basis(parse(text), 4, POINTS[:, 0], POINTS[:, 1] + 0.5)
    cell = B.select(2)
    functions = [*cell.to_sympy(), cell.particular_solution.to_sympy()]
    derivatives = [sp.diff(f, *zip((x, y, z), orders, strict=True)) for f in functions]
    expected = np.array([sp.lambdify((x, y, z), derivatives)(*point) for point in POINTS[2]])
    assert np.allclose(B.evaluate(POINTS, orders)[2], expected[:, :-1])
    assert np.allclose(cell.evaluate(POINTS[2], orders), expected[:, :-1])
    assert np.allclose(B.particular_solution.evaluate(POINTS, orders)[2], expected[:, -1])


@pytest.mark.parametrize("shape", [(3000, 7), (2, 9000), (2, 0)])
def test_many_points_and_gradients(shape):
    points = np.random.default_rng(1).random((*shape, 2))
    B = qt.basis(parse("u_xx + (1 + x)*u_yy"), 5, np.full((shape[0], 2), 0.5), 0.5)
    vandermonde = ((2 * points[:, :, None] - 1) ** B.exponents).prod(axis=-1)
    assert np.allclose(B.evaluate(points), vandermonde @ B.coefficients)
    assert np.allclose(B.gradient(points), [B.evaluate(points, e) for e in [(1, 0), (0, 1)]])


def test_exact_points_give_exact_values_and_floats_give_floats():
    B = qt.basis(parse("u_xx - x*u"), 4, 0, Fraction(1, 3), field=Fraction)
    assert B.evaluate([[Fraction(1, 2)]], (1,)).tolist() == [[Fraction(1, 8), Fraction(25, 8)]]
    values = B.evaluate([np.pi])
    assert values.dtype == float
    assert np.allclose(values, [[1 + np.pi**3 / 6, 3 * np.pi + np.pi**4 / 4]])


def test_values_in_a_finite_field():
    GF = galois.GF(7)
    B = qt.basis(parse("u_xx - x*u"), 4, field=GF)
    assert np.array_equal(B.evaluate([[2]]), GF([[1, 2]]) + GF([[1, 2]]) / GF([[6, 5]]))


@pytest.mark.parametrize(
    ("points", "derivative", "message"),
    [
        (np.zeros((4, 2)), None, r"needs \(4, n_points, 2\)"),
        (np.zeros((3, 1, 2)), None, "shape"),
        (np.full((4, 1, 2), np.nan), None, "NaN"),
        (np.zeros((4, 1, 2)), (1,), "derivative"),
        (np.zeros((4, 1, 2)), (-1, 0), "derivative"),
    ],
)
def test_bad_points(points, derivative, message):
    with pytest.raises(ValueError, match=message):
        qt.basis(parse("u_xx + u_yy"), 2, np.zeros((4, 2))).evaluate(points, derivative)
