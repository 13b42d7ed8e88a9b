import warnings
from fractions import Fraction

import brute_force as bf
import numpy as np
import pytest
import sympy as sp
from brute_force import t, x, y, z

import qtrefftz as qt

parse = qt.Operator.parse


def stokes(mu="1 + x*y + x"):
    equations = ["-div(2*mu*sym(grad(u))) + grad(p)", "div(u)"]
    return parse(equations, "x y", "u[2] p", {"mu": mu})


def maxwell(eps="2 + x*y + z"):
    return parse(["curl(curl(E)) - eps*E", "div(eps*E)"], "x y z", "E[3]", {"eps": eps})


def elasticity():
    equation = "div(2*mu*sym(grad(u)) + lambda*div(u)*eye)"
    return parse(equation, "x y", "u[2]", {"mu": "1 + x", "lambda": "2*(1 + x)"})


def acoustics():
    return parse(["p_t + (1 + x)^2*div(v)", "v_t + grad(p)"], "x y t", "p v[2]")


def table_of(L):
    """The coefficients, found by applying the operator to exponentials."""
    symbols, rates = sp.symbols(L.variables), sp.symbols(f"k:{len(L.variables)}")
    wave, columns = sp.exp(np.dot(rates, symbols)), []
    for j in range(len(L.unknowns)):
        images = L(*(wave * int(k == j) for k in range(len(L.unknowns))))
        columns.append([sp.Poly(sp.expand(image / wave), *rates).as_dict() for image in images])
    return list(zip(*columns, strict=True))


@pytest.mark.parametrize("p", [2, 3, 4, 5])
def test_dimensions(p):
    B = qt.basis(stokes("2 + sin(x*y)"), (p, p, p - 1), (0.3, 0.4), 0.1)
    assert B.coefficients.shape[1] == 4 * p + 2
    B = qt.basis(maxwell("2 + sin(x*y + z)"), p, [(0.3, 0.4, 0.5), (0, 0, 0)], 0.1)
    assert B.coefficients.shape[2] == 2 * p**2 + 6 * p + 3


@pytest.mark.parametrize(
    ("system", "degree"),
    [(stokes, (4, 3)), (stokes, 3), (maxwell, 3), (elasticity, 4), (acoustics, 3)],
)
@pytest.mark.parametrize("scale", [1, 2.0**-10])
def test_named_systems_against_brute_force(system, degree, scale):
    L = system()
    center = [0.5, 0.25, 0.75][: len(L.variables)]
    exact = qt.basis(L, degree, center, scale, field=Fraction)
    operator = bf.matrix(table_of(L), exact)
    bf.assert_is_kernel(exact.coefficients, operator)
    kernel = bf.orthonormal_kernel(operator)
    for B in qt.basis(L, degree, center, scale), qt.basis(L, degree, [center] * 5, scale).select(4):
        assert B.coefficients.shape == kernel.shape
        assert bf.distance(B.coefficients, kernel) < 1e-9


@pytest.mark.parametrize("seed", range(16))
def test_random_systems_square_or_not(seed):
    rng = np.random.default_rng(seed)
    height, width = rng.integers(1, 4), rng.integers(2, 4)
    table = [
        [bf.random_terms(rng, 2, rng.integers(0, 3), 1) for _ in range(width)]
        for _ in range(height)
    ]
    L = qt.Operator([[qt.Operator(terms) for terms in row] for row in table])
    degree = rng.integers(2, 5, width)
    exact = qt.basis(L, degree, (0.5, 0), 0.25, field=Fraction)
    operator = bf.matrix(table, exact)
    bf.assert_is_kernel(exact.coefficients, operator)
    bf.assert_near_kernel(qt.basis(L, degree, [(0.5, 0)] * 3, 0.25).coefficients[1], operator)


def test_the_principal_part_of_a_system_need_not_be_onto():
    T = maxwell().graded(3, field=Fraction).diagonal
    assert T.rank() < T.shape[0]


SOLUTIONS = {
    "stokes": (stokes("exp(x)"), (4, 3), [0, sp.exp(-x), 3]),
    "elasticity": (elasticity(), 4, [sp.log(1 + x), 2 * sp.log(1 + x)]),
    "acoustics": (acoustics(), 3, [t + y, 1 / (1 + x), -t]),
    "maxwell": (maxwell("x + 2"), 4, [0, sp.airyai(-x - 1) * sp.cos(z), 0]),
}


@pytest.mark.parametrize("name", SOLUTIONS)
def test_taylor_polynomials_of_solutions_lie_in_the_space(name):
    L, degree, solution = SOLUTIONS[name]
    assert not any(map(sp.simplify, L(*solution)))
    B = qt.basis(L, degree, [0.3] * len(L.variables), 0.2)
    assert bf.distance(bf.taylor_vector(B, solution), B.coefficients) < 1e-12


@pytest.mark.parametrize("name", SOLUTIONS)
def test_sources_in_batches(name):
    L, degree, _ = SOLUTIONS[name]
    symbols = sp.symbols(L.variables)
    solution = [sp.sin(symbols[0] * (j + 1) + symbols[-1]) for j in range(len(L.unknowns))]
    centers = np.random.default_rng(0).random((5, len(symbols)))
    B = qt.basis(L, degree, centers, 0.2, source=L(*solution)).select(4)
    assert bf.distance(bf.taylor_vector(B, solution) - B.particular, B.coefficients) < 1e-11


def test_an_incompatible_source_names_the_cells():
    with pytest.raises(qt.CellError, match=r"incompatible.*\(cell 1\)"):
        qt.basis(maxwell(), 3, [(0, 0, 0), (1, 0, 0)], source=["x^4", 0, 0, 0])


def test_values_have_a_component_axis():
    B = qt.basis(stokes(), (3, 2), [(0, 0), (0.5, 0.5), (1, 1)], 0.5, source=[1, "x", 0])
    points = np.random.default_rng(0).random((3, 4, 2))
    assert B.components.tolist() == [0] * 10 + [1] * 10 + [2] * 6
    assert B.particular_solution.evaluate(points).shape == (3, 4, 3)
    expected = sp.Matrix(B.to_sympy()[1]).T.diff(y).subs({x: points[1, 2, 0], y: points[1, 2, 1]})
    assert np.allclose(B.evaluate(points, (0, 1))[1, 2], np.array(expected, float))


def test_each_cell_of_a_batch_with_redundant_equations():
    L, centers = maxwell(), np.random.default_rng(0).integers(0, 8, (4, 3)) / 8
    B = qt.basis(L, 3, centers, [0.5, 2.0**-6, 1, 0.125], source=["y", "z", "x", 0])
    for cell in map(B.select, range(4)):
        bf.assert_near_kernel(cell.coefficients, bf.matrix(table_of(L), cell))
    assert B.residual().max() < 1e-13


def test_equations_that_are_redundant_only_in_the_first_cell():
    with pytest.raises(qt.CellError, match="differ in dimension"):
        qt.basis(parse(["u_x", "u_y - x^2*(x - 1)^9*u"]), 2, [(1, 0), (0.5, 0), (0.5, 1)])


@pytest.mark.parametrize("field", [float, None])
def test_a_small_coefficient_hides_no_incompatible_source(field):
    with pytest.raises(ValueError, match="incompatible"):
        qt.polynomial_solution(maxwell("1e-8"), ["y*z + x", "x^2", "x*y", 0], field)


def test_a_dimension_that_depends_on_the_scaling_is_right_or_reported():
    equations = [
        "(3e-6*x + 2998)*w_x + (1000*x^2/3 + 2*x)*u_x + v_xx",
        "(3e-6 - 2*x)*w_xx + (0.002 - 2*x)*w_x + 2000*(x^2 + x)*v_xx + (3000 + 2*x - 2*x^2)*u_x",
        "(3*x + 2)*u_xx + (1/3000000 - 2 - x - x^2/1000)*u",
        "(3 - 2*x)*v + (0.003*x^2 + x/3)*u + (x^2 + x/3)*u_x + (2000*x^3 + 2*x^2)*v_xx",
    ]
    L = parse(equations, "x", "u v w")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qt.AccuracyWarning)
        B = qt.basis(L, 5, [[0]] * 3, 0.1)
    # The constant w is the only solution.
    assert B.coefficients.shape[2] == 1 or B.error_estimate.min() > 1e-9
