import runpy
from fractions import Fraction
from math import comb

import brute_force as bf
import galois
import numpy as np
import pytest
import sympy as sp
from brute_force import t, x, y

import graded
import qtrefftz as qt

parse = qt.Operator.parse

KNOWN = [
    ("u_xx - x u", 7, 2, "1 + x**3/6 + x**6/180, x + x**4/12 + x**7/504"),
    (
        "u_xx + x u_yy",
        4,
        2,
        "1, x, y, x*y, y**2 - x**3/3, y**3 - x**3*y, x*y**2 - x**4/6, x*y**3, y**4",
    ),
    (
        "u_xy - u",
        4,
        2,
        "1 + x*y + x**2*y**2/4, x + x**2*y/2, y + x*y**2/2, x**2 + x**3*y/3, y**2 + x*y**3/3, "
        "x**3, y**3, x**4, y**4",
    ),
    ("x u_xx + u_x + u", 3, 1, "1 - x + x**2/4 - x**3/36,"),
    ("x u_xx + u", 4, 1, "x - x**2/2 + x**3/12 - x**4/144,"),
    ("x u_xx - 2 u_x", 5, 1, "1, x**3"),
    ("x^2 u_xx + x u_x + (x^2 - 4) u", 6, 0, "x**2 - x**4/12 + x**6/384,"),
]


@pytest.mark.parametrize(("text", "degree", "shift", "functions"), KNOWN)
def test_known_spaces(text, degree, shift, functions):
    exact, rounded = (qt.basis(parse(text), degree, field=f) for f in (Fraction, None))
    assert set(exact.to_sympy()) == set(sp.sympify(functions))
    assert all(type(entry) is Fraction for entry in exact.coefficients.flat)
    assert exact.shift == rounded.shift == shift
    assert rounded.coefficients.shape == exact.coefficients.shape
    assert bf.distance(rounded.coefficients, exact.coefficients.astype(float)) < 1e-13


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
def test_basis_is_the_brute_force_null_space(dimension, order, seed):
    rng = np.random.default_rng([dimension, order, seed])
    terms, degree = bf.random_terms(rng, dimension, order), order + rng.integers(0, 6 - dimension)
    center, scale = rng.integers(0, 4, dimension) / 4, rng.integers(1, 5, dimension) / 4
    B = qt.basis(qt.Operator(terms), degree, center, scale, field=Fraction)
    bf.assert_is_kernel(B.coefficients, bf.matrix([[terms]], B))
    assert B.residual() == 0


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("u_xx + u_yy", lambda n: 2 * n + 1),
        ("u_xx + u_yy + x*u_zz", lambda n: (n + 1) ** 2),
        ("u_xxy + u_yyy + u", lambda n: 3 * n),
        ("u_xyz + u_x", lambda n: (3 * n**2 + 3 * n + 2) // 2),
    ],
)
def test_table_of_dimensions(text, formula):
    for degree in range(3, 9):
        assert qt.basis(parse(text), degree).coefficients.shape[1] == formula(degree)


@pytest.mark.parametrize("center", [(0.5, 0.5), [(0.5, 0.5)] * 3])
def test_low_degrees_have_few_constraints_or_none(center):
    for degree, missing in enumerate([0, 0, 0, 1]):
        B = qt.basis(parse("u_xxx + x*u_y + u = 1"), degree, center)
        assert B.coefficients.shape[-1] == comb(degree + 2, 2) - missing
        assert np.max(B.residual()) < 1e-15


def test_each_grade_reads_all_lower_ones_up_to_the_degree():
    T = parse("u_xx + exp(x)*u").graded(6, field=Fraction)
    assert T.codomain.dimensions == dict(enumerate([0, 0, 1, 1, 1, 1, 1]))
    assert T.block(6, 0) == Fraction(1, 24)
    assert (T.kernel()[6] != 0).all()


@pytest.mark.parametrize(
    ("text", "pivot"),
    [("u_xx + 3u_xy + 2u_yy", (2, 0)), ("u_xx + 3u_xy + 2u_yy", (0, 2)), ("u_xy + 2u_yy", (1, 1))],
)
@pytest.mark.parametrize("field", [Fraction, float])
def test_the_principal_part_is_inverted_on_multiples_of_the_pivot(text, pivot, field):
    L = parse(text + " + y*u_x")
    T, B = L.graded(5, field=field, pivot=pivot), qt.basis(L, 5, field=field, pivot=pivot)
    inverse, solved = T.diagonal.right_inverse().to_matrix(), (B.exponents >= pivot).all(axis=1)
    assert np.allclose((T.diagonal @ inverse).astype(float), np.eye(10))
    assert not inverse[~solved].any()
    assert (B.coefficients[~solved] == np.eye(11)).all()
    assert B.pivot == pivot
    assert B.residual() < 1e-15


def test_a_pivot_must_be_a_nonzero_vertex():
    with pytest.raises(ValueError, match=r"not a vertex.*\(2, 0\), \(0, 2\)"):
        qt.basis(parse("u_xx + u_xy + u_yy"), 4, pivot=(1, 1))
    with pytest.raises(qt.CellError, match=r"vanishes \(cell 1\)"):
        qt.basis(parse("x*u_xx + u_yy"), 4, [(1, 0), (0, 0)], pivot=(2, 0))


def test_the_operator_is_a_graded_object_whose_kernel_lifts_the_principal_one():
    terms = {(2, 0): 1 + x, (0, 2): 2, (1, 0): y, (0, 0): 3}
    L = qt.Operator(terms)
    T, B = L.graded(4, field=Fraction), qt.basis(L, 4, field=Fraction)
    principal = qt.Operator({(2, 0): 1, (0, 2): 2}).graded(4, field=Fraction)
    assert isinstance(T, graded.BlockTriangular)
    assert T.rank() == T.shape[0]
    assert (T.diagonal.to_matrix() == principal.to_matrix()).all()
    assert (T.diagonal.to_matrix() + T.remainder.to_matrix() == T.to_matrix()).all()
    bf.assert_is_kernel(T.lift(T.diagonal.kernel()), bf.matrix([[terms]], B))


def test_the_particular_solution_meets_the_source_to_the_order():
    L = parse("(1 + x)*u_xx + u_yy + y*u")
    B = qt.basis(L, 5, (0, 1), (0.5, 2), source="exp(x)*y^2", field=Fraction)
    residual = L(B.particular_solution.to_sympy()) - sp.exp(x) * y**2
    assert not any(bf.taylor(residual, (x, y), (0, 1), 3).values())
    same = qt.basis(parse("(1 + x)*u_xx + u_yy = exp(x)*y^2 - y*u"), 5, (0, 1), (0.5, 2))
    assert np.allclose(same.particular, B.particular.astype(float))


def test_the_residual_notices_a_wrong_coefficient():
    B = qt.basis(parse("u_xx + x*u_yy = 1"), 4, [(1, 0), (2, 0), (3, 0)])
    B.coefficients[1, 3, 0] += 0.1
    B.particular[2, 3] += 0.1
    assert list(B.residual() > 1e-3) == [False, True, True]
    assert B.select(1).residual() == B.residual()[1]


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_approximation_orders(degree):
    L, u = parse("u_xx + u_yy - (x - 1)*u"), sp.airyai(x) * sp.cos(y)
    functions = [sp.lambdify((x, y), f) for f in (u, u.diff(x))]
    offsets, sizes = np.random.default_rng(0).uniform(-1, 1, (200, 2)), [0.08, 0.04, 0.02]
    errors = []
    for h in sizes:
        B, points = qt.basis(L, degree, (0.3, 0.4), h), (0.3, 0.4) + h * offsets
        assert bf.distance(bf.taylor_vector(B, [u]), B.coefficients) < 1e-13
        value, slope = (f(*points.T) for f in functions)
        weights = np.linalg.lstsq(B.evaluate(points), value)[0]
        fits = B.evaluate(points) @ weights - value, B.evaluate(points, (1, 0)) @ weights - slope
        errors.append(np.abs(fits).max(axis=1))
    assert np.allclose(bf.slope(sizes, errors), [degree + 1, degree], rtol=0, atol=0.15)


def test_space_time_gradients_leave_out_time():
    L = parse("u_t - div((1 + x*t)*grad(u))")
    assert sp.expand(L(x**2 * t) - (x**2 - ((1 + x * t) * 2 * x * t).diff(x))) == 0


@pytest.mark.parametrize("prime", [2, 3, 5, 101])
@pytest.mark.parametrize("seed", range(3))
def test_finite_fields_give_the_true_kernel(prime, seed):
    terms = bf.random_terms(np.random.default_rng(seed), 2, 2) | {(2, 0): 1 + y}
    B = qt.basis(qt.Operator(terms), 5, (0, 1), field=galois.GF(prime))
    assert type(B.coefficients) is galois.GF(prime)
    operator = bf.matrix([[terms]], B, domain=sp.GF(prime), center=(0, 1), scale=(1, 1))
    bf.assert_is_kernel(B.coefficients, operator)
    assert B.residual() == 0


def test_small_characteristic_enlarges_the_space():
    dimensions = [
        qt.basis(parse("u_xx"), 4, field=galois.GF(q)).coefficients.shape[1] for q in (2, 9, 5)
    ]
    assert dimensions == [5, 4, 2]


def test_a_wavenumber_may_stay_a_symbol():
    k = sp.Symbol("k")
    L = parse("u_xx + k^2*u", parameters={"k": k})
    for field in (sp.QQ.frac_field(k), None):
        cosine, sine = qt.basis(L, 4, field=field).to_sympy()
        assert sp.expand(cosine - sp.cos(k * x).series(x, 0, 5).removeO()) == 0
        assert sp.expand(sine - (x - k**2 * x**3 / 6)) == 0


@pytest.mark.parametrize(
    ("field", "factor"), [(sp.QQ_I, sp.I), (sp.QQ.algebraic_field(sp.sqrt(2)), sp.sqrt(2))]
)
def test_number_fields(field, factor):
    terms = {(2, 0): 1, (0, 2): factor + x, (0, 0): factor}
    B = qt.basis(qt.Operator(terms), 4, field=field)
    bf.assert_is_kernel(B.coefficients, bf.matrix([[terms]], B, None, field, (0, 0), (1, 1)))


def test_multiprecision():
    B = qt.basis(parse("u_xx + exp(-x)*u_yy + pi*u"), 4, (1, 0), field=graded.Multiprecision(50))
    row = B.exponents.tolist().index([2, 0])
    assert abs(sp.Float(B.coefficients[row, 0], 60) + sp.pi / 2).evalf(60) < 1e-49
    assert 0 < B.residual() < 1e-48


def test_a_field_of_the_users_own():
    class Plain(graded.Field):
        def convert(self, values):
            return np.vectorize(Fraction, otypes=[object])(np.array(values, dtype=object))

    L = parse("u_xx + exp(x)*u_yy/(1 + y) = x")
    mine, built_in = (qt.basis(L, 4, field=field) for field in (Plain(), Fraction))
    assert (mine.coefficients == built_in.coefficients).all()
    assert (mine.particular == built_in.particular).all()


def test_the_nine_equations_of_the_paper(pytestconfig):
    example = pytestconfig.rootpath / "docs" / "examples" / "nine_equations.py"
    equations = runpy.run_path(str(example), run_name="__main__")["EQUATIONS"]
    assert len(equations) == 9
    for L in equations.values():
        symbols = sp.symbols(L.variables)
        u = sp.exp(sum((k + 1) * s for k, s in enumerate(symbols)) / 3)
        B = qt.basis(L, 4, [0.25] * len(symbols), 0.5, source=L(u))
        assert bf.distance(bf.taylor_vector(B, [u]) - B.particular, B.coefficients) < 1e-12
