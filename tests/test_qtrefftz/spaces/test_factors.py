from fractions import Fraction

import brute_force as bf
import dask.array as da
import numpy as np
import pytest
import skfem
import sympy as sp
from brute_force import x, y

import qtrefftz as qt

parse = qt.Operator.parse
THIRD = sp.Rational(1, 3)
BESSEL = parse("x^2*u'' + x*u' + (x^2 - 1/9)*u")
MESH = (
    skfem.MeshTri()
    .refined(1)
    .with_subdomains({"left": lambda p: p[0] < 0.5, "right": lambda p: p[0] > 0.5})
)
OFFSETS = np.random.default_rng(0).uniform(-1, 1, (30, 2))


@pytest.mark.parametrize(
    "L",
    [BESSEL, parse("u'' + u'/x + (1 - 1/(9*x^2))*u"), parse("(x*u')'/x + (9*x^2 - 1)/(3*x)^2*u")],
)
def test_the_series_of_frobenius(L):
    B = qt.basis(L, 4, center=0, factor="x^(1/3)", field=Fraction)
    assert B.to_sympy() == [x**THIRD * (1 - 3 * x**2 / 16 + 9 * x**4 / 896)] and B.residual() == 0


@pytest.mark.parametrize("order", [1 / 3, -1 / 3, 0.7, np.sqrt(2), 2, np.pi, 0.5j])
@pytest.mark.parametrize("center", [0, [[0.1], [0.1]]])
def test_bessel_functions_of_any_order_in_doubles(order, center):
    at, names = np.ravel(center)[0], {"n": order, "s": np.ravel(center)[0]}
    L = parse("(x - s)^2*u'' + (x - s)*u' + ((x - s)^2 - n^2)*u", parameters=names)
    B = qt.basis(L, 12, center, 0.5, factor="(x - s)^n")
    B = B.select(1) if at else B
    (values,) = B.evaluate(at + np.array([0.2, 0.5])).T
    wanted = [complex(sp.besselj(order, z)) for z in (0.2, 0.5)]
    assert values[0] / values[1] == pytest.approx(wanted[0] / wanted[1], rel=1e-12)


def test_a_symbolic_exponent():
    n = sp.Symbol("n")
    L = parse("x^2*u'' + x*u' + (x^2 - n^2)*u", parameters={"n": n})
    (u,) = qt.basis(L, 2, factor="x^n").to_sympy()
    assert sp.simplify(u - x**n * (1 - x**2 / (4 * n + 4))) == 0


@pytest.mark.parametrize("field", [float, Fraction])
def test_an_exponent_without_a_solution(field):
    with pytest.raises(ValueError, match=r"admits no solution.*indicial"):
        qt.basis(BESSEL, 4, factor="x^(1/2)", field=field)


def test_a_source_with_the_factor_in_it():
    B = qt.basis(BESSEL, 3, source="x^(4/3) + 2*x^2*x^(1/3)", factor="x^(1/3)", field=Fraction)
    defect = BESSEL(B.particular_solution.to_sympy()) - x**THIRD * (x + 2 * x**2)
    assert sp.expand(defect / x**THIRD).series(x, 0, 4).removeO() == 0


def test_a_singular_line_and_a_singular_point_in_2d():
    L = parse("x^2*u_xx + x^2*u_yy + 2/9*u")
    B = qt.basis(L, 3, factor="x^(1/3)", field=Fraction)
    assert B.coefficients.shape[1] == 4
    for u in B.to_sympy():
        assert (
            min(
                (sum(e) for e, c in sp.Poly(sp.expand(L(u) / x**THIRD), x, y).terms() if c),
                default=4,
            )
            > 3
        )
    B = qt.basis(parse("lap(u) - u/(4*(x^2 + y^2))"), 2, factor="(x^2 + y^2)^(1/4)", field=Fraction)
    assert B.to_sympy() == [(x**2 + y**2) ** sp.Rational(1, 4)]


@pytest.mark.parametrize(
    "factor",
    [
        sp.exp(-7 * x),
        sp.exp(3 * sp.I * x - y**2 / (1 + sp.I * x)) / sp.sqrt(1 + sp.I * x),
        1 - sp.exp(-x - 1),
        sp.I * sp.cos(x * y) ** 2,
        (1 + x) ** y,
        sp.besselj(THIRD, 1 + x),
    ],
)
def test_any_factor_keeps_the_order_of_the_residual(factor, tmp_path):
    L = parse("u_xx + (2 + x*y)*u_yy + u_x + 3*u = 1 + y")
    qt.basis(L, 4, (0.3, 0.2), 0.5, factor=factor).save(tmp_path / "saved")
    B, sizes, errors = qt.load(tmp_path / "saved"), [0.004, 0.002], []
    for points in (B.center + h * OFFSETS for h in sizes):
        u, v = points.T[..., None]
        terms = {(2, 0): 1, (0, 2): 2 + u * v, (1, 0): 1, (0, 0): 3}
        image = sum(c * B.evaluate(points, e) for e, c in terms.items())
        last = sum(c * B.particular_solution.evaluate(points, e)[:, None] for e, c in terms.items())
        errors.append(np.abs(np.c_[image, last - 1 - v]).max())
    assert image.shape[1] == 9 and bf.slope(sizes, errors) == pytest.approx(3, abs=0.1)
    weight = complex(factor.subs({x: 0.4, y: 0.1}))
    assert np.allclose(B.evaluate([(0.4, 0.1)]), weight * B.polynomials.evaluate([(0.4, 0.1)]))


def test_an_exact_field_needs_only_the_conjugated_operator():
    B = qt.basis(
        parse("u'' + 200*u' + 10000*u"), 3, Fraction(1, 2), field=Fraction, factor="exp(-100*x)"
    )
    assert B.to_sympy() == [sp.exp(-100 * x), (x - sp.S.Half) * sp.exp(-100 * x)]
    B = qt.basis(parse("x^2*u'' - 2*u"), 2, field=Fraction, factor="1/x")
    assert B.evaluate([Fraction(1, 2)], 1).tolist() == [[-4]]


def test_a_system():
    L = parse("u_x + v_y + x*u; u_y - v_x", unknowns="u v")
    B = qt.basis(L, 3, factor="exp(x + y)", field=Fraction)
    assert B.coefficients.shape[1] == qt.basis(L, 3).coefficients.shape[1]
    for u, v in B.to_sympy():
        assert not any(any(bf.taylor(e, (x, y), (0, 0), 2).values()) for e in L(u, v))
    values = sp.Matrix(B.to_sympy()).diff(y).subs({x: 0.1, y: 0.2})
    assert np.allclose(B.gradient([(0.1, 0.2)])[1, 0], np.array(values, float).T)


def test_a_factor_that_differs_from_cell_to_cell(tmp_path):
    rates = np.arange(8.0)
    names = {"r": qt.per_cell(rates), "w": {"left": "1 + y^2", "right": "cos(x)"}}
    line = qt.taylor([[1, 0.5]])
    L = parse("lap(u) + r*u", "x y", parameters=names | {"p": line})
    B = qt.basis(L, 3, mesh=MESH, factor="exp(r*x)*w*p")
    points = B.center[:, None] + 0.1 * OFFSETS
    u, v = np.moveaxis(points, -1, 0)
    pieces = np.where(B.center[:, :1] < 0.5, 1 + v**2, np.cos(u))
    weights = np.exp(rates[:, None] * u) * pieces * (1 + 0.05 * OFFSETS[:, 1])
    wanted = weights[..., None] * B.polynomials.evaluate(points)
    B.select([6, 1]).save(tmp_path / "part")
    assert np.allclose(B.evaluate(points), wanted) and B.residual().max() < 1e-14
    assert np.allclose(qt.load(tmp_path / "part").evaluate(points[[6, 1]]), wanted[[6, 1]])
    assert np.isclose(
        float(B.select(5).to_sympy()[2].subs({x: u[5, 0], y: v[5, 0]})), wanted[5, 0, 2]
    )


def test_projected_constraints_and_orthonormal_functions():
    L = parse("lap(u) + (1 + x)*u = y")
    B = qt.basis(L, 3, mesh=MESH, factor="exp(-3*x)", constraints="projected", orthonormal=True)
    cells = skfem.CellBasis(MESH, skfem.ElementTriP1(), intorder=19)
    u, v = points = np.array(cells.global_coordinates())
    points = np.moveaxis(points, 0, -1)
    values = B.evaluate(points)
    assert np.allclose(np.einsum("cpi,cpj,cp->cij", values, values, cells.dx), np.eye(7))
    image = B.evaluate(points, (2, 0)) + B.evaluate(points, (0, 2)) + (1 + u[..., None]) * values
    tests = np.exp(3 * u) * cells.dx * np.array([1 + 0 * u, u, v])
    assert np.abs(np.einsum("cpi,tcp->cti", image, tests)).max() < 1e-9


def test_chunks_and_dask():
    L, centers = parse("lap(u) + x*u = y"), OFFSETS[:6]
    points = centers[:, None] + OFFSETS
    whole = qt.basis(L, 3, centers, factor="exp(x*y)").evaluate(points)
    lazy = qt.basis(L, 3, da.from_array(centers, chunks=(4, 2)), factor="exp(x*y)")
    assert np.allclose(lazy.evaluate(points), whole) and lazy.compute().residual().max() < 1e-14
    assert np.allclose(lazy.select([5, 0]).evaluate(points[[5, 0]]), whole[[5, 0]])
    for cells, part in qt.basis_chunks(L, 3, centers, factor="exp(x*y)", chunk_size=4):
        assert np.allclose(part.evaluate(points[cells]), whole[cells])


def test_points_where_the_factor_has_no_value():
    B = qt.basis(BESSEL, 4, factor="x^(1/3)")
    assert B.evaluate([0.0]) == 0
    for call in lambda: B.evaluate([-1.0]), lambda: B.gradient([0.0]):
        with pytest.raises(qt.CellError, match="pole, overflows or is not real"):
            call()
    with pytest.raises(ValueError, match="factor is zero"):
        qt.basis(BESSEL, 4, factor=0)


@pytest.mark.parametrize(
    ("text", "center", "factor", "solution"),
    [
        ("(1 - x^2)*u'' - 2*x*u' + (6 - 1/(1 - x^2))*u", 1, "sqrt(1 - x)", x * sp.sqrt(1 - x**2)),
        ("x^2*u' - (1 + x^3)*u", 0, "exp(-1/x)", sp.exp(x**2 / 2 - 1 / x)),
        ("x*u' - (1/3 + x)*u", 0, "abs(x)^(1/3)", abs(x) ** THIRD * sp.exp(x)),
        (
            "sin(x)*u' - (cos(x)/2 + x)*u",
            0,
            "sqrt(sin(x))",
            sp.sqrt(sp.sin(x)) * sp.exp(x + x**3 / 18),
        ),
    ],
)
def test_other_singular_points(text, center, factor, solution):
    (u,) = qt.basis(parse(text), 4, center, factor=factor, field=Fraction).to_sympy()
    near, nearer = (complex((u / solution).subs(x, center - h)) for h in (0.02, 0.01))
    assert near == pytest.approx(nearer, rel=1e-9)


def test_a_layer_whose_factor_underflows_says_so():
    L, centers = parse("u'' - 1e6*u"), [[0.001], [0.9]]
    with pytest.warns(qt.AccuracyWarning, match=r"underflows.*\(cell 1\)"):
        qt.basis(L, 3, centers, factor="exp(-1000*x)")
    B = qt.basis(L, 3, centers, 0.001, factor=lambda x: np.exp(1000 * (x.frozen() - x)))
    assert np.allclose(B.evaluate(np.add(centers, 0.001))[:, 0, 0], np.exp(-1))


def test_a_singular_point_at_the_pole_of_a_sphere():
    texts = "u'' + cos(x)/sin(x)*u' - u/(4*sin(x)^2)", "sin(x)*(sin(x)*u')_x - u/4"
    series = sp.series(sp.sqrt(2 * sp.tan(x / 2) / x), x, 0, 5).removeO()
    for text in texts:
        B = qt.basis(parse(text), 4, factor="sqrt(x)", field=sp.QQ)
        assert B.polynomials.to_sympy() == [series]


def test_an_irrational_value_asks_for_floats():
    B = qt.basis(parse("u'' - u"), 3, factor="exp(x)", field=Fraction)
    with pytest.raises(TypeError, match="points as floats"):
        B.evaluate([1])
    assert B.evaluate([1.0])[0, 0] == pytest.approx(np.e)
